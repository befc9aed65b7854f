"""Projected tables for larger areas, by any of the survey's columns."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
ZONES = ["a", "b", "c"]


@pytest.fixture(scope="module")
def study():
    """Young men's risk is 0.4, and everyone else's 0.1. Each zone has as many men as women."""
    cells = list(product(["16-34", "35+"], ["male", "female"]))
    survey = pd.DataFrame(np.repeat(cells, 10, axis=0), columns=["age", "sex"])
    survey["victim"] = (np.arange(40) % 10 < np.repeat([4, 1, 1, 1], 10)).astype(int)
    tables = {
        "age": pd.DataFrame({"16-34": [80, 20, 50], "35+": [20, 80, 50]}, ZONES),
        "sex": pd.DataFrame({"male": 50, "female": 50}, ZONES),
    }
    areas = pd.DataFrame({"district": ["Port", "Port", "Vale"], "code": ["E1", "E1", "E2"], "region": "North"}, ZONES)
    return simcrime.Study(survey, tables, areas=areas, title="Twin towns")


def projected(study, by=None, **tables):
    change = {"tables": {name.replace("_", " "): table for name, table in tables.items()}}
    return simcrime.what_if(study, [change], "victim", by, interval=None)


@pytest.mark.parametrize("rows", [["Port", "Vale", "Elsewhere"], ["e1", "e2", "e9"]])
def test_each_group_grows_alike_across_its_district(study, rows):
    age = pd.DataFrame({"16-34": [110, 50, 7], "35+": [120, 50, 7]}, rows)
    found = projected(study, age=age)
    assert found["base_change"].tolist() == pytest.approx([8 + 4, 2 + 16, 0], abs=1e-5)
    assert found["count_change"].tolist() == pytest.approx([8 * 0.25 + 0.4, 2 * 0.25 + 1.6, 0], abs=1e-5)
    changed = simcrime.Scenario([{"tables": {"age": age}}]).apply(study)
    assert changed.tables["age"].to_numpy().tolist() == [[88, 24], [22, 96], [50, 50]]


@pytest.mark.parametrize("row", ["North", "all", "Twin towns"])
def test_a_table_by_age_and_sex_need_not_be_the_studys(study, row):
    crossed = pd.DataFrame({"male_16-34": 105, "Female 16-34": 75, "35+_male": 75, "35+_female": 75}, [row])
    assert projected(study, "all", age_by_sex=crossed)["count_change"].item() == pytest.approx(30 * 0.4)


def test_two_tables_for_one_area_are_met_together(study):
    age, sex = (
        pd.DataFrame({"16-34": 180, "35+": 150}, ["North"]),
        pd.DataFrame({"male": 181, "female": 150}, ["North"]),
    )
    tables = simcrime.Scenario([{"tables": {"age": age, "sex": sex}}]).apply(study).tables
    assert [*tables["age"].sum(), *tables["sex"].sum()] == pytest.approx([180, 150, 180, 150], abs=2)
    with pytest.raises(simcrime.InputError, match="In 'North', no mix of respondents"):
        projected(study, age=age, sex=sex * 1.1)


def test_part_of_an_area_takes_its_growth_and_not_its_people(study):
    age = pd.DataFrame({"16-34": [110], "35+": [120]}, ["Port"])
    assert projected(study.select(zones=["a"]), age=age)["base_change"].item() == pytest.approx(12)
    with pytest.warns(simcrime.SimCrimeWarning, match="230 for 'Port', against 100 today"):
        projected(study.select(zones=["a"]).replace(whole=None), age=age)


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("age", pd.DataFrame({"16-34": 1, "35+": 1}, ["Port"]), "missing: 'Vale'"),
        ("age", pd.DataFrame({"16-34": 1, "35+": 1}, ["South"]), "'South', are none of the study's"),
        ("age", pd.DataFrame({"0-15": 1, "16-34": 1, "35+": 1}, ["North"]), "no category '0-15'"),
        ("age_by_class", pd.DataFrame({"16-34": 1}, ["North"]), "no table 'age by class'"),
    ],
)
def test_a_table_that_does_not_match_is_refused(study, name, table, message):
    with pytest.raises(simcrime.InputError, match=message):
        projected(study, **{name: table})


@pytest.fixture
def ons_files(tmp_path):
    """A file for each sex, in the ONS's layout. In 2035 there are 2.125 people of each age, but 3 young men."""
    ages = [*map(str, range(90)), "90 and over", "All ages"]
    for sex in "males", "females":
        rows = [(code, name, "Population", sex, age) for code, name in [("X1", "Port"), ("X2", "Vale")] for age in ages]
        file = pd.DataFrame(rows, columns=["AREA_CODE", "AREA_NAME", "COMPONENT", "SEX", "AGE_GROUP"])
        is_young_man = file["AGE_GROUP"].isin(map(str, range(16, 35))) & (sex == "males")
        file.assign(**{"2034": 1.0, "2035": np.where(is_young_man, 3, 2.125)}).to_csv(
            tmp_path / f"{sex}.csv", index=False
        )

    def scenario(name="age by sex", files='["males.csv", "females.csv"]', year=2035):
        (tmp_path / "s.toml").write_text(f'[[change]]\ntables."{name}" = {{ file = {files}, year = {year} }}')
        return tmp_path / "s.toml"

    return scenario


def test_the_ons_files_are_read_as_they_come(study, ons_files):
    found = simcrime.what_if(study, ons_files(), "victim", "district")
    young_men, others = 19 * 3, (19 + 2 * 56) * 2.125
    assert found["base_change"].tolist() == pytest.approx([young_men + others - 200, young_men + others - 100])
    assert found["scenario"].tolist() == pytest.approx([(0.4 * young_men + 0.1 * others) / (young_men + others)] * 2)
    slips = {
        "both males and females": {"files": '"males.csv"'},
        "listed twice": {"files": '["males.csv", "males.csv"]'},
        "no column '2050'": {"year": 2050},
        "children": {"name": "sex"},
        "cannot give the groups of 'victim'": {"name": "victim"},
    }
    for message, settings in slips.items():
        with pytest.raises(simcrime.InputError, match=message):
            simcrime.what_if(study, ons_files(**settings), "victim")
