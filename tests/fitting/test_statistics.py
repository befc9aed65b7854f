"""Measures of how well one table matches another."""

import numpy as np
import pytest
from worlds import table

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def test_fit_statistics_by_hand():
    found = simcrime.fit_statistics(
        table(list("abc"), [50, 50, 0], [0, 0, 0]), table(list("cba"), [2, 60, 38], [0, 0, 0])
    )
    entropy = -(0.38 * np.log(0.38) + 0.6 * np.log(0.6) + 0.02 * np.log(0.02)) - np.log(2)
    expected = {"tae": 24, "sae": 0.24, "ce": 12, "srmse": np.sqrt(248 / 6) / (100 / 6), "chi_square": 244 / 50 + 4}
    expected |= {"z2": 2.4**2 + 2**2 + 0.02**2 / (0.01 * 0.99 / 100), "non_fitting_cells": 3, "non_fitting_zones": 1}
    expected |= {
        "entropy_difference": entropy,
        "r2": np.corrcoef([50, 50, 0, 0, 0, 0], [38, 60, 2, 0, 0, 0])[0, 1] ** 2,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)


def test_an_error_in_an_empty_zone_is_not_a_perfect_fit():
    assert simcrime.fit_statistics(table(["a"], [0]), table(["a"], [3]))["sae"] == np.inf


@pytest.mark.parametrize("moved, cells, zones", [(8, 0, 0), (9, 0, 1), (10, 2, 1)])
def test_cells_and_zones_stop_fitting_at_the_tabulated_critical_values(moved, cells, zones):
    """Z is 1.6, 1.8 and 2.0, against 1.96. The sum of its squares is 5.12, 6.48 and 8, against 5.99."""
    found = simcrime.fit_statistics(table(["a", "b"], [50, 50]), table(["a", "b"], [50 + moved, 50 - moved]))
    assert (found["non_fitting_cells"], found["non_fitting_zones"]) == (cells, zones)
