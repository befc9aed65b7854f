// Joins the controls, the map, the panel and the table.

// The explorer replaces this page whenever its model changes, so what was chosen is kept on the element around it.
const keeper = window.frameElement?.parentElement ?? {};
const state = (keeper.atlasState ??= { layer: data.main, listed: data.main, place: null, extent: null, view: "" });
let map = null;

const outcomeNow = () => data.outcomes[byId("outcome").selectedIndex];
const isNarrow = () => matchMedia("(max-width: 760px)").matches;

function offer(id, names, chosen) {
  byId(id)?.replaceChildren(...names.map((name) => element("option", {}, name)));
  if (byId(id)) byId(id).selectedIndex = Math.max(chosen, 0);
}

function inShort(outcome, layer, place) {
  const { rate, verdict } = outcome.layers[layer];
  return `${data.layers[layer].names[place]}: ${rateOf(outcome, rate[place])}, ${data.verdicts[verdict[place]]}`;
}

function drawOutcome() {
  const outcome = outcomeNow();
  const views = [...outcome.views, ...(police ? [police.view] : [])].map((view) => view.name);
  const isSameChoice = String(views) === state.views;
  state.views = String(views);
  offer("view", views, isSameChoice ? views.indexOf(state.view) : 0);
  byId("method-title").textContent = outcome.label;
  if (byId("source")) byId("source").textContent = outcome.source;
  byId("method").replaceChildren(...outcome.method.map((text) => element("li", {}, text)));
  table.fill(outcome, state.listed);
  drawMap();
  drawPlace();
}

// What the map shows when it is coloured by one of an outcome's own views.
function estimateShades(outcome, at, layer) {
  const { noun, names } = data.layers[layer];
  const { classes, clear } = outcome.layers[layer];
  const view = outcome.views[at];
  return {
    ...view,
    heading: `${outcome.label}: ${view.title}, by ${noun}`,
    remark: view.isOwn ? clear : "",
    classes: classes[at],
    tips: names.map((_, place) => inShort(outcome, layer, place)),
  };
}

const showsPolice = () => byId("view")?.selectedIndex === outcomeNow().views.length;

function shadesNow() {
  if (showsPolice()) return policeShades(state.layer);
  return estimateShades(outcomeNow(), byId("view").selectedIndex, state.layer);
}

function drawMap() {
  if (!map) return;
  const { plural, names, ofZones } = data.layers[state.layer];
  const { name, heading, remark, unit, labels, colours, classes, tips } = shadesNow();
  state.view = name;
  byId("layer").selectedIndex = state.layer;
  map.paint(
    state.layer,
    classes.map((each) => colours[each]),
    tips,
  );

  const counts = labels.map(() => 0);
  const drawn = [...names.keys()].filter((place) => map.isDrawn(state.layer, place));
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
  byId("unit").textContent = `${unit} (${plural} in brackets)`;
  byId("legend").replaceChildren(...keys);
}

function drawPlace() {
  const outcome = outcomeNow();
  const { layer, place } = state;
  const parts = place === null ? summaryPanel(outcome) : placePanel(outcome, layer, place, backToTheWhole);
  byId("panel").replaceChildren(...parts.filter(Boolean));
  if (showsPolice() && place !== null) byId("panel").querySelector("h3").before(byId("police")); // what is mapped leads
  if (!map) return;
  map.outline(layer, place);
  byId("peek").hidden = place === null;
  if (place !== null) byId("peek").textContent = `${shadesNow().tips[place]}. Read\u00a0more\u00a0↓`;
}

function choose(layer, place) {
  const isOtherLayer = layer !== state.layer;
  Object.assign(state, { layer, place });
  if (isOtherLayer) drawMap();
  drawPlace();
  if (window !== top) return;
  const name = layer === data.main ? data.layers[layer].names[place] : undefined;
  history.replaceState(null, "", name === undefined ? "#" : `#${new URLSearchParams({ place: name })}`);
}

function goTo(layer, place) {
  choose(layer, place);
  map?.showPlace(layer, place);
}

function readPanel() {
  byId("panel").focus({ preventScroll: true });
  byId("panel").scrollIntoView({ block: "nearest" });
}

function backToTheWhole() {
  choose(state.layer, null);
  map?.showAll();
  byId("search").value = "";
  readPanel();
}

// A link such as atlas.html#place=Armley opens at that place.
function followLink() {
  const place = data.layers[data.main].names.indexOf(new URLSearchParams(location.hash.slice(1)).get("place"));
  if (place < 0) return;
  goTo(data.main, place);
  if (isNarrow()) readPanel();
}

const table = new PlaceTable((layer, place) => (goTo(layer, place), readPanel()));
new Search((layer, place) => {
  goTo(layer, place);
  if (isNarrow()) readPanel();
});
const layerNames = data.layers.map(({ plural }) => capitalised(plural));
offer(
  "outcome",
  data.outcomes.map((outcome) => outcome.label),
  0,
);
offer("layer", layerNames, state.layer);
offer("listed", layerNames, state.listed);
byId("outcome").onchange = drawOutcome;
byId("listed").onchange = (event) => table.fill(outcomeNow(), (state.listed = event.target.selectedIndex));
byId("to-about").onclick = (event) => (event.preventDefault(), byId("about").focus(), byId("about").scrollIntoView());
document.body.classList.toggle("framed", window !== top);
document.querySelector("main").hidden = false;
drawOutcome();

if (byId("map")) {
  const chooseOnTheMap = (layer, place) => {
    byId("search").value = "";
    choose(layer, place);
  };
  map = await PlaceMap.start(
    (place) => chooseOnTheMap(state.layer, place),
    (extent) => (state.extent = extent),
  );
  if (state.extent) map.show(state.extent);
  else if (state.place !== null) map.showPlace(state.layer, state.place);
  else map.showAll();
  byId("layer").onchange = (event) => chooseOnTheMap(event.target.selectedIndex, null);
  byId("view").onchange = () => (drawMap(), drawPlace());
  byId("peek").onclick = readPanel;
  drawMap();
  drawPlace();
}
addEventListener("hashchange", followLink);
followLink();
document.body.dataset.ready = "yes";
