"""Passing over a cell that a study cannot support, and saying why.

A cell that starts `# Needs boundaries.` stays plain SimCrime, so it can be copied into other work as it is.
"""

import ast
import re
from collections.abc import Callable
from typing import Any

import simcrime
from simcrime.estimation.held_out import testable_tables
from simcrime.study.measurement import Measurement
from simcrime.study.police import is_lsoa

_LINE = re.compile(r"# Needs (.+)\.")
_MOST_GROUPS = 60  # that `profile` takes


def _no_police(work: Any) -> str:
    if not is_lsoa(work.study.zones).any():
        why = "Police files give each crime's LSOA in England or Wales, and this study's zones are not LSOAs."
        return f"This study has no police counts. {why} Choose a real district, and this section says what to add."
    naming = ', and add the two lines [police] and file = "police" to the end of its study.toml'
    return (
        "This study has no police counts, because SimCrime does not download them. Download your force's crime data "
        f"from data.police.uk, put the zip in a folder called data/raw/{work.name}/police"
        f"{naming if (work.raw / 'study.toml').exists() else ''}. Then run lesson 1 again."
    )


def _has_cases(work: Any) -> bool:
    study = work.study
    answers = Measurement(study, work.outcome(work.outcome_in_use)).answers
    has_groups = "tenure" in study.survey or study.survey[list(study.tables)].nunique().min() <= _MOST_GROUPS
    return has_groups and not (answers < 0).any()


def _file(name: str) -> Callable[[Any], bool]:
    return lambda work: any(work.raw.glob(name))


# Whether a study has each thing, and what to say if not.
NEEDS: dict[str, tuple[Callable[[Any], Any], str | Callable[[Any], str]]] = {
    "boundaries": (
        lambda work: work.study.boundaries is not None,
        "This study has no boundaries, so there is no map. Name a file of them under [geography] in its study.toml.",
    ),
    "wards": (
        lambda work: work.study.groups(work.wards).nunique() > 1,
        "This study does not divide its zones among wards or other areas. Name a lookup as `areas` in its study.toml.",
    ),
    "two tables": (
        lambda work: len(work.study.zone_tables) > 1 and testable_tables(work.study),
        "This study has no table that can be held out. It needs two for its zones, which count each person once.",
    ),
    "a known truth": (
        _file("truth/rates.csv"),
        "Nobody knows the true rates of a real place, so this test cannot be made here. Choose the town to see it.",
    ),
    "an unseen table": (
        lambda work: simcrime.datasets.unseen_table(work.study, work.raw) is not None,
        "This study has no real table beyond those of its zones, so there is nothing to test it against here.",
    ),
    "a crime score": (
        _file("validation/scores.csv"),
        "This study has no official crime score. Districts of 2021 come with one, as do English ones of 2011.",
    ),
    "Bristol": (
        lambda work: work.bristol,
        "Bristol's real survey has to be downloaded, so it is used only when your study is a place of 2021, and there "
        "is a network or an archive. Choose bristol-2021 in the index notebook, or read the manual's Results.",
    ),
    "police counts": (lambda work: work.study.police is not None, _no_police),
    "scenarios": (
        _file("scenarios/*.toml"),
        "This study has no scenarios. Put their files in a folder called scenarios, beside its survey.",
    ),
    "households": (
        _file("households"),
        "This study has no survey of whole households, so that method cannot run. Choose the town to see it.",
    ),
    "cases to count": (
        _has_cases,
        "A profile needs an outcome that is never below 0, and a table with few enough categories to read.",
    ),
    "published rates": (
        lambda work: any(outcome.rates is not None for outcome in work.study.outcomes.values()),
        "This study takes every outcome from its survey. Every district of 2021 has some from the ONS's published "
        "rates, and lesson 11 adds one to a practice study.",
    ),
    "a benchmark": (
        lambda work: work.study.benchmarks,
        "This study declares no benchmark. Every district of 2021 has the published rates of the police force areas.",
    ),
}


def needs_of(cell: str) -> list[str]:
    """Return what a cell's first line asks for.

    >>> needs_of("# Needs boundaries and wards.\\nfigure")
    ['boundaries', 'wards']
    """
    found = _LINE.match(cell)
    return [need for need in found[1].split(" and ") if need in NEEDS] if found else []


def lack(work: Any, cell: str) -> str | None:
    """Say why a study cannot run a cell, if it cannot."""
    for has, why_not in (NEEDS[need] for need in needs_of(cell)):
        if not has(work):
            return why_not if isinstance(why_not, str) else why_not(work)
    return None


class Skipper:
    """Rewrites such a cell before IPython runs it. Its names become None, so that nothing stale is saved under them."""

    def __init__(self, work: Any) -> None:
        self.work = work

    def __call__(self, lines: list[str]) -> list[str]:
        cell = "".join(lines)
        if (reason := lack(self.work, cell)) is None:
            return lines
        try:
            statements = ast.parse(cell).body
        except SyntaxError:
            return lines
        targets = [target for each in statements if isinstance(each, ast.Assign) for target in each.targets]
        names = {node.id for target in targets for node in ast.walk(target) if _is_set(node)}
        return [*(f"{name} = None\n" for name in sorted(names)), f"print({reason!r})\n"]

    def watch(self, shell: Any) -> None:
        rules = shell.input_transformers_cleanup
        rules[:] = [*(rule for rule in rules if not isinstance(rule, Skipper)), self]


def _is_set(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
