// Joins the controls, the map, the panel and the table.
// There is one `state`, which address.js describes. A control only calls `change`, and only `draw` alters the page.

// The explorer replaces this page whenever its model changes, so its address is kept on the element around it.
const keeper = window.frameElement?.parentElement ?? {};
let state = keeper.atlasAddress ? { ...stateFrom(keeper.atlasAddress), notice: "" } : stateFrom(location.hash);
let map = null;

const isNarrow = () => matchMedia("(max-width: 760px)").matches;

// Back undoes each step. Moving the map, or opening part of the panel, is too small to be a step.
function change(changes, isStep = true) {
  state = { ...state, notice: isStep ? "" : state.notice, ...changes };
  if (!viewsOf(data.outcomes[state.outcome]).some(({ key }) => key === state.view)) state.view = "";
  const address = addressOf(state);
  if (window !== top) keeper.atlasAddress = address;
  else if (isStep && address !== location.hash) history.pushState(null, "", address);
  else history.replaceState(null, "", address);
  draw();
}

function goTo(changes, wantsPanel) {
  change({ postcode: "", extent: null, ...changes });
  if (wantsPanel) readPanel();
}

function backToTheWhole() {
  goTo({ place: null }, true);
}

// On changing the map's areas, keep to the one that holds the chosen place or postcode, and leave the map where it is.
function inLayer(layer) {
  if (state.place === null) return { layer };
  const wanted = asPostcode(state.postcode);
  const [ofPostcode] = wanted?.ending.length === 3 ? placesWith(postcodesLike(wanted), layer) : [];
  const place = ofPostcode ?? holderIn(layer, state.layer, state.place);
  return { layer, place: place < 0 ? null : place, postcode: place < 0 ? "" : state.postcode, extent: map?.extent };
}

// The notes are far down the page, so going to them is a step that Back undoes.
function readAbout(id) {
  if (window === top) history.pushState(null, "", addressOf(state));
  byId(id).focus({ preventScroll: true });
  byId(id).scrollIntoView();
}

function toggle(id) {
  change({ open: state.open.includes(id) ? state.open.filter((each) => each !== id) : [...state.open, id] }, false);
}

// The panel may be taller than the window, so it is its top, with the name and the rate, that is brought into view.
function readPanel() {
  const { top } = byId("panel").getBoundingClientRect();
  byId("panel").focus({ preventScroll: true });
  if (top < 0 || top > innerHeight / 2) byId("panel").scrollIntoView({ block: "start" });
}

// A part is left alone while all that it shows stays the same. That is quicker, and keeps the keyboard's place.
const lastDrawn = {};
function redraw(part, shown, drawPart) {
  if (lastDrawn[part] === JSON.stringify(shown)) return;
  lastDrawn[part] = JSON.stringify(shown);
  drawPart();
}

function draw() {
  const { layer, place, postcode, extent, listed, sort, falling } = state;
  const outcome = data.outcomes[state.outcome];
  const view = viewsOf(outcome).find(({ key }) => key === state.view) ?? outcome.views[0];
  const shades = () => (view.key === "police" ? policeShades(layer) : estimateShades(outcome, view, layer));

  redraw("controls", [outcome.key, view.key, layer, listed], () => drawControls(outcome, view));
  redraw("search", [layer, place, postcode], () => {
    byId("search").value = postcode || (data.layers[layer].names[place] ?? "");
  });
  redraw("panel", [outcome.key, view.key, layer, place, postcode, state.notice], () => drawPanel(outcome, view));
  redraw("sharing", addressOf(state), () => byId("sharing")?.replaceChildren());
  for (const each of byId("panel").querySelectorAll("details")) each.open = state.open.includes(each.id);
  redraw("columns", [outcome.key, listed], () => table.drawColumns(outcome, listed));
  redraw("rows", [outcome.key, listed, sort, falling], () => table.drawRows(sort, falling));
  if (!map) return;
  redraw("shades", [outcome.key, view.key, layer], () => drawShades(shades(), layer));
  redraw("outline", [layer, place], () => map.outline(layer, place));
  map.show(extent ?? map.around(layer, place));
  byId("bearings").textContent = map.bearings;
  redraw("peek", [outcome.key, view.key, layer, place], () => {
    byId("peek").hidden = place === null;
    byId("peek").textContent = place === null ? "" : `${shades().tips[place]} Read\u00a0more\u00a0↓`;
  });
}

function drawControls(outcome, view) {
  const offer = (id, names, chosen) =>
    byId(id)?.replaceChildren(...names.map((name, at) => option(name, at === chosen)));
  const option = (name, isChosen) => element("option", isChosen ? { selected: "" } : {}, name);
  const outcomes = data.outcomes.map(({ label }) => label);
  const layers = data.layers.map(({ plural }) => capitalised(plural));
  const views = viewsOf(outcome).map(({ name }) => name);
  offer("outcome", outcomes, state.outcome);
  offer("layer", layers, state.layer);
  offer("view", views, views.indexOf(view.name));
  offer("listed", layers, state.listed);
  byId("method-title").textContent = outcome.label;
  byId("method").replaceChildren(...outcome.method.map((text) => element("li", {}, text)));
}

function drawPanel(outcome, view) {
  const parts = state.place === null ? summaryPanel(outcome, state.layer) : placePanel(state);
  byId("panel").replaceChildren(
    element("p", { id: "notice", class: "notice" }, state.notice),
    ...parts.filter(Boolean),
  );
  // What is mapped leads.
  if (view.key === "police" && state.place !== null) byId("panel").querySelector(":scope > h3").before(byId("police"));
}

// What the map shows when it is coloured by one of an outcome's own views.
function estimateShades(outcome, view, layer) {
  const { noun, names } = data.layers[layer];
  const { classes, clear, rate, verdict, said } = outcome.layers[layer];
  const tip = (name, place) => {
    const today = `${rateOf(outcome, rate[place])}, ${data.verdicts[verdict[place]]}.`;
    if (!said.length) return `${name}: ${today}`;
    return `${name}. ${outcome.whatIf[0]}. ${data.pieces[said[place]]} Today: ${today}`;
  };
  const isChange = view.key === "change";
  return {
    ...view,
    heading: `${outcome.label}: ${isChange ? view.title : estimated(outcome)}, by ${noun}`,
    source: outcome.source,
    remark: isChange ? "" : clear,
    classes: classes[outcome.views.indexOf(view)],
    tips: names.map(tip),
  };
}

function drawShades({ heading, remark, source, unit, labels, colours, classes, tips }, layer) {
  const { plural, names, ofZones } = data.layers[layer];
  const painted = classes.map((each) => colours[each]);
  map.paint(layer, painted, tips);

  const counts = labels.map(() => 0);
  const drawn = [...names.keys()].filter((place) => map.isDrawn(layer, place));
  for (const place of drawn) counts[classes[place]] += 1;
  const key = (swatch, label, count) => element("li", {}, swatch, `${label} (${written(count, 0)})`);
  const keys = labels.map((label, each) => {
    const swatch = element("span", { class: "swatch", style: `background:${colours[each]}` });
    return key(swatch, label, counts[each]);
  });
  if (!counts.at(-1)) keys.pop();
  if (drawn.length < names.length) keys.push(key("", "no boundary, so not drawn", names.length - drawn.length));
  for (const [reason, points] of Object.entries(ofZones ? map.outlines.marks : {})) {
    keys.push(key(element("span", { class: "swatch dot" }), reason, points.length));
  }
  byId("map-title").textContent = heading;
  byId("clear").textContent = remark;
  byId("source").textContent = source;
  byId("unit").textContent = `${unit} (${plural} in brackets)`;
  byId("legend").replaceChildren(...keys);
}

// On paper nothing can be opened, and Bokeh cannot redraw in time, so the page gets a copy of the map.
function prepareToPrint() {
  for (const each of byId("panel").querySelectorAll("details")) each.open = true;
  map?.copyTo(byId("printed-map"));
}

const table = new PlaceTable(
  (layer, place) => goTo({ layer, place }, true),
  (sort, falling) => change({ sort, falling }),
);
new Search((changes) => {
  goTo(changes, isNarrow());
  if (!isNarrow()) byId("search").select();
});
const onChoice = (id, changesFor) =>
  byId(id)?.addEventListener("change", () => change(changesFor(byId(id).selectedIndex)));
onChoice("outcome", (outcome) => ({ outcome }));
onChoice("view", (at) => ({ view: at ? viewsOf(data.outcomes[state.outcome])[at].key : "" }));
onChoice("layer", inLayer);
onChoice("listed", (listed) => ({ listed }));
byId("to-about").onclick = (event) => (event.preventDefault(), readAbout("about"));
addEventListener("popstate", () => ((state = stateFrom(location.hash)), draw()));
addEventListener("beforeprint", prepareToPrint);
matchMedia("print").addEventListener("change", (media) => (media.matches ? prepareToPrint() : draw()));
addEventListener("afterprint", draw);
document.body.classList.toggle("framed", window !== top);
document.querySelector("main").hidden = false;
draw();
// In the explorer, a new what-if should show at once, whatever coloured the map before.
if (keeper.atlasAddress && keeper.atlasWhatIf !== data.about["What if"]) change({ view: "" });
keeper.atlasWhatIf = data.about["What if"];

if (byId("map")) {
  map = await PlaceMap.start(
    (place) => goTo({ place, extent: map.extent }),
    (extent) => change({ extent }, false),
  );
  byId("peek").onclick = readPanel;
  draw();
}
if (isNarrow() && (state.place !== null || state.notice) && window === top) readPanel();
document.body.dataset.ready = "yes";
