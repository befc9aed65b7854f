// The table of places, which sorts by any column and downloads as it stands.

const MOST_ROWS = 1500; // more would take over a second to lay out

const classOf = ({ words, apart }) => (words ? "words" : apart ? "apart" : "");

class PlaceTable {
  constructor(onChoose) {
    this.onChoose = onChoose;
    this.order = { column: 0, rising: true };
    byId("download").onclick = () => this.download();
  }

  fill(outcome, layer) {
    const { noun, plural, names } = data.layers[layer];
    const { rate, lower, upper, verdict, more } = outcome.layers[layer];
    const numbers = (heading, values, decimals, sign = "") => ({
      heading,
      values,
      shown: (value) => (value === null ? "" : written(value, decimals) + sign),
      exported: (value) => value?.toFixed(decimals) ?? "",
    });
    const link = (name, place) =>
      element("button", { class: "link", onclick: () => this.onChoose(layer, place) }, name);
    this.columns = [
      { heading: capitalised(noun), values: names, shown: link, exported: asText, compare: alphabetical },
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
    byId("table-title").textContent = `Table of ${plural}: ${outcome.label}, estimated`;
    byId("table-note").textContent =
      `In ${outcome.unit}. The average is ${rateOf(outcome, outcome.average)}, and Low to High is the likely range. ` +
      `Choose a heading to sort by it, but do not read the order as a ranking: ` +
      `${plural} that are near each other in it cannot be told apart.` +
      (police ? ` ${policeColumns()}` : "") +
      (names.length > MOST_ROWS ? ` Only the first ${written(MOST_ROWS, 0)} are shown, but the download has all.` : "");
    this.drawHeadings();
    this.drawRows();
  }

  drawHeadings() {
    const headings = this.columns.map(({ heading, ...look }, column) => {
      const button = element("button", { onclick: () => this.sortBy(column) }, heading);
      return element("th", { scope: "col", class: classOf(look) }, button);
    });
    byId("table").tHead.replaceChildren(element("tr", {}, ...headings));
  }

  sortBy(column) {
    const rising = column === this.order.column ? !this.order.rising : column === 0;
    this.order = { column, rising };
    this.drawRows();
  }

  // Ties stay in the order of their names, and places with no value come last.
  sorted() {
    const names = this.columns[0].values;
    const { values, compare = (a, b) => a - b } = this.columns[this.order.column];
    const sign = this.order.rising ? 1 : -1;
    return [...names.keys()].sort(
      (a, b) =>
        (values[a] === null) - (values[b] === null) ||
        sign * compare(values[a], values[b]) ||
        alphabetical(names[a], names[b]),
    );
  }

  drawRows() {
    const [headings] = byId("table").tHead.rows;
    for (const cell of headings.cells) cell.removeAttribute("aria-sort");
    headings.cells[this.order.column].setAttribute("aria-sort", this.order.rising ? "ascending" : "descending");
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
    const { plural, codes, within, cautions } = data.layers[this.layer];
    const { why, caution } = outcome.layers[this.layer];
    const notes = [...outcome.caveats, outcome.summary.trust, "Low to High is the likely range.", NOT_CAUSES];
    const notesFor = (place) => [sentence([cautions[place]]), sentence([caution[place]]), ...notes].join(" ").trim();
    const words = {
      ...(codes && { Code: (place) => codes[place] }),
      ...(within.some(Boolean) && { In: (place) => sentence([within[place]]) }),
      Outcome: () => outcome.label,
      Unit: () => outcome.unit,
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
    const name = plainly(`${data.title} ${outcome.label} ${plural}`).replaceAll(" ", "-");
    const link = element("a", { href: URL.createObjectURL(file), download: `${name}.csv` });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }
}

// A label that a spreadsheet would run as a formula is marked as text, as in SimCrime's other CSV files.
const FORMULA = new RegExp(`^(?:${data.formula})`);
const asText = (label) => (FORMULA.test(label) ? `'${label}` : label);
const quoted = (text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
