// Police records, which are shown beside the estimates as a different measure. A study may have none.

const { police } = data;

function recordedIn(layer, place) {
  const { crimes, rate } = police.layers[layer];
  if (crimes[place] === null) return "no police count";
  const count = `${written(crimes[place], 0)} ${crimes[place] === 1 ? "crime" : "crimes"} recorded`;
  if (rate[place] === null) return count;
  return `${count}, or ${written(rate[place], police.decimals)} per 1,000 ${police.people}`;
}

// What the map shows when it is coloured by police records.
function policeShades(layer) {
  const { noun, names } = data.layers[layer];
  return {
    ...police.view,
    heading: `Crimes recorded by the police ${police.period}, by ${noun}`,
    remark: "A different measure from the estimates: offences where they happened, and not residents' risk.",
    source: police.credit,
    classes: police.layers[layer].classes,
    tips: names.map((name, place) => `${name}: ${recordedIn(layer, place)}.`),
  };
}

function policePanel(layer, place) {
  const more = link("About the police records", () => readAbout("about-police"));
  return element(
    "div",
    { id: "police" },
    element("h3", {}, "Police records: a different measure"),
    ...(place === null ? [paragraph(police.summary, { id: "recorded" })] : recordedHere(layer, place)),
    paragraph(`These are offences where they happened, whoever the victim was. ${police.part}`),
    element("p", { class: "quiet" }, `${police.credit} `, more),
  );
}

function recordedHere(layer, place) {
  const { crimes, types } = police.layers[layer];
  if (crimes[place] === null) {
    const none = "The police files give no whole count for this place. That does not mean no crime.";
    return [paragraph(none, { id: "recorded" })];
  }
  const counts = types[place];
  const commonestFirst = [...counts.keys()].sort((a, b) => counts[b] - counts[a]);
  const rows = commonestFirst.map((at) => [police.types[at], written(counts[at], 0)]);
  return [
    paragraph(`${capitalised(police.period)}: ${recordedIn(layer, place)}.`, { id: "recorded" }),
    section("types", "Each type", smallTable(rows)),
  ];
}

function policeColumns() {
  return (
    `The police columns are a different measure: crimes recorded in each place ${police.period}, ` +
    `and those per 1,000 ${police.people} who live there. A blank is no count, and not no crime.`
  );
}
