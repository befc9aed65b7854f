"""The fictional town."""

import numpy as np
import pandas as pd
import pytest

import simcrime
from simcrime.datasets.town import blur

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.fixture(scope="module")
def full_town():
    town = simcrime.datasets.make_town()
    return town, simcrime.synthesise(town.study())


@pytest.mark.slow
def test_the_town_has_the_papers_size(full_town):
    town, _ = full_town
    assert (len(town.people), len(town.survey), town.people["age"].min(), town.people["age"].max()) == (
        514_523,
        32_824,
        16,
        74,
    )
    assert [len(town.areas), *town.areas[["lsoa", "msoa", "ward"]].nunique()] == [2439, 476, 108, 33]
    assert town.areas.groupby("lsoa")["msoa"].nunique().max() == town.areas.groupby("msoa")["ward"].nunique().max() == 1
    assert sum(table.shape[1] for table in town.census.values()) == 58
    assert town.boundaries.is_valid.all()
    assert town.boundaries.area.sum() == pytest.approx(town.boundaries.union_all().area)
    assert (town.survey["age"] > 74).any()
    assert (town.survey["numcars"] == -9).any()


@pytest.mark.slow
def test_the_towns_truth_is_what_happens_to_its_people(full_town):
    town, _ = full_town
    truth, homes = town.truth, town.people.drop_duplicates("household")
    assert np.average(truth["victim"], weights=truth["people"]) == pytest.approx(
        town.people["victim"].mean(), abs=0.003
    )
    assert np.average(truth["burglary"], weights=truth["households"]) == pytest.approx(
        1000 * homes["burglary"].mean(), rel=0.03
    )


def test_nine_in_ten_of_the_towns_zones_fit_exactly(full_town):
    assert (simcrime.evaluate(full_town[1]).zones["tae"] == 0).mean() >= 0.9


@pytest.mark.slow
def test_the_towns_estimates_beat_the_mean_and_a_draw_and_cover_the_truth(full_town):
    town, population = full_town
    scores = simcrime.against_truth(population, town.truth, "victim", "ward")
    assert scores.loc["SimCrime", "rmse"] < 0.9 * scores.loc[["citywide mean", "single draw"], "rmse"].min()
    assert 92 <= scores.loc["SimCrime", "zones covered %"] <= 98
    assert scores.loc["SimCrime", "wards covered %"] >= 90


def test_blurring_hides_ones_and_twos_without_bias():
    blurred = blur(pd.DataFrame([range(5)] * 20_000), np.random.default_rng(0))
    assert set(blurred.stack()) == {0, 3, 4}
    assert blurred.mean().tolist() == pytest.approx(range(5), abs=0.03)
