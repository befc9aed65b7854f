"""Published and reference results, on data that are not in the repository."""

import pandas as pd
import pytest

import simcrime
from compendium import validation
from simcrime.datasets import write_example

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def test_leeds(mirror, tmp_path):
    population = simcrime.synthesise(simcrime.load_study(write_example("leeds", tmp_path / "leeds")))
    assert simcrime.evaluate(population).summary[["people", "zones", "exact_zones"]].tolist() == [594_091, 482, 482]
    assert (len(population.study.survey), population.study.areas["ward"].nunique()) == (11_565, 33)
    assert round(100 * simcrime.estimate(population, "victim", "all")["rate"].item(), 1) == 23.2
    ranks = validation.against_police(
        population, pd.read_csv(tmp_path / "leeds/validation/scores.csv", index_col=0), "victim"
    )
    assert ranks.loc["SimCrime with context", "zones"] == 440
    assert ranks.loc["SimCrime with context", "rank correlation"] >= 0.74


@pytest.mark.parametrize("name, zones", [("merthyr tydfil", 36), ("St Albans", 87)])
def test_a_welsh_district_and_one_whose_code_changed(mirror, tmp_path, name, zones):
    population = simcrime.synthesise(simcrime.load_study(write_example(name, tmp_path / "district")))
    assert simcrime.estimate(population, "victim", context=True)["rate"].between(0.1, 0.4).sum() == zones


def test_a_misspelt_district_is_suggested_and_nothing_is_written(mirror, tmp_path):
    with pytest.raises(simcrime.InputError, match="Did you mean 'Sheffield'"):
        write_example("Shefield", tmp_path / "district")
    assert not list(tmp_path.iterdir())


def test_ipf_gives_the_published_cakemap_weights(reference):
    population = simcrime.synthesise(
        simcrime.load_study(reference / "problems/cakemap"), "ipf", iterations=20, adjust="none"
    )
    published = pd.read_csv(reference / "problems/cakemap-published-weights.csv").to_numpy()
    assert published.size == 113_584
    assert abs(population.by_respondent().toarray().T - published).max() < 0.01


def test_blurred_tables_reach_their_known_optimum(reference):
    population = simcrime.synthesise(simcrime.load_study(reference / "problems/crosstabs-blurred"), adjust="none")
    assert simcrime.evaluate(population).summary[["tae", "exact_zones", "optimal_zones"]].tolist() == [
        12_586,
        328,
        2439,
    ]


@pytest.mark.parametrize(
    "name, zones, categories, people",
    [
        ("nomis-query-age.csv", 1530, 101, 503_127),
        ("nomis-query-sex.xlsx", 1530, 2, 503_127),
        ("nomis-bulk-marital.csv", 7201, 6, 45_496_780),
        ("infuse-nssec.csv", 124, None, 1_624_023),
        ("tenure-with-subtotals.csv", 482, None, 731_373),
    ],
)
def test_census_downloads(reference, name, zones, categories, people):
    table = simcrime.read_table(reference / "real-files" / name)
    assert (*table.shape, table.to_numpy().sum()) == (zones, categories or table.shape[1], people)


def test_overlapping_age_bands_must_be_chosen_among(reference):
    with pytest.raises(simcrime.InputError, match="overlap"):
        simcrime.read_table(reference / "real-files/nomis-api-long.csv")
    assert simcrime.read_table(
        reference / "real-files/nomis-api-long.csv", columns="Aged 0 to 15 .. Aged 65+"
    ).shape == (15, 5)


def test_fmfs_example(reference):
    population = simcrime.synthesise(simcrime.load_study(reference / "real-files/fmf-small"))
    assert simcrime.evaluate(population).zones[["people", "tae"]].to_numpy().tolist() == [[100, 0]] * 3
