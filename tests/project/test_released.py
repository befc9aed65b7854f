"""What has been released keeps working. Files in released/ may be added, but never changed."""

import importlib
import inspect
import json
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import simcrime
from simcrime import cli

PROJECT, RELEASED = Path(__file__).parents[2], Path(__file__).parents[1] / "released"


def interface():
    """Return each public name, with its arguments, flags, targets or parameters."""
    found = {}
    for module in (simcrime, simcrime.plots, simcrime.datasets):
        for name in module.__all__:
            item = getattr(module, name)
            is_error = inspect.isclass(item) and issubclass(item, Exception)
            found[name] = [] if is_error else list(inspect.signature(item).parameters)
    for kind in (simcrime.Study, simcrime.Population, simcrime.Scenario, simcrime.evaluation.Evaluation):
        found[f"{kind.__name__} members"] = [name for name in dir(kind) if not name.startswith("_")]
    found["methods"] = list(simcrime.methods.METHODS)
    for name, path in simcrime.methods.METHODS.items():
        found[f"method {name}"] = list(inspect.signature(pkgutil.resolve_name(f"simcrime.methods.{path}")).parameters)
    found["flags"] = sorted(set(re.findall(r'"(--[\w-]+)"', inspect.getsource(cli))))
    found["targets"] = re.findall(r"(?m)^([a-z]+):.*## ", (PROJECT / "Makefile").read_text())
    for path in sorted(PROJECT.glob("notebooks/[0-9]*.ipynb")):
        cells = json.loads(path.read_text())["cells"]
        cells = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        found[path.name] = re.findall(r"(\w+) =", "".join(cells[0]["source"]))
    return found


def headlines(study):
    """Return the figures that a reader would quote: the fit, and victims in all and by ward."""
    population = simcrime.synthesise(study)
    rates = simcrime.estimate(population, "victim", by="ward", **simcrime.best_options(study, "victim"))
    return {
        "zones": len(study.zones),
        "people": int(population.sizes.sum()),
        "tae": int(simcrime.evaluate(population).zones["tae"].sum()),
        "plain rate": simcrime.estimate(population, "victim", by="all", interval=None)["rate"].item(),
        **{f"{ward}, {column}": row[column] for ward, row in rates.iterrows() for column in ("rate", "lower", "upper")},
    }


@pytest.mark.parametrize("path", sorted(RELEASED.glob("interface*.json")), ids=lambda path: path.stem)
def test_nothing_has_gone_from_the_interface(path):
    today = interface()
    for name, parts in json.loads(path.read_text()).items():
        if name.endswith(" members") or name == "targets":
            assert set(parts) <= set(today[name]), name
        else:  # arguments may be given by position, so their order counts
            assert [part for part in today[name] if part in parts] == parts, name


def require_headlines(study, name, latest="one-model"):
    """The one model corrected 2d0e516's intervals, and may move a ward's rate by 0.2 points. The rest is as it was."""
    found = pd.Series(headlines(study))
    released, corrected = (
        pd.Series(json.loads((RELEASED / f"headlines-{each}.json").read_text())[name]) for each in ("2d0e516", latest)
    )
    moved = abs(found - released)
    assert moved[["zones", "people", "tae", "plain rate"]].max() < 1e-5
    assert moved.filter(like=", rate").max() < 0.002
    assert found.to_dict() == pytest.approx(corrected.to_dict(), abs=1e-5)


def test_the_towns_headline_numbers_are_as_released(town_study):
    require_headlines(town_study, "small town")


def test_the_headline_numbers_of_leeds_are_as_released(mirror, tmp_path):
    """A folder that a release built has its own study.toml, and none of today's published rates."""
    folder = simcrime.datasets.write_example("Leeds 2021", tmp_path / "leeds")
    shutil.copyfile(RELEASED / "leeds-2021-2d0e516.toml", folder / "study.toml")
    # A benchmark's errors are now taken at the model's rates, which moved the intervals by up to 0.002 points.
    require_headlines(simcrime.load_study(folder), "Leeds 2021", "quasi-likelihood")


@pytest.mark.parametrize("path", sorted(PROJECT.glob("notebooks/compendium/released/*.py")), ids=lambda path: path.stem)
def test_the_first_releases_helpers_import(path):
    assert Path(importlib.import_module(f"compendium.{path.stem}").__file__).samefile(path)


def test_every_inner_path_that_a_release_named_imports():
    """In a new process, so that nothing works only because another test has imported it."""
    script = RELEASED / "inner_paths.py"
    result = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("format-*")), ids=lambda path: path.name)
def test_a_released_study_and_run_open_whole(folder):
    study, run = simcrime.load_study(folder / "study"), simcrime.load_run(folder / "run")
    assert run.weights.equals(pd.read_parquet(folder / "run" / "weights.parquet"))
    assert (
        simcrime.evaluate(run).zones["tae_published"].tolist()
        == pd.read_csv(folder / "run/zones.csv")["tae_published"].tolist()
    )
    for name, table in study.tables.items():
        assert run.adjustment.published.tables[name].equals(table)
    assert run.study.survey.equals(study.survey)
    assert (run.study.outcomes, run.study.importance) == (study.outcomes, {"age": 2, "sex": 1})
    saved = pd.read_csv(folder / "run/estimates.csv")["rate"].tolist()
    assert simcrime.estimate(run, "victim", interval=None)["rate"].tolist() == pytest.approx(saved)


def test_a_released_survey_design_opens_whole():
    folder = RELEASED / "format-3"
    saved = pd.read_csv(folder / "run/estimates.csv")
    for study in (simcrime.load_study(folder / "study"), simcrime.load_run(folder / "run").study):
        assert (study.strata, study.outcomes["victim"].weight) == ("region", "module")
        assert (list(study.zones), list(study.whole.zones)) == (list(saved["zone"]), ["a", "b", "c"])
    assert simcrime.load_study(folder / "households").rows == "households"


def test_released_published_rates_open_whole():
    folder = RELEASED / "format-3" / "published"
    saved = pd.read_csv(folder / "run/estimates.csv")
    for population in simcrime.synthesise(simcrime.load_study(folder / "study")), simcrime.load_run(folder / "run"):
        outcome, (whole, local) = population.study.outcomes["drugs"], population.study.benchmarks["drugs"].steps
        assert (outcome.source, outcome.rates["rate"].fillna(-1).tolist()) == ("a survey of 2024", [0.3, 0.1, -1])
        assert (whole.by, local.stretch, local.predictors, local.rates["n"].tolist()) == (
            "all",
            True,
            ("pubs",),
            [80, 90, 70],
        )
        found = simcrime.estimate(population, "drugs", interval=None, benchmark=True)
        assert found["rate"].tolist() == pytest.approx(saved["rate"].tolist(), abs=1e-4)


def test_released_boundaries_of_larger_areas_open_whole():
    folder = RELEASED / "format-3" / "ward-boundaries"
    for study in simcrime.load_study(folder / "study"), simcrime.load_run(folder / "run").study:
        assert (study.boundary_level, study.polygons.area.to_dict()) == ("ward", {"Quay": 100, "Park": 200})


def test_released_postcodes_open_whole():
    folder = RELEASED / "format-3" / "postcodes"
    for study in simcrime.load_study(folder / "study"), simcrime.load_run(folder / "run").study:
        assert study.postcodes.fillna("").T.to_dict("list") == {
            "ZZ1 1AA": ["a", "W1"],
            "ZZ1 1AB": ["b", "W1"],
            "ZZ1 2AA": ["", ""],
            "ZZ9 1AA": ["", ""],
        }


def test_released_police_counts_open_whole():
    folder = RELEASED / "format-2" / "police"
    studies = [simcrime.load_study(folder / name) for name in ("study", "saved")]
    for study in [*studies, simcrime.load_run(folder / "run").study]:
        counts = study.police.fillna(-1).T.to_dict("list")
        assert counts == {"E01000100": [2, 1], "E01000101": [0, 0], "E01000102": [1, 0], "E01034000": [-1, -1]}
        assert (study.police.attrs["months"], study.police.attrs["forces"]) == (["2022-01"], ["Port Police"])
        assert "2011 Census" in study.police.attrs["cautions"][0]
