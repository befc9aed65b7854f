// The table of places, which sorts by any column and downloads as it stands.

const MOST_ROWS = 1500; // more would take over a second to lay out

const classOf = ({ words, apart }) => (words ? "words" : apart ? "apart" : "");

class PlaceTable {
  constructor(onChoose, onSort) {
    Object.assign(this, { onChoose, onSort });
    byId("download").onclick = () => this.download();
  }

  drawColumns(outcome, layer) {
    const { noun, plural, names } = data.layers[layer];
    const { rate, lower, upper, verdict, more } = outcome.layers[layer];
    const numbers = (heading, values, decimals, sign = "") => ({
      heading,
      values,
      shown: (value) => (value === null ? "" : written(value, decimals) + sign),
      exported: (value) => value?.toFixed(decimals) ?? "",
    });
    const named = (name, place) => link(name, () => this.onChoose(layer, place));
    this.columns = [
      { heading: capitalised(noun), values: names, shown: named, exported: asText, compare: alphabetical },
      ...Object.entries({ Estimate: rate, Low: lower, High: upper }).map(([heading, values]) =>
        numbers(heading, values, outcome.decimals, outcome.sign),
      ),
      {
        heading: "Against the average",
        values: verdict,
        shown: verdictOf,
        exported: (at) => data.verdicts[at],
        words: true,
      },
      ...Object.entries(more).map(([heading, values]) => numbers(heading, values, outcome.decimals + 1)),
    ];
    if (police) {
      const recorded = police.layers[layer];
      this.columns.push(
        { ...numbers("Police: crimes", recorded.crimes, 0), apart: true },
        numbers("Police: per 1,000", recorded.rate, police.decimals),
      );
    }
    Object.assign(this, { outcome, layer });
    byId("table-title").textContent = `Table of ${plural}: ${outcome.label}, ${estimated(outcome)}`;
    byId("table-note").textContent =
      `In ${outcome.unit}. The average is ${rateOf(outcome, outcome.average)}, and Low to High is the likely range. ` +
      `Choose a heading to sort by it, but do not read the order as a ranking: ` +
      `${plural} that are near each other in it cannot be told apart. ` +
      `A range can take in the average even when the gap is clear, so go by the verdict.` +
      (outcome.whatIf.length ? ` ${outcome.whatIf[0]}.` : "") +
      (police ? ` ${policeColumns()}` : "") +
      (names.length > MOST_ROWS ? ` Only the first ${written(MOST_ROWS, 0)} are shown, but the download has all.` : "");
    const headings = this.columns.map(({ heading, ...look }, column) => {
      const button = element("button", { onclick: () => this.sortBy(column) }, heading);
      return element("th", { scope: "col", class: classOf(look) }, button);
    });
    byId("table").tHead.replaceChildren(element("tr", {}, ...headings));
  }

  // Names rise at first, and numbers fall. Choosing a heading again turns its order round.
  sortBy(column) {
    const falling = column === this.order.column ? !this.order.falling : column > 0;
    this.onSort(column ? this.columns[column].heading : "", falling);
  }

  // Ties stay in the order of their names, and places with no value come last.
  sorted() {
    const names = this.columns[0].values;
    const { values, compare = (a, b) => a - b } = this.columns[this.order.column];
    const sign = this.order.falling ? -1 : 1;
    return [...names.keys()].sort(
      (a, b) =>
        (values[a] === null) - (values[b] === null) ||
        sign * compare(values[a], values[b]) ||
        alphabetical(names[a], names[b]),
    );
  }

  drawRows(sort, falling) {
    const column = this.columns.findIndex(({ heading }) => heading === sort);
    this.order = { column: Math.max(column, 0), falling };
    const [headings] = byId("table").tHead.rows;
    for (const cell of headings.cells) cell.removeAttribute("aria-sort");
    headings.cells[this.order.column].setAttribute("aria-sort", falling ? "descending" : "ascending");
    const cell =
      (place) =>
      ({ values, shown, ...look }, column) =>
        element(
          column ? "td" : "th",
          column ? { class: classOf(look) } : { scope: "row" },
          shown(values[place], place),
        );
    byId("table").tBodies[0].replaceChildren(
      ...this.sorted()
        .slice(0, MOST_ROWS)
        .map((place) => element("tr", {}, ...this.columns.map(cell(place)))),
    );
  }

  // The file travels without the page, so each row says what it is.
  download() {
    const { outcome } = this;
    const { plural, codes, cautions, holders } = data.layers[this.layer];
    const { why, caution, caveats, trust, gap, rank } = outcome.layers[this.layer];
    const notes = [...caveats, trust, "Low to High is the likely range.", data.notCauses];
    const notesFor = (place) => [sentence([cautions[place]]), sentence([caution[place]]), ...notes].join(" ").trim();
    const words = {
      ...(codes && { Code: (place) => codes[place] }),
      ...(Object.keys(holders).length && { In: (place) => within(this.layer, place) }),
      Outcome: () => outcome.label,
      Unit: () => outcome.unit,
      Model: () => outcome.model,
      ...Object.fromEntries(Object.entries(data.about).map(([heading, words]) => [heading, () => words])),
      Gap: (place) => sentence(gap[place]),
      Rank: (place) => sentence(rank[place]),
      Why: (place) => sentence(why[place]),
      Notes: notesFor,
      Source: () => `${outcome.summary.when} ${data.credit}`.trim(),
      ...(police && { "Police notes": () => [policeColumns(), ...police.cautions, police.credit].join(" ") }),
    };
    const headings = [...this.columns.map(({ heading }) => heading), "Average", ...Object.keys(words)];
    const rows = this.sorted().map((place) => [
      ...this.columns.map(({ values, exported }) => exported(values[place])),
      outcome.average?.toFixed(outcome.decimals) ?? "",
      ...Object.values(words).map((of) => asText(of(place))),
    ]);
    const lines = [headings.map(asText), ...rows].map((row) => row.map(quoted).join(","));
    // The byte-order mark tells Excel that the file is UTF-8.
    const file = new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" });
    const about = [data.title, outcome.label, plural, outcome.whatIf[0], data.about["Choice of model"]];
    const name = plainly(about.join(" ").replaceAll("%", " per cent")).replaceAll(" ", "-");
    const saver = element("a", { href: URL.createObjectURL(file), download: `${name}.csv` });
    saver.click();
    setTimeout(() => URL.revokeObjectURL(saver.href), 60_000);
  }
}

// A label that a spreadsheet would run as a formula is marked as text, as in SimCrime's other CSV files.
const FORMULA = new RegExp(`^(?:${data.formula})`);
const asText = (label) => (FORMULA.test(label) ? `'${label}` : label);
const quoted = (text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
