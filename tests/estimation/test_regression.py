"""The regression, against statsmodels and against the dense calculations that it stands for."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, sparse
from worlds import table

import simcrime
from simcrime.estimation.design import Design, Multipliers, Replicates
from simcrime.estimation.regression import FLAT, Regression, Term, linear_effects
from simcrime.study.measurement import Measurement

ROWS = 3000


def problem(cells):
    """Two tables, a third that merges the first's cells in pairs, and a cell that nobody fills."""
    generator = np.random.default_rng(0)
    first, second = generator.integers(cells, size=(2, ROWS))
    columns = np.hstack([np.eye(cells)[first], np.eye(cells + 1)[second], np.eye(cells // 2)[first // 2]])
    values = generator.binomial(1, 0.2 + 0.3 * (first % 2)).astype(float)
    return sparse.csr_array(columns), values, generator.uniform(0.2, 5, ROWS)


def fitted(columns, values, weight, measure):
    survey = pd.DataFrame({"all": "x", "y": values, "cluster": np.arange(ROWS) // 5})
    study = simcrime.Study(survey, {"all": table(["x"], [10])})
    terms = [Term(np.ones((ROWS, 1)), FLAT), Term(columns, FLAT)]
    return study, Regression(terms, np.arange(ROWS), Measurement(study, "y", measure=measure), weight, None)


FAMILIES = {"prevalence": sm.families.Binomial, "incidence": sm.families.Poisson, "mean": sm.families.Gaussian}


@pytest.mark.parametrize("measure", FAMILIES)
@pytest.mark.parametrize("cells", [4, 60])
def test_flat_priors_give_the_usual_weighted_regression(measure, cells):
    columns, values, weight = problem(cells)
    independent = linalg.orth(columns.toarray())
    expected = sm.GLM(values, independent, FAMILIES[measure](), var_weights=weight).fit().fittedvalues
    assert fitted(columns, values, weight, measure)[1].expected == pytest.approx(expected, abs=2e-4)


def test_the_errors_in_the_coefficients_are_those_of_the_sandwich_formula():
    columns, values, _ = problem(4)
    study, regression = fitted(columns, values, np.ones(ROWS), "prevalence")
    replicates = Replicates(Multipliers(Design(study), 4000, seed=0, progress=False), np.zeros(ROWS))
    of_scores = regression.columns[:5] @ regression.errors(replicates, replicates.generator(1))
    independent = linalg.orth(columns.toarray())
    by_cluster = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(ROWS) // 5}}
    covariance = sm.GLM(values, independent, sm.families.Binomial()).fit(**by_cluster).cov_params()
    assert of_scores.std(axis=1) == pytest.approx(
        np.sqrt(np.diag(independent[:5] @ covariance @ independent[:5].T)), rel=0.04
    )


def test_a_category_with_no_cases_keeps_a_finite_score():
    columns, values, weight = problem(60)
    has_none = columns[:, [0]].toarray()[:, 0] > 0
    expected = fitted(columns, values * ~has_none, weight, "prevalence")[1].expected
    assert 0 < expected[has_none].max() < 1e-3


def test_effects_go_to_the_columns_with_more_credit():
    columns, values, weight = problem(6)
    weight[:100] = 0
    credit = np.where(np.arange(columns.shape[1]) < 6, 1e-2, 1)
    centred = columns.toarray() - np.average(columns.toarray(), axis=0, weights=weight)
    root = np.sqrt(weight)
    expected = credit * np.linalg.lstsq(root[:, None] * centred * credit, root * values, rcond=1e-9)[0]
    assert linear_effects(columns, values, weight, credit) == pytest.approx(expected, abs=1e-5)
