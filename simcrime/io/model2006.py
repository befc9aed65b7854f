"""Loading a study from a model file of the 2006 SimCrime program.

A model file has three paths (the folder of tables, the survey, and the zones' totals), a block of selected areas, and
a *filter* for each column of each table. A filter says which respondents the column counts:

    Column&Name, young men
    OR, SEX, =, 1, INDIVI#DUAL
    AND, 16, =<, AGE, <, 25, INDIVI#DUAL

`load_model` has `parse_model` read that text, finds and reads the files that it names, and applies the filters to the
survey. Filters may overlap or leave gaps, so they become the study's `fills`.
"""

import operator
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arrays import distinct_rows
from simcrime.errors import Findings, listed, refusal
from simcrime.io.files import read_text, sha256
from simcrime.io.surveys import FIRST_COLUMN, load_survey
from simcrime.io.tables import load_table
from simcrime.study.contents import Study

_JOINS = ("or", "and", "ornot", "andnot")
_LESS = {"<": operator.lt, "<=": operator.le, "=<": operator.le}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)", re.ASCII)
_START, _END, _COLUMN = "selectedareacodestart", "selectedareacodeend", "column&name"
_FORMS = "Write `OR, SEX, =, 1, INDIVI#DUAL` or `AND, 16, =<, AGE, <, 25, INDIVI#DUAL`."


@dataclass(frozen=True)
class _Condition:
    """One line of a filter: a test on a survey column.

    Attributes:
        line: Its line in the model file.
        join: How it is joined to the lines above: one of `_JOINS`.
        equals: The value that passes, if the test is not a range.
        between: A range: its low end, the signs on each side of the variable, and its high end.
    """

    line: int
    join: str
    variable: str
    equals: str | None = None
    between: tuple[float, str, str, float] | None = None

    def holds(self, values: pd.Series) -> np.ndarray:
        """Say which values pass the test, before any NOT. A missing value fails every test, and so passes its NOT."""
        if self.between is None:
            return labels.positions(values, [self.equals]) == 0
        low, first, second, high = self.between
        numbers = labels.as_numbers(values)
        return _LESS[first](low, numbers) & _LESS[second](numbers, high)


@dataclass
class _Filter:
    """The conditions that choose the respondents for the column `name`."""

    line: int
    name: str
    conditions: list[_Condition] = field(default_factory=list)

    def apply(self, survey: pd.DataFrame, where: str) -> np.ndarray:
        """Say which respondents pass. Starting from nobody, each condition is joined in turn: AND has no precedence."""
        fits = np.zeros(len(survey), bool)
        for each in self.conditions:
            column = labels.find(each.variable, survey.columns, "survey column", f"{where}, line {each.line}")
            holds = each.holds(survey[column])
            if each.join.endswith("not"):
                holds = ~holds
            fits = fits | holds if each.join.startswith("or") else fits & holds
        return fits


@dataclass
class _Model:
    """All that a model file says."""

    paths: list[tuple[int, str]] = field(default_factory=list)  # each with its line
    areas: list[str] = field(default_factory=list)
    filters: list[_Filter] = field(default_factory=list)


def load_model(path: Path) -> Study:
    """Return the study that a model file describes."""
    where = str(path)
    model = parse_model(read_text(path), where)
    files, survey_file, totals_file = _files(model, path)
    notes = Findings()
    survey = load_survey(survey_file, notes, as_text=[FIRST_COLUMN])
    tables = _read_tables(files | {"totals": totals_file}, model, notes)
    totals = tables.pop("totals").iloc[:, -1]

    constraints = {"id": survey.iloc[:, FIRST_COLUMN]}
    fills = {}
    unused = list(model.filters)
    for name, table in tables.items():
        fits = np.zeros((len(survey), table.shape[1]), bool)
        for place, column in enumerate(table.columns):
            with notes.catching():
                fits[:, place] = _take_filter(column, unused, model, f"{files[name]}, in {where}").apply(survey, where)
        constraints[name], fills[name] = _as_constraint(fits, table.columns)
    for each in unused:
        problem = f"No table has a column left for '{each.name}'. The tables are {listed(tables)}."
        notes.error(f"{where}, line {each.line}", problem, "Correct the name, or remove the filter.")
    notes.distinct().raise_errors()

    # A survey column that is named after a table, or `id`, is kept under another name.
    answers = survey.drop(columns=survey.columns[FIRST_COLUMN])
    answers = answers.rename(columns={name: f"survey_{name}" for name in answers if labels.lookup(name, constraints)})
    files |= {"survey": survey_file, "totals": totals_file}
    sources = {role: str(file) for role, file in files.items()}
    study = Study(answers.assign(**constraints), tables, totals=totals, fills=fills, sources=sources, notes=notes)
    study.input_hashes = {file.name: sha256(file) for file in files.values()}
    return study


def parse_model(text: str, where: str = "the model file") -> _Model:
    """Read a model file's text, or refuse it with the line number of each mistake."""
    model = _Model()
    findings = Findings()
    opened = None  # the line on which the selected areas began, until they end
    for line, content in enumerate(text.split("\n"), 1):
        parts = [part.strip().strip('"') for part in content.strip(" \t,").split(",")]
        first = labels.key(parts[0])
        here = f"{where}, line {line}"
        if not any(parts):
            continue
        if first in (_START, _END):
            if (first == _START) == bool(opened):
                findings.error(here, f"'{parts[0]}' is out of place.", "Start the block once, and end it once.")
            opened = line if first == _START else None
        elif first == _COLUMN:
            if opened:
                break
            name = content.partition(",")[2].strip(' \t,"')
            model.filters.append(_Filter(line, name))
        elif opened:
            model.areas += filter(None, parts)
        elif model.filters:
            with findings.catching():
                model.filters[-1].conditions.append(_condition(line, parts, here))
        elif len(model.paths) < 3 and first not in _JOINS:
            model.paths.append((line, content.strip().strip('"')))
        else:
            findings.error(here, "This is not part of any column.", "Put `Column&Name, NAME` before it.")
            break
    if opened:
        findings.error(f"{where}, line {opened}", "The selected areas never end.", "Add `Selected Area Code End`.")
    elif len(model.paths) < 3 or not model.filters:
        problem = "A model file has three paths (constraint folder, survey, group numbers), then its columns."
        line = model.filters[0].line if model.filters else line
        findings.error(f"{where}, line {line}", problem, "Add what is missing.")
    findings.raise_errors()
    for each in model.filters:
        if not each.name or not each.conditions:
            findings.error(f"{where}, line {each.line}", "A column needs a name and a condition.", _FORMS)
    findings.raise_errors()
    return model


def _condition(line: int, parts: list[str], where: str) -> _Condition:
    """Read one line of a filter, which has been split at its commas."""
    join = labels.key(parts[0])
    if join not in _JOINS:
        raise refusal(where, f"'{parts[0]}' is not OR, AND, OR NOT, AND NOT or Column&Name.", _FORMS)
    if len(parts) in (5, 7) and labels.key(parts[-1]).replace("#", "") == "individual":
        parts = parts[:-1]
    signs = [labels.key(part) for part in parts[2::2]]
    if len(parts) == 4 and signs == ["="] and all(parts):
        return _Condition(line, join, parts[1], equals=parts[3])
    ends = parts[1::4]
    is_range = len(parts) == 6 and all(sign in _LESS for sign in signs) and all(map(_NUMBER.fullmatch, ends))
    if not is_range:
        raise refusal(where, f"'{', '.join(parts)}' is not a condition on individuals.", _FORMS)
    low, high = map(float, ends)
    if low > high:
        raise refusal(where, f"Nothing lies from {ends[0]} up to {ends[1]}.", "Put the smaller number first.")
    return _Condition(line, join, parts[3], between=(low, signs[0], signs[1], high))


def _files(model: _Model, path: Path) -> tuple[dict[str, Path], Path, Path]:
    """Return each table's file, the survey's, and that of the zones' totals."""
    findings = Findings()
    found = []
    for line, written in model.paths:
        with findings.catching():
            found.append(_locate(written, path.parent, f"{path}, line {line}"))
    findings.raise_errors()
    folder, survey, totals = found
    visible = sorted(folder.glob("[!.]*"))
    tables = {file.stem: file for file in visible if file.suffix.lower() == ".csv" and file not in found}
    if not tables:
        first_line = model.paths[0][0]
        raise refusal(f"{path}, line {first_line}", f"'{folder}' holds no CSV file.", "Name the constraint folder.")
    return tables, survey, totals


def _locate(written: str, folder: Path, where: str) -> Path:
    """Use a path as it is written, or else its last part beside the model file."""
    path = Path(written.replace("\\", "/"))
    with suppress(OSError, ValueError):  # a Windows path may not be a legal name here
        if (folder / path).exists():
            return folder / path
    names = [other.name for other in folder.iterdir()]
    if (name := labels.lookup(path.name, names)) is None:
        problem = f"'{written}' does not exist, and '{path.name}' is not beside the model file."
        raise refusal(where, problem, f"Put it there. {labels.suggestion(path.name, names)}")
    return folder / name


def _read_tables(files: dict[str, Path], model: _Model, notes: Findings) -> dict[str, pd.DataFrame]:
    categories = [each.name for each in model.filters]
    tables = {}
    for name, file in files.items():
        with notes.catching():
            tables[name] = load_table(file, notes, zones=model.areas or None, categories=categories)
    notes.raise_errors()
    return tables


def _take_filter(column: str, unused: list[_Filter], model: _Model, where: str) -> _Filter:
    """Two tables may have a column of one name, so each column takes the first of its filters that is left."""
    offered = unused or list(model.filters)
    names = [each.name for each in offered]
    return offered.pop(names.index(labels.find(column, names, "filter for the column", where)))


def _as_constraint(fits: np.ndarray, columns: pd.Index) -> tuple[np.ndarray, dict[str, list[str]]]:
    """Turn (respondents, columns) fits into a label for each respondent, and the columns that each label fills."""
    example, pattern = distinct_rows(fits.astype(np.int64))
    filled = [list(columns[row]) for row in fits[example]]
    names = [" + ".join(sorted(each)) or "(no column)" for each in filled]
    return np.array(names, object)[pattern], dict(zip(names, filled, strict=True))
