"""What has been released keeps working. Files in released/ may be added, but never changed."""

import inspect
import json
import re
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
    found["flags"] = sorted(set(re.findall(r'"(--[\w-]+)"', inspect.getsource(cli))))
    found["targets"] = re.findall(r"(?m)^([a-z]+):.*## ", (PROJECT / "Makefile").read_text())
    for path in sorted(PROJECT.glob("notebooks/[0-9]*.ipynb")):
        cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["metadata"].get("tags")]
        found[path.name] = re.findall(r"(\w+) =", "".join(cells[0]["source"]))
    return found


def test_nothing_has_gone_from_the_interface():
    today = interface()
    for name, parts in json.loads((RELEASED / "interface.json").read_text()).items():
        expected = sorted(parts) if name.endswith(" members") else parts  # only arguments are given by position
        assert [part for part in today[name] if part in parts] == expected, name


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


def test_released_police_counts_open_whole():
    folder = RELEASED / "format-2" / "police"
    studies = [simcrime.load_study(folder / name) for name in ("study", "saved")]
    for study in [*studies, simcrime.load_run(folder / "run").study]:
        counts = study.police.fillna(-1).T.to_dict("list")
        assert counts == {"E01000100": [2, 1], "E01000101": [0, 0], "E01000102": [1, 0], "E01034000": [-1, -1]}
        assert (study.police.attrs["months"], study.police.attrs["forces"]) == (["2022-01"], ["Port Police"])
        assert "2011 Census" in study.police.attrs["cautions"][0]
