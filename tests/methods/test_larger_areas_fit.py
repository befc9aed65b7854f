"""Fitting tables that are for larger areas."""

from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pytest
from worlds import error_at_every_level, levelled_study, levelled_world, table

import simcrime
from simcrime.methods import METHODS, larger_areas

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def by_hand():
    """In the survey, three in four of the young rent, and one in four of the old."""
    survey = pd.DataFrame({"age": ["young"] * 4 + ["old"] * 4, "tenure": ["rent"] * 3 + ["own"] * 4 + ["rent"]})
    tables = {
        "age": table(["young", "old"], [80, 20], [20, 80]),
        "tenure": table(["rent", "own"], [100, 100], zones=["w"]),
    }
    return simcrime.Study(survey, tables, areas={"ward": {"z0": "w", "z1": "w"}}, levels={"tenure": "ward"})


@pytest.mark.parametrize("method", ["anneal", "ipf"])
def test_an_area_is_shared_out_by_who_lives_in_each_zone(method):
    renters = simcrime.synthesise(by_hand(), method).tabulate("tenure")["rent"]
    assert renters.tolist() == pytest.approx([80 * 0.75 + 20 * 0.25, 20 * 0.75 + 80 * 0.25], abs=0.001)


@pytest.mark.slow
def test_ipf_agrees_with_plain_ipf_over_zones_and_respondents():
    given, _ = levelled_world(0, respondents=80, zones=12)
    survey, areas = given["survey"], given["areas"]
    weights = np.tile(survey["weight"], (len(areas), 1))
    for _, (name, counts) in product(range(300), given["tables"].items()):
        places = areas[given["levels"][name]] if name in given["levels"] else areas.index
        for place, category in product(counts.index, counts.columns):
            block = np.ix_(places == place, survey[name] == category)
            weights[block] *= counts.loc[place, category] / weights[block].sum()
    ours = simcrime.synthesise(simcrime.Study(**given), "ipf").by_respondent().toarray()
    assert ours == pytest.approx(weights, abs=0.001)


@pytest.mark.parametrize("seed", range(12))
def test_crossing_levels_fit_exactly_even_when_few_kinds_of_respondent_exist(seed):
    """With 40 respondents for 480 combinations, most rounded shares cannot be filled, and must be exchanged."""
    levels = {"t2": "ward", "t3": "district"}
    study = levelled_study(seed, levels, shape=(4, 5, 4, 6), respondents=40, size=[3, 8, 40][seed % 3])
    population = simcrime.synthesise(study, adjust="none", seed=seed)
    assert error_at_every_level(population) == simcrime.evaluate(population).summary["tae"] == 0
    assert population.sizes.equals(study.sizes)


def chain_that_shares_a_variable(seed):
    """Each ward overlaps two beats. Both count t0, which no table of the zones does, and which drifts along them."""
    generator = np.random.default_rng(seed)
    survey = pd.DataFrame(product("ab", "cde", "fg", "hi"), columns=["t0", "t1", "t2", "t3"])
    survey = survey.assign(by_ward=survey["t0"] + survey["t1"], by_beat=survey["t0"] + survey["t2"])
    place = np.arange(60)
    areas = pd.DataFrame({"ward": place // 4, "beat": (place + 2) // 4}, [f"z{n}" for n in place]).astype(str)
    odds = np.where(survey["t0"] == "a", generator.uniform(0.3, 3, (60, 1)), 1)
    people = pd.DataFrame(generator.poisson(8 * odds), areas.index).T
    tables = {name: people.groupby(survey[name]).sum().T for name in ("t3", "by_ward", "by_beat")}
    levels = {"by_ward": "ward", "by_beat": "beat"}
    tables |= {name: tables[name].groupby(areas[level]).sum() for name, level in levels.items()}
    return simcrime.Study(survey, tables, areas=areas, levels=levels)


@pytest.mark.parametrize("seed", range(3))
def test_crossing_levels_that_share_a_variable_fit_exactly(seed):
    study = chain_that_shares_a_variable(seed)
    assert error_at_every_level(simcrime.synthesise(study, adjust="none")) == 0
    assert error_at_every_level(simcrime.synthesise(study, "ipf", adjust="none")) < 0.1


@pytest.mark.parametrize("seed", range(15))
def test_the_bound_and_the_fit_lie_either_side_of_the_best_that_brute_force_finds(seed):
    generator = np.random.default_rng(seed)
    cells = generator.permutation(list(product(range(3), repeat=2)))[:4]
    survey = pd.DataFrame(cells, columns=["own", "coarse"]).astype(str)
    own, coarse = generator.multinomial(3, [1 / 3] * 3, 2), generator.multinomial(6, [1 / 3] * 3)
    tables = {"own": table(list("012"), *own), "coarse": table(list("012"), coarse, zones=["w"])}
    study = simcrime.Study(survey, tables, areas={"ward": {"z0": "w", "z1": "w"}}, levels={"coarse": "ward"})
    choices = [np.eye(3)[cells[list(each)]].sum(axis=0) for each in combinations_with_replacement(range(4), 3)]
    best = min(
        abs(a[0] - own[0]).sum() + abs(b[0] - own[1]).sum() + abs(a[1] + b[1] - coarse).sum()
        for a, b in product(choices, repeat=2)
    )
    population = simcrime.synthesise(study, adjust="none")
    summary = simcrime.evaluate(population).summary
    assert summary["lower_bound"] <= best == summary["tae"] == error_at_every_level(population)


@pytest.mark.parametrize("method", ["anneal", "ipf"])
def test_people_do_not_depend_on_threads_batches_or_the_order_of_rows(method, monkeypatch):
    given, _ = levelled_world(1, zones=60)
    usual = simcrime.synthesise(simcrime.Study(**given), method, threads=2).weights
    monkeypatch.setattr(larger_areas, "_ZONES_AT_ONCE", 1)
    given["tables"] = {name: counts.iloc[::-1, ::-1] for name, counts in given["tables"].items()}
    given["areas"] = given["areas"].sample(frac=1, random_state=0)
    other = simcrime.synthesise(simcrime.Study(**given), method, threads=1).weights
    in_order = (each.sort_values(["zone", "respondent"], ignore_index=True) for each in (usual, other))
    pd.testing.assert_frame_equal(*in_order, rtol=1e-9)


@pytest.mark.parametrize("zones", [slice(12), slice(1, 6), slice(7, 8)], ids=["whole areas", "parts", "one zone"])
def test_selected_zones_get_the_people_that_they_have_in_the_whole_study(zones):
    study = levelled_study(2, blur=1)
    whole, part = (simcrime.synthesise(each) for each in (study, study.select(zones=zones)))
    assert (part.by_respondent() != whole.by_respondent(zones)).nnz == 0
    assert error_at_every_level(part) == 0


def test_selecting_tables_keeps_the_zones_sizes():
    study = levelled_study(3)
    assert simcrime.synthesise(study.select(tables="t1")).sizes.equals(study.sizes)
    assert not study.select(tables=study.zone_tables).levels


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"anneal", "ipf", "households"}))
def test_other_methods_refuse_levels(method):
    with pytest.raises(simcrime.InputError, match="larger areas: 'tenure'"):
        simcrime.synthesise(by_hand(), method)


@pytest.mark.parametrize("coarse", [["HH_cars", "CS004"], ["CS004", "CS047", "CS061"]], ids=["both", "all people"])
def test_households_take_levels(town_folder, coarse):
    homes = simcrime.load_study(town_folder / "households")
    homes = homes.select(zones=homes.zones[:12])
    truth = simcrime.synthesise(homes, "households", seed=5).fitted_tables()
    ward = pd.Series(np.arange(12) // 4, homes.zones, name="ward")
    tables = {name: counts.groupby(ward).sum() if name in coarse else counts for name, counts in truth.items()}
    of_homes = {name: tables.pop(name) for name in homes.household_tables}
    levels = dict.fromkeys(coarse, "ward")
    study = simcrime.Study(homes.survey.reset_index(), tables, household_tables=of_homes, areas=ward, levels=levels)
    population = simcrime.synthesise(study, "households")
    assert simcrime.evaluate(population).summary["tae"] == error_at_every_level(population) == 0
    heads = population.people().drop_duplicates("home")
    cars = pd.crosstab(heads["zone"].map(ward), heads["HH_cars"])
    assert (cars == truth["HH_cars"].groupby(ward).sum()[cars.columns]).all(axis=None)
    if not study.zone_tables:
        with pytest.raises(simcrime.InputError, match="sizes are unknown"):
            simcrime.synthesise(study)


def test_corvallis_reaches_its_least_error_over_both_levels(reference):
    population = simcrime.synthesise(simcrime.load_study(reference / "problems" / "corvallis"))
    summary = simcrime.evaluate(population).summary
    assert summary[["people", "tae", "lower_bound"]].tolist() == [62_041, 6, 6]
    assert error_at_every_level(population) == 6
