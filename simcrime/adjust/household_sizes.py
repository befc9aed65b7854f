"""Comparing each zone's people with those that its households can hold.

A hall of residence, a prison or a care home adds people to a zone, and no households. Adjustment cannot mend that,
because nothing says who they are. A fit of whole households would lose them, so `report_household_sizes` warns.

The survey shows how large the households in each column of a table are. Those in "2 people" hold 2. Those in "4 or
more", or in "rented", vary, so a zone is allowed anything from all of them being small to all of them being large.
"""

import numpy as np
import pandas as pd

from simcrime.common.arrays import first_of_each
from simcrime.errors import Findings, counted
from simcrime.study.census import linked
from simcrime.study.contents import Study
from simcrime.study.kinds import household_numbers

# The quantiles of size that count as small and as large. The very largest household would excuse almost any zone.
_SMALL_AND_LARGE = 0.05, 0.95
_FAR_PEOPLE, _FAR_SHARE = 20, 0.1  # a gap must pass both to matter
_BLUR = 3  # times the square root of the people; blurring every cell by up to 3 seldom makes a larger gap
_MOST_NAMED = 5

_TOO_MANY = (
    'They may live in halls, prisons or care homes. The method "households" will lose them, or choose households that '
    "are too large. Use tables of people in households, leave those places out, or use another method. If it is so "
    "everywhere, check that the survey has a row for every member whom the tables count."
)
_TOO_FEW = (
    'The method "households" will add people, or miss the tables. Check that the tables are of one year and leave out '
    "empty homes, and that the survey has only the ages that they count."
)


def report_household_sizes(study: Study, findings: Findings) -> None:
    """Warn of zones, or larger areas, that have far more people than their households hold, or far fewer."""
    if not study.household_tables or study.survey.empty:
        return
    counts_each_once = [name for name in study.household_tables if (study.patterns(name).sum(axis=1) == 1).all()]
    rooms = {name: _room(study, name) for name in counts_each_once}
    for limit, sign, problem, figures, remedy in (
        ("most", 1, "far more people than the households hold", "households hold only {:,} of its {:,}", _TOO_MANY),
        ("least", -1, "far fewer people than the households need", "households need {:,}, and it has {:,}", _TOO_FEW),
    ):
        gaps = {name: _far_beyond(room["people"], room[limit], sign) for name, room in rooms.items()}
        # Tables of households would repeat each other, so only the one that shows the most is reported.
        clearest = max(gaps, key=lambda name: gaps[name].sum(), default=None)
        if clearest is None or gaps[clearest].empty:
            continue
        places, room = gaps[clearest].index, rooms[clearest]
        named = [
            f"in '{place}', {homes:,} {figures.format(held, people)} people"
            for place, homes, held, people in room.loc[places[:_MOST_NAMED], ["homes", limit, "people"]].itertuples()
        ]
        more = f"; and so on in {len(places) - _MOST_NAMED:,} more" * (len(places) > _MOST_NAMED)
        where = counted(len(places), str(room.index.name))
        findings.warn(study.sources[clearest], f"There are {problem} in {where}: {'; '.join(named)}{more}.", remedy)


def _far_beyond(people: pd.Series, limit: pd.Series, sign: int) -> pd.Series:
    """Return the gaps that matter, largest first. `sign` is 1 for people above a limit, and -1 for those below it."""
    gap = sign * (people - limit)
    is_far = (gap > _FAR_PEOPLE) & (gap > _FAR_SHARE * limit) & (gap > _BLUR * np.sqrt(limit))
    return gap[is_far].sort_values(ascending=False, kind="stable")


def _room(study: Study, name: str) -> pd.DataFrame:
    """Return each place's `homes` in one table, the `least` and `most` people that those hold, and its `people`.

    The places are the table's rows, unless people are counted only for areas that are larger still.
    """
    table = study.household_tables[name]
    least, most = (table.to_numpy() @ _sizes_by_column(study, name)).T
    room = pd.DataFrame({"homes": table.to_numpy().sum(axis=1), "least": least, "most": most})

    compared = [name] if study.has_sizes else [name, next(iter(study.tables))]
    place = linked(*map(study.area_rows, compared))  # (zones,)
    room = room.groupby(place[first_of_each(study.area_rows(name))]).sum()
    room["people"] = study.sizes.groupby(place).sum()

    coarsest = min(compared, key=lambda each: len(study.all_tables[each]))
    codes = study.all_tables[coarsest].index[study.area_rows(coarsest)[first_of_each(place)]]
    return room.set_axis(codes.rename("area" if coarsest in study.levels else "zone")).astype(np.int64)


def _sizes_by_column(study: Study, name: str) -> np.ndarray:
    """Return (columns, 2): the people in a small household and in a large one, for each column of a table.

    A column that no household fills may be of any size that the survey has.
    """
    household = household_numbers(study)
    size = np.bincount(household)
    answers = study.survey[name].cat.codes.to_numpy()[first_of_each(household)]
    column = study.patterns(name).argmax(axis=1)[answers]
    sizes = np.tile([size.min(), size.max()], (study.household_tables[name].shape[1], 1))
    for filled in np.unique(column):
        sizes[filled] = np.quantile(size[column == filled], _SMALL_AND_LARGE, method="inverted_cdf")
    return sizes
