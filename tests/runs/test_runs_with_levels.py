"""What follows a fit, where some tables are for larger areas."""

import numpy as np
import pandas as pd
import pytest
from worlds import files, levelled_study, levelled_world, table

import simcrime
from simcrime.cli import main
from simcrime.fitting.synthesise import Job
from simcrime.runs import resumable

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.fixture
def in_conflict():
    """Only the young rent, so ward w1 has four renters too many."""
    survey = pd.DataFrame({"age": ["young", "young", "old"], "tenure": ["rent", "own", "own"]})
    tables = {
        "age": table(["young", "old"], [5, 5], [5, 5], [2, 8], [1, 9]),
        "tenure": table(["rent", "own"], [6, 14], [7, 13], zones=["w0", "w1"]),
    }
    areas = pd.Series(["w0", "w0", "w1", "w1"], tables["age"].index, name="ward")
    return simcrime.Study(survey, tables, areas=areas, levels={"tenure": "ward"}, importance={"age": 2})


def test_error_is_reported_bounded_and_explained_at_the_tables_own_level(in_conflict):
    fit = simcrime.evaluate(simcrime.synthesise(in_conflict))
    assert fit.errors("tenure").to_dict("index") == {"w0": {"rent": 0, "own": 0}, "w1": {"rent": 4, "own": 4}}
    assert fit.areas.loc["ward", "w1"][["people", "tae", "lower_bound"]].tolist() == [20, 8, 8]
    assert fit.summary[["exact_zones", "exact_areas", "tae", "lower_bound"]].tolist() == [4, 1, 8, 8]
    assert fit.tables.loc["tenure", ["level", "tae", "sae"]].tolist() == ["ward", 8, 0.2]
    assert fit.zone("z3", "tenure").equals(fit.zone("w1", "tenure"))
    assert fit.bands.loc["tenure", ["0", "over 0.10", "maximum"]].tolist() == [1, 1, 0.4]
    assert "someone who is in 'old', and also in 'rent'" in fit.explain().loc["w1", "explanation"]
    assert "Tables by ward, for 2 areas: TAE 8" in repr(fit)


def test_importance_decides_which_level_gives_way(in_conflict):
    fit = simcrime.evaluate(simcrime.synthesise(in_conflict.replace(importance={"age": 1, "tenure": 2})))
    assert fit.tables["tae"].to_dict() == {"age": 8, "tenure": 0}


@pytest.mark.parametrize("method", ["anneal", "ipf"])
def test_batches_that_cut_areas_resume_and_load_to_the_same_run(method, tmp_path, monkeypatch):
    study = levelled_study(0, blur=2)
    simcrime.save_study(study, tmp_path / "study")
    command = ["run", str(tmp_path / "study"), "--method", method, "--adjust", "none", "--outcome", "victim", "--out"]
    assert main([*command, str(tmp_path / "whole")]) == 0

    monkeypatch.setattr(resumable, "ROWS_AT_ONCE", 320 if method == "anneal" else 125)
    collect = Job.collect

    def interrupted(job, seed, bar, rows):
        if rows.start > 8:
            raise KeyboardInterrupt
        return collect(job, seed, bar, rows)

    with monkeypatch.context() as patch:
        patch.setattr(Job, "collect", interrupted)
        assert main([*command, str(tmp_path / "parts")]) == 130
    assert list((tmp_path / "parts.unfinished").glob("*.npz"))
    assert main([*command, str(tmp_path / "parts")]) == 0

    fit = simcrime.evaluate(simcrime.synthesise(study, method, adjust="none"))
    assert fit.areas["tae"].sum() > 1
    for run in (tmp_path / "whole", tmp_path / "parts"):
        pd.testing.assert_frame_equal(simcrime.evaluate(simcrime.load_run(run)).areas, fit.areas)
        assert pd.read_csv(run / "areas.csv")["tae"].tolist() == pytest.approx(fit.areas["tae"].tolist(), abs=1e-6)
        errors = pd.read_csv(run / "errors" / "t1.csv", index_col="ward")
        assert errors.to_numpy() == pytest.approx(fit.errors("t1").to_numpy(), abs=1e-6)
    whole, parts = (pd.read_csv(tmp_path / name / "estimates.csv") for name in ("whole", "parts"))
    pd.testing.assert_frame_equal(whole, parts)


@pytest.mark.slow
def test_a_cluster_gives_the_same_run(tmp_path):
    from distributed import LocalCluster

    simcrime.save_study(levelled_study(1, blur=1), tmp_path / "study")
    with LocalCluster(host="127.0.0.1", dashboard_address=None, n_workers=1, threads_per_worker=2) as cluster:
        for name, more in (("here", []), ("there", ["--scheduler", cluster.scheduler_address])):
            assert main(["run", str(tmp_path / "study"), "--out", str(tmp_path / name), *more]) == 0
    assert files(tmp_path / "here") == files(tmp_path / "there")


def test_a_zones_interval_allows_for_its_share_being_unknown_and_its_wards_does_not():
    """Here the outcome is the ward table's own category, so sampling error is nil."""
    given, truth = levelled_world(0, {"t0": "ward"}, size=500, respondents=3000)
    given["survey"]["case"] = given["survey"]["t0"] == "c0"
    population = simcrime.synthesise(simcrime.Study(**given))
    zones, wards = (simcrime.estimate(population, "case", by, area_sd=0) for by in (None, "ward"))
    assert (truth["t0"]["c0"] / 500).between(zones["lower"], zones["upper"]).all()
    expected = 2 * 1.96 * np.sqrt(0.25 * (0.04 + 1 / 500) * 3 / 4)
    assert (zones["upper"] - zones["lower"]).mean() == pytest.approx(expected, rel=0.08)
    assert (wards["upper"] - wards["lower"]).max() < 0.001
    assert wards["count"].tolist() == pytest.approx(given["tables"]["t0"]["c0"].tolist())


def test_a_what_if_changes_a_table_of_wards():
    given, _ = levelled_world(0, {"t0": "ward"})
    given["survey"]["case"] = given["survey"]["t0"] == "c0"
    study, before = simcrime.Study(**given), given["tables"]["t0"]
    doubled = simcrime.Scenario({"scale": 2, "who": {"t0": "c0"}})
    projected = simcrime.Scenario({"tables": {"t0": before * [2, 1]}})
    for scenario in (doubled, projected):
        change = simcrime.what_if(study, scenario, "case", "ward")["count_change"]
        assert change.tolist() == pytest.approx(before["c0"].tolist(), abs=0.01)
        changed = scenario.apply(study)
        assert abs(changed.tables["t0"] - before * [2, 1]).to_numpy().max() <= 2
        assert simcrime.evaluate(simcrime.synthesise(changed)).summary["tae"] == 0
    with pytest.raises(simcrime.InputError, match="only part of 'w0'"):
        simcrime.what_if(study, {"tables": {"t0": before}, "areas": {"zone": "z0"}}, "case")


def test_shares_from_an_earlier_fit_are_not_used_once_their_table_has_changed():
    fitted = simcrime.synthesise(levelled_study(0, {"t0": "ward"})).study
    swapped = fitted.tables["t0"].set_axis(["c1", "c0"], axis=1)[["c0", "c1"]]
    changed = fitted.replace(tables=fitted.tables | {"t0": swapped})
    assert simcrime.synthesise(changed).fitted_tables()["t0"].equals(swapped)
    baseline = simcrime.what_if(changed, {"grow": 1}, {"t0": "c0"}, "ward", None)["baseline"]
    assert baseline.tolist() == pytest.approx((swapped["c0"] / 240).tolist(), abs=1e-4)


def test_the_rest_of_the_package_takes_levels(town_study, tmp_path):
    tables = town_study.tables | {"CS047": town_study.tables["CS047"].groupby(town_study.areas["ward"]).sum()}
    about = {name: getattr(town_study, name) for name in ("areas", "boundaries", "context", "outcomes")}
    study = simcrime.Study(town_study.survey.reset_index(), tables, levels={"CS047": "ward"}, **about)
    population = simcrime.synthesise(study)
    options = simcrime.best_options(study, "victim")
    rates = simcrime.estimate(population, "victim", **options)["rate"]
    exact = simcrime.estimate(simcrime.synthesise(town_study), "victim", **options)["rate"]
    assert rates.corr(exact) > 0.9
    parts = simcrime.drivers(population, "victim", **options)
    assert (parts.sum(axis=1) + parts.attrs["average"]).tolist() == pytest.approx(rates.tolist())
    assert simcrime.validate(study).index.tolist() == list(study.zone_tables)
    assert "CS047: TAE 0" in [axes.get_title("left") for axes in simcrime.plots.fit_plot(population).axes]
    assert "published" in simcrime.plots.sae_map(population, "CS047", published=True).alt
    assert len(simcrime.plots.model_check(study).axes) >= len(study.tables)
    simcrime.plots.atlas(population, "victim").save(tmp_path / "atlas.html")


def test_a_what_if_does_not_take_numbered_wards_for_numbered_zones():
    zones = ["1", "2", "3", "4"]
    survey = pd.DataFrame({"age": ["young", "old"] * 10, "tenure": ["rent"] * 10 + ["own"] * 10})
    age = pd.DataFrame({"young": 50, "old": 50}, zones)
    tenure = pd.DataFrame({"rent": 100, "own": 100}, ["1", "2"])
    areas = pd.DataFrame({"ward": ["1", "1", "2", "2"]}, zones)
    study = simcrime.Study(survey, {"age": age, "tenure": tenure}, areas=areas, levels={"tenure": "ward"})
    change = {"tables": {"tenure": tenure.assign(rent=[150, 20], own=[50, 180])}, "areas": {"ward": "1"}}
    rates = simcrime.what_if(study, change, {"tenure": "rent"}, "ward", None)["scenario"]
    assert rates.tolist() == pytest.approx([0.75, 0.5], abs=1e-4)


def test_a_what_if_counts_the_people_that_it_changes_zone_by_zone():
    survey = pd.DataFrame({"tenure": ["rent", "own"] * 10})
    study = simcrime.Study(survey, {"tenure": table(["rent", "own"], [70, 30], [30, 70])})
    swapped = {"tables": {"tenure": table(["rent", "own"], [30, 70], [70, 30])}}
    assert "changes about 80 people" in simcrime.what_if(study, swapped, {"tenure": "rent"}).attrs["definition"]


def test_the_atlas_says_which_shares_are_estimates():
    given, _ = levelled_world(0, {"t0": "ward"}, size=500, respondents=2000)
    given["survey"]["case"] = given["survey"]["t0"] == "c0"
    atlas = simcrime.plots.atlas(simcrime.synthesise(simcrime.Study(**given)), "case")
    assert "only for larger areas: t0 (by ward)" in " ".join(atlas.method())
    assert "(an estimated " in atlas.html()
