"""The sparse regression, against the dense calculations that it stands for."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, sparse

from simcrime.estimation import regression
from simcrime.estimation.regression import Regression, linear_effects, with_constant

ROWS = 3000


def problem(cells):
    """Two tables, a third that merges the first's cells in pairs, and a cell that nobody fills."""
    generator = np.random.default_rng(0)
    first, second = generator.integers(cells, size=(2, ROWS))
    columns = np.hstack([np.eye(cells)[first], np.eye(cells + 1)[second], np.eye(cells // 2)[first // 2]])
    values = 0.1 + 0.3 * (first % 2) + 0.5 * generator.random(ROWS)
    return sparse.csr_array(columns), values, generator.uniform(0.2, 5, ROWS)


@pytest.mark.parametrize("family", [sm.families.Binomial, sm.families.Poisson, sm.families.Gaussian])
@pytest.mark.parametrize("cells", [4, 60])
@pytest.mark.parametrize("solver", [{}, {"_WIDE": 0}, {"_WIDE": 0, "_MOST_GRADIENTS": 1}])
def test_coefficients_are_the_shortest_that_fit(family, cells, solver, monkeypatch):
    for name, value in solver.items():
        monkeypatch.setattr(regression, name, value)
    columns, values, weight = problem(cells)
    design = with_constant(columns)
    basis = linalg.orth(design.toarray().T)
    shortest = basis @ sm.GLM(values, design @ basis, family(), var_weights=weight).fit().params
    assert Regression(design).fit(values, weight, family()) == pytest.approx(shortest, abs=1e-7)


@pytest.mark.parametrize("cells", [4, 60])
def test_pulls_move_the_coefficients_by_the_pseudo_inverse(cells):
    columns, _, precision = problem(cells)
    design = with_constant(columns)
    pulls = np.random.default_rng(1).normal(size=(design.shape[1], 3))
    information = (design.toarray().T * precision) @ design.toarray()
    expected = np.linalg.pinv(information, rcond=1e-10) @ pulls
    assert Regression(design).moved_by(pulls, precision) == pytest.approx(expected, abs=1e-9)


def test_effects_go_to_the_columns_with_more_credit():
    columns, values, weight = problem(6)
    weight[:100] = 0
    credit = np.where(np.arange(columns.shape[1]) < 6, 1e-3, 1)
    centred = columns.toarray() - np.average(columns.toarray(), axis=0, weights=weight)
    root = np.sqrt(weight)
    expected = credit * np.linalg.lstsq(root[:, None] * centred * credit, root * values, rcond=1e-9)[0]
    assert linear_effects(columns, values, weight, credit) == pytest.approx(expected, abs=1e-8)
