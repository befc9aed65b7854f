"""Keeping every timing in timings.csv, and showing the few that a user needs in docs/performance.md.

`record` takes new measurements, and calls `show`.
"""

import platform
from pathlib import Path

import pandas as pd

from compendium.publish import as_markdown, fill
from simcrime.common.workers import available_cores

TIMINGS = Path(__file__).with_name("timings.csv")
COLUMNS = ["table", "job", "command", "size", "zones", "people", "seconds before", "seconds", "yardsticks", "ms a zone"]
COLUMNS += ["TAE", "exact", "peak MB", "note", "hardware"]
SIZES_SHOWN = [
    "read_table, zones of 18 rows",
    "read_survey, respondents of 600 codes",
    "synthesise, zones",
    "estimate, zones",
]


def record(tables):
    """Put new measurements in place of the earlier ones of the same tables, and keep the other tables.

    `tables` has a list of rows for each table's name. A row is a dictionary of some of COLUMNS.
    """
    earlier = pd.read_csv(TIMINGS)
    rows = {name: table.to_dict("records") for name, table in earlier.groupby("table", sort=False)}
    for name, measured in tables.items():
        rows[name] = [row | {"table": name, "hardware": hardware()} for row in measured]
    timings = pd.DataFrame([row for table in rows.values() for row in table], columns=COLUMNS)
    timings.round(dict.fromkeys(COLUMNS, 3) | {"yardsticks": 4}).to_csv(TIMINGS, index=False, float_format="%.12g")
    show()


def show():
    """Rewrite the page's tables from the file. Each is followed by the hardware that its rows were measured on."""
    timings = pd.read_csv(TIMINGS)
    table = timings["table"]
    sizes = timings[table.isin(["sizes", "largest"]) & timings["job"].isin(SIZES_SHOWN)]
    blocks = {
        "waits": (timings[table == "waits"], ["command", "seconds before", "seconds", "yardsticks", "peak MB"]),
        "many": (timings[table == "many"], ["ms a zone", "TAE", "exact"]),
        "places": (timings[table == "places"], ["seconds", "peak MB"]),
        "peers": (timings[table == "peers"], ["zones", "ms a zone", "TAE", "peak MB", "note"]),
        "sizes": (sizes.sort_values(["job", "size"]), ["size", "seconds", "peak MB"]),
    }
    fill("performance.md", {name: _with_hardware(rows, columns) for name, (rows, columns) in blocks.items()})


def _with_hardware(rows, columns):
    machines = "; and on ".join(rows["hardware"].unique())
    return f"{as_markdown(rows[['job', *columns]])}\n\nMeasured on {machines}."


def hardware():
    about = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    processor = next((line.split(":")[1].strip() for line in about if "model name" in line), platform.machine())
    software = f"{platform.system()} and Python {platform.python_version()}"
    return f"{available_cores()} cores of {processor}, with {software}"
