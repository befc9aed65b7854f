"""How often 95% intervals hold the truth in simulated worlds, as features are mixed, for the manual.

It fails if any mix is under 92%, or over 98% where the survey has clusters.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import pandas as pd
from mixed_worlds import FEATURES, mixed_world

import simcrime
from compendium.publish import fill

WORLDS = 40
LOWEST, HIGHEST = 92, 98
MIXES = [
    (),
    *((feature,) for feature in (*FEATURES, "ratio")),
    ("levels", "households", "benchmarks"),
    ("overlapping", "context", "subgroups"),
    ("context", "neighbourhoods", "benchmarks"),
    ("households", "context", "subgroups", "ratio"),
    FEATURES,
]


def covered(mix, clustered, seed):
    """Return the per cent of one world's zones, and of its wards, whose intervals hold the truth."""
    warnings.simplefilter("ignore", simcrime.SimCrimeWarning)
    world = mixed_world(seed, mix, clustered=clustered)
    population, found = world.population(), {}
    for name, by in {"zones": None, "wards": "ward"}.items():
        estimates = simcrime.estimate(population, "reported" if "ratio" in mix else "victim", by, **world.options)
        truth = world.truth(by)
        found[name] = 100 * truth.between(estimates["lower"][truth.index], estimates["upper"][truth.index]).mean()
    return found


def main():
    jobs = list(product(MIXES, (True, False), range(WORLDS)))
    with ProcessPoolExecutor() as pool:
        scores = pd.DataFrame(pool.map(covered, *zip(*jobs, strict=True), chunksize=10))
    scores["mix"] = ["all seven" if mix == FEATURES else ", ".join(mix) or "none" for mix, _, _ in jobs]
    scores["survey"] = ["clusters" if clustered else "no clusters" for _, clustered, _ in jobs]
    table = scores.pivot_table(["zones", "wards"], "mix", "survey", sort=False)
    table = table[list(product(["zones", "wards"], ["clusters"])) + list(product(["zones", "wards"], ["no clusters"]))]
    table.columns = [f"{areas} %, {survey}" for areas, survey in table.columns]
    print(table.round(1).to_string())
    fill("results.md", {"mixes": table.reset_index()})
    return (table >= LOWEST).all(axis=None) and (table.iloc[:, :2] <= HIGHEST).all(axis=None)


if __name__ == "__main__":
    sys.exit(not main())
