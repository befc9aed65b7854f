"""Months, as people and spreadsheets write them. SimCrime's own form is '2022-01'."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import refusal

_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_EXCEL_DAY_ZERO = date(1899, 12, 30)
_YEARS = range(1990, 2100)
_FORMS = (  # a spreadsheet turns a month into its first day, which shows which number is which
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)([-/.]0?1)?",
    r"(0?1[-/. ])?(?P<month>\d\d?)[-/.](?P<year>\d{4})",
    r"0?1[-/.](?P<month>\d\d?)[-/.](?P<year>\d\d)",
    r"(?P<month>\d\d?)/0?1/(?P<year>\d{4}|\d\d)",
    r"(0?1(st)?[- ])?(?P<month>[a-z]{3,9})[- ](0?1, )?(?P<year>\d{4}|\d\d)",
    r"(?P<year>\d{4}|\d\d)[- ](?P<month>[a-z]{3,9})",
)


def as_month(value: Any) -> str | None:
    """Return the month that a value stands for, or None.

    >>> {as_month(each) for each in ("2022-02", "Feb-22", "01/02/2022", "2/1/2022", "February 2022", 44593)}
    {'2022-02'}
    """
    written = re.sub(r"[ t]0?0:00(:00)?$", "", labels.text(value).lower())
    if re.fullmatch(r"\d{5}", written):
        written = str(_EXCEL_DAY_ZERO + timedelta(int(written)))
    for found in filter(None, (re.fullmatch(form, written) for form in _FORMS)):
        named = [number for number, name in enumerate(_NAMES, 1) if name.lower().startswith(found["month"])]
        month = int(found["month"]) if found["month"].isdigit() else sum(named)
        year = int(found["year"]) + (2000 if len(found["year"]) == 2 else 0)
        if 1 <= month <= len(_NAMES) and year in _YEARS:
            return f"{year}-{month:02}"
    return None


def between(first: str, last: str) -> list[str]:
    return [str(month) for month in pd.period_range(first, last, freq="M")]


def chosen_months(given: Any, where: str = "months") -> list[str]:
    """Return in order the months of a setting: a month, a year, a range, or a list of those.

    >>> chosen_months(["2022-12 .. 2023-01", "Mar 2021"]), len(chosen_months(2022))
    (['2021-03', '2022-12', '2023-01'], 12)
    """
    months: set[str] = set()
    for entry in as_list(given):
        ends = [_span(end.strip(), where) for end in labels.text(entry).split("..", 1)]
        first, last = ends[0][0], ends[-1][-1]
        if first > last:
            raise refusal(where, f"'{entry}' ends before it starts.", "Put the earlier month first.")
        months.update(between(first, last))
    return sorted(months)


def _span(written: str, where: str) -> tuple[str, str]:
    if written.isdecimal() and int(written) in _YEARS:
        return f"{written}-01", f"{written}-12"
    if (month := as_month(written)) is None:
        raise refusal(where, f"'{written}' is not a month.", 'Write "2022-01", or a range, as in "2022-01 .. 2022-06".')
    return month, month


def in_words(months: Iterable[str]) -> str:
    """Name some months, with each unbroken run as a range.

    >>> in_words(["2021-11", "2022-01", "2022-02", "2022-03"])
    'November 2021 and January to March 2022'
    """
    numbers = np.unique([int(month[:4]) * 12 + int(month[5:]) - 1 for month in months])
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    *earlier, last = [_run_in_words(run[0], run[-1]) for run in runs]
    return f"{', '.join(earlier)} and {last}" if earlier else last


def _run_in_words(first: int, last: int) -> str:
    end = f"{_NAMES[last % 12]} {last // 12}"
    if first == last:
        return end
    year = "" if first // 12 == last // 12 else f" {first // 12}"
    return f"{_NAMES[first % 12]}{year} to {end}"
