"""Reading, checking and adjusting tables that are for larger areas."""

import pandas as pd
import pytest
from worlds import error_at_every_level, levelled_study, levelled_world, said, table

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
AREAS, AGE = "zone,ward\na,07\nb,07\n", "ward,young,old\n07,65,85\n"
TOML = 'tables = { sex = {}, age = { level = "ward" } }\ngeography.areas = "areas.csv"\n'


@pytest.mark.parametrize("settings", [{}, {"toml": TOML}], ids=["plain", "study.toml"])
def test_a_table_of_wards_is_read(study_folder, settings):
    study = simcrime.load_study(study_folder(areas=AREAS, age=AGE, **settings))
    assert (study.levels, study.zones.tolist()) == ({"age": "ward"}, ["a", "b"])
    assert study.tables["age"].to_dict("index") == {"07": {"young": 65, "old": 85}}


def test_wards_may_be_listed_in_any_order(study_folder):
    folder = study_folder(areas="zone,ward\na,07\nb,08\n", age="ward,young,old\n08,5,45\n07,60,40\n", toml=TOML)
    assert simcrime.load_study(folder).tables["age"]["young"].to_dict() == {"07": 60, "08": 5}


def test_numbered_wards_are_told_from_numbered_zones(study_folder):
    files = {
        "sex": "zone,Male,Female\n1,5,5\n2,5,5\n3,5,5\n",
        "age": "code,young,old\n1,12,8\n2,3,7\n",
        "areas": "zone,ward\n1,1\n2,1\n3,2\n",
    }
    assert simcrime.load_study(study_folder(**files)).levels == {"age": "ward"}
    files["areas"] = "zone,ward,parish\n1,1,1\n2,1,2\n3,2,2\n"
    assert "any of 'ward', 'parish'" in said(study_folder(**files), "error")
    files["age"] = files["age"].replace("code", "Parish")
    assert simcrime.load_study(study_folder(**files)).levels == {"age": "parish"}


def test_households_by_ward_are_scaled_to_people_and_only_an_outlier_is_doubted():
    given, _ = levelled_world(0, {"t1": "ward"}, size=500)
    homes = given["tables"]["t1"].mul([0.4, 0.5, 0.45, 0.38, 0.5, 0.45], axis=0).round()
    for factor, doubts in {1: 0, 2: 1}.items():
        homes.iloc[0] *= factor
        study = simcrime.Study(**given | {"tables": given["tables"] | {"t1": homes}}, totals="t0")
        assert len(study.notes.warnings) == doubts


@pytest.mark.parametrize(
    "changes, level, words",
    [
        ({"areas": "zone,ward\na,07\nb,\n"}, "error", "these zones are in none: 'b'"),
        ({"areas": "zone,ward\na,07\nb,08\n"}, "error", "no row for '08'"),
        ({"age": AGE + "09,5,5\n"}, "warning", "No zone lies in '09'"),
        ({"areas": AREAS + "c,07\n"}, "warning", "only part of '07'"),
        ({"age": "ward,young,old\n07,65,115\n"}, "warning", "'07' has 180, and its zones 150"),
        ({"age": "ward,young,old\n07,95,115\n", "toml": f'totals = "sex"\n{TOML}'}, "warning", "only part of these"),
        ({"age": "ward,young,old\n7,65,85\n"}, "error", "It has '7' instead"),
        ({"age": "ward,young,old\n07,30,40\n"}, "error", "different bases"),
        ({"age": "ward,young,old\n07,65,87\n"}, "note", "disagree with the zones' in 1 area, by up to 2"),
        ({"toml": TOML.replace('"ward"', '"wards"')}, "error", "Did you mean 'ward'?"),
        ({"toml": TOML.replace('level = "ward"', "")}, "error", 'Put `level = "ward"` under [tables.age]'),
        ({"toml": TOML.split("\n")[0]}, "error", "Nothing says which zones are in each 'ward'"),
        ({"toml": "tables = { sex = {}, age = {} }"}, "error", "If they are larger areas"),
        ({"toml": "tables = { age = {}, sex = {} }"}, "error", "age.csv: None of its rows, such as '07'"),
        ({"toml": f'totals = "age"\n{TOML}'}, "error", "cannot give the zones' sizes"),
        ({"toml": TOML.replace("sex = {},", "")}, "error", "sizes are unknown"),
    ],
)
def test_a_slip_gets_a_message(study_folder, changes, level, words):
    assert words in said(study_folder(**{"areas": AREAS, "age": AGE, "toml": TOML} | changes), level)


def test_totals_alone_can_give_the_zones(study_folder):
    toml = f'totals = "totals.csv"\n{TOML.replace("sex = {},", "")}'
    study = simcrime.load_study(study_folder(areas=AREAS, age=AGE, toml=toml, totals="zone,people\na,120\nb,30\n"))
    assert simcrime.synthesise(study).tabulate("age").to_numpy().tolist() == [[52, 68], [13, 17]]


def test_an_area_gives_way_to_its_zones_on_their_total_and_on_a_shared_variable():
    survey = pd.DataFrame({"age": ["young", "old", "old"] * 10, "years": ["20s", "60s", "70s"] * 10})
    tables = {
        "age": table(["young", "old"], [30, 20], [10, 40]),
        "years": table(["20s", "60s", "70s"], [45, 38, 19], zones=["w"]),
    }
    study = simcrime.Study(survey, tables, areas={"ward": {"z0": "w", "z1": "w"}}, levels={"years": "ward"})
    adjusted = simcrime.adjust_tables(study).study
    assert adjusted.tables["years"].loc["w"].tolist() == [40, 40, 20]
    assert adjusted.tables["age"].equals(study.tables["age"])
    assert "disagree on it in 1 area" in repr(simcrime.check(study))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("levels", [{"cross": "ward"}, {"cross": "ward", "t1": "district"}], ids=["zones", "crossing"])
def test_a_blurred_cross_tabulation_is_made_to_agree_with_both_of_its_variables(seed, levels):
    given, _ = levelled_world(seed, {"t2": "ward"})
    given["survey"]["cross"] = given["survey"]["t0"] + given["survey"]["t1"]
    cross = simcrime.synthesise(simcrime.Study(**given)).tabulate("cross", by="ward")
    given["tables"]["cross"] = cross.add([2, -1, 0, 1, 0, -3])
    if "t1" in levels:
        given["tables"]["t1"] = given["tables"]["t1"].groupby(given["areas"]["district"]).sum()
    study = simcrime.Study(**given | {"levels": given["levels"] | levels})
    assert error_at_every_level(simcrime.synthesise(study, adjust="totals")) > 0
    assert error_at_every_level(simcrime.synthesise(study)) == 0
    assert abs(simcrime.adjust_tables(study).changes("cross")).to_numpy().max() <= 6


def test_a_saved_study_keeps_its_levels_and_says_that_it_needs_a_new_release(tmp_path):
    study = levelled_study(0)
    simcrime.save_study(study, tmp_path / "levels")
    simcrime.save_study(study.select(tables="t0"), tmp_path / "none")
    again = simcrime.load_study(tmp_path / "levels")
    assert again.levels == study.levels
    assert all(again.tables[name].equals(counts) for name, counts in study.tables.items())
    assert [(tmp_path / name / "study.toml").read_text()[:10] for name in ("levels", "none")] == [
        "format = 2",
        "format = 1",
    ]
