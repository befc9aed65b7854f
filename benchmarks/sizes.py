"""Shows how each job's cost grows with its input, and how soon each limit is refused. Records them in timings.csv.

Each job has a process of its own. Name some jobs, by any words in them, to print only those.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import simcrime
from benchmarks import large_files as files
from benchmarks.timings import record
from simcrime import limits

CAP = 2 * 2**30  # bytes of memory, for a refusal
PATIENCE = 900  # seconds allowed to any one process
BASE = {"zones": 200, "size": 100, "respondents": 20_000, "tables": 3, "cells": 12}
WIDE_ZONES = {"tables": 1, "cells": 500, "blur": 1}
MOVE = {"move": 0.1, "who": {"t0": "c0"}, "to": {"t0": "c1"}}


class Job(NamedTuple):
    """`prepare` takes a size and an empty folder, and returns the function to time."""

    prepare: Callable[[int, Path], Callable[[], object]]
    size: int  # it runs at this, and at ten times this
    largest: int | None = None  # and with --limits, at this


class Refusal(NamedTuple):
    """The function that `prepare` returns must raise InputError, about a limit."""

    prepare: Callable[[int, Path], Callable[[], object]]
    size: int


def categories(count):
    return [f"c{number}" for number in range(count)]


def codes(zones):
    return "z" + pd.RangeIndex(zones).astype("str")


def world(*, zones, size, respondents, tables, cells, shared=1, blur=0):
    """Return a survey, and tables that count draws from it. With `shared`, each crosses a variable of that many."""
    generator = np.random.default_rng(0)
    width = cells // tables
    common = generator.integers(shared, size=respondents)
    answers = common + shared * generator.integers(width // shared, size=(tables, respondents))
    survey = pd.DataFrame(
        {f"t{n}": pd.Categorical.from_codes(each, categories(width)) for n, each in enumerate(answers)}
    )
    survey["weight"] = generator.uniform(0.5, 3, respondents)
    survey["cluster"] = np.arange(respondents) // 20
    survey["victim"] = (generator.random(respondents) < 0.15 + 0.2 * (answers[0] % 2)).astype(np.int8)
    counts = np.zeros((tables, zones, width), np.int64)
    step = max(1_000_000 // size, 1)
    for start in range(0, zones, step):
        here = min(step, zones - start)
        zone, people = np.repeat(np.arange(here), size), generator.integers(respondents, size=here * size)
        for table, answer in zip(counts, answers, strict=True):
            table[start : start + here].flat = np.bincount(zone * width + answer[people], minlength=here * width)
    if blur:
        counts += (counts > 0) * generator.integers(-blur, blur + 1, counts.shape, np.int8)
    index = codes(zones)
    return survey, {f"t{n}": pd.DataFrame(each, index, categories(width), copy=False) for n, each in enumerate(counts)}


def fitted(study):
    return simcrime.synthesise(study, threads=1, progress=False)


def saved(population, folder):
    population.save(folder / "run")
    return folder / "run"


def of_study(function, *arguments, **options):
    return lambda inputs, folder: partial(function, simcrime.Study(*inputs), *arguments, **options)


def of_population(function, *arguments, **options):
    return lambda inputs, folder: partial(function, fitted(simcrime.Study(*inputs)), *arguments, **options)


# Each takes a survey with its tables, and a folder.
STEPS = {
    "Study": lambda inputs, folder: partial(simcrime.Study, *inputs),
    "check": of_study(simcrime.check),
    "adjust_tables": of_study(simcrime.adjust_tables),
    "synthesise": of_study(fitted),
    "evaluate": of_population(lambda population: simcrime.evaluate(population).summary),
    "estimate": of_population(simcrime.estimate, "victim", progress=False),
    "neighbourhood": of_population(simcrime.estimate, "victim", neighbourhood=True, progress=False),
    "compare": of_population(simcrime.compare, "victim", progress=False),
    "what_if": of_study(simcrime.what_if, [MOVE], "victim", progress=False),
    "people": of_population(simcrime.Population.people),
    "save": lambda inputs, folder: partial(saved, fitted(simcrime.Study(*inputs)), folder),
    "load_run": lambda inputs, folder: partial(simcrime.load_run, saved(fitted(simcrime.Study(*inputs)), folder)),
}


def growing(step, what, **fixed):
    """Prepare a step on the base world, with `what` as the size. People are added as zones of 1,000."""

    def prepare(size, folder):
        change = {"zones": size // 1000, "size": 1000} if what == "people" else {what: size}
        small = {"zones": 3, "size": 20, "respondents": 300, "tables": 3, "cells": 6}
        with tempfile.TemporaryDirectory() as name:
            STEPS[step](world(**small), Path(name))()  # imports and compiles
        return STEPS[step](world(**BASE | fixed | change), folder)

    return prepare


def every_step(what, smallest, largest, without=(), **fixed):
    steps = [step for step in STEPS if step not in (*without, "neighbourhood")]
    return {f"{step}, {what}": Job(growing(step, what, **fixed), smallest, largest) for step in steps}


def reading(read, write, pack=Path, **shape):
    return lambda size, folder: partial(read, pack(write(folder, size, **shape)))


def table_of_cells(folder, cells, zones=200):
    return files.wide_table(folder, zones, cells)


READERS = {
    "pandas.read_csv, respondents of 600 codes": Job(reading(pd.read_csv, files.survey), 4_000),
    "read_survey, respondents of 600 codes": Job(
        reading(simcrime.read_survey, files.survey), 4_000, limits.VALUES_IN_A_FILE // 600 - 1
    ),
    "pandas.read_csv, respondents of 600 mixed": Job(reading(pd.read_csv, files.survey, is_mixed=True), 4_000),
    "read_survey, respondents of 600 mixed": Job(reading(simcrime.read_survey, files.survey, is_mixed=True), 4_000),
    "read_survey, respondents of 10 mixed": Job(
        reading(simcrime.read_survey, files.survey, columns=10, is_mixed=True), 50_000, limits.RESPONDENTS
    ),
    "read_table, zones": Job(reading(simcrime.read_table, files.wide_table), 20_000, limits.ZONES),
    "read_table, cells": Job(reading(simcrime.read_table, table_of_cells), limits.CELLS // 10),
    "read_table, zones of 500 cells": Job(
        reading(simcrime.read_table, files.wide_table, cells=500), 2_000, limits.VALUES_IN_A_FILE // 501 - 1
    ),
    "read_table, zones of 18 rows": Job(
        reading(simcrime.read_table, files.long_table), 18_888, limits.ROWS_IN_A_FILE // 18 - 1
    ),
    "read_police, crimes": Job(reading(simcrime.read_police, files.street_file), 100_000, 8_000_000),
}
OF_TABLES = ("Study", "check", "adjust_tables", "what_if")  # whose cost does not depend on the people
JOBS = {
    **READERS,
    **every_step("zones", 10_000, limits.ZONES, without=["people"], size=20, blur=1),
    **every_step("cells", 300, limits.CELLS, without=["people"], zones=20),
    **every_step("respondents", 50_000, limits.RESPONDENTS, without=["people"]),
    **every_step("people", 1_000_000, limits.ROWS_IN_MEMORY, without=[*OF_TABLES, "people"]),
    "people": Job(growing("people", "people"), 1_000_000, 120_000_000),  # as many as LIST_BYTES allows
    "estimate, cells in one table": Job(growing("estimate", "cells", zones=20, tables=1), 300, limits.CELLS),
    "adjust_tables, cells that share a margin": Job(
        growing("adjust_tables", "cells", shared=10, blur=1), 300, limits.CELLS
    ),
    "what_if, zones of 4,096 kinds": Job(growing("what_if", "zones", tables=6, cells=24), 2_400, 189_000),
    "synthesise, zones of 500 cells": Job(growing("synthesise", "zones", **WIDE_ZONES), 1_000, limits.COUNTS // 500),
    "synthesise, respondents in 5,000 cells": Job(
        growing("synthesise", "respondents", zones=20, tables=4, cells=5000), 2_000, limits.GRID // 5000
    ),
    "synthesise, weights": Job(growing("synthesise", "people", respondents=200_000), 1_000_000, limits.FITTED_WEIGHTS),
    "estimate with neighbourhoods, cells": Job(
        growing("neighbourhood", "cells", respondents=10_000), 15, limits.NEIGHBOURHOOD_CELLS
    ),
}


def study_of(zones=1, cells=2, respondents=2, people=1):
    """Return a function that makes a study. Its counts take no memory, so that the cap is on SimCrime's own."""
    survey = pd.DataFrame({"t": pd.Categorical.from_codes(np.zeros(respondents, np.int8), ["c0"])})
    counts = np.broadcast_to(people / cells, (zones, cells))
    return partial(simcrime.Study, survey, {"t": pd.DataFrame(counts, codes(zones), categories(cells), copy=False)})


def crowd(people):
    """Return a population of copies of a few respondents, whose answers take 80 bytes."""
    survey = pd.DataFrame(np.zeros((2, 10))).add_prefix("answer").assign(t="c0")
    counts = pd.DataFrame({"c0": np.diff(np.linspace(0, people, 101).round())}, codes(100))
    return simcrime.synthesise(simcrime.Study(survey, {"t": counts}), "ipf", integerise="trs", progress=False)


def lines(line):
    return lambda folder, times: files.repeated(folder, line, times)


TOO_LARGE = {  # the reader, the writer and the size
    "bytes": (simcrime.read_table, lines(b"x"), limits.FILE_BYTES + 1),
    "zones": (simcrime.read_table, files.wide_table, limits.ZONES + 1),
    "zones of 2 rows": (simcrime.read_table, partial(files.long_table, cells=2), limits.ZONES + 1),
    "respondents": (simcrime.read_survey, partial(files.survey, columns=10), limits.RESPONDENTS + 1),
}
PACKED = {"CSV": Path, "gzip": files.gzipped, "zip": files.zipped, "Parquet": files.as_parquet}
REFUSALS = {
    **{
        f"{what}, in {kind}": Refusal(reading(read, write, pack), size)
        for what, (read, write, size) in TOO_LARGE.items()
        for kind, pack in PACKED.items()
        if kind in ("CSV", "gzip") or what in ("zones", "respondents")
    },
    "zones": Refusal(lambda size, _: study_of(zones=size), limits.ZONES + 1),
    "cells": Refusal(lambda size, _: study_of(zones=1000, cells=size), limits.CELLS + 1),
    "respondents": Refusal(lambda size, _: study_of(respondents=size), limits.RESPONDENTS + 1),
    "people in a zone": Refusal(lambda size, _: study_of(zones=limits.ZONES, people=size), limits.PEOPLE_IN_A_ZONE + 1),
    "people": Refusal(lambda size, _: study_of(zones=limits.ZONES, people=size / limits.ZONES), limits.PEOPLE + 1000),
    "zones times cells": Refusal(lambda size, _: study_of(zones=size // 1000, cells=1000), limits.GRID + 1000),
    "kinds times cells": Refusal(
        growing("adjust_tables", "respondents", tables=4, cells=5000), limits.GRID // 5000 + 1
    ),
    "people in a list": Refusal(lambda size, _: crowd(size).people, limits.ROWS_IN_MEMORY + 1),
}


def refused(function):
    try:
        function()
    except simcrime.InputError as error:
        if "limit" in str(error):
            return
        raise
    raise AssertionError("It was not refused.")


def measure_here(table, name, sizes):
    """Print the seconds at each size, and the process's peak memory so far, which includes making the input."""
    warnings.simplefilter("ignore", simcrime.SimCrimeWarning)
    if table == "refusals":
        resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    figures = []
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            work = {"jobs": JOBS, "refusals": REFUSALS}[table][name].prepare(size, Path(folder))
            started = time.perf_counter()
            refused(work) if table == "refusals" else work()
            seconds = time.perf_counter() - started
            del work
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        figures.append({"size": size, "seconds": seconds, "peak MB": peak})
    print(json.dumps(figures))


def measured(table, name, *sizes):
    """Return a row of figures for each size."""
    command = [sys.executable, "-m", "benchmarks.sizes", "--one", json.dumps([table, name, sizes])]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=PATIENCE)
    figures = json.loads(done.stdout.splitlines()[-1])
    said = [f"{each['size']:,} in {each['seconds']:.2f} s and {each['peak MB']:,.0f} MB" for each in figures]
    print(f"{name}: {'; '.join(said)}", flush=True)
    return [{"job": name, **each} for each in figures]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the jobs whose names have one of these, and write nothing")
    parser.add_argument("--limits", action="store_true", help="run each job at its largest size instead")
    parser.add_argument("--one", type=json.loads, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.one:
        measure_here(*given.one)
        return

    def chosen(names, table):
        return [name for name in names if not given.words or any(word in f"{table} {name}" for word in given.words)]

    tables = defaultdict(list)
    for name in chosen(JOBS, "jobs"):
        job = JOBS[name]
        if not given.limits:
            tables["sizes"] += measured("jobs", name, job.size, 10 * job.size)
        elif job.largest:
            tables["largest"] += measured("jobs", name, job.largest)
    if not given.limits:
        for name in chosen(REFUSALS, "refusals"):
            tables["refusals"] += measured("refusals", name, REFUSALS[name].size)
    if not given.words:
        record(tables)


if __name__ == "__main__":
    main()
