"""Made-up files in the layout of data.police.uk."""

from itertools import count

import pandas as pd
from worlds import table

import simcrime

HEADINGS = (
    "Crime ID,Month,Reported by,Falls within,Longitude,Latitude,Location,LSOA code,LSOA name,Crime type,"
    "Last outcome category,Context\n"
)
OUTCOMES = "Crime ID,Month,Reported by,Falls within,Longitude,Latitude,Location,LSOA code,LSOA name,Outcome type\n"
_ids = count()


def codes(first, last):
    return [f"E01{number:06}" for number in range(first, last + 1)]


def rows(zones, month="2022-01", *, force="Port Police", district="Port", crime="Burglary", times=1):
    return "".join(
        f'{next(_ids):064x},{month},{force},{force},-1.5,53.8,"On or near Quay, The",{zone},'
        f"{zone and f'{district} 001A'},{crime},Under investigation,\n"
        for zone in zones
        for _ in range(times)
    )


def write(folder, month, *records, force="port"):
    path = folder / month / f"{month}-{force}-street.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(HEADINGS + "".join(records), encoding="utf-8")
    return path


def study_of(zones, **options):
    """Each zone has 200 people."""
    survey = pd.DataFrame({"sex": ["f", "m"] * 20, "victim": [1, 0, 0, 0, 0] * 8})
    return simcrime.Study(survey, {"sex": table(["f", "m"], *[[120, 80]] * len(zones), zones=zones)}, **options)
