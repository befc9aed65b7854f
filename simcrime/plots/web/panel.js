// What is said of the chosen place, or of the whole area when none is.

const NOT_CAUSES =
  "The reasons are patterns in the survey's answers. They are not causes, and say nothing of who offends.";
const paragraph = (text, attributes = {}) => text && element("p", attributes, text);
const notice = (text) => paragraph(text, { class: "notice" });

function summaryPanel(outcome) {
  const ways = byId("map") ? "Search for a place, or choose one on the map or in the table" : "Choose a place";
  return [
    element("h2", {}, "In brief"),
    ...Object.values(outcome.summary).map((text) => paragraph(text)),
    ...outcome.caveats.map(notice),
    element("p", {}, element("b", {}, `${ways}, to see its figure and the reasons.`)),
    notice(data.credit),
    police && policePanel(null, null),
  ];
}

function placePanel(outcome, layer, place, onClose) {
  const { noun, names, codes, within, cautions } = data.layers[layer];
  const { rate, lower, upper, verdict, gap, why, parts, caution, said } = outcome.layers[layer];
  const where = data.pieces[within[place]];
  const kind = [capitalised(noun), codes?.[place], where && `in ${where}`].filter(Boolean).join(" ");
  const hasRate = rate[place] !== null;
  const range = `Likely range: ${rateOf(outcome, lower[place])} to ${rateOf(outcome, upper[place])}`;
  const figure = element("b", { id: "rate" }, rateOf(outcome, rate[place]));
  const reasons = names.length > 1 &&
    why[place].length && [
      element("h3", {}, "Why the model puts it there"),
      paragraph(sentence(why[place]), { id: "why" }),
      paragraph(NOT_CAUSES),
      allReasons(outcome, parts[place]),
    ];
  return [
    element("h2", { id: "place" }, names[place]),
    paragraph(kind, { class: "quiet" }),
    element("h3", {}, `${outcome.label}: estimated`),
    element("p", {}, figure, hasRate && ` ${outcome.after}`),
    lower[place] !== null && paragraph(range, { id: "range" }),
    hasRate && element("p", { id: "verdict" }, verdictOf(verdict[place])),
    paragraph(sentence(gap[place])),
    ...said.map((each) => paragraph(data.pieces[each[place]], { id: "change" })),
    ...(reasons || []),
    ...[cautions[place], caution[place]].map((piece) => notice(data.pieces[piece])),
    ...outcome.caveats.map(notice),
    paragraph(`${outcome.summary.when} ${data.credit}`, { class: "quiet" }),
    police && policePanel(layer, place),
    element("p", {}, element("button", { class: "link", onclick: onClose }, "Back to the whole area")),
  ];
}

function allReasons(outcome, parts) {
  const signed = (part) => (part > 0 ? "+" : "") + written(part, outcome.decimals);
  const largestFirst = [...parts.keys()].sort((a, b) => Math.abs(parts[b]) - Math.abs(parts[a]));
  const rows = largestFirst.map((at) =>
    element("tr", {}, element("th", { scope: "row" }, outcome.reasons[at]), element("td", {}, signed(parts[at]))),
  );
  const unit = outcome.sign ? "percentage points" : outcome.unit;
  return element(
    "details",
    {},
    element("summary", {}, "Every reason"),
    paragraph(`What each adds to the gap from the average, in ${unit}.`, { class: "quiet" }),
    element("table", {}, element("tbody", {}, ...rows)),
  );
}
