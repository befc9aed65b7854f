"""Large studies take other paths than small ones, which must lead to the same results; and limits are refused early."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from worlds import heard, levelled_study, random_study, random_world, recount, table

import simcrime
from benchmarks.sizes import world
from simcrime import limits
from simcrime.adjust.nesting import CONVINCING, nested_categories
from simcrime.common import arrays, labels
from simcrime.scenario import steps
from simcrime.study.counts import numeric_table
from simcrime.study.kinds import person_kinds

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def use_small_batches(monkeypatch, kept=0):
    """A few zones at a time, so that batches cut through areas."""
    monkeypatch.setattr(arrays, "VALUES_AT_ONCE", 130)
    monkeypatch.setattr(steps, "_MOST_KEPT", kept)


@pytest.mark.parametrize("kept", [0, 10**6])
def test_a_scenario_is_the_same_in_batches(monkeypatch, kept):
    study = levelled_study(0)
    changes = [
        {"move": 0.3, "who": {"t2": "c0"}, "to": {"t2": "c1", "victim": 1}},
        {"add": 200, "who": {"t0": "c0"}, "areas": {"ward": ["w1", "w4"]}},
        {"scale": 0.5, "who": {"t0": "c1"}, "keep_total": True},
        {"tables": {"t1": study.tables["t1"] + np.array([30, 0, 5])}, "areas": {"ward": ["w0", "w1", "w2"]}},
        {"add": -50, "who": {"t1": "c2"}},
    ]
    whole = simcrime.what_if(study, changes, "victim")
    tables = simcrime.Scenario(changes).apply(study).tables
    use_small_batches(monkeypatch, kept)
    batched = simcrime.what_if(study, changes, "victim")
    pd.testing.assert_frame_equal(batched, whole, rtol=1e-8)
    assert batched.attrs["definition"] == whole.attrs["definition"]
    assert all(counts.equals(tables[name]) for name, counts in simcrime.Scenario(changes).apply(study).tables.items())


def test_an_impossible_change_counts_the_zones_of_every_batch(monkeypatch):
    use_small_batches(monkeypatch)
    with pytest.raises(simcrime.InputError, match="and 18 more to keep the total"):
        simcrime.what_if(random_study(0, zones=24), {"scale": 9, "who": {"t0": "c0"}, "keep_total": True}, "victim")


@pytest.mark.parametrize("function", [simcrime.estimate, simcrime.compare, simcrime.drivers])
@pytest.mark.parametrize("by", [None, "ward"])
def test_an_estimate_is_the_same_in_batches(monkeypatch, function, by):
    whole = function(simcrime.synthesise(levelled_study(0)), "victim", by)
    use_small_batches(monkeypatch)
    pd.testing.assert_frame_equal(function(simcrime.synthesise(levelled_study(0)), "victim", by), whole, rtol=1e-8)


def test_people_are_the_weights_written_out(monkeypatch):
    use_small_batches(monkeypatch)
    survey, tables = random_world(0)
    survey = survey.assign(note=survey["t0"].where(survey["victim"] == 1), visits=pd.array([1, None] * 150))
    for counts in tables.values():
        counts.loc["z2"] = 0
    population = simcrime.synthesise(simcrime.Study(survey, tables))
    weights = population.weights
    expected = weights.loc[weights.index.repeat(weights["weight"]), ["zone", "respondent"]].reset_index(drop=True)
    expected.insert(0, "person", expected["zone"] + "-" + (expected.groupby("zone").cumcount() + 1).astype("str"))
    pd.testing.assert_frame_equal(population.people(), expected.join(population.study.survey, on="respondent"))


def test_wide_tables_agree_on_a_margin_of_many_groups_and_are_counted_rightly():
    survey, tables = world(zones=5, size=500, respondents=3000, tables=3, cells=225, shared=25, blur=1)
    population = simcrime.synthesise(simcrime.Study(survey, tables), effort=0)
    margins = [counts.T.groupby(np.arange(75) % 25).sum() for counts in population.tables.values()]
    assert all(margin.equals(margins[0]) for margin in margins)
    for name, counts in population.fitted_tables().items():
        assert (counts == recount(population, name)).all(axis=None)


def test_nests_of_wide_tables_are_those_found_by_brute_force():
    survey, tables = world(zones=2, size=20, respondents=11_000, tables=2, cells=300)
    kinds = person_kinds(simcrime.Study(survey, tables))
    expected = set()
    for first, second in permutations(tables):
        partners = survey[second].astype(str).groupby(survey[first].astype(str)).apply(frozenset)
        for outer in partners:
            inner = frozenset(cell for cell, its in partners.items() if its <= outer)
            if survey[first].isin(inner).sum() * (~survey[second].isin(outer)).sum() >= CONVINCING * len(survey):
                expected.add((first, inner, outer))
    found = {
        (nest.tables[0], frozenset(kinds.category[nest.inner]), frozenset(kinds.category[nest.outer]))
        for nest in nested_categories(kinds)
    }
    assert 0 < len(expected) < 300
    assert found == expected


@pytest.mark.parametrize(
    "values",
    [
        pd.Index(
            ["E01", " e01\x1f", "a b", "AB", "1.50", "1.5", "Straße", "STRASSE", "a\u2013b", "a-b", "x\n", "", None]
        ),
        pd.Index(["a ", None, np.nan], dtype=object),
        pd.Index([7, "007", 7.5, 2.0, True, None, ("a", 1)], dtype=object),
        pd.Index([-1, 2**62]),
        pd.Index([1, None], dtype="Int64"),
        pd.Index([1, 2], dtype="Int64"),
        pd.Index([1.0, 0.25, np.nan]),
        pd.CategoricalIndex([" b", "B", None]),
        pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]),
    ],
)
def test_many_labels_are_matched_as_one_is(values, monkeypatch):
    monkeypatch.setattr(labels, "_MANY", 0)
    assert labels.texts(values).tolist() == [labels.text(value) for value in values.tolist()]
    keys = [labels.key(value) for value in values.tolist()]
    last = {key: place for place, key in enumerate(keys)}
    for choices in (values, values.tolist()):
        assert labels.positions(pd.Series(values.tolist(), dtype=object), choices).tolist() == [last[k] for k in keys]


def test_counts_are_read_from_any_type_of_column():
    columns = {"a": ["1", " 2"], "b": pd.array([3, 4]), "c": pd.Categorical(["6", "5"]), "d": [True, 1.5]}
    assert numeric_table(pd.DataFrame(columns), "t").to_numpy().tolist() == [[1, 3, 6, 1], [2, 4, 5, 1.5]]
    for bad in (pd.array([3, None]), ["3", None], ["3", "x"], [3, -1]):
        with pytest.raises(simcrime.InputError, match=r"zone '1', column 'b': '.*' is not a count"):
            numeric_table(pd.DataFrame({"a": [1, 2], "b": bad}), "t")


@pytest.mark.parametrize("limit, size", [("ZONES", 3), ("CELLS", 4), ("GRID", 12)])
def test_tables_are_refused_by_their_shapes_before_they_are_read(monkeypatch, limit, size):
    counts = table(["x", "y"], [1, 2], [1, 2], [1, 2]).reset_index(names="zone")
    monkeypatch.setattr(limits, "COUNTS", 1)
    monkeypatch.setattr(limits, limit, size)
    simcrime.Study(None, {"a": counts, "b": counts})
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(simcrime.InputError, match=f"^tables: {size} .* past the limit"):
        simcrime.Study(None, {"a": counts.assign(x="no count"), "b": counts})


def test_no_limit_is_lower_than_the_first_releases():
    first = {"FILE_BYTES": 5e8, "ZONES": 2e6, "CELLS": 5e3, "RESPONDENTS": 5e6, "PEOPLE_IN_A_ZONE": 2e7}
    first |= {"PEOPLE": 2e9, "ROWS_IN_MEMORY": 1.5e8, "GRID": 5e8}
    assert all(getattr(limits, name) >= size for name, size in first.items())


def warns_of_memory(work, remedy):
    with heard() as messages:
        work()
    return any("memory" in message and remedy in message for message in messages)


def test_many_counts_are_accepted_with_a_warning_and_either_name_raises_the_limit(monkeypatch):
    def study():
        return simcrime.Study(None, {"a": table(["x", "y"], [1, 2], [1, 2], [1, 2])})

    assert not warns_of_memory(study, "Split")
    monkeypatch.setattr(limits, "COUNTS", 5)
    assert warns_of_memory(study, "Split")
    monkeypatch.setattr(limits, "GRID", 5)
    monkeypatch.setattr(limits, "COUNTS", 6)
    assert not warns_of_memory(study, "Split")


@pytest.mark.parametrize("method, weights", [("anneal", 6 * 60), ("ipf", 6 * 24)])
def test_a_population_that_may_be_too_large_to_hold_is_warned_of(monkeypatch, method, weights):
    for allowed in (weights, weights - 1):
        monkeypatch.setattr(limits, "FITTED_WEIGHTS", allowed)
        is_warned = warns_of_memory(lambda: simcrime.synthesise(random_study(0), method), "simcrime run")
        assert is_warned == (allowed < weights)


def test_a_list_of_people_is_warned_of_at_about_its_real_size(monkeypatch):
    population = simcrime.synthesise(random_study(0, zones=20, size=500))
    size = population.people().memory_usage().sum()
    monkeypatch.setattr(limits, "LIST_BYTES", int(2 * size))
    assert not warns_of_memory(population.people, "--expand")
    monkeypatch.setattr(limits, "LIST_BYTES", int(size))
    assert warns_of_memory(population.people, "--expand")


@pytest.mark.parametrize("limit", ["NEIGHBOURHOOD_CELLS", "NEIGHBOURHOOD_GRID"])
def test_neighbourhood_effects_are_neither_offered_nor_tried_past_their_limits(monkeypatch, limit):
    study = simcrime.Study(*world(zones=3, size=50, respondents=400, tables=2, cells=6))
    assert simcrime.best_options(study, "victim")["neighbourhood"]
    monkeypatch.setattr(limits, limit, 5)
    assert not simcrime.best_options(study, "victim")["neighbourhood"]
    with pytest.raises(simcrime.InputError, match="use `context` instead"):
        simcrime.estimate(simcrime.synthesise(study), "victim", neighbourhood=True)
