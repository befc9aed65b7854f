"""Times the jobs that people wait for, in an earlier commit and in the latest by turns, and records the medians.

Each commit is installed afresh, and builds its own studies. The arguments are the earlier commit, and the seconds that
the yardstick takes on this machine, if they are known.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import measured
from benchmarks.timings import record
from compendium.workspace import PROJECT

ROUNDS, PATIENCE = 3, 1800
OUTCOMES = ["victim", "unsafe", "worried_burglary", "worried_mugging", "worried_attack"]
FIVE = [word for outcome in OUTCOMES for word in ("--outcome", outcome)]
PLACES = {"leeds": "Leeds", "nation": "England and Wales", "rutland": "Rutland"}
# This has the seven tables of Leeds in 2011, made to agree. It prints the median of nine fits, after one to warm up.
FITTING = """
import statistics, sys, time, simcrime
adjusted, seconds = simcrime.adjust_tables(simcrime.load_study(sys.argv[1])).study, []
for seed in range(10):
    study = simcrime.Study(adjusted.survey[[*adjusted.tables, "weight"]], adjusted.tables)
    started = time.perf_counter()
    simcrime.synthesise(study, seed=seed, threads=2, adjust="none", progress=False)
    seconds.append(time.perf_counter() - started)
print(statistics.median(seconds[1:]))
"""


class Copy:
    """One commit of the project, installed in a folder, with its studies built and its kernels compiled."""

    def __init__(self, commit, folder):
        self.folder, self.programs = folder, folder / ".venv" / "bin"
        folder.mkdir()
        files = subprocess.run(["git", "archive", commit], cwd=PROJECT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        self.make("all")
        for name, place in PLACES.items():
            self.time(self.programs / "simcrime", "example", place, folder / name, "--year", 2021)
        self.time(self.programs / "simcrime", "example", "Leeds", folder / "leeds-2011")
        self.run("leeds", "--atlas")

    def time(self, *command):
        """Return what `measured` does. Nothing is inherited from the make that started this."""
        unset = ["MAKEFLAGS", "MAKELEVEL", "PYTHONPATH", "OMP_NUM_THREADS", "PYTHONDONTWRITEBYTECODE"]
        return measured("env", *(f"-u{name}" for name in unset), *command, patience=PATIENCE)

    def make(self, target):
        return self.time("make", "-C", self.folder, target)

    def run(self, study, *flags, settings=()):
        command = self.programs / "simcrime", "run", self.folder / study, "--out", self.folder / "results"
        return self.time(*settings, *command, "--best", *FIVE, *flags, "--quiet")[1:]

    def first_run(self):
        with tempfile.TemporaryDirectory() as nothing_compiled:
            return self.run("rutland", settings=[f"NUMBA_CACHE_DIR={nothing_compiled}"])

    def make_all(self):
        self.make("clean")
        return self.make("all")[1:]

    def fit(self):
        seconds, _, peak = self.time(self.programs / "python", "-P", "-c", FITTING, self.folder / "leeds-2011")
        return float(seconds), peak


JOBS = {
    "Leeds, with its atlas": ("simcrime run leeds --best --atlas", lambda copy: copy.run("leeds", "--atlas")),
    "England and Wales": ("simcrime run nation --best", lambda copy: copy.run("nation")),
    "Rutland, with nothing compiled": ("simcrime run rutland --best", Copy.first_run),
    "The town's lessons and report": ("make all", Copy.make_all),
    "Leeds in 2011, the fit alone": ('synthesise(study, adjust="none")', Copy.fit),
}


def main(earlier, yardstick=None):
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        copies = Copy(earlier, Path(scratch) / "before"), Copy("HEAD", Path(scratch) / "now")
        for job, (command, measure) in JOBS.items():
            rounds = [[measure(copy) for copy in copies] for _ in range(ROUNDS)]
            print(job, rounds, flush=True)
            before, now = (statistics.median(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True))
            row = {"job": job, "command": f"`{command}`", "seconds before": before, "seconds": now}
            row |= {"peak MB": max(peak for _, (_, peak) in rounds), "note": f"before is {earlier}"}
            rows.append(row | ({"yardsticks": now / float(yardstick)} if yardstick else {}))
    record({"waits": rows})


if __name__ == "__main__":
    main(*sys.argv[1:])
