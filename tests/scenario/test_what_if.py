from itertools import product

import pandas as pd
import pytest
from worlds import table

import simcrime
from simcrime import Scenario

JOBS = {"who": {"work": "job"}, "to": {"work": "none"}}


@pytest.fixture
def study():
    survey = pd.DataFrame({"work": ["job"] * 10 + ["none"] * 10, "victim": [1] * 2 + [0] * 8 + [1] * 5 + [0] * 5})
    return simcrime.Study(survey, {"work": table(["job", "none"], [80, 20], [50, 50])})


@pytest.mark.parametrize(
    "change, rate, people",
    [
        ({"move": 0.25, **JOBS}, (60 * 0.2 + 40 * 0.5) / 100, 0),
        ({"scale": 2, "who": {"work": "none"}}, (80 * 0.2 + 40 * 0.5) / 120, 20),
        ({"scale": 2, "who": {"work": "none"}, "keep_total": True}, (60 * 0.2 + 40 * 0.5) / 100, 0),
        ({"grow": 1.5}, 0.26, 50),
        ({"add": 30, "who": {"work": "none"}}, (80 * 0.2 + 50 * 0.5) / 130, 30),
        ({"add": -30, "who": {"work": "job"}}, (50 * 0.2 + 20 * 0.5) / 70, -30),
        ({"tables": {"work": table(["none", "job"], [100, 10])}}, (10 * 0.2 + 100 * 0.5) / 110, 10),
    ],
)
def test_each_change_by_hand(study, change, rate, people):
    found = simcrime.what_if(study, Scenario([change | {"areas": {"zone": "z0"}}]), "victim")
    assert found.loc["z0", ["baseline", "scenario", "base_change"]].tolist() == pytest.approx(
        [0.26, rate, people], abs=1e-7
    )
    assert (found.loc["z1", "change":] == 0).all()


def test_the_interval_is_that_of_a_difference_of_two_shares(study):
    found = simcrime.what_if(study, Scenario([{"move": 0.25, **JOBS}]), "victim", replicates=3000).loc["z0"]
    assert found["upper"] - found["change"] == pytest.approx(1.96 * 0.2 * (0.16 / 10 + 0.25 / 10) ** 0.5, rel=0.05)


def test_an_empty_scenario_changes_nothing(town_study):
    assert (simcrime.what_if(town_study, Scenario(), "victim", context=True).loc[:, "change":] == 0).all(axis=None)
    adjusted = simcrime.adjust_tables(town_study).study
    assert all(each.equals(adjusted.tables[name]) for name, each in Scenario().apply(town_study).tables.items())


def test_a_scenario_in_one_ward_leaves_the_others_as_they_were(town_study):
    ward = town_study.areas["ward"].iloc[0]
    scenario = Scenario(
        [{"move": 0.3, "who": {"tenure": "Owned"}, "to": {"tenure": "Rented"}, "areas": {"ward": ward}}]
    )
    found = simcrime.what_if(town_study, scenario, "victim", by="ward")
    assert found.loc[ward, "change"] > 0
    assert (found.drop(ward).loc[:, "change":] == 0).all(axis=None)


def test_tables_that_share_the_variable_stay_consistent(town_study):
    before = simcrime.adjust_tables(town_study).study.tables
    after = Scenario([{"move": 0.5, "who": {"tenure": "Owned"}, "to": {"tenure": "Rented"}}]).apply(town_study).tables
    owners = [
        tables[name].filter(like="Owned").sum(axis=1) for tables in (before, after) for name in ("CS047", "CS061")
    ]
    assert owners[2].equals(owners[3])
    assert owners[2].sum() == pytest.approx(owners[0].sum() / 2, rel=0.02)
    assert after["CS004"].equals(before["CS004"])


@pytest.mark.parametrize(
    "change, reason",
    [
        ({"scale": 3, "who": {"work": "none"}, "keep_total": True}, "Too few others live in 'z1'"),
        ({"move": 1.5, **JOBS}, "from 0 to 1"),
        ({"grow": -1}, "from 0"),
        ({"add": -200, "who": {"work": "none"}}, "from a group of 70"),
        ({"scale": 2, "who": {"work": "jobs"}}, "Did you mean 'job'"),
        ({"scale": 2, "who": {"work": "job", "victim": 7}}, "No respondent is in this group"),
        ({"grow": 2, "areas": {"zone": "z9"}}, "no 'zone' called 'z9'"),
        ({"grow": 2, "scale": 2}, "exactly one thing"),
        ({"scale": 2, "who": "__import__('os')"}, "Give a table"),
        ({"tables": {"work": table(["job"], [1], [1])}}, "lacks the columns 'none'"),
    ],
)
def test_an_impossible_scenario_is_refused_with_the_reason(study, change, reason):
    with pytest.raises(simcrime.InputError, match=reason):
        simcrime.what_if(study, Scenario([change]), "victim")


def test_a_file_can_swap_in_a_projected_table(study, tmp_path):
    (tmp_path / "2040.csv").write_text("zone,job,none\nz0,0,10\nz1,10,0\n")
    (tmp_path / "future.toml").write_text('[[change]]\ntables = { work = "2040.csv" }\n')
    assert simcrime.what_if(study, tmp_path / "future.toml", "victim")["scenario"].tolist() == pytest.approx([0.5, 0.2])


def test_a_change_of_less_than_a_person_a_zone_is_not_rounded_away(study):
    many = simcrime.Study(study.survey, {"work": table(["job", "none"], *[[30, 10]] * 1000)})
    after = Scenario([{"move": 0.01, **JOBS}]).apply(many).tables["work"]
    assert (after.sum(axis=1) == 40).all()
    assert after["none"].sum() - 10_000 == pytest.approx(300, abs=45)


@pytest.fixture
def study_with_no_old_man_out_of_work():
    """An old man who loses his job has no counterpart, and can only become a young man or an old woman."""
    people = list(product(["job", "none"], ["m", "f"], ["young", "old"]))
    people.remove(("none", "m", "old"))
    tables = {
        "work": table(["job", "none"], [800, 200]),
        "sex": table(["m", "f"], [500, 500]),
        "age": table(["young", "old"], [600, 400]),
    }
    return simcrime.Study(pd.DataFrame(people * 5, columns=list(tables)), tables)


@pytest.mark.parametrize("who, share", [({"work": "none"}, 0.4), ({"sex": "m"}, 0.5), ({"age": "old"}, 0.4)])
def test_losing_a_job_changes_nobodys_sex_or_age(study_with_no_old_man_out_of_work, who, share):
    scenario = Scenario([{"move": 0.25, **JOBS}])
    found = simcrime.what_if(study_with_no_old_man_out_of_work, scenario, who, interval=None)
    assert found.loc["z0", "scenario"] == pytest.approx(share, abs=1e-4)


@pytest.mark.parametrize(
    "change, definition",
    [
        ({"grow": 1.1}, "Across the whole area, the number of people rises by 10%, or about 15."),
        (
            {"scale": 0.5, "who": {"age": "old"}, "keep_total": True, "areas": {"zone": "b"}},
            "In the 1 zone where zone is “b”, the number of people whose age is “old” falls by 50%, or about 20, "
            "while the total stays the same.",
        ),
        (
            {"move": 0.2, "who": {"age": "young"}, "to": {"age": "old"}},
            "Across the whole area, 20% of people whose age is “young” become people whose age is “old”, "
            "which is about 13 people.",
        ),
        ({"add": -7, "who": {"sex": "Male"}}, "Across the whole area, 7 people whose sex is “Male” move away."),
    ],
)
def test_a_what_if_says_what_changes_where_and_for_how_many(study_folder, change, definition):
    """The study has 150 people, of whom 65 are young. Zone b has 40 who are old."""
    effect = simcrime.what_if(simcrime.load_study(study_folder()), change, "victim", interval=None)
    assert effect.attrs["definition"] == definition


def test_no_example_scenario_singles_out_a_place(town_folder):
    changes = [change for path in town_folder.glob("scenarios/*") for change in simcrime.Scenario.load(path).changes]
    assert len(changes) == 3 and not any("areas" in change for change in changes)
