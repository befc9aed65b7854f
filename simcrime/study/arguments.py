"""Taking a study's arguments in whichever form plainly means the same."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, require_type
from simcrime.errors import Findings, listed, refusal
from simcrime.study.outcomes import Benchmark, Outcome

_WIDEST_IMPORTANCE = 1000  # between two tables; the annealer's costs are small whole numbers
_NAME_TABLES = 'Give each under the name of its survey column, as in {"age": age_table}.'


def mapping(given: Any, name: str, example: str) -> dict[Any, Any]:
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    return dict(require_type(given, Mapping, name, f"Give a dictionary, as in {example}."))


def named_tables(given: Any, survey: Any, name: str) -> dict[str, pd.DataFrame]:
    """A table that is given alone is for the one survey column whose answers are its headings."""
    if not isinstance(given, pd.DataFrame):
        tables = mapping(given, name, '{"age": age_table}')
        return {labels.text(table): counts for table, counts in tables.items()}

    def fills_it(answers: pd.Series) -> bool:
        is_heading = labels.positions(answers.dropna(), given.columns) >= 0
        return bool(is_heading.any() and is_heading.all())

    columns = survey.items() if isinstance(survey, pd.DataFrame) else []
    found = [column for column, answers in columns if fills_it(answers)]
    if len(found) != 1:
        raise refusal(name, "It is not clear which survey column this table is for.", _NAME_TABLES)
    return {labels.text(found[0]): given}


def sizes(given: Any) -> pd.Series:
    """Return the people in each zone."""
    if isinstance(given, pd.DataFrame):
        zone = labels.lookup("zone", given.columns)
        given = (given if zone is None else given.set_index(zone)).squeeze(axis=1)
    remedy = 'Give a table\'s name, or one number for each zone, as in {"E01011264": 1200}.'
    return pd.Series(require_type(given, pd.Series | Mapping, "totals", remedy))


def areas(given: Any) -> pd.DataFrame:
    """Return a row for each zone. A lookup from zone to area gives one column."""
    if isinstance(given, Mapping) and any(map(pd.api.types.is_list_like, given.values())):
        return pd.DataFrame({name: pd.Series(column) for name, column in given.items()})
    given = pd.Series(given) if isinstance(given, Mapping) else given
    if isinstance(given, pd.Series):
        return given.to_frame(given.name or "area")
    return require_type(given, pd.DataFrame, "areas", "Give a DataFrame with a row for each zone.")


def area_columns(given: Any, areas: pd.DataFrame, setting: str) -> list[str]:
    return [labels.find(name, areas.columns, "area column", setting) for name in as_list(given)]


def marks(given: Any, areas: pd.DataFrame) -> dict[str, str]:
    """Return the reason for each mark, by its column of 0 and 1."""
    reasons = mapping(given, "marks", '{"communal": "Many live in halls"}')
    columns = area_columns(reasons, areas, "marks")
    for column in columns:
        is_flag = np.isin(labels.as_numbers(areas[column]), [0, 1]) | (labels.as_text(areas[column]).isna())
        if not is_flag.all():
            problem = f"The column '{column}' has '{areas[column][~is_flag].iloc[0]}'."
            raise refusal("marks", problem, "Put 1 for a zone that is marked, and 0 or nothing for the rest.")
    return dict(zip(columns, sentences(reasons.values(), "marks"), strict=True))


def benchmarks(given: Any) -> dict[str, Benchmark]:
    """A study's own must name their areas' column, so that they can be saved."""
    of_outcome = mapping(given, "benchmarks", '{"victim": Benchmark(rates, by="force")}')
    for name, benchmark in of_outcome.items():
        require_type(benchmark, Benchmark, f"benchmark for '{name}'", "Give a simcrime.Benchmark.")
        require_type(benchmark.by, str, f"benchmark for '{name}', by", 'Name a column of `areas`, or "zone" or "all".')
    return of_outcome


def sentences(given: Any, setting: str) -> list[str]:
    return [require_type(each, str, setting, "Give words, in quotes.").strip() for each in as_list(given)]


def outcomes(given: Any) -> dict[str, Outcome]:
    """Each may be a bare name, or a name with a label, with an Outcome, or with an Outcome's settings."""
    if not isinstance(given, Mapping):
        return {labels.text(name): Outcome() for name in as_list(given)}
    return {name: _outcome(about, f"outcome '{name}'") for name, about in given.items()}


def _outcome(about: Any, where: str) -> Outcome:
    if isinstance(about, str):
        return Outcome(about)
    if isinstance(about, Mapping):
        settings = vars(Outcome())
        return Outcome(**{labels.find(name, settings, "setting", where): value for name, value in about.items()})
    return require_type(about, Outcome, where, "Give a label, or an Outcome.")


def fills(given: Any, tables: Mapping[str, pd.DataFrame], findings: Findings) -> dict[str, dict[str, list[str]]]:
    """Spell each table and column as the tables do."""
    example = '{"cars": {"two": ["one or more", "two or more"]}}'
    spelt: dict[str, dict[str, list[str]]] = {}
    for table, of_table in mapping(given, "fills", example).items():
        name = labels.lookup(table, tables)
        if name is None:
            findings.warn("fills", f"There is no table '{table}' to use them.", labels.suggestion(table, tables))
            continue
        columns = tables[name].columns
        spelt[name] = {}
        for value, filled in mapping(of_table, "fills", example).items():
            found = {each: labels.lookup(each, columns) for each in map(labels.text, as_list(filled))}
            spelt[name][labels.text(value)] = [column for column in found.values() if column is not None]
            if unknown := [each for each, column in found.items() if column is None]:
                problem = f"'{value}' fills {listed(unknown)}, which the table lacks."
                findings.warn(f"fills of '{name}'", problem, labels.suggestion(unknown[0], columns))
    return spelt


def importance(given: Any, tables: Iterable[str]) -> dict[str, float]:
    of_table = dict.fromkeys(tables, 1.0)
    for name, value in mapping(given, "importance", '{"age": 2}').items():
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise refusal(f"importance of '{name}'", f"'{value}' is not a positive number.", "Try 2, or 0.5.")
        of_table[labels.find(name, of_table, "table", "importance")] = float(value)
    if max(of_table.values()) > _WIDEST_IMPORTANCE * min(of_table.values()):
        problem = f"One table counts over {_WIDEST_IMPORTANCE:,} times another."
        raise refusal("importance", problem, "Bring the values closer.")
    return of_table
