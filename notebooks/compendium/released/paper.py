"""The exhibits of the 2006 paper that need more than a line or two."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simcrime
from simcrime.adjust import ADJUSTMENTS
from simcrime.common.conditions import Where
from simcrime.errors import InputError
from simcrime.evaluation import BANDS

_MANAGERIAL = ["Higher Managerial and professional occupations", "Lower Managerial and professional occupations"]
# For each figure: its subgroup in the paper's variables, then the nearest that a real district's variables allow.
_SUBGROUPS: dict[int, list[tuple[str, Where]]] = {
    8: [
        (
            "Single, widowed or divorced women aged 25 to 49 who rent",
            {
                "sex": "Female",
                "marital": ["single", "widowed", "divorced"],
                "age": {"min": 25, "max": 49},
                "tenure": "Rented",
            },
        ),
        (
            "Single, widowed or divorced women aged 25 to 54 who rent",
            {
                "sex": "female",
                "living": ["single", "widowed", "divorced"],
                "age": ["25-34", "35-54"],
                "tenure": "rented",
            },
        ),
        (
            "Unmarried women aged 25 to 64 who rent",
            {"sex": "female", "married": "not married", "age": ["25-34", "35-64"], "tenure": "rented"},
        ),
    ],
    9: [
        (
            "Full-time students aged 20 to 30 who rent",
            {"activity": "FTStudent", "age": {"min": 20, "max": 30}, "tenure": "Rented"},
        )
    ],
    10: [
        (
            "Managers and professionals in owner-occupied homes with a car",
            {"nssec": _MANAGERIAL, "tenure": "Owned", "cars": {"not": "NoCar"}},
        ),
        (
            "Working graduates in owner-occupied homes",
            {"quals": "degree", "work": "working", "tenure": {"not": "rented"}},
        ),
    ],
    11: [
        (
            "Unemployed men aged 16 to 24 who rent",
            {"sex": "Male", "age_band": "16-24", "activity": "Unemployed", "tenure": "Rented"},
        ),
        (
            "Men aged 16 to 24 who rent and are not in work",
            {"sex": "male", "age": "16-24", "work": "not working", "tenure": "rented"},
        ),
    ],
}


def subgroups(population: simcrime.Population) -> dict[int, tuple[str, Where]]:
    """Return the title and subgroup of each of Figures 8 to 11 that the study's variables allow."""
    allowed: dict[int, tuple[str, Where]] = {}
    for figure, versions in _SUBGROUPS.items():
        for title, where in versions:
            try:
                simcrime.count(population, where)
            except InputError:
                continue
            allowed.setdefault(figure, (title, where))
    return allowed


def scaling(adjustment: Any, table: str, zones: int = 5) -> pd.DataFrame:
    """Return a table's largest column in a few zones, worked through the paper's formula (Figure 5)."""
    before, after = adjustment.published.tables[table], adjustment.study.tables[table]
    column = before.sum().idxmax()
    steps = pd.DataFrame(
        {column: before[column], "table's total": before.sum(axis=1), "group number": adjustment.study.sizes}
    )
    steps["scaled"] = steps[column] / steps["table's total"] * steps["group number"]
    steps["rounded"], steps["new total"] = after[column], after.sum(axis=1)
    return steps.head(zones)


def ten_runs(study: simcrime.Study, seed: int, adjust: str, runs: int = 10) -> pd.DataFrame:
    """Return, for each table and run, the zones in each band of SAE and the largest SAE (Table 9)."""
    populations = simcrime.replicate(study, range(seed, seed + runs), adjust=adjust, progress=False)
    bands = {run: simcrime.evaluate(population).bands for run, population in enumerate(populations, 1)}
    table = pd.concat(bands, names=["run"]).swaplevel()
    return table.loc[list(bands[1].index), [*BANDS, "maximum"]]


def sample_of_zones(study: simcrime.Study, zones: int) -> list[str]:
    """Return evenly spaced zones; all of them if `zones` is 0."""
    number = min(zones or len(study.zones), len(study.zones))
    return list(study.zones[np.linspace(0, len(study.zones) - 1, number).round().astype(int)])


def ablation(study: simcrime.Study, raw: Path, zones: int, seed: int) -> pd.DataFrame:
    """Take away the paper's obstacles one at a time. Only a study that comes in the 2006 layout has its filters."""
    as_2006 = (raw / "2006" / "model.txt").exists()
    first = simcrime.load_study(raw / "2006" / "model.txt") if as_2006 else study
    stages = {
        "as in the paper": (first, "paper", "anneal-2006"),
        "with lossless rounding": (first, "totals", "anneal-2006"),
        "and shared margins agreed": (first, "margins", "anneal-2006"),
        "and filters that do not overlap": (study, "margins", "anneal-2006"),
        "and the tuned search": (study, "margins", "anneal"),
    }
    if not as_2006:
        del stages["and filters that do not overlap"]
    rows = {}
    for stage, (inputs, adjust, method) in stages.items():
        inputs = inputs.select(zones=sample_of_zones(inputs, zones))
        with warnings.catch_warnings():  # the notebook has already shown these, by `check`
            warnings.filterwarnings("ignore", ".*(No column holds|Two or more columns)", simcrime.SimCrimeWarning)
            fit, best = (
                simcrime.evaluate(simcrime.synthesise(inputs, each, adjust=adjust, seed=seed, progress=False)).zones
                for each in (method, "anneal")
            )
        rows[stage] = {
            "zones": len(fit),
            "exact %": 100 * (fit["tae"] == 0).mean(),
            "exact %, tuned search": 100 * (best["tae"] == 0).mean(),
            "TAE a zone": fit["tae"].mean(),
            "lower bound a zone": best["lower_bound"].mean(),
            "TAE a zone, published tables": fit["tae_published"].mean(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("stage")


def by_adjustment(study: simcrime.Study, seed: int) -> pd.DataFrame:
    """Return the tuned search's fit on every zone after each adjustment, which is the fit that the tables allow."""
    fits = {
        how: simcrime.evaluate(simcrime.synthesise(study, adjust=how, seed=seed, progress=False)) for how in ADJUSTMENTS
    }
    return pd.DataFrame({how: fit.summary for how, fit in fits.items()}).T.astype(int).rename_axis("adjustment")
