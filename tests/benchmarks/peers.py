"""Runs one peer on some zones, in the peers' own environment: `python peers.py NAME PROBLEM.npz`.

Each is given the survey already collapsed into kinds, and is not timed on drawing respondents, which favours it.
"""

import json
import sys
import time

import numpy as np
import pandas as pd


def dense(problem, target):
    sizes = np.bincount(problem["table_of"])
    seed = np.zeros(sizes)
    seed[tuple(problem["pattern"].T)] = problem["prior"]
    return seed, np.split(target, np.cumsum(sizes)[:-1])


def margins(counts):
    return np.concatenate(
        [np.moveaxis(counts, axis, 0).reshape(size, -1).sum(axis=1) for axis, size in enumerate(counts.shape)]
    )


def run_ipfn(problem, target):
    from ipfn.ipfn import ipfn

    seed, tables = dense(problem, target.astype(float))
    return margins(ipfn(seed, tables, [[axis] for axis in range(seed.ndim)]).iteration())


def run_qis(problem, target):
    import humanleague

    tables = dense(problem, target)[1]
    return margins(humanleague.qis([np.array([axis]) for axis in range(len(tables))], tables)[0])


def run_qisi(problem, target):
    import humanleague

    seed, tables = dense(problem, target)
    # It can run into a dead end on a seed with zeros.
    return margins(humanleague.qisi(seed + 1e-6, [np.array([axis]) for axis in range(seed.ndim)], tables)[0])


def run_populationsim(problem, target):
    from populationsim.balancing import do_balancing
    from populationsim.core import inject
    from populationsim.integerizing import do_integerizing

    inject.add_injectable("settings", {})
    incidence = pd.DataFrame(problem["incidence"].astype(float)).add_prefix("c").assign(total=1.0)
    totals = pd.Series([*target, target[problem["table_of"] == 0].sum()], incidence.columns)
    controls = pd.DataFrame(
        {"target": incidence.columns, "importance": [1000] * len(target) + [10**9], "seed_table": "households"}
    )
    start = pd.Series(problem["prior"] / problem["prior"].sum() * totals["total"])
    _, weights, _ = do_balancing(
        controls, "total", None, None, None, None, incidence, totals, start, False, True, "float64"
    )
    people, _ = do_integerizing("zone", controls, totals, incidence, weights["final"], "total")
    return people.reindex(incidence.index, fill_value=0).to_numpy() @ problem["incidence"]


if __name__ == "__main__":
    run, problem = globals()[f"run_{sys.argv[1]}"], dict(np.load(sys.argv[2]))
    run(problem, problem["targets"][0])
    started = time.perf_counter()
    tae = sum(abs(run(problem, target) - target).sum() for target in problem["targets"])
    print(json.dumps({"seconds": time.perf_counter() - started, "tae": float(tae), "zones": len(problem["targets"])}))
