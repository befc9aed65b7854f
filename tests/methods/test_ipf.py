"""IPF and deterministic reweighting."""

import numpy as np
import pandas as pd
import pytest
from worlds import heard, plain_folder, random_study, table

import simcrime
from compendium.by_hand import five_people
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.mark.parametrize(
    "steps, weights, tae, correlation",
    [
        (0, [1, 1, 1, 1, 1], 14, -0.157),
        (1, [4 / 3, 4 / 3, 4, 4 / 3, 4], 4 / 3, 0.697),
        (2, [1.2, 1.2, 3.6, 1.5, 4.5], 0.2, 0.994),
    ],
)
def test_lovelaces_five_people_step_by_step(steps, weights, tae, correlation):
    population = simcrime.synthesise(simcrime.Study(*five_people()), "ipf", steps=steps)
    fit = simcrime.evaluate(population)
    assert population.weights.query("zone == '1'")["weight"].tolist() == pytest.approx(weights, abs=1e-12)
    assert fit.zones.loc["1", "tae"] == pytest.approx(tae)
    census, simulated = (np.hstack(list(side.values())).ravel() for side in (fit.observed, fit.simulated))
    assert np.corrcoef(census, simulated)[0, 1] == pytest.approx(correlation, abs=5e-4)


def test_ipf_does_not_claim_to_converge_on_tables_that_conflict():
    survey = pd.DataFrame({"a": ["x", "y"], "b": ["p", "q"]})
    study = simcrime.Study(
        survey, {"a": table(["x", "y"], [8, 2], [4, 6], [9, 0]), "b": table(["p", "q"], [5, 5], [4, 6], [0, 9])}
    )
    with pytest.warns(simcrime.SimCrimeWarning, match="did not converge in 2 zones"):
        population = simcrime.synthesise(study, "ipf", adjust="none")
    assert population.diagnostics["converged"].tolist() == [False, True, False]
    assert np.isfinite(population.weights["weight"]).all()


def test_deterministic_reweighting_is_ipf_from_weights_of_one():
    study = random_study(0)
    unweighted = simcrime.Study(study.survey.drop(columns="weight"), study.tables)
    ours, ipf = simcrime.synthesise(study, "deterministic"), simcrime.synthesise(unweighted, "ipf")
    assert ours.weights["weight"].tolist() == pytest.approx(ipf.weights["weight"].tolist(), abs=1e-3)


def test_each_cluster_has_its_own_order():
    clusters = {f"z{number}": "ab"[number % 2] for number in range(6)}
    order = {"a": ["t0", "t1", "t2"], "b": ["t2", "t1", "t0"]}
    tae = simcrime.evaluate(
        simcrime.synthesise(random_study(0), "deterministic", clusters=clusters, order=order, iterations=1)
    ).tae
    assert tae.idxmin(axis=1).tolist() == ["t2", "t0"] * 3


def test_ipf_gives_the_published_cakemap_weights(reference):
    population = simcrime.synthesise(
        simcrime.load_study(reference / "problems/cakemap"), "ipf", iterations=20, adjust="none"
    )
    published = pd.read_csv(reference / "problems/cakemap-published-weights.csv").to_numpy()
    assert published.size == 113_584
    assert abs(population.by_respondent().toarray().T - published).max() < 0.01


@pytest.mark.parametrize(
    "counts, options, words",
    [
        ([2, 2, 0], {"method": "ipf", "integerise": "rounding"}, "0 of 4 people were placed"),
        ([2, 2, 0], {"method": "ipf", "integerise": "threshold"}, "there are 6 too many"),
        ([50, 30, 20], {"method": "ipf"}, "20 of 100 people were not placed"),
        ([50, 30, 20], {"method": "deterministic"}, "20 of 100 people were not placed"),
        ([50, 30, 20], {"method": "ipf", "integerise": "trs"}, None),
        ([50, 30, 0], {"method": "ipf"}, None),
    ],
)
def test_people_who_are_not_placed_are_reported(tmp_path, capsys, counts, options, words):
    survey = pd.DataFrame({"home": ["owned", "rented"] * 5})
    folder = plain_folder(tmp_path / "study", survey, {"home": table(["owned", "rented", "boat"], counts)})
    with heard() as messages:
        population = simcrime.synthesise(simcrime.load_study(folder), **options)
    main(["run", str(folder), "--out", str(tmp_path / "out"), *(f"--{name}={each}" for name, each in options.items())])
    for told in (messages, population.warnings, capsys.readouterr().err, simcrime.load_run(tmp_path / "out").warnings):
        assert words in str(told) if words else "were placed" not in str(told)
