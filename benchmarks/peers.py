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


def balanced_by_populationsim(problem, target):
    """Return the whole people of each kind, and the tables that PopulationSim was given."""
    from populationsim.balancing import do_balancing
    from populationsim.core import inject
    from populationsim.integerizing import do_integerizing

    inject.add_injectable("settings", {"household_id_col": "hh_id"})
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
    return people.reindex(incidence.index, fill_value=0), incidence, controls


def run_populationsim(problem, target):
    return balanced_by_populationsim(problem, target)[0].to_numpy() @ problem["incidence"]


def populationsim_in_an_area(problem, area):
    """Balance the area to every table, and then share it among its zones, as PopulationSim's pipeline does."""
    from populationsim.steps.sub_balancing import balance_and_integerize

    is_own, targets = problem["is_own"], problem["targets"][problem["area"] == area]
    of_area = np.where(is_own, targets.sum(axis=0), problem["area_targets"][area])
    people, incidence, controls = balanced_by_populationsim(problem, of_area)
    controls["geography"] = np.where([*is_own, True], "zone", "area")
    sizes = targets[:, problem["table_of"] == 0].sum(axis=1)
    of_zones = pd.DataFrame(np.column_stack([targets, sizes]), columns=incidence.columns).loc[:, [*is_own, True]]
    lookup = pd.DataFrame({"zone": of_zones.index, "area": area})
    people = people[people > 0].rename_axis("hh_id")
    incidence = incidence.loc[people.index].rename_axis("hh_id")
    placed = balance_and_integerize(
        incidence, people, of_zones, controls, "total", "area", area, ["zone"], lookup, True, "float64"
    )
    fills = problem["incidence"][placed["hh_id"]] * placed[["integer_weight"]].to_numpy()
    made = pd.DataFrame(fills).groupby(placed["zone"].to_numpy()).sum().to_numpy()
    return abs(made - targets)[:, is_own].sum() + abs(made.sum(axis=0) - of_area)[~is_own].sum()


def errors(name, problem):
    """Yield the TAE of each zone in turn, or of each area with its zones."""
    if "area" in problem:
        return (populationsim_in_an_area(problem, area) for area in range(len(problem["area_targets"])))
    return (abs(globals()[f"run_{name}"](problem, target) - target).sum() for target in problem["targets"])


if __name__ == "__main__":
    name, problem = sys.argv[1], dict(np.load(sys.argv[2]))
    next(errors(name, problem))
    started = time.perf_counter()
    tae = sum(errors(name, problem))
    print(json.dumps({"seconds": time.perf_counter() - started, "tae": float(tae), "zones": len(problem["targets"])}))
