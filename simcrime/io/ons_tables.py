"""Reading the ONS's open data tables of the Crime Survey for England and Wales, and matching their groups to a study's.

All six tables have one layout. A row gives one measure, for a sex, an age and a category of one other characteristic.
`read` takes the rows for one characteristic at a time, and for sex by age. Finer rows rest on too few respondents.
"""

import calendar
from collections.abc import Iterator

import pandas as pd

from simcrime.common import labels
from simcrime.errors import Findings, counted, listed, refusal
from simcrime.study.outcomes import JOINED

_HEADINGS = (
    *("Year", "Quarter", "MeasurementVar", "MeasurementLevel", "MeasurementType", "HouseholdType", "Sex", "Age"),
    *("CharacteristicVar", "Characteristic", "Estimate", "StandardError", "UnweightedCount"),
)
_FEWEST = 50  # respondents: the ONS advises against using a rate that rests on fewer
_OF_HOMES = ("tenharm", "depremp19", "rural3", "gor")  # a household's other traits are those of its reference person
# Columns that may have the ONS's own labels. So may any column that has the ONS's name for the characteristic.
_SAME_LABELS = {"agegrp7": ["age_band", "age"], "rural3": ["rurality"], "gor": ["region"]}
# Columns with other labels: the ONS's category for each of ours, or "" if it has none for just those people.
_OTHER_LABELS = [
    ("tenharm", "tenure", {"outright": "Owners", "mortgage": "Owners", "rented": "Renters"}),
    ("tenharm", "tenure", {"owned": "Owners", "rented": "Renters"}),
    ("remploy2a", "work", {"working": "Employed", "not working": ""}),
    ("livharm1a", "married", {"married": "Married/civil partnered", "not married": ""}),
    (
        "livharm1a",
        "living",
        {"married": "Married/civil partnered", "divorced": "Divorced/Legally dissolved partnership"}
        | {name: name for name in ("cohabiting", "single", "separated", "widowed")},
    ),
    (
        "educatlvl",
        "quals",
        {"no quals": "None", "gcse": "O level/GCSE", "a level": "Apprenticeship or A/AS level"}
        | {"degree": "Degree or diploma", "other": "Other"},
    ),
    (
        "nsethgrp",
        "ethnic",
        {"white": "White", "mixed": "Mixed/multiple ethnic groups", "asian": "Asian/Asian British"}
        | {"black": "Black/African/Caribbean/Black British", "other": "Other ethnic group"},
    ),
    (
        "depremp19",
        "deprivation",
        {"1": "20% most deprived", **dict.fromkeys("234", "Deciles 3 - 8"), "5": "20% least deprived"},
    ),
]


def is_open_table(table: pd.DataFrame) -> bool:
    return labels.lookup("MeasurementVar", table.columns) is not None


def read(
    table: pd.DataFrame, measure: str, categories: dict[str, pd.Series], place: str, notes: Findings
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return a measure's rates for the study's groups, in the ONS's units; and its `measure`, `base` and `source`."""
    rows = _of_measure(table, measure, place, notes)
    first = rows.iloc[0]
    is_of_homes = labels.key(first["MeasurementLevel"]).startswith("household")
    last_month = calendar.month_name[3 * int(first["Quarter"])]
    stated = {
        "measure": "incidence" if labels.key(first["MeasurementType"]).startswith("incidence") else "prevalence",
        "base": "households" if is_of_homes else "people",
        "source": f"the Crime Survey for England and Wales, year ending {last_month} {first['Year']} (ONS)",
    }
    groups = [_group(row) for row in rows.itertuples()]
    variables = dict.fromkeys(variable for group in groups for variable in group)
    matches = {}
    for variable in variables:
        theirs = {group[variable] for group in groups if variable in group}
        offers = _offers(variable, theirs, categories, is_of_homes)
        if (best := max(offers, key=lambda offer: len(offer[1]), default=None)) and best[1]:
            matches[variable] = best
    if not matches:
        remedy = "Recode a survey column to the ONS's name and labels, such as `tenharm` with 'Owners' and 'Renters'."
        raise refusal(place, f"None of the ONS's groups is the study's. They are by {listed(variables, 30)}.", remedy)
    if unmatched := [variable for variable in variables if variable not in matches]:
        problem = f"The ONS's rows by {listed(unmatched, 4)} match nothing in the study, so are not used."
        notes.note("the ONS's tables", problem)

    is_small = labels.as_numbers(rows["UnweightedCount"]) < _FEWEST
    figures = {"rate": rows["Estimate"].mask(is_small), "se": rows["StandardError"], "n": rows["UnweightedCount"]}
    ours = {
        at: {matches[variable][0]: matches[variable][1][labels.key(label)] for variable, label in group.items()}
        for at, group in zip(rows.index, groups, strict=True)
        if all(variable in matches and labels.key(label) in matches[variable][1] for variable, label in group.items())
    }
    rates = pd.DataFrame(list(ours.values()), list(ours)).fillna("")
    # The ONS gives some groups in two ways, and one is enough. A row that is simply repeated is kept, to be checked.
    is_repeat = rows.duplicated(["HouseholdType", "Sex", "Age", "CharacteristicVar", "Characteristic"])[rates.index]
    return rates[~rates.duplicated() | is_repeat].join(pd.DataFrame(figures)), stated


def _of_measure(table: pd.DataFrame, measure: str, place: str, notes: Findings) -> pd.DataFrame:
    """Return the latest period's rows for all people or households, by one characteristic or by sex and age."""
    table = pd.DataFrame({name: table[labels.find(name, table.columns, "column", place)] for name in _HEADINGS})
    measures = table["MeasurementVar"].dropna().unique()
    rows = table[labels.positions(table["MeasurementVar"], [measure]) == 0]
    if rows.empty or not measure:
        problem = f"This table has no measure '{measure}'." if measure else "`measure` is missing."
        remedy = "Give a code from its column MeasurementVar; the ONS's reference-measurementvar.csv explains them."
        raise refusal(place, problem, f"{remedy} {labels.suggestion(measure, measures)}")
    period = 4 * labels.as_numbers(rows["Year"]) + labels.as_numbers(rows["Quarter"])
    if not rows["Quarter"].isin(range(1, 5)).all() or pd.isna(period).any():
        raise refusal(place, "Some rows have no Year, or no Quarter from 1 to 4.", "Use the file as it was downloaded.")
    if periods := len(set(period)) - 1:
        problem = f"The latest period is used, and not {counted(periods, 'earlier one')}."
        notes.note(place, problem, "`keep` can choose.")
    rows = rows[(period == period.max()) & rows["HouseholdType"].map(_is_anyone)]
    if rows.empty:
        raise refusal(
            place, f"'{measure}' is given only for some types of household.", "Choose one for all households."
        )
    is_one_way = rows["Sex"].map(_is_anyone) & rows["Age"].map(_is_anyone)
    return rows[is_one_way | rows["CharacteristicVar"].map(_is_anyone)]


def _is_anyone(label: object) -> bool:
    """The wording varies by year, as in "All people" and "All adults"."""
    return labels.key(label) in ("", "16+", "total") or labels.key(label).startswith("all")


def _group(row: tuple) -> dict[str, str]:
    """Return the category that a row gives for each characteristic."""
    cells = row._asdict()  # type: ignore[attr-defined]
    group = {"sex": cells["Sex"], "agegrp7": cells["Age"]}
    group = {variable: label for variable, label in group.items() if not _is_anyone(label)}
    if not _is_anyone(cells["CharacteristicVar"]):
        group[labels.key(cells["CharacteristicVar"])] = cells["Characteristic"]
    return {variable: labels.text(label) for variable, label in group.items()}


def _offers(
    variable: str, theirs: set[str], categories: dict[str, pd.Series], is_of_homes: bool
) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each of the study's columns that could stand for a characteristic, with our label for each of theirs."""
    is_known = variable in _OF_HOMES or not is_of_homes
    for name in [variable, *_SAME_LABELS.get(variable, []) * is_known]:
        if (column := labels.lookup(name, categories)) is not None:
            ours = categories[column].dropna().unique()
            is_years = name == "age" and pd.api.types.is_numeric_dtype(categories[column]) and len(ours) > _FEWEST
            found = {label: label if is_years else labels.lookup(label, ours) for label in theirs}
            yield column, {labels.key(label): labels.text(own) for label, own in found.items() if own is not None}
    for name, their_label in [entry[1:] for entry in _OTHER_LABELS if entry[0] == variable and is_known]:
        column = labels.lookup(name, categories)
        # The categories must be just these. Deciles of deprivation, say, must not be taken for fifths.
        if column and {*map(labels.key, categories[column].dropna().unique())} == {*map(labels.key, their_label)}:
            ours = pd.Series(list(their_label)).groupby([*map(labels.key, their_label.values())]).agg(JOINED.join)
            yield column, ours.drop("", errors="ignore").to_dict()
