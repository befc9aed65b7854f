// What is said of the chosen place, or of the whole area when none is.

const paragraph = (text, attributes = {}) => text && element("p", attributes, text);
const notice = (text) => paragraph(text, { class: "notice" });
const quiet = (text) => paragraph(text, { class: "quiet" });
const bracketed = (lower, upper) => element("span", { class: "range" }, `(${lower} to ${upper})`);
const link = (words, onclick) => element("button", { class: "link", onclick }, words);
const placeLink = (layer, place) => link(data.layers[layer].names[place], () => goTo({ layer, place }, true));

// A part of the panel that stays closed until it is asked for. Which are open is part of the state.
function section(id, title, ...children) {
  const onclick = (event) => (event.preventDefault(), toggle(id));
  return element("details", { id }, element("summary", { onclick }, title), ...children);
}

// Each row is a list of cells, of which the first names it.
function smallTable(rows, headings = []) {
  const cell = (content, at) => element(at ? "td" : "th", at ? {} : { scope: "row" }, ...[content].flat());
  const head = element("tr", {}, ...headings.map((heading) => element("th", { scope: "col" }, heading)));
  const body = rows.map((row) => element("tr", {}, ...row.map(cell)));
  return element("table", {}, headings.length && element("thead", {}, head), element("tbody", {}, ...body));
}

// In the explorer, a what-if leads, and all that follows it is of today.
function whatIfPanel([name, ...ofTheWhole], ofThePlace) {
  const said = ofThePlace ? [ofThePlace] : ofTheWhole;
  return name && element("div", { id: "change" }, element("h3", {}, name), ...said.map((text) => paragraph(text)));
}

const estimated = (outcome) => (outcome.whatIf.length ? "estimated today" : "estimated");

function summaryPanel(outcome, layer) {
  const searching = postcodes ? "Search for a postcode or a place" : "Search for a place";
  const ways = `${searching}, or choose one ${byId("map") ? "on the map or " : ""}in the table`;
  return [
    element("h2", {}, "In brief"),
    whatIfPanel(outcome.whatIf),
    outcome.whatIf.length && element("h3", {}, "Today, without the what-if"),
    ...Object.values(outcome.summary).map((text) => paragraph(text)),
    ...outcome.layers[layer].caveats.map(notice),
    element("p", { class: "on-screen" }, element("b", {}, `${ways}, to see its figure and the reasons.`)),
    notice(data.credit),
    police && policePanel(null, null),
  ];
}

function placePanel(state) {
  const { layer, place } = state;
  const outcome = data.outcomes[state.outcome];
  const { names, cautions } = data.layers[layer];
  const { rate, lower, upper, verdict, gap, why, parts, caution, caveats, said, rank } = outcome.layers[layer];
  const hasRate = rate[place] !== null;
  const range = `Likely range: ${rateOf(outcome, lower[place])} to ${rateOf(outcome, upper[place])}`;
  const figure = element("b", { id: "rate" }, rateOf(outcome, rate[place]));
  const reasons = names.length > 1 &&
    why[place].length && [
      element("h3", {}, "Why the model puts it there"),
      paragraph(sentence(why[place]), { id: "why" }),
      paragraph(data.notCauses),
      allReasons(outcome, parts[place]),
    ];
  return [
    element("h2", { id: "place" }, names[place]),
    whereItIs(layer, place),
    postcodePanel(state),
    whatIfPanel(outcome.whatIf, data.pieces[said[place]]),
    element("h3", {}, `${outcome.label}: ${estimated(outcome)}`),
    element("p", {}, figure, hasRate && ` ${outcome.after}`),
    lower[place] !== null && paragraph(range, { id: "range" }),
    quiet(outcome.dated),
    hasRate && element("p", { id: "verdict" }, verdictOf(verdict[place])),
    paragraph(sentence(gap[place]), { id: "gap" }),
    itsWard(outcome, layer, place),
    ...[cautions[place], caution[place]].map((piece) => notice(data.pieces[piece])),
    window === top && element("p", { class: "on-screen" }, link("Copy a link to this view", copyLink)),
    element("div", { id: "sharing", class: "on-screen" }),
    ...(reasons || []),
    rank[place].length && section("rank", "Is it among the highest?", paragraph(sentence(rank[place]))),
    profilePanel(outcome, layer, place),
    data.outcomes.length > 1 && everyOutcome(layer, place),
    ...caveats.map(notice),
    quiet(`${outcome.summary.when} ${data.credit}`),
    police && policePanel(layer, place),
    element("p", { class: "on-screen" }, link("Back to the whole area", backToTheWhole)),
  ];
}

function whereItIs(layer, place) {
  const { noun, codes } = data.layers[layer];
  const holders = holdersOf(layer, place).flatMap((holder, at) => [
    at ? ", " : " in ",
    placeLink(holder.layer, holder.place),
    ` (${data.layers[holder.layer].noun})`,
  ]);
  return element("p", { id: "kind", class: "quiet" }, capitalised(noun), codes && ` ${codes[place]}`, ...holders);
}

function itsWard(outcome, layer, place) {
  const ward = holderIn(data.main, layer, place);
  if (layer === data.main || ward < 0) return null;
  const { rate, verdict } = outcome.layers[data.main];
  const figures = `, is at ${rateOf(outcome, rate[ward])}: ${data.verdicts[verdict[ward]]}.`;
  return element("p", { id: "its-ward" }, `Its ${data.layers[data.main].noun}, `, placeLink(data.main, ward), figures);
}

function allReasons(outcome, parts) {
  const signed = (part) => (part > 0 ? "+" : "") + written(part, outcome.decimals);
  const largestFirst = [...parts.keys()].sort((a, b) => Math.abs(parts[b]) - Math.abs(parts[a]));
  const unit = outcome.sign ? "percentage points" : outcome.unit;
  return section(
    "reasons",
    "Every reason",
    quiet(`What each adds to the gap from the average, in ${unit}.`),
    quiet("A row shows only that groups answer differently. It does not mean that any group causes crime."),
    smallTable(largestFirst.map((at) => [outcome.reasons[at], signed(parts[at])])),
    quiet("“Overlaps” is for people in several groups, such as young renters, whose risks do not simply add up."),
  );
}

// Profiles are kept for the main layer alone, so a smaller place shows its ward's.
function profilePanel({ profile }, layer, place) {
  const ward = holderIn(data.main, layer, place);
  if (!profile || ward < 0 || profile.shares[ward][0][0] === null) return null;
  const rows = profile.shares[ward].map(([share, lower, upper, residents], at) => [
    profile.groups[at],
    [`${share}% `, lower !== null && bracketed(lower, upper)],
    `${residents}%`,
  ]);
  const { noun, names } = data.layers[data.main];
  const title = layer === data.main ? profile.title : `${profile.title}, in its ${noun}`;
  const note = quiet(`For ${names[ward]}. ${profile.note}`);
  return section("profile", title, note, smallTable(rows, ["Group", ...profile.headings]));
}

function everyOutcome(layer, place) {
  const rows = data.outcomes.map((outcome, at) => {
    const { rate, lower, upper, verdict } = outcome.layers[layer];
    const show = () => (change({ outcome: at }), readPanel());
    const [low, high] = [lower, upper].map((ends) => written(ends[place], outcome.decimals));
    const figure = [element("b", {}, rateOf(outcome, rate[place])), !outcome.sign && ` ${outcome.after}`, " "];
    return [
      [link(outcome.label, show), element("span", { class: "quiet date" }, outcome.dates)],
      [...figure, low && bracketed(low, high), element("br", {}), verdictOf(verdict[place])],
    ];
  });
  const headings = ["Outcome, and its date", "Estimate (likely range)"];
  return section("outcomes", "Every outcome here", smallTable(rows, headings));
}

// A link to a file leads nowhere on another computer, so the search box takes links too.
async function copyLink() {
  const box = element("input", { readonly: "", value: location.href, "aria-label": "The link" });
  const isCopied = await navigator.clipboard?.writeText(location.href).then(
    () => true,
    () => false,
  );
  const ofAFile =
    " This atlas is a file on your computer, so send the file too. " +
    "Whoever opens it can paste the link into its search box.";
  const said = [
    isCopied ? "The link is copied." : "Copy this link.",
    state.postcode && " It has the postcode in it.",
    location.protocol === "file:" && ofAFile,
  ];
  byId("sharing").replaceChildren(box, element("p", {}, ...said));
  box.select();
}
