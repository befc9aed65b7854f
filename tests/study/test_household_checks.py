"""Household numbers that repeat, and zones whose people do not match their households."""

import numpy as np
import pandas as pd
import pytest
from worlds import table

import simcrime
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
BURGLED = {"burgled": simcrime.Outcome(base="households")}


def couples(place="cluster", places=10):
    """Each place has five couples, numbered 1 to 5, of whom the first was burgled."""
    rows = [(at, home, sex, int(home == 1)) for at in range(places) for home in range(1, 6) for sex in "fm"]
    return pd.DataFrame(rows, columns=[place, "household", "sex", "burgled"])


def study_of(survey, outcomes=BURGLED, **options):
    return simcrime.Study(survey, {"sex": table(["f", "m"], [150, 150])}, outcomes=outcomes, **options)


def warned(study):
    return " ".join(map(str, simcrime.check(study).warnings))


def burgled(population):
    return simcrime.estimate(population, "burgled", interval=None).loc["z0", ["count", "base"]].tolist()


@pytest.mark.parametrize("place, role", [("cluster", None), ("region", "strata"), ("lsoa", "survey_zone")])
def test_numbers_that_start_again_in_each_place_are_told_apart(place, role):
    study = study_of(couples(place), **({role: place} if role else {}))
    with pytest.warns(simcrime.SimCrimeWarning, match=f"more than one '{place}'.*gives 50 households"):
        population = simcrime.synthesise(study, "ipf")
    assert burgled(population) == pytest.approx([30, 150])


def test_they_stay_apart_when_saved(tmp_path):
    study = study_of(couples())
    simcrime.save_study(study, tmp_path / "study")
    simcrime.synthesise(study, "ipf").save(tmp_path / "run")
    again = simcrime.load_study(tmp_path / "study")
    assert "household" not in warned(again)
    assert burgled(simcrime.synthesise(again, "ipf")) == pytest.approx([30, 150])
    assert burgled(simcrime.load_run(tmp_path / "run")) == pytest.approx([30, 150])


def test_a_missing_answer_costs_one_household_and_not_all_of_that_number():
    survey = couples().assign(home="flat")
    survey.loc[0, "sex"] = None
    study = study_of(survey, None, household_tables={"home": table(["flat"], [150])})
    assert len(study.survey) == 98
    assert simcrime.synthesise(study, "households").sizes.tolist() == [300]


def test_check_finds_the_repeated_numbers_that_stop_a_run_of_households():
    survey = couples("psu").assign(home=["flat"] * 50 + ["house"] * 50)
    homes = {"home": table(["flat", "house"], [75, 75])}
    study = study_of(survey, None, household_tables=homes)
    assert not simcrime.check(study).errors  # the other methods can run
    (error,) = [each for each in simcrime.check(study).warnings if "members differ" in each.problem]
    assert "differ in 'home'" in error.problem and "numbers may be repeated" in error.remedy
    with pytest.raises(simcrime.InputError, match="name those columns as `cluster`"):
        simcrime.synthesise(study, "households")
    named = study_of(survey.rename(columns={"psu": "cluster"}), None, household_tables=homes)
    assert "members differ" not in repr(simcrime.check(named))


def test_one_mistyped_row_is_named_and_nothing_is_changed():
    survey = couples().assign(household=np.arange(100) // 2)
    assert not warned(study_of(survey))
    survey.loc[99, "household"] = 7
    study = study_of(survey)
    assert "('7') occur under more than one 'cluster'." in warned(study)
    assert study.survey["household"].tolist() == survey["household"].tolist()


def test_a_study_that_counts_no_households_keeps_its_column():
    study = study_of(couples(), ["burgled"])
    assert "more than one 'cluster'" in warned(study)
    assert set(study.survey["household"]) == {1, 2, 3, 4, 5}


def test_a_cluster_on_only_one_members_row_is_no_fault():
    survey = couples().assign(household=np.arange(100) // 2)
    assert not warned(study_of(survey.assign(cluster=survey["cluster"].where(survey["sex"] == "f"))))


@pytest.mark.parametrize(
    "places, size, words", [(30, None, "'1' has 60"), (5, None, "'1' has 10"), (2, "n", "'n' says")]
)
def test_with_no_clusters_the_size_of_households_gives_it_away(places, size, words):
    assert words in warned(study_of(couples("unused", places).assign(n=2), household_size=size))


def homes(people, kind="size", **options):
    """Each zone has 50 households of one, 40 of two and 10 of three or four: from 160 to 170 people."""
    sizes = [1] * 10 + [2] * 8 + [3, 4]
    survey = pd.DataFrame({"household": np.repeat(range(20), sizes), "sex": "f", "tenure": "own"})
    survey["size"] = pd.Series(np.repeat(sizes, sizes)).map({1: "1", 2: "2", 3: "3+", 4: "3+"})
    of_homes = {"size": table(["1", "2", "3+"], *[[50, 40, 10]] * 4), "tenure": table(["own"], *[[100]] * 4)}
    tables = {"sex": table(["f"], *[[each] for each in people])}
    given = {"tables": tables, "household_tables": {name: of_homes[name] for name in kind.split()}}
    areas = pd.DataFrame({"ward": ["east", "east", "west", "west"]}, tables["sex"].index)
    for each in given.values():
        each |= {name: each[name].groupby(areas["ward"]).sum() for name in options.get("levels", ()) if name in each}
    return simcrime.Study(survey, areas=areas, **given, **options)


def test_a_hall_of_residence_is_named_by_check_synthesise_and_the_command(tmp_path, capsys):
    study, words = homes([165, 400, 170, 160]), "in 1 zone: in 'z1', 100 households hold only 170 of its 400 people"
    assert words in warned(study)
    with pytest.warns(simcrime.SimCrimeWarning, match=words):
        simcrime.synthesise(study, "households", adjust="none")
    simcrime.save_study(study, tmp_path / "study")
    main(["run", str(tmp_path / "study"), "--out", str(tmp_path / "out"), "--method", "households"])
    assert capsys.readouterr().err.count(words) == 1


@pytest.mark.parametrize(
    "people, kind, levels, words",
    [
        ([165, 80, 165, 165], "size", {}, "'z1', 100 households need 160, and it has 80 people"),
        ([165, 400, 165, 165], "tenure", {}, "'z1', 100 households hold only 300 of its 400"),
        ([165, 400, 165, 165], "tenure size", {}, "'z1', 100 households hold only 170 of its 400"),
        ([165, 165, 280, 280], "tenure size", {"size": "ward"}, "area: in 'west', 200 households hold only 340 of"),
        ([165, 165, 165, 400], "size", {"sex": "ward"}, "area: in 'west', 200 households hold only 340 of its 565"),
    ],
)
def test_any_table_of_households_at_any_level_can_show_it(people, kind, levels, words):
    assert warned(homes(people, kind, levels=levels)).count(words) == 1


@pytest.mark.parametrize("people, kind", [([140, 160, 170, 195], "size"), ([100, 165, 250, 300], "tenure")])
def test_blurring_and_zones_of_large_or_small_households_are_no_fault(people, kind):
    assert "people than" not in warned(homes(people, kind))


def test_the_towns_households_raise_no_doubt(town_folder):
    assert not warned(town_folder / "households")
