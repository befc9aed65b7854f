"""Reading published rates, as the sections of [benchmarks] and [outcomes] in study.toml name them.

`RatesReader.benchmark` reads rates for areas, and `RatesReader.outcome` rates for groups of people. Both keep the rows
that are wanted, find the figures under the file's own headings, and put them in the units that `estimate` returns.
The ONS's open data tables need none of that to be said, as `ons_tables` knows their layout.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.common import conditions, labels
from simcrime.common.arguments import checked_number
from simcrime.errors import Findings, refusal
from simcrime.io import ons_tables
from simcrime.io.surveys import FIRST_COLUMN, load_survey
from simcrime.study.outcomes import (
    BASES,
    FIGURES,
    MEASURES,
    SUPPRESSED,
    Benchmark,
    Outcome,
    checked_groups,
    checked_rates,
)

Settings = dict[str, Any]
_HOW_TO_READ = ("sheet", "decimal", "encoding")
_OF_AN_OUTCOME = ("label", "measure", "base", "weight", "source")
_SIGNS = r"±|\+/-|\s"  # that are printed beside a figure


class RatesReader:
    """Args:
    categories: The columns by which a study can tell groups apart: the survey's, and the areas of its `wider` area.
    """

    def __init__(self, categories: dict[str, pd.Series], notes: Findings) -> None:
        self.categories, self.notes = categories, notes
        self.tables: dict[object, pd.DataFrame] = {}  # several outcomes may share one large file

    def benchmark(self, path: Path | None, settings: Settings, place: str) -> Benchmark:
        """The areas are in the column `area`, or else `by`, or else the first. With no file there is one figure."""
        if "by" not in settings:
            remedy = 'Name the column of `areas` that the rates are for, as in by = "force".'
            raise refusal(place, "`by` is missing.", remedy)
        heading: str = settings["area" if "area" in settings else "by"]
        table = pd.DataFrame({heading: ["all"]})
        if path:
            table = self._rows(path, settings, place, (FIRST_COLUMN, heading))
        if "area" not in settings and labels.lookup(heading, table.columns) is None:
            heading = next((name for name in table if not labels.lookup(name, settings.get("keep", {}))), heading)
        areas = conditions.column(table, heading, f"{place}, area")
        if areas.isna().sum() == 1 and len(areas) > 1:
            self.notes.note(path, "One row names no area, so is taken for a total or a heading, and left out.")
            table, areas = table[areas.notna()], areas.dropna()
        rates = checked_rates(_under_our_headings(table, settings, place).set_axis(areas), path or place)
        if path:
            self._check_per_cents(rates, settings, path)
        about = {name: settings[name] for name in ("where", "label", "stretch", "predictors") if name in settings}
        return Benchmark(_in_our_units(rates, settings, place), settings["by"], **about)

    def outcome(self, path: Path | None, settings: Settings, place: str) -> Outcome:
        """Return the Outcome that a section describes, with the rates in any file that it names."""
        about = {name: settings[name] for name in _OF_AN_OUTCOME if name in settings}
        if not path and (spare := [name for name in settings if name not in about]):
            raise refusal(place, f"`{spare[0]}` describes a file of published rates.", "Name that as `file`.")
        if path:
            table = self._rows(path, settings, place)
            if is_from_ons := ons_tables.is_open_table(table):
                table, stated = ons_tables.read(table, about.pop("measure", ""), self.categories, place, self.notes)
                about, settings = stated | about, settings | {"per_cent": stated["measure"] == "prevalence"}
            else:
                # A column by which `keep` chose a question or a year defines no group.
                spent = [name for name in settings.get("keep", {}) if labels.lookup(name, self.categories) is None]
                table = table.drop(columns=[labels.lookup(name, table) for name in spent])
            rates = checked_groups(_under_our_headings(table, settings, place), path)
            about["rates"] = _in_our_units(rates, settings, place)
            if not is_from_ons:
                self._check_per_cents(rates, settings, path)
        for word, choices in {"measure": list(MEASURES), "base": BASES}.items():
            if word in about:
                about[word] = labels.find(about[word], choices, word, place)
        return Outcome(**about)

    def _check_per_cents(self, rates: pd.DataFrame, settings: Settings, path: Path) -> None:
        if settings.get("per_cent") and rates["rate"].max() <= 1:
            remedy = "If they are shares already, as a workbook's cells with a % sign are, remove `per_cent`."
            self.notes.warn(path, "Every rate is under 1%.", remedy)

    def _rows(self, path: Path, settings: Settings, place: str, as_text: tuple[str | int, ...] = ()) -> pd.DataFrame:
        """Return the rows of a file that `keep` chooses."""
        if not isinstance(rate := settings.get("rate", ""), str):
            remedy = f'Put it in quotes, as rate = "{rate}".'
            raise refusal(path, f"`rate = {rate}` is a figure, and not a heading.", remedy)
        options = {name: settings[name] for name in _HOW_TO_READ if name in settings}
        if (key := (path, as_text, *options.items())) not in self.tables:
            notes = Findings()
            self.tables[key] = load_survey(path, notes, missing=SUPPRESSED, as_text=as_text, **options)
            self.notes += [note for note in notes if "`missing`" not in note.problem]  # which the user did not set
        table, doubts = self.tables[key], Findings()
        kept = table[conditions.select(table, settings.get("keep"), f"{place}, keep", doubts)]
        if kept.empty:
            raise refusal(f"{place}, keep", "No row of the file meets it.", " ".join(doubt.remedy for doubt in doubts))
        self.notes += doubts
        return kept


def _under_our_headings(table: pd.DataFrame, settings: Settings, place: str) -> pd.DataFrame:
    """Rename the columns that the settings name, add any figure that they give as a number, and take off signs."""
    named = {name: settings[name] for name in FIGURES if name in settings}
    columns = {
        name: conditions.column(table, given, f"{place}, {name}") if isinstance(given, str) else given
        for name, given in named.items()
    }
    replaced = set(named) | (set(FIGURES[1:]) if named.keys() - {"rate"} else set())  # a named error is the one meant
    used = [each.name for each in columns.values() if isinstance(each, pd.Series)]
    table = table.drop(columns=[name for name in table if name in used or labels.key(name) in replaced])
    table, signs = table.assign(**columns), _SIGNS + "|%" * bool(settings.get("per_cent"))
    for at, (heading, column) in enumerate(table.items()):
        if labels.key(heading) in FIGURES and not pd.api.types.is_numeric_dtype(column):
            # A comma is between thousands in a count. Elsewhere it is a decimal mark, unless it could be either.
            comma = (",", "") if labels.key(heading) == "n" else (r",(\d\d?)$", r".\1")
            bare = labels.as_text(column).str.replace(signs, "", regex=True)
            table.isetitem(at, bare.str.replace(*comma, regex=True))
    return table


def _in_our_units(rates: pd.DataFrame, settings: Settings, place: str) -> pd.DataFrame:
    """Turn per cents into shares, and an answer into its opposite; and widen the errors by any design factor."""
    factor = checked_number(settings.get("design_factor", 1), f"{place}, design_factor", 0, 100)
    per = 100 if settings.get("per_cent") else 1
    rates = rates.assign(rate=rates["rate"] / per, se=rates["se"] * factor / per)
    if "n" in rates:
        rates["n"] = (rates["n"] / max(factor, 1e-6) ** 2).clip(lower=1)
    if settings.get("complement") and rates["rate"].max() > 1:
        raise refusal(place, "`complement` is for shares, and some rates are over 1.", "Set `per_cent = true`.")
    return rates.assign(rate=1 - rates["rate"]) if settings.get("complement") else rates
