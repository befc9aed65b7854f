"""Times SimCrime, the 2006 schedule and the peers, each in a process of its own, and records them in timings.csv."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from worlds import plain_folder, random_study

import simcrime
from benchmarks.timings import record
from compendium.workspace import PROJECT, Workspace
from simcrime.study.kinds import person_kinds

THREADS, SLOW_ZONES, PATIENCE = 2, 12, 120  # seconds allowed to any one process
SLOW_AREAS = 6
BASE = {"shape": [4] * 3, "respondents": 5000, "zones": 500, "size": 300}
SHAPES = {
    "500 zones of 300, 5,000 respondents, 3 tables of 4": {},
    "10 times the zones": {"zones": 5000},
    "10 times the people": {"size": 3000},
    "10 times the respondents": {"respondents": 50_000},
    "10 times the tables (20 zones)": {"shape": [4] * 30, "zones": 20},
    "10 tables of 3": {"shape": [3] * 10},
    "3 tables of 100 (100 zones)": {"shape": [100] * 3, "zones": 100},
    "a survey of 500": {"respondents": 500},
    "zones of 5": {"size": 5},
    "zones of 50,000 (20 zones)": {"size": 50_000, "zones": 20},
}
MANY_TABLES = {
    "24 tables of 3 or 4 cells": ([3, 4] * 12, 1),
    "24 tables of 4": ([4] * 24, 1),
    "26 tables of 4": ([4] * 26, 1),
    "26 tables of 4, effort=10": ([4] * 26, 10),
    "30 tables of 3": ([3] * 30, 1),
    "30 tables of 3 or 4": ([3, 4] * 15, 1),
    "30 tables of 3 or 4, effort=10": ([3, 4] * 15, 10),
    "30 tables of 4": ([4] * 30, 1),
    "30 tables of 4, effort=10": ([4] * 30, 10),
}
# A small go-between, because a child's peak memory starts from that of the process that forked it.
WATCHER = """
import resource, subprocess, sys
try:
    subprocess.run(sys.argv[2:], check=True, timeout=float(sys.argv[1]))
except subprocess.TimeoutExpired:
    print("null")
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measured(*command, patience=PATIENCE):
    """Run a process. Return the last line that it prints, its seconds, and its peak memory in MB."""
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", WATCHER, *map(str, [patience, *command])], stdout=output, check=True)
        seconds = time.perf_counter() - started
        output.seek(0)
        *_, line, peak = "", *output.read().splitlines()
    return line, seconds, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def row(*command):
    line, _, peak = measured(*command)
    if (result := json.loads(line)) is None:
        return {"note": f"stopped at {PATIENCE} s", "peak MB": peak}
    print(command[-2:], result, flush=True)
    return {
        "zones": result["zones"],
        "seconds": result["seconds"],
        "ms a zone": 1000 * result["seconds"] / result["zones"],
        "TAE": round(result["tae"]),
        "exact": result.get("exact"),
        "peak MB": peak,
    }


def ours(study, zones=0, repeats=5, **options):
    return row(sys.executable, "-m", "benchmarks.speed", json.dumps([study, zones, repeats, options]))


def evenly_spaced(study, zones):
    rows = np.linspace(0, len(study.zones) - 1, min(zones, len(study.zones))).round().astype(int)
    return study.select(zones=study.zones[rows])


def time_one(source, zones, repeats, options):
    study = simcrime.load_study(source) if isinstance(source, str) else random_study(0, **source)
    study = evenly_spaced(study, zones) if zones else study
    simcrime.synthesise(study if study.levels else study.select(zones=slice(1)), progress=False, **options)
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        population = simcrime.synthesise(study, threads=THREADS, progress=False, **options)
        times.append(time.perf_counter() - started)
    fit = simcrime.evaluate(population)
    fit = {"tae": float(fit.summary["tae"]), "exact": int((fit.zones["tae"] == 0).sum()), "zones": len(study.zones)}
    print(json.dumps({"seconds": statistics.median(times), **fit}))


def peers_python():
    folder = PROJECT / ".venv-peers"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        flags = dict.fromkeys(["CFLAGS", "CXXFLAGS"], "-include stddef.h")  # humanleague does not compile without
        install = [
            folder / "bin/python",
            "-m",
            "pip",
            "install",
            "--quiet",
            "-r",
            Path(__file__).with_name("peers.txt"),
        ]
        subprocess.run(install, check=True, env=os.environ | flags)
        (folder / "installed").touch()
    return folder / "bin/python"


def against_peers(study, folder, scratch):
    kinds, few = person_kinds(study), evenly_spaced(study, SLOW_ZONES)
    arrays = {name: getattr(kinds, name) for name in ("pattern", "prior", "incidence", "table_of")}
    np.savez(scratch / "few.npz", targets=kinds.targets(few), **arrays)
    rows = {"SimCrime, anneal": ours(folder), "SimCrime, ipf (fractions)": ours(folder, method="ipf")}
    rows["SimCrime, anneal, on the subset"] = ours(folder, SLOW_ZONES)
    rows["SimCrime, anneal-2006"] = ours(folder, SLOW_ZONES, 1, method="anneal-2006")
    for name, label in {
        "populationsim": "populationsim",
        "qis": "humanleague, QIS (no survey)",
        "qisi": "humanleague, QISI",
        "ipfn": "ipfn (fractions)",
    }.items():
        rows[label] = row(peers_python(), Path(__file__).with_name("peers.py"), name, scratch / "few.npz")
    return rows


def at_two_levels(study, scratch):
    """Give tenure only by MSOA. PopulationSim gets a few whole MSOAs."""
    msoa = study.areas["msoa"]
    tables = study.tables | {"tenure": study.tables["tenure"].groupby(msoa).sum()}
    whole = simcrime.Study(study.survey[[*tables, "weight"]], tables, areas=msoa, levels={"tenure": "msoa"})
    few = whole.select(zones=study.zones[msoa.isin(msoa.unique()[:: msoa.nunique() // SLOW_AREAS][:SLOW_AREAS])])
    rows = {}
    for label, each in {"SimCrime, anneal": whole, "SimCrime, anneal, on the subset": few}.items():
        simcrime.save_study(each, scratch / label)
        rows[label] = ours(str(scratch / label))
    kinds = person_kinds(few)
    own, coarse = kinds.tables_at(few, None), kinds.tables_at(few, "msoa")
    arrays = {name: getattr(kinds, name) for name in ("prior", "incidence", "table_of")}
    arrays |= {"targets": kinds.side_by_side(few, own, len(few.zones)), "is_own": kinds.cells_of(own)}
    arrays |= {"area_targets": kinds.side_by_side(few, coarse, SLOW_AREAS), "area": few.area_rows("tenure")}
    np.savez(scratch / "levels.npz", **arrays)
    rows["populationsim"] = row(
        peers_python(), Path(__file__).with_name("peers.py"), "populationsim", scratch / "levels.npz"
    )
    return rows


def whole_process(survey, tables, scratch):
    rows = {}
    for label, copies in {"Leeds": 1, "Leeds, 8 times over": 8, "Leeds, 75 times over": 75}.items():
        many = {
            name: pd.concat([t.set_axis(t.index + f"-{copy}") for copy in range(copies)]) for name, t in tables.items()
        }
        folder = plain_folder(scratch / "many", survey, many)
        _, seconds, peak = measured(
            sys.executable, "-m", "simcrime", "run", folder, "--out", scratch / "run", "--threads", THREADS, "--quiet"
        )
        zones = pd.read_csv(scratch / "run" / "zones.csv")
        rows[label] = {
            "zones": len(zones),
            "people": zones["people"].sum(),
            "seconds": seconds,
            "TAE": zones["tae"].sum(),
            "peak MB": peak,
        }
    return rows


def real_places(scratch):
    """Time the two commands that take a place of 2021 to its estimates, with its files already in the cache."""
    rows, headline = {}, ["--outcome", "victim", "--best"]
    for name in ("Leeds", "West Yorkshire Police", "England and Wales"):
        study = scratch / name
        simcrime.datasets.write_example(name, scratch / f"{name}, to fill the cache", year=2021)
        commands = {
            "example": [name, study, "--year", 2021],
            "run": [study, "--out", scratch / "results", *headline, "--threads", THREADS, "--quiet"],
        }
        for command, arguments in commands.items():
            _, seconds, peak = measured(sys.executable, "-m", "simcrime", command, *arguments)
            rows[f"{name}: simcrime {command}"] = {"seconds": seconds, "peak MB": peak}
    return rows


def main():
    study = simcrime.adjust_tables(simcrime.load_study(Workspace("leeds").fetch())).study
    survey, town = study.survey[[*study.tables, "weight"]].reset_index(), Workspace("town").fetch()
    with tempfile.TemporaryDirectory() as name:
        leeds = plain_folder(Path(name) / "leeds", survey, study.tables)
        tables = {
            "peers": against_peers(study, str(leeds), Path(name)),
            "levels": at_two_levels(study, Path(name)),
            "command": whole_process(survey, study.tables, Path(name)),
            "places": real_places(Path(name)),
        }
    tables["town"] = {
        "anneal": ours(str(town)),
        "anneal, tables not adjusted": ours(str(town), adjust="none"),
        "anneal, the 2006 model file": ours(str(town / "2006" / "model.txt"), 0, 1),
        "households": ours(str(town / "households"), 0, 1, method="households"),
    }
    tables["growth"] = {label: ours(BASE | change, 0, 3) for label, change in SHAPES.items()}
    tables["many"] = {
        label: ours(BASE | {"shape": shape, "zones": 20}, 0, 1, effort=effort)
        for label, (shape, effort) in MANY_TABLES.items()
    }
    record({name: [{"job": job, **figures} for job, figures in rows.items()] for name, rows in tables.items()})


if __name__ == "__main__":
    time_one(*json.loads(sys.argv[1])) if sys.argv[1:] else main()
