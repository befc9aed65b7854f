"""Fitting whole households, as in the 2006 paper's Figure 3."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from worlds import recomputed_tae, table

import simcrime
from simcrime.common.arrays import first_of_each
from simcrime.study.kinds import household_kinds, household_numbers

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def test_households_fit_and_are_never_split(town_folder):
    study = simcrime.load_study(town_folder / "households")
    population = simcrime.synthesise(study.select(zones=study.zones[:12]), "households")
    people = population.people()
    homes = people.groupby("home")
    assert (homes.size() == homes["nadults"].first()).all()
    assert (homes["household"].nunique() == 1).all()
    fit = simcrime.evaluate(population)
    heads = people.drop_duplicates("home")
    assert (pd.crosstab(heads["zone"], heads["HH_cars"]) == fit.simulated["HH_cars"]).all(axis=None)
    assert list(fit.tae[list(study.tables)].sum(axis=1)) == list(recomputed_tae(population))
    assert fit.tables["sae"].max() < 0.01


FAMILIES = {"a": (2, 0), "b": (1, 1), "c": (2, 2), "d": (1, 0), "e": (2, 1)}


def figure_3(households):
    rows = [
        (name, sum(FAMILIES[name]), age) for name in households for age in np.repeat(["adult", "child"], FAMILIES[name])
    ]
    sizes = {"size": table(list("12345"), [1, 0, 0, 1, 0])}
    survey = pd.DataFrame(rows, columns=["household", "size", "age"])
    return simcrime.Study(survey, {"age": table(["adult", "child"], [3, 2])}, household_tables=sizes)


def test_figure_3_selects_households_c_and_d():
    population = simcrime.synthesise(figure_3("abcde"), "households")
    assert sorted(population.people()["household"]) == list("ccccd")
    assert simcrime.evaluate(population).zones["tae"].tolist() == [0]


@pytest.mark.parametrize("pair, tae", [("ae", 6), ("de", 3), ("cd", 0)])
def test_figure_3s_steps(pair, tae):
    study = figure_3(pair)
    both = simcrime.methods.base.Placed.from_dense(np.ones((1, len(study.survey)), int))
    population = simcrime.Population(study, simcrime.adjust_tables(study, "none"), both, True, "households", 0)
    assert simcrime.evaluate(population).zones["tae"].tolist() == [tae]


def least_distorting(kinds, target, size):
    """Minimise relative entropy with scipy's general optimiser."""
    incidence = kinds.incidence.astype(float)

    def dual(prices):
        scores = incidence @ prices + np.log(kinds.prior)
        return logsumexp(scores) - prices @ target / size, softmax(scores) @ incidence - target / size

    prices = minimize(dual, np.zeros(len(target)), jac=True, options={"gtol": 1e-10}).x
    return size * softmax(incidence @ prices + np.log(kinds.prior))


def distortion(population):
    """Return each zone's distance from those weights, over that of a random sample."""
    study = population.study
    kinds, sizes = household_kinds(study), study.households.to_numpy()
    copies = population.by_respondent().toarray()[:, first_of_each(household_numbers(study))]
    ratios = []
    for target, size, of_households in zip(kinds.targets(study), sizes, copies, strict=True):
        expected = least_distorting(kinds, target, size)
        by_chance = abs(np.random.default_rng(0).multinomial(size, expected / size, 20) - expected).sum() / 20
        ratios.append(abs(np.bincount(kinds.kind_of, of_households) - expected).sum() / by_chance)
    return np.array(ratios)


def test_a_large_zone_of_households_fits_exactly_and_keeps_the_surveys_mix():
    generator = np.random.default_rng(0)
    size = generator.integers(1, 6, 400)
    survey = pd.DataFrame({"household": np.repeat(np.arange(400), size), "size": np.repeat(size.clip(max=3), size)})
    survey = survey.assign(
        age=generator.choice(list("abc"), len(survey)), sex=generator.choice(list("fm"), len(survey))
    )
    copies = generator.poisson(20 * generator.gamma(2, size=400) * size)[survey["household"]]
    people = survey.assign(copies=copies, zone="z")
    tables = {name: people.pivot_table("copies", "zone", name, "sum") for name in ("age", "sex")}
    homes = {"size": people.drop_duplicates("household").pivot_table("copies", "zone", "size", "sum")}
    population = simcrime.synthesise(simcrime.Study(survey, tables, household_tables=homes), "households")
    assert recomputed_tae(population).tolist() == [0]
    assert distortion(population).max() < 1.3


def test_the_large_reference_problem_fits_exactly_and_keeps_the_surveys_mix(reference):
    population = simcrime.synthesise(simcrime.load_study(reference / "problems" / "large-households"), "households")
    assert simcrime.evaluate(population).summary["tae"] == 0
    assert distortion(population).max() < 1.3


def test_another_method_says_that_it_leaves_out_the_tables_of_households(town_folder):
    homes = simcrime.load_study(town_folder / "households").select(zones=slice(3))
    with pytest.warns(simcrime.SimCrimeWarning, match="leaves out 'HH_size', 'HH_cars'"):
        simcrime.synthesise(homes)
