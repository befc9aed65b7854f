"""Why a zone cannot be fitted exactly."""

import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from worlds import best_possible, random_world, table

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.mark.parametrize(
    "people, counts, cause, words",
    [
        (["xp", "xq", "yp", "yq"], [7, 4], "totals disagree", "'b' counts 11"),
        (["xp", "yp"], [6, 4], "no such respondent", "No respondent is 'q'"),
        (["xp", "yq"], [7, 3], "tables conflict", "'a' counts 5 in 'x', but 'b' counts 7 in 'p'"),
        (["xp", "xq", "yp"], [2, 8], "no such respondent", "in 'y', and also in 'q'"),
    ],
)
def test_a_bound_is_explained(people, counts, cause, words):
    survey = pd.DataFrame(map(list, people), columns=["a", "b"])
    study = simcrime.Study(survey, {"a": table(["x", "y"], [5, 5]), "b": table(["p", "q"], counts)})
    found = simcrime.evaluate(simcrime.synthesise(study, adjust="none")).explain().iloc[0]
    assert found["cause"] == cause
    assert words in found["explanation"]


def test_each_zone_gets_its_own_explanation_with_the_worst_first():
    survey = pd.DataFrame({"a": ["x", "y"], "b": ["p", "q"]})
    tables = {"a": table(["x", "y"], [5, 5], [5, 5], [5, 5]), "b": table(["p", "q"], [6, 4], [5, 5], [9, 1])}
    found = simcrime.evaluate(simcrime.synthesise(simcrime.Study(survey, tables), adjust="none")).explain()
    assert list(found["tae"].items()) == [("z2", 8), ("z0", 2)]
    assert "'b' counts 9 in 'p'" in found.loc["z2", "explanation"]
    assert "'b' counts 6 in 'p'" in found.loc["z0", "explanation"]


def explained(people, size, **tables):
    """Each person is a letter for each table, and each table a count for each of its letters."""
    survey = pd.DataFrame(map(list, people), columns=list(tables))
    tables = {name: table(list(counts), list(counts.values())) for name, counts in tables.items()}
    study = simcrime.Study(survey, tables, totals=pd.Series({"z0": size}))
    return simcrime.evaluate(simcrime.synthesise(study, adjust="none")).explain().iloc[0]


def parts_of(explanation):
    return [float(part) for part in re.findall(r"([\d.]+) of [\d.]+: ", explanation)]


def test_the_table_that_causes_most_of_the_error_comes_first():
    found = explained(["xp", "xq", "yp", "yq"], 20, a={"x": 11, "y": 10}, b={"p": 14, "q": 14})
    assert found["explanation"] == (
        "8 of 9: 'b' counts 28, but the zone holds 20. 1 of 9: 'a' counts 21, but the zone holds 20."
    )


def test_a_small_gap_in_a_total_does_not_hide_larger_causes_of_other_kinds():
    """By hand: 5 people on whom a and b disagree, and 2 whom the survey lacks, are each out twice. d is 1 over."""
    people = [pair + "s" + last for pair in ("xp", "yq") for last in "uv"]
    found = explained(people, 20, a={"x": 10, "y": 10}, b={"p": 15, "q": 5}, c={"s": 18, "t": 2}, d={"u": 11, "v": 10})
    assert (found["tae"], found["cause"]) == (15, "tables conflict")
    assert re.fullmatch(
        "10 of 15: 'a' counts 10 in .*4 of 15: No respondent is 't'. 1 of 15: 'd' counts 21.*", found["explanation"]
    )


def test_two_conflicts_are_both_named():
    """Nobody is y and q, which 12 + 10 - 20 = 2 must be. Nor is anyone t and v, which 15 + 11 - 20 = 6 must be."""
    people = [one + other for one in ("xp", "xq", "yp") for other in ("su", "sv", "tu")]
    found = explained(people, 20, a={"x": 8, "y": 12}, b={"p": 10, "q": 10}, c={"s": 5, "t": 15}, d={"u": 9, "v": 11})
    assert re.match("12 of 16: .*in 't', and also in 'v'.* 4 of 16: .*in 'y', and also in 'q'", found["explanation"])


@given(st.integers(0, 10_000))
def test_the_causes_add_up_to_the_least_error_that_brute_force_finds(seed):
    survey, tables = random_world(seed, shape=(2, 2, 3), respondents=5, zones=2, size=4, blur=2)
    study = simcrime.Study(survey, tables, totals=pd.Series({"z0": 4, "z1": 5}))
    for zone, found in simcrime.evaluate(simcrime.synthesise(study, adjust="none")).explain().iterrows():
        parts = parts_of(found["explanation"]) or [found["tae"]]
        assert parts == sorted(parts, reverse=True)
        assert sum(parts) == best_possible(study, zone)
        for name, counts in study.tables.items():
            total = counts.loc[zone].sum()
            assert (f"'{name}' counts {total}, but the zone" in found["explanation"]) == (total != study.sizes[zone])
        assert found["tae"] > found["lower_bound"] or "may exist" not in found["explanation"]


def test_the_error_of_a_rough_method_is_not_blamed_on_the_tables():
    survey, tables = random_world(0, zones=1, size=200)
    first = next(iter(tables))
    size = tables[first].sum(axis=1)
    tables[first].iloc[0, 0] += 1
    study = simcrime.Study(survey, tables, totals=size)
    found = simcrime.evaluate(simcrime.synthesise(study, "conditional", adjust="none")).explain().iloc[0]
    assert found["cause"] == "not proved"
    assert parts_of(found["explanation"]) == [found["tae"] - 1, 1]
