"""Saying in words what a scenario changes, where, and for how many."""

from collections.abc import Mapping, Sequence
from typing import Any

from simcrime.errors import counted
from simcrime.scenario.changes import Scenario
from simcrime.study import Study
from simcrime.study.traits import table_in_words
from simcrime.study.wording import in_words, joined


def define(scenario: Scenario, study: Study, reach: Sequence[tuple[float, int]]) -> str:
    """Return a sentence for each change. `reach` has the people and the zones that each one touches."""
    sentences = [
        f"{_where(change, study, zones)}, {_what(change, study, _about(people))}."
        for change, (people, zones) in zip(scenario.changes, reach, strict=True)
    ]
    return " ".join(sentences) or "Nothing changes."


def _about(people: float) -> str:
    return f"about {float(f'{people:.3g}'):,.0f}"


def _where(change: Mapping[str, Any], study: Study, zones: int) -> str:
    if zones == len(study.zones):
        return "Across the whole area"
    tests = [f"{study.words.name(column)} is {in_words(test)}" for column, test in change["areas"].items()]
    return f"In the {counted(zones, 'zone')} where {joined(tests)}"


def _what(change: Mapping[str, Any], study: Study, how_many: str) -> str:
    words = study.words
    people = words.people
    group = f"{people} {words.group(change.get('who'))}".strip()
    if "move" in change:
        share = f"{100 * change['move']:.4g}%"
        return f"{share} of {group} become {people} {words.group(change['to'])}, which is {how_many} {people}"
    if "add" in change:
        verb = "move in, shared among the zones by their size" if change["add"] >= 0 else "move away"
        return f"{abs(change['add']):,.0f} {group} {verb}"
    if "tables" in change:
        tables = "; ".join(table_in_words(study, study.column(name)) for name in change["tables"])
        return f"projected counts replace today's ({tables}), which changes {how_many} {people}"
    factor = change.get("scale", change.get("grow"))
    trend = f"{'rises' if factor >= 1 else 'falls'} by {100 * abs(factor - 1):.4g}%"
    rest = ", while the total stays the same" if change.get("keep_total") else ""
    return f"the number of {group} {trend}, or {how_many}{rest}"
