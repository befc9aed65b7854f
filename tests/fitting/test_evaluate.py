"""A population's error by cell, table and zone."""

import numpy as np
import pandas as pd
import pytest
from worlds import table

import simcrime
from simcrime.fitting.evaluate import sae_band

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.mark.parametrize(
    "constraint, synthetic, tae, sae",
    [
        ("0 12 4 4 27 17 28 9 40 14 37 16 40 9 40 23", "0 13 4 4 27 17 28 9 40 14 37 13 40 9 40 23", 4, 0.0125),
        ("3 8 3 13 6 6 8 5 19 6 18 9 14 9 17 14", "3 8 5 13 6 6 8 5 19 6 18 9 13 9 17 14", 3, 3 / 158),
    ],
)
def test_table_8(constraint, synthetic, tae, sae):
    cells = [f"c{number}" for number in range(16)]
    study = simcrime.Study(pd.DataFrame({"t": cells}), {"t": table(cells, constraint.split())})
    placed = simcrime.methods.base.Placed.from_dense(np.array([synthetic.split()], int))
    fit = simcrime.evaluate(
        simcrime.Population(study, simcrime.adjust_tables(study, "none"), placed, True, "anneal", 0)
    )
    assert (fit.errors("t").sum(axis=1).item(), fit.zones["sae"].item()) == (tae, pytest.approx(sae))


def test_table_9s_bands_include_their_upper_ends():
    assert sae_band(pd.Series([0, 0.001, 0.01, 0.02 + 0.03, 0.1, 0.11, np.inf])).cat.codes.tolist() == [
        0,
        1,
        1,
        2,
        3,
        4,
        4,
    ]


@pytest.fixture(scope="module")
def conflicting():
    """Table a outweighs b and c, so each of them is simulated as a's counts. Only z2 needs adjusting, to 5 and 5."""
    survey = pd.DataFrame({name: ["x", "y"] for name in "abc"})
    tables = {
        "a": table(["x", "y"], [8, 2], [4, 16], [5, 5]),
        "b": table(["x", "y"], [5, 5], [8, 12], [6, 6]),
        "c": table(["x", "y"], [7, 3], [4, 16], [5, 5]),
    }
    study = simcrime.Study(survey, tables, totals="a", importance={"a": 3})
    return simcrime.evaluate(simcrime.synthesise(study, adjust="totals"))


def test_a_zones_errors_are_added_over_its_tables(conflicting):
    zones = conflicting.zones
    assert zones["tae"].tolist() == [6 + 2, 8, 0]
    assert zones["sae"].tolist() == pytest.approx([6 / 10 + 2 / 10, 8 / 20, 0])
    assert zones["ce"].tolist() == [4, 4, 0]


def test_error_against_the_published_tables_includes_what_adjusting_changed(conflicting):
    assert conflicting.zones["tae_published"].tolist() == [8, 8, 2]
    assert conflicting.sae_published["b"].tolist() == pytest.approx([6 / 10, 8 / 20, 2 / 12])


def test_a_tables_error_is_added_over_its_zones(conflicting):
    expected = {"total": 40, "tae": 14, "sae": 14 / 40, "ce": 7, "exact_zones": 1, "tae_published": 16}
    assert conflicting.tables.loc["b", list(expected)].to_dict() == pytest.approx(expected)


def test_too_many_in_one_zone_do_not_make_up_for_too_few_in_another(conflicting):
    expected = {"observed": 18, "simulated": 17, "tae": 3 + 4, "sae": 7 / 18, "ce": 7}
    assert conflicting.cells.loc["b", "x"].to_dict() == pytest.approx(expected)


def test_chi_square_divides_by_the_census_and_not_by_the_simulation(conflicting):
    assert conflicting.statistics.loc["b", "chi_square"] == pytest.approx(9 / 5 + 9 / 5 + 16 / 8 + 16 / 12)
