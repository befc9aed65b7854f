"""Reading a survey, or any other file with a row a record."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path, checked_flag, require_single
from simcrime.errors import Findings, warn
from simcrime.io import binary, signatures
from simcrime.io.containers import Source, opened
from simcrime.io.delimited import DelimitedFile
from simcrime.io.grids import require_size
from simcrime.io.missing import Missing, blank, missing_words
from simcrime.io.records import Typing
from simcrime.io.workbooks import read_worksheet
from simcrime.study.respondents import RESERVED

FIRST_COLUMN = 0  # for `as_text`


def read_survey(
    path: str | Path,
    *,
    value_labels: bool = True,
    missing: Missing = (),
    as_text: Collection[str | int] = ("id",),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a survey from text, a workbook, Parquet, SPSS, Stata, SAS or R data, which may be zipped or gzipped.

    The file's own missing codes become missing.

    Args:
        value_labels: Whether SPSS and Stata codes are replaced by their labels. A column in which most values have no
            label, such as age, stays numeric.
        missing: More codes that mean missing: a list for each named column, or one list for all the answers. That one
            spares ids, and numbers of 0 or more in `weight`, `cluster` and `household`.
        as_text: Columns of a text file that are codes, never numbers: by name, or by position from 0.
        sheet: The worksheet, the R object or the file in a zip, if there are several.
        decimal, encoding: For a file that leaves them in doubt, or states the wrong encoding.
    """
    notes = Findings()
    options: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    require_single(**options)
    survey = load_survey(as_path(path), notes, value_labels=value_labels, missing=missing, as_text=as_text, **options)
    warn(notes.warnings)
    survey.attrs = {"notes": notes}
    return survey


def load_survey(
    path: Path,
    notes: Findings,
    *,
    roles: Mapping[str, str] | None = None,
    value_labels: bool = True,
    missing: Missing = (),
    as_text: Collection[str | int] = ("id",),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Do as `read_survey` does, but add what it finds to a study's notes. `roles` names the id, weight and so on."""
    where = str(path)
    roles = {role: role for role in RESERVED} | dict(roles or {})
    with opened(path, sheet, notes) as source:
        if source.kind in binary.KINDS:
            survey, labels_of_codes = binary.read_frame(source, encoding, _require_size)
        else:
            typing = Typing(as_list(as_text), labels.MISSING | missing_words(missing), decimal, source.where, notes)
            survey, labels_of_codes = _read_records(source, encoding, typing), {}
    if labels_of_codes and checked_flag(value_labels, "value_labels"):
        blank(survey, missing, roles, where, notes)  # a code may be given as its number, as well as by its label
        survey = binary.with_labels(survey, labels_of_codes)
    if isinstance(missing, Mapping):
        for name in missing:
            labels.find(name, survey.columns, "column", f"{path}, missing")
    blank(survey, missing, roles, where, notes)
    notes[:] = notes.distinct()
    survey.attrs = {}
    return survey


def _require_size(rows: int, columns: int, where: str) -> None:
    limits.require_within(rows, limits.RESPONDENTS, "respondents", where, "Use a sample of them.")
    require_size(rows, columns, where)


def _read_records(source: Source, encoding: str | None, typing: Typing) -> pd.DataFrame:
    if source.kind != signatures.TEXT:
        return typing.records(read_worksheet(source, typing.notes))
    file = DelimitedFile(source.path, source.where, encoding)
    _require_size(file.lines - 1, 1, source.where)
    return typing.records_in(file)
