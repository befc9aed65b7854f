"""Builds, checks, fits and estimates every district and force of 2021, and rewrites those tables in the manual."""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
from crime_scores import rank_correlations

import simcrime
from compendium import police
from compendium.publish import fill
from simcrime.datasets import list_places, write_example
from simcrime.study.zones import has_polygon

AREAS = ["ward", "neighbourhood", "msoa", "district", "force", "deprivation", "rurality"]


def tried(name):
    """Return a place's totals, and its rank correlations if it has scores. Anything amiss raises."""
    with tempfile.TemporaryDirectory() as folder:
        study = simcrime.load_study(write_example(name, folder, year=2021))
        findings = simcrime.check(study)
        scores = pd.read_csv(Path(folder) / "validation" / "scores.csv", index_col=0)
    assert not findings.errors and not findings.warnings, findings
    assert study.areas[AREAS].notna().all(axis=None), "a zone lacks an area"
    for area, code in {"ward": "ward_code", "neighbourhood": "msoa"}.items():
        assert study.areas[area].nunique() == study.areas[code].nunique(), f"two {area}s are merged"
    population = simcrime.synthesise(study, progress=False)
    rates = simcrime.estimate(population, "victim", progress=False, **simcrime.best_options(study, "victim"))
    assert rates[["rate", "lower", "upper"]].notna().all(axis=None), "a zone has no estimate"
    totals = {
        "places": 1,
        "zones": len(study.zones),
        "with boundaries": has_polygon(study.boundaries).sum(),
        "exact": (simcrime.evaluate(population).zones["tae"] == 0).sum(),
        "marked communal": study.areas["communal"].sum(),
        "adults": population.sizes.sum(),
    }
    assert simcrime.evaluate(population).summary["tae"] == 0, "a table of larger areas is missed"
    assert totals["zones"] == totals["with boundaries"] == totals["exact"], totals
    return totals, rank_correlations(population, scores, "victim")


def main():
    warnings.simplefilter("error", simcrime.SimCrimeWarning)
    # Scilly and the City of London are rightly warned that they are small.
    warnings.filterwarnings("ignore", r".*A study of \d+ zones? says little")
    totals, correlations, failures = {}, {}, {}
    for name, kind, code in list_places(year=2021).query("kind != 'country'").itertuples(index=False):
        try:
            totals[kind, name], ranks = tried(name)
        except Exception as error:
            failures[name] = error
            print(f"{name}: {error!r}", flush=True)
            continue
        if kind == "district":
            correlations["England" if code.startswith("E") else "Wales", name] = ranks.dropna()

    by_kind = pd.DataFrame(totals).T.groupby(level=0).sum().rename_axis("kind").reset_index()
    ranks = pd.concat(correlations, names=["nation", "district", "police measure"])
    ranks["income wins"] = police.winners(ranks) == police.INCOME
    grouped = ranks.groupby(["nation", "police measure"], sort=False)
    medians = grouped[[police.PLAIN, police.WITH_CONTEXT, police.INCOME]].median()
    medians = medians.assign(districts=grouped.size(), **{"income wins in": grouped["income wins"].sum()})
    medians = medians.sort_index(level="nation", sort_remaining=False, kind="stable").reset_index()
    print(by_kind.to_string(index=False), medians.round(3).to_string(index=False), sep="\n\n")
    if failures:
        sys.exit(f"{len(failures)} places failed.")
    fill("results.md", {"everywhere": by_kind, "police-everywhere": medians})


if __name__ == "__main__":
    main()
