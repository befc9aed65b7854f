"""Writing a known table as publishers would, in a random mix of their habits."""

import csv
import gzip
import io
import re
import zipfile
from itertools import product

import numpy as np
import pandas as pd

VARIABLES = {
    "Sex": ["Female", "Male"],
    "Age": ["Aged 16 to 24", "Aged 25 to 64", "Aged 65 and over"],
    "Tenure": ["Owned", "Shared ownership", "Social rented", "All other tenures"],
    "Health": ["Good", "Average", "Bad"],
}
TOTALS = ["Total", "All people", "All usual residents", "All categories: {}", "Total: All persons", "All levels"]
TOTALS += ["Persons", "Tot", "Population", "TOTAL", "All"]
NAMES = ["Aton", "Beeton", "All Saints", "Deeton North", "St. Mary's, Upper", "Ynys Môn", "Geeton", "Aitch Vale"]
FOOTERS = [
    [],
    [[], ["Source: made up"]],
    [[], ["", "Some of these counts were swapped, and some"], ["", "blurred."], [], ["", "https://example.org/2021"]],
    [[], ["Notes"], ["1", "Counts are of people."], ["Crown copyright 2024"]],
]


class Download:
    """`truth` has a row a zone, and a column for each combination of categories."""

    labels = VARIABLES

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.variables = list(rng.choice(list(self.labels), self.pick([1, 1, 2]), replace=False))
        size = self.pick([2, 3, 5, 8, 20])
        self.style = self.pick(["ons", "ons", "plain", "names"] if size <= len(NAMES) else ["ons", "plain"])
        zones = self.zones(size)
        cells = list(product(*(self.labels[name] for name in self.variables)))
        counts = rng.integers(20, self.pick([90, 400, 3_000]), (size, len(cells)))
        counts[:, 1:][rng.random(counts[:, 1:].shape) < self.pick([0, 0.15])] = 0
        self.truth = pd.DataFrame(counts, zones, pd.MultiIndex.from_tuples(cells))
        self.has_totals = self.chance(0.7)
        self.zero = self.pick([0, 0, "-"])
        self.full = self.with_larger_areas(self.with_totals(self.truth) if self.has_totals else self.truth)

    def zones(self, size):
        codes = {"ons": "E019{:05}", "plain": "Z{:02}"}.get(self.style)
        return [codes.format(number + 1) for number in range(size)] if codes else NAMES[:size]

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share=0.5):
        return self.rng.random() < share

    def with_totals(self, table):
        is_first, blur = self.chance(), self.pick([0, 0, 3])
        names = [self.pick(TOTALS).format(name) for name in self.variables]
        orders = [
            [total, *self.labels[name]] if is_first else [*self.labels[name], total]
            for name, total in zip(self.variables, names, strict=True)
        ]
        columns = {}
        for cell in product(*orders):
            parts = [each for each in table if all(a in (b, t) for a, b, t in zip(cell, each, names, strict=True))]
            noise = self.rng.integers(-blur, blur + 1, len(table)) * (len(parts) > 1)
            columns[cell] = (table[parts].sum(axis=1) + noise).clip(0)
        return pd.DataFrame(columns)

    def with_larger_areas(self, table):
        everyone = {"ons": ["E06990001", "K04000001", "England", "Total"], "plain": ["Scotland", "Shire", "Total"]}
        if self.chance():
            return table
        name = self.pick(everyone.get(self.style, ["Total", "All areas", "Wales"]))
        whole = (table.sum() * (50 if name.startswith("K") else 1)).to_frame(name).T
        rows = [table]
        if len(table) >= 5 and self.chance() and name != "Shire":
            groups = ["E02990001", "E02990002"] if self.style == "ons" else ["North", "South"]
            halves = zip(groups, [table[:2], table[2:]], strict=True)
            rows = [part for group, half in halves for part in (half.sum().to_frame(group).T, half)]
        return pd.concat([whole, *rows] if self.chance() else [*rows, whole])

    def shown(self, count):
        return int(count) or self.zero

    def stub(self, zone):
        return [zone] if self.style == "names" else [zone, f"Place {zone[::-1]}"]

    def stub_headings(self):
        if self.style == "names":
            return [self.pick(["Ward", "Area", "Local authority"])]
        return self.pick(
            [["Area code", "Area name"], ["geography code", "geography"], ["Small Areas Code", "Small Areas"]]
        )

    def titles(self):
        return self.pick([[], [["A made-up table"], []], [["Made up"], ["Units :", "Persons"], ["Date :", 2021], []]])

    def percentages(self, table):
        people = table.max(axis=1) if self.has_totals else table.sum(axis=1)
        return (100 * table.div(people.clip(1), axis=0)).round(1)

    def block(self, table, heading_rows):
        """Counts under some rows of headings, perhaps with percentages and averages among them."""
        columns = [(list(each), table.iloc[:, place].map(self.shown)) for place, each in enumerate(heading_rows)]
        if self.extras == "pairs":
            shares = self.percentages(table)
            pairs = [
                [([*heads, "number"], counts), ([*[""] * len(heads), "%"], shares.iloc[:, place])]
                for place, (heads, counts) in enumerate(columns)
            ]
            columns = [column for pair in pairs for column in pair]
        elif self.extras == "per cent":
            shares = self.percentages(table)
            columns += [
                ([*heads[:-1], f"{heads[-1]} (%)"], shares.iloc[:, at]) for at, (heads, _) in enumerate(columns)
            ]
        elif self.extras == "averages":
            above = [""] * (len(columns[0][0]) - 1)
            ages = pd.Series(self.rng.integers(300, 500, len(table)), table.index)
            columns += [(["Mean age", *above], ages / 10), (["Median age", *above], ages // 10)]
        depth = len(columns[0][0])
        rows = [[*[""] * len(self.stubs), *(heads[row] for heads, _ in columns)] for row in range(depth)]
        rows[self.stub_row][: len(self.stubs)] = self.stubs
        return rows + [[*self.stub(zone), *(values[zone] for _, values in columns)] for zone in table.index]

    def wide(self):
        mark = self.pick(["; ", "_", ": "])
        return self.titles() + self.block(self.full, [[mark.join(cell)] for cell in self.full]) + self.pick(FOOTERS)

    def rows_of_headings(self):
        cells, is_merged = [list(cell) for cell in self.full], self.chance()
        for place in range(len(cells) - 1, 0, -1):
            if is_merged and len(cells[place]) > 1 and cells[place][0] == cells[place - 1][0]:
                cells[place][0] = ""
        return self.titles() + self.block(self.full, cells) + self.pick(FOOTERS)

    def stacked(self):
        if len(self.variables) == 1:
            return self.wide()
        rows, footer = [], self.pick(FOOTERS)
        for label in self.full.columns.unique(0):
            part = self.full[label]
            rows += [["Made up"], ["Date :", 2021], [f"{self.variables[0]} :", label], []]
            rows += [*self.block(part, [[name] for name in part]), *footer, []]
        return rows

    def labelled(self):
        """As the American Community Survey is, with margins of error."""
        codes = [f"B01_{number:03}{kind}" for number in range(self.full.shape[1]) for kind in "EM"]
        labels = [f"{kind}!!{'; '.join(cell)}" for cell in self.full for kind in ("Estimate", "Margin of Error")]
        top = [["GEO_ID", "NAME", *codes], ["Geography", "Geographic Area Name", *labels]]
        return top + [
            [
                zone,
                "Somewhere",
                *(each for count in counts for each in (self.shown(count), self.pick([12, 7, "*****"]))),
            ]
            for zone, counts in self.full.iterrows()
        ]

    def across(self):
        rows = [[*cell, *map(self.shown, counts)] for cell, counts in self.full.items()]
        return [*self.titles(), [*self.variables, *self.full.index], *rows, *self.pick(FOOTERS)]

    def long(self):
        publisher = self.pick(["ons", "nisra", "cso", "nomis", "tidy"])
        code_of = {label: number for level in self.full.columns.levels for number, label in enumerate(level)}
        facts = [(zone, cell, self.shown(self.full.at[zone, cell])) for zone in self.full.index for cell in self.full]
        if self.chance():
            facts.sort(key=lambda fact: list(self.full).index(fact[1]))
        pairs = {
            "ons": ("{} (3 categories) Code", "{} (3 categories)"),
            "nisra": ("{} Code", "{} Label"),
            "cso": ("C0{1}V0{1}", "{0}"),
            "nomis": ("C_{}", "C_{}_NAME"),
        }.get(publisher, ("{}",))
        headings = [form.format(name, 2100 + at) for at, name in enumerate(self.variables) for form in pairs]
        rows = [
            [*self.stub(zone), *(each for label in cell for each in [code_of[label], label][-len(pairs) :]), count]
            for zone, cell, count in facts
        ]
        if publisher == "cso":
            stubs = ["C04172V04943", "CSO Small Areas 2022"][-len(self.stubs) :]
            top = ["STATISTIC", "Statistic Label", "TLIST(A1)", "CensusYear", *stubs, *headings, "UNIT", "VALUE"]
            return [top, *(["SAP1C01", "Population", 2022, 2022, *row[:-1], "Number", row[-1]] for row in rows)]
        if publisher == "nomis":
            top = ["DATE_NAME", *["GEOGRAPHY_CODE", "GEOGRAPHY_NAME"][: len(self.stubs)], *headings]
            both = [[2021, *row[:-1], *measure] for row in rows for measure in (("Value", row[-1]), ("Percent", 12.5))]
            return [[*top, "MEASURES_NAME", "OBS_VALUE", "RECORD_OFFSET"], *([*row, at] for at, row in enumerate(both))]
        count = {"ons": "Observation", "nisra": "Count"}.get(publisher) or self.pick(["n", "people", "value"])
        return [[*self.stubs, *headings, count], *rows]

    def half_long(self):
        """One variable down, under each zone, and the other across."""
        if len(self.variables) == 1:
            return self.long()
        is_sparse, firsts = self.chance(), self.full.columns.unique(0)
        rows = [[*self.stubs, self.variables[0], *self.full.columns.unique(1)]]
        for zone, label in product(self.full.index, firsts):
            stub = [""] * len(self.stubs) if is_sparse and label != firsts[0] else self.stub(zone)
            rows.append([*stub, label, *map(self.shown, self.full.loc[zone, label])])
        return self.titles() + rows + self.pick(FOOTERS)

    def write(self, folder):
        self.stubs, self.stub_row = self.stub_headings(), self.pick([0, -1])
        self.extras = self.pick([None, None, "pairs", "per cent", "averages"])
        self.layout = self.pick(["wide", "rows_of_headings", "stacked", "labelled", "across", "long", "half_long"])
        rows = getattr(self, self.layout)()
        container, path = self.pick(["text", "text", "text", "gzip", "zip", "xlsx"]), folder / "download"
        if container == "xlsx":
            with path.open("wb") as file:
                pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object).replace("", None).to_excel(
                    file, header=False, index=False
                )
            return path
        width = self.pick([0, max(map(len, rows))])
        csv.writer(text := io.StringIO(), delimiter=self.pick(",,\t")).writerows(
            row + [""] * (width - len(row)) for row in rows
        )
        data = text.getvalue().encode(self.pick(["utf-8", "utf-8-sig", "cp1252"]))
        if container == "zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("data/table.csv", data)
                archive.writestr("readme.txt", "Made up.")
        else:
            path.write_bytes(gzip.compress(data) if container == "gzip" else data)
        return path

    def is_in(self, found):
        """Say whether a table is the true one, with each column named by its categories and nothing else."""
        by_labels = {frozenset(re.split(r"; |_|: ", name)): found[name] for name in found}
        return (
            sorted(found.index) == sorted(self.truth.index)
            and len(by_labels) == found.shape[1]
            and by_labels.keys() == set(map(frozenset, self.truth))
            and all((by_labels[frozenset(cell)][self.truth.index] == self.truth[cell]).all() for cell in self.truth)
        )


class AwkwardDownload(Download):
    """The same layouts, with headings and codes that could mislead, and with dates. `settings` chooses one date."""

    labels = VARIABLES | {
        "Income": ["Low income", "Average income", "High income"],
        "Band": ["Low", "Median", "High"],
        "Council": ["City", "County", "Other"],
        "Card": ["ID", "No card", "Refused"],
        "Paid by": ["Week", "Month", "Year"],
        "Method": ["Observation", "Interview"],
        "Place of care": ["Clinic", "Ward", "Home"],
        "Rank": ["Lowest ten percent", "The rest"],
        "Arrived": ["Before 2001", "2001 to 2010", "2011 or later"],
    }

    def __init__(self, seed):
        super().__init__(seed)
        self.settings = {}
        self.date_heading = self.pick([None, None, "Year", "CensusYear", "Date", "Period", "Blwyddyn"])
        self.dates = self.pick([(2016, 2021), ("Q1 2020", "Q2 2020"), ("2011-03-27", "2021-03-21"), (201103, 202103)])
        if self.date_heading == "Blwyddyn":
            self.dates = (2016, 2021)

    def zones(self, size):
        if self.style != "plain":
            return super().zones(size)
        return list(
            map(self.pick(["{}", "{:03}", "n:{}", "1_{}", "LS{} 3", "20{:02}", "4{:04}"]).format, range(1, size + 1))
        )

    def stub(self, zone):
        return super().stub(zone)[: len(self.stubs)]

    def stub_headings(self):
        corners = ["Health board", "Quarter", "grid cell", "OBJECTID", "Beat", "id", "Estate", "name"]
        return [self.pick(corners)] if self.chance() else super().stub_headings()

    def dated(self, rows):
        """Add a column of dates to a table with one row of headings. Its rows may be given for two dates."""
        widest = max(map(len, rows))
        top, *places = [place for place, row in enumerate(rows) if len(row) == widest and widest > 2] or [0]
        if not (self.date_heading and places) or self.extras == "pairs" or "CensusYear" in rows[top]:
            return rows
        at = self.pick([0, len(self.stubs), widest])
        dates = self.dates[self.pick([0, 1]) :]
        if len(dates) > 1 and self.chance(0.8):
            self.settings = {"keep": {self.date_heading: dates[-1]}}
        body = [[*rows[place][:at], date, *rows[place][at:]] for date in dates for place in places]
        return [*rows[:top], [*rows[top][:at], self.date_heading, *rows[top][at:]], *body, *rows[places[-1] + 1 :]]

    def across(self):
        """With no ONS codes, and no topic that the reader knows, nothing tells this from a plain table."""
        if self.style != "ons" and not set(self.variables) <= set(VARIABLES):
            self.settings = {"across": True}
        return super().across()

    def is_in(self, found):
        """A zone's name will do for its code."""
        return super().is_in(found.rename(index=lambda zone: zone[:5:-1] if zone.startswith("Place ") else zone))

    def wide(self):
        return self.dated(super().wide()) if self.layout == "wide" else super().wide()

    def long(self):
        return self.dated(super().long())
