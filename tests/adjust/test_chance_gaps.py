"""Combinations that a survey lacks only by chance are no reason to move people."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import hypergeom
from worlds import recomputed_tae, table

import simcrime
from simcrime.adjust.chance import chance_of_no_overlap

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def survey_of(*rows):
    """Each row is a job, a tenure and how many respondents have both."""
    survey = pd.DataFrame(rows, columns=["job", "tenure", "respondents"])
    return survey.loc[survey.index.repeat(survey.pop("respondents"))].reset_index(drop=True)


def moved(adjustment):
    scaled = simcrime.adjust_tables(adjustment.published, "totals").study.tables
    return sum(abs(adjustment.study.tables[name] - scaled[name]).sum(axis=None) for name in scaled) // 2


def test_the_chance_is_fishers_times_the_choices():
    assert chance_of_no_overlap(30, 80, 400, (5, 2), (4, 1)) == pytest.approx(10 * 4 * hypergeom.pmf(0, 400, 80, 30))


def unrelated(seed, blur=0, **options):
    """Jobs have nothing to do with tenure. Most people rent in the first zone, unlike in the survey."""
    generator, jobs = np.random.default_rng(seed), [f"j{number}" for number in range(300)]
    survey = pd.DataFrame({"job": jobs * 3, "tenure": generator.choice(["own", "rent"], 900, p=[0.7, 0.3])})
    survey["victim"] = (survey["tenure"] == "rent") * 1
    tables = {
        "job": table(jobs, *generator.multinomial(600, np.ones(300) / 300, 3)),
        "tenure": table(["own", "rent"], [100 + blur, 500], [190, 410 + blur], [420, 180]),
    }
    return simcrime.Study(survey, tables, **options)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("blur", [0, 4])
def test_nobody_is_moved_for_jobs_that_happen_to_have_no_renter(seed, blur):
    adjustment = simcrime.adjust_tables(unrelated(seed, blur))
    assert moved(adjustment) == 0
    assert "everyone in" not in repr(adjustment)


def test_nor_in_a_table_of_larger_areas():
    study = unrelated(0)
    wards = study.tables["tenure"].rename(index=lambda zone: f"w{zone}")
    areas = pd.DataFrame({"ward": wards.index}, study.zones)
    study = simcrime.Study(study.survey, study.tables | {"tenure": wards}, areas=areas, levels={"tenure": "ward"})
    assert moved(simcrime.adjust_tables(study)) == 0


def test_the_conflict_that_is_left_is_measured_proved_and_explained():
    study = unrelated(0)
    population = simcrime.synthesise(study)
    fit = simcrime.evaluate(population)
    rents = study.survey.groupby("job")["victim"].mean()
    must_own = study.tables["job"].loc["z0", rents.index[rents == 0]].sum()
    assert fit.zones.loc["z0", "tae"] == fit.zones.loc["z0", "lower_bound"] == 2 * (must_own - 100)
    assert list(fit.zones["tae"]) == list(recomputed_tae(population))
    assert fit.explain().loc["z0", "cause"] == "no such respondent"


def with_a_rare_job(owners, *, blur):
    """Surely every vicar owns. The one poet does too, which proves nothing. The zone has 40 of the two."""
    survey = survey_of(("vicar", "own", 200), ("poet", "own", 1), ("clerk", "own", 200), ("clerk", "rent", 400))
    tables = {
        "job": table(["vicar", "poet", "clerk"], [5, 35, 60]),
        "tenure": table(["own", "rent"], [owners, 100 + blur - owners]),
    }
    return simcrime.adjust_tables(simcrime.Study(survey, tables, totals={"z0": 100}))


@pytest.mark.parametrize("owners, blur, people", [(36, 1, 4), (36, 0, 0), (10, 1, 0)])
def test_a_nest_with_a_doubtful_category_is_heeded_only_where_blurring_explains_the_gap(owners, blur, people):
    adjustment = with_a_rare_job(owners, blur=blur)
    assert moved(adjustment) == people
    assert ("Nobody was moved" in repr(adjustment)) == (people == 0)
    assert not adjustment.notes.warnings


@pytest.mark.parametrize("owners, blur, warns", [(36, 1, False), (36, 0, True), (10, 1, True)])
def test_a_firm_nest_is_always_heeded_with_a_warning_if_blurring_does_not_explain_the_gap(owners, blur, warns):
    survey = survey_of(("vicar", "own", 200), ("clerk", "own", 200), ("clerk", "rent", 400))
    tables = {
        "job": table(["vicar", "clerk"], [40, 60]),
        "tenure": table(["own", "rent"], [owners, 100 + blur - owners]),
    }
    population = simcrime.synthesise(simcrime.Study(survey, tables, totals={"z0": 100}))
    assert moved(population.adjustment) == 40 - owners
    assert any(f"up to {40 - owners}, which blurring does not" in each for each in population.warnings) == warns


def test_one_respondent_with_two_rare_answers_makes_no_shared_margin():
    chain = [(f"j{number}", f"t{number + step}", 2) for number in range(20) for step in (0, 1)]
    survey = survey_of(*chain, ("poet", "boat", 1))
    jobs, tenures = survey["job"].unique(), survey["tenure"].unique()
    tables = {"job": table(jobs, [11] * 20 + [0]), "tenure": table(tenures, [10] * 22)}
    adjustment = simcrime.adjust_tables(simcrime.Study(survey, tables))
    assert moved(adjustment) == 0
    assert not adjustment.notes


@pytest.mark.parametrize("gaps, warns", [([2] * 12, True), ([2, -2] * 6, False), ([2] * 3, False)])
def test_a_margin_on_which_one_table_is_always_higher_is_doubted(gaps, warns):
    tables = {
        "job": table(["vicar", "clerk"], *[[40, 60]] * len(gaps)),
        "tenure": table(["own", "rent"], *[[40 + gap, 60 - gap] for gap in gaps]),
    }
    study = simcrime.Study(survey_of(("vicar", "own", 50), ("clerk", "rent", 50)), tables)
    assert any("always the higher" in each.problem for each in simcrime.check(study).warnings) == warns
