"""The published rates that bring a 2021 study up to date, and the residents' survey that tests it.

`write_rates` writes them to a study's folder, where study2021.toml names them. They are the Crime Survey's victim
rates by police force, its open data tables of perceptions, and its rates of violence and of fear by group.
"""

import shutil
from pathlib import Path

import pandas as pd

from simcrime.datasets.downloads import converted, fetch
from simcrime.io.files import write_csv
from simcrime.study.outcomes import JOINED

# The periods for which the Crime Survey's victim rates are published by police force.
EARLIER, LATEST = "2014/15, 2015/16 and 2016/17", "2017/18, 2018/19 and 2019/20"
_LONDON, _ITS_FORCES = "E12000007", ["E23000001", "E23000034"]  # they share the region's figure

_OPEN_TABLES = [f"Perceptions_{subject}_England and Wales_2024Q4.csv" for subject in ("Other", "CJS")]
_VIOLENCE, _SAFETY = (f"b68b9d92341d106c2ce1535d6efe7cc0a30b322c/data/indicator_16-1-{part}.csv" for part in (3, 4))
_BRISTOL, _ITS_SURVEY = "E06000023", "c3fa665077cd30ad3771275b9ab396d38a49da33/data/indicator_16-1-4.csv"
# The last three years before interviews at the door were stopped. One year has too few victims of violence.
_YEARS_OF_VIOLENCE = ["2017/18", "2018/19", "2019/20"]
# Those two sources give no bases. About 34,000 adults were interviewed a year to 2020, and 31,000 in 2022-23, when a
# quarter were asked about safety.
_ASKED_OF_VIOLENCE, _ASKED_OF_SAFETY = 100_000, 7_800
_COLUMNS = {
    "Age": "age_band",
    "Sex": "sex",
    "Ethnicity": "ethnic",
    "Highest qualification": "quals",
    "Urban or rural": "rurality",
    "Region": "region",
}
_LABELS = {
    "75 and over": "75+",
    "Other ethnic group": "other",
    "None": "no quals",
    "No qualifications": "no quals",
    "O level/GCSE": "gcse",
    "Apprenticeship or A/AS level": "a level",
    "Degree or diploma": "degree",
    "Other qualification": "other",
    "East": "East of England",
}


def write_rates(lookup: pd.DataFrame, rows: pd.DataFrame, folder: Path) -> None:
    """Write the rates for a place's `rows` of the lookup."""
    write_csv(force_rates(lookup), folder / "benchmark.csv")
    perceptions = pd.concat(converted(_broad_rows, name) for name in _OPEN_TABLES)
    write_csv(perceptions, folder / "rates" / "perceptions.csv", index=False)
    violence = _by_group(_VIOLENCE, "(a) Physical violence", _YEARS_OF_VIOLENCE, _ASKED_OF_VIOLENCE)
    write_csv(violence, folder / "rates" / "violence.csv", index=False)
    # No rate of feeling safe is by deprivation, so those by ethnic group would take the blame for any change in what
    # deprivation does. docs/results.md has what that cost in Bristol.
    safe = _by_group(_SAFETY, "", ["2022/23"], _ASKED_OF_SAFETY)
    write_csv(safe[safe["ethnic"] == ""].drop(columns="ethnic"), folder / "rates" / "safe.csv", index=False)
    if set(rows["district_code"]) == {_BRISTOL}:
        shutil.copyfile(fetch(_ITS_SURVEY), folder / "quality-of-life.csv")


def force_rates(lookup: pd.DataFrame, period: str = LATEST) -> pd.DataFrame:
    """Return the Crime Survey's published victim rate for each police force: `rate` and `se`, in per cent.

    The rates are those of White adults, for whom alone they are complete.
    """
    rows = pd.read_csv(fetch("victims-of-crime-data.csv"), encoding="utf-8-sig", dtype="str")
    is_white = (rows["Ethnicity_type"] == "White & Other") & (rows["Ethnicity"] == "White")
    rows = rows[is_white & (rows["Time"] == period)].drop_duplicates("Geography code")
    names = lookup.groupby("force_code")["force"].first()
    names[_LONDON] = JOINED.join(names[_ITS_FORCES])
    rates = pd.DataFrame({"rate": rows["Value"], "se": rows["Standard Error"]}).astype(float).round(3)
    rates.index = pd.Index(rows["Geography code"].map(names), name="force")
    return rates[rates.index.notna()].sort_index()


def _broad_rows(path: Path) -> pd.DataFrame:
    """Keep every measure of an open table, in its own layout, but only the twentieth of its rows that are read."""
    rows = pd.read_csv(path, dtype="str", keep_default_na=False)
    return rows[(rows["Sex"] == "All people") & (rows["Age"] == "16+") | (rows["CharacteristicVar"] == "Total")]


def _by_group(source: str, series: str, years: list[str], asked: int) -> pd.DataFrame:
    """Return the mean per cent over some years, for each group that the study has, under the study's own labels."""
    rows = pd.read_csv(fetch(source), dtype="str", keep_default_na=False)  # "None" is a level of qualification
    rows = rows[rows["Series"].str.startswith(series) & rows["Year"].isin(years) & (rows["Value"] != "")]
    groups = rows.loc[:, "Series":"Observation status"].iloc[:, 1:-1]
    is_ours = (groups.drop(columns=list(_COLUMNS)) == "").all(axis=1)
    groups = (
        groups.loc[is_ours, list(_COLUMNS)].rename(columns=_COLUMNS).replace(_LABELS).replace(" to ", "-", regex=True)
    )
    groups = groups.apply(lambda column: column if column.name == "region" else column.str.lower())
    rates = groups.assign(rate=rows["Value"].astype(float)).groupby(list(groups), as_index=False).mean().round(3)
    is_everyone = (rates[list(groups)] == "").all(axis=1)
    return rates.assign(n=pd.Series(asked, rates.index, "Int64").where(is_everyone))
