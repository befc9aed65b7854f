"""Plain tables, with their zones first, whose headings and codes are awkward but ordinary.

`python tests/plain_tables.py FOLDER...` writes tests/released/plain-tables.jsonl. Each folder is named for a release,
and holds its package. A line has a table's text, its right reading, and the releases that give that reading.
"""

import csv
import io
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

STORED = Path(__file__).parent / "released" / "plain-tables.jsonl"
CORNERS = (
    "zone,,area,Ward,name,id,ID,OBJECTID,FID,Quarter,Health board,grid cell,Beat,Estate,Parish,Sector,Cell,Unit,Block,"
    "Postcode sector,Neighbourhood,LSOA11CD,Data Zone,Village,Catchment,Community,Site,No.,Ref,Location,geography,"
    "Primary care network,Census tract,Period,Activity centre,Tenure estate,Status area,Group,Label,Population centre"
)
PLACES = (
    "Aton,Beeton,Ceeton,Other,State,All Saints,Ynys Môn,St. Mary's,Deeton North,Ward 1,Eaton (part),None,NA,Sumner,"
    "Latin,Mean Wood,Old Town,Male Island,Source Lane,Notes Hill,National Park,Units,Date Grove,Rest of the district"
)
CODES = ["Z{}", "{}", "{:03}", "E0199{:04}", "n:{}", "1_{}", "LS{} 3", "{}.1", "00DA{:02}", "A-{}", "20{:02}", "#{}"]
CATEGORIES = [
    each.split(",")
    for each in (
        "own,rent,other",
        "f,m",
        "Low income,Average income,High income",
        "Low,Median,High",
        "Below,Above,Median",
        "Kind,Mean,Neither",
        "Owns outright,Share of freehold,Leasehold",
        "Small,Average size,Large",
        "City,County,Other",
        "Local,District,Region,National",
        "Lowest ten percent,Next,The rest",
        "Top 10%,Middle 80%,Bottom 10%",
        "ID,No card,Refused",
        "Day,Week,Month,Year",
        "Full time,Half,Quarter",
        "History,Geography,Maths",
        "Private,State,None",
        "Clinic,Ward,Home",
        "Observation,Interview,Letter",
        "Value,Standard,Premium",
        "Count,Earl,Duke",
        "Solo,Duo,Ensemble",
        "Men,Women,Both sexes",
        "Baby,Tot,Child",
        "All year,Summer only,Winter only",
        "Residents,Visitors",
        "Person,Couple,Family",
        "Low density,High density",
        "Basic rate,Higher rate,No tax",
        "England,Wales,Scotland,Elsewhere",
        "North,South,East,West",
        "1,2,3,4",
        "0,1,2+",
        "16-24,25-44,45+",
        "2019,2020,2021",
        "Before 2001,2001 to 2010,2011 or later",
        "Yes,No,NA",
        "A,B,C1,C2",
        "M_young,M_old,F_young,F_old",
        "Age,Sex,Race",
        "P,T,N",
        "Urban area,Rural area",
        "Dress code,Uniform,Neither",
        "Base,Middle,Top",
        "Suriname,Ghana,Other",
        "Index case,Contact",
        "Lat,Long,Short",
        "Text,Data,Voice",
    )
]


def plain_table(seed):
    """Return a table's text, and its zones, categories and counts."""
    rng = np.random.default_rng([29, seed])

    def pick(choices):
        return choices[rng.integers(len(choices))]

    size, categories = pick([2, 3, 3, 4, 6, 9]), pick(CATEGORIES)
    numbers = np.arange(1, size + 1) if rng.random() < 0.7 else np.sort(rng.choice(99, size, replace=False)) + 1
    is_named = rng.random() < 0.35
    zones = (
        rng.choice(PLACES.split(","), size, replace=False).tolist()
        if is_named
        else list(map(pick(CODES).format, numbers))
    )
    shares = rng.dirichlet(np.full(len(categories), 5))
    counts = np.array([rng.poisson(pick([60, 300, 1500]) * rng.dirichlet(20 * shares)) for _ in zones])
    if rng.random() < 0.1:  # a zone for everywhere else
        zones[-1], counts[-1] = "Elsewhere", 12 * counts[-1]
    columns = [
        [pick(CORNERS.split(",")), *zones],
        *([name, *each] for name, each in zip(categories, counts.T.tolist(), strict=True)),
    ]

    people = counts.sum(axis=1)
    if rng.random() < 0.25:
        columns.insert(pick([1, len(columns)]), [pick(["Total", "All people"]), *people])
    extras = [  # which are no counts: a heading, the values, and whether it stands before the counts
        ("Name", [f"Place {number}" for number in numbers], True),
        ("Year", [2021] * size, True),
        ("Date", ["21/03/2021"] * size, True),
        ("ID", range(1, size + 1), True),
        ("Ward code", 4400 + numbers // 2, True),
        ("Median age", rng.integers(28, 55, size), False),
        ("Mean age", rng.integers(280, 550, size) / 10 + 0.01, False),
        ("Average income", 100 * rng.integers(250, 600, size), False),
        ("Easting", rng.integers(400_000, 450_000, size), False),
        (f"{categories[0]} (%)", np.rint(100 * counts[:, 0] / people).astype(int), False),
    ]
    heading, values, is_before = pick(extras)
    if rng.random() < 0.3 and heading.lower() not in [column[0].lower() for column in columns]:
        columns.insert(1 if is_before else len(columns), [heading, *values])
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(zip(*columns, strict=True))
    return {"text": text.getvalue(), "zones": zones, "categories": categories, "counts": counts.tolist()}


def attempt(case, folder):
    """Read a case with the package that is installed. Return whether that was right, and what was said."""
    import simcrime

    path = Path(folder) / "table.csv"
    path.write_text(case["text"], encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = simcrime.read_table(path)
        except simcrime.InputError as error:
            return False, str(error)
    found = [list(table.index), list(table), table.to_numpy().tolist()]
    return found == [case["zones"], case["categories"], case["counts"]], " ".join(str(each.message) for each in caught)


def read_by(release, cases):
    """Say whether a release reads each case rightly, by running this file with that release's package."""
    environment = os.environ | {"PYTHONPATH": str(release)}
    command = [sys.executable, __file__]
    run = subprocess.run(
        command, input=json.dumps(cases), env=environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(run.stdout)


if __name__ == "__main__" and sys.argv[1:]:
    cases = list(map(plain_table, range(2_000)))
    verdicts = {Path(release).name: read_by(release, cases) for release in sys.argv[1:]}
    for place, case in enumerate(cases):
        case["read_by"] = [release for release in verdicts if verdicts[release][place]]
    STORED.write_text("".join(json.dumps(case, separators=(",", ":")) + "\n" for case in cases))
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        json.dump([attempt(case, scratch)[0] for case in json.load(sys.stdin)], sys.stdout)
