"""What-if scenarios: a list of changes to the population, and the change in an outcome that follows from them.

A `Scenario` is checked and read here, and `what_if` estimates its `Effect`. steps.py makes the changes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.adjust import adjust_tables
from simcrime.common.arguments import as_list, as_path
from simcrime.common.conditions import Where
from simcrime.common.rounding import round_fairly
from simcrime.errors import counted, listed, refusal, warn
from simcrime.estimation.options import INTERVAL, Options, takes_options
from simcrime.fitting.population import Population
from simcrime.io.boundaries import areas_for
from simcrime.io.settings import NUMBER, SCHEMA, Schema, checked, read_toml
from simcrime.io.tables import read_table
from simcrime.scenario.projected import read_projection, variables_of
from simcrime.study.areas import Areas
from simcrime.study.contents import Study, require_study
from simcrime.study.kinds import person_kinds
from simcrime.study.measurement import HOUSEHOLDS
from simcrime.study.names import table_in_words
from simcrime.study.words import in_words, joined

if TYPE_CHECKING:
    from simcrime.estimation.draws import Totals
    from simcrime.methods.expected_people import People

_EVERYWHERE: Schema = {"areas": dict}
CHANGES: dict[str, Schema] = {
    "scale": {"scale": NUMBER, "who": dict, "keep_total": bool, **_EVERYWHERE},
    "move": {"move": NUMBER, "who": dict, "to": dict, **_EVERYWHERE},
    "grow": {"grow": NUMBER, **_EVERYWHERE},
    "add": {"add": NUMBER, "who": dict, **_EVERYWHERE},
    "tables": {"tables": dict, **_EVERYWHERE},
}
PROJECTION: Schema = {"file": (str, list), "year": (int, str)}
_REQUIRED = {"scale": ("who",), "move": ("who", "to")}


@dataclass(frozen=True)
class Scenario:
    """Changes to the population, made in order. docs/reference.md describes each kind.

    >>> Scenario([{"move": 0.1, "who": {"work": "working"}, "to": {"work": "not working"}}], "Job losses").title
    'Job losses'
    """

    changes: Sequence[Mapping[str, Any]] = ()
    title: str = "Scenario"

    def __post_init__(self) -> None:
        if isinstance(self.changes, Mapping):  # a single change
            object.__setattr__(self, "changes", [self.changes])
        if not isinstance(self.changes, list | tuple):
            raise refusal(self.title, "A scenario is a list of changes.", 'Write, for example, [{"grow": 1.1}].')
        for where, change in self.numbered():
            verbs = [verb for verb in CHANGES if isinstance(change, Mapping) and verb in change]
            if len(verbs) != 1:
                raise refusal(where, "A change does exactly one thing.", f"Give it one of {', '.join(CHANGES)}.")
            checked(change, CHANGES[verbs[0]], where, _REQUIRED.get(verbs[0], ()))

    def numbered(self) -> list[tuple[str, Mapping[str, Any]]]:
        """Return each change, after its name for messages."""
        return [(f"{self.title}, change {number}", change) for number, change in enumerate(self.changes, 1)]

    @classmethod
    def load(cls, path: str | Path) -> Scenario:
        """Read a TOML file with a `title` and any number of `[[change]]` blocks."""
        path = as_path(path)
        settings = checked(read_toml(path), {"title": str, "change": list}, str(path))
        changes = settings.get("change", [])
        cls(changes, str(path))  # checks them, in messages that name the file
        for change in changes:
            for name, about in change.get("tables", {}).items():
                change["tables"][name] = _read_new_table(about, path.parent, f"{path}, table '{name}'")
        return cls(changes, settings.get("title", path.stem))

    def apply(self, study: Study) -> Study:
        """Return the study with the tables that this scenario implies, in whole people that agree with each other."""
        from simcrime.scenario.steps import Projection

        people = _people_today(study)
        study, projection = people.study, Projection(people, self.numbered())
        if study.household_tables:
            problem = f"Changes are made to people, so the new study has no {listed(study.household_tables)}."
            projection.doubts.warn(self.title, problem, "`what_if` keeps the tables of households.")
        kinds = projection.kinds
        by_cell, by_zone = np.empty((len(study.zones), len(kinds.table_of))), np.empty(len(study.zones))
        for batch in projection.batches():
            gains = batch.after - batch.before
            by_cell[batch.rows], by_zone[batch.rows] = gains.T @ kinds.sparse_incidence, gains.sum(axis=0)
        warn(projection.doubts)
        by_table = kinds.frames(by_cell, study)
        newcomers = np.floor(by_zone.round(6) + _offsets(study.zones)).astype(np.int64)
        totals = study.sizes + newcomers
        tables = {}
        for name, table in study.tables.items():
            changed = (table + study.at_level(name, by_table[name])).clip(lower=0)
            tables[name] = round_fairly(changed, study.at_level(name, totals), _offsets(table.index))
        levels = {name: level for name, level in study.levels.items() if name in tables}
        changes: dict[str, Any] = {
            "tables": tables,
            "totals": totals,
            "household_tables": {},
            "levels": levels,
            "shares": {},
        }
        # Published rates describe the zones as they are today, so today's are kept to set them against.
        changes |= {"wider": study.as_benchmarked, "whole": study.whole or (study.as_larger if study.wider else None)}
        # Maps, atlases and briefings repeat these words, and must not pass the new people off as the census's.
        what_if = f"the what-if “{self.title}”"
        changes["words"] = replace(study.words, census=f"{study.words.census or 'a census'}, as changed by {what_if}")
        changes["credit"] = f"The residents are those of {what_if}. {study.credit}".strip()
        if study.published_outcomes and HOUSEHOLDS in study.areas:
            changes["areas"] = study.areas.assign(
                **{HOUSEHOLDS: study.areas[HOUSEHOLDS] * totals / study.sizes.clip(1)}
            )
        return adjust_tables(study.replace(**changes)).study


# An area's own effect, and its residents' luck, are the same on both sides of a change.
@takes_options(without=["area_sd", "area_correlation", "chance"])
def what_if(
    study: Study | Population,
    scenario: Scenario | str | Path,
    outcome: str | Where,
    by: Any = None,
    interval: float | None = INTERVAL,
    **options: Any,
) -> pd.DataFrame:
    """Estimate how an outcome would change under a scenario. `outcome` and `by` are as for `estimate`.

    This is a change of composition, not a causal effect: people take on the risk of those who are like them today.
    The changes are made to the people that IPF expects from all the tables, so that no random search adds to the
    difference; or, given a population by any method but "anneal" or "ipf", to its own people. A zone keeps today's
    context, neighbourhood effect and benchmark shift on both sides.

    Returns:
        The `baseline` and `scenario` rates; their `change`, with `lower` and `upper` for the survey's sampling error;
        and `count_change` and `base_change`. In `attrs`, `definition` says what changes, where and for how many.
    """
    areas = areas_for(study.study if isinstance(study, Population) else require_study(study), by)
    warn(areas.doubts)
    return Effect(study, scenario, outcome, Options(interval=interval, **options)).table(areas)


def _people_today(source: Study | Population) -> People:
    """Return the people to whom changes are made: those that IPF expects, or a population's own if they are unlike."""
    from simcrime.methods.expected_people import LIKE_IPF, People
    from simcrime.methods.larger_areas import with_shares

    if not isinstance(source, Population):
        study = adjust_tables(source).study
        return People.expected(
            study if study.household_tables else with_shares(study), person_kinds(study, study.all_tables)
        )
    if source.method in LIKE_IPF:
        return People.expected(with_shares(source.adjustment.study), source.kinds)
    return People.placed(source.study, source.kinds, source.by_kind, source.method)


class Effect:
    """A scenario, carried out once, and then added up over any areas."""

    def __init__(self, source: Study | Population, scenario: Any, outcome: str | Where, options: Options) -> None:
        from simcrime.estimation.estimator import Estimator
        from simcrime.methods.expected_people import People
        from simcrime.scenario.steps import Projection

        scenario, people = _as_scenario(scenario), _people_today(source)
        study = people.study
        options.measurement(study, outcome)  # refuses a wrong outcome before the slow part
        projection = Projection(people, scenario.numbered())
        options = replace(options, area_sd=0, area_correlation=1)
        self.estimator = estimator = Estimator(projection.before, outcome, options)
        self.sides: list[Totals] = []
        for batch in projection.batches():
            parts = [estimator.totals_of(batch.rows, weights.T) for weights in (batch.before, batch.after)]
            self.sides = self.sides or [part.blank(len(study.zones)) for part in parts]
            for side, part in zip(self.sides, parts, strict=True):
                side.put(batch.rows, part)
        # The baseline is just what `estimate` gives. The first side can differ from that by a search's luck, or
        # because the scenario's subgroups are terms too, and take some of the credit from the effects of place.
        self.baseline = self.sides[0]
        if isinstance(source, Population):
            people = People.placed(source.study, source.kinds, source.by_kind, source.method)
        if isinstance(source, Population) or estimator.places[0].effects:
            self.baseline = Estimator(people, outcome, replace(options, interval=None)).zones
        warn([*projection.doubts, *estimator.caveats])
        caveats = ["A change of composition, not a causal effect.", *estimator.caveats, *estimator.assumptions]
        definition = _definition(scenario, study, projection.reach)
        self.attrs = estimator.attrs | {
            "scenario": scenario.title,
            "definition": definition,
            "caveat": " ".join(caveats),
        }

    def table(self, areas: Areas) -> pd.DataFrame:
        from simcrime.estimation import draws

        estimator = self.estimator
        (before, of_before), (after, of_after) = (estimator.draws(side, areas) for side in self.sides)
        old, new = estimator.rate(before), estimator.rate(after)
        change = new - old
        margin = np.full(len(change), np.nan)
        if of_before and of_after and estimator.interval:
            error = of_after.standard_error(lambda rows: of_after.of(rows) - of_before.of(rows))
            # The part of a cut zone that is inside a polygon may get more or less than its share of the change.
            of_zones = np.nan_to_num(self.sides[1].rate - self.sides[0].rate)
            of_cuts = np.sqrt(areas.variance_of_cuts(of_zones, self.sides[1].answered)) / draws.or_nan(after.answered)
            margin = draws.margin(np.hypot(error, of_cuts), estimator.interval)
        baseline = estimator.rate(self.baseline.over(areas.shares))
        scale = estimator.measurement.scale
        scenario = np.where(np.isnan(baseline), new, np.clip(baseline + change, scale.lowest, scale.highest))
        rates = {"baseline": baseline, "scenario": scenario, "change": change}
        rates |= {"lower": change - margin, "upper": change + margin}
        table = scale.per * pd.DataFrame(rates, areas.names)
        table["count_change"] = np.nan_to_num(new * after.base) - np.nan_to_num(old * before.base)
        table["base_change"] = after.base - before.base
        table.attrs = self.attrs | areas.attrs
        table.attrs["caveat"] = " ".join([table.attrs["caveat"], *map(str, areas.doubts)])
        return table


def _read_new_table(settings: Any, folder: Path, where: str) -> pd.DataFrame:
    """Read a table as study.toml would; or, given a `year`, the ONS's own files of projections."""
    settings = settings if isinstance(settings, dict) else {"file": str(settings)}
    if "year" in settings or isinstance(settings.get("file"), list):
        checked(settings, PROJECTION, where, ("file", "year"))
        return read_projection([folder / as_path(file) for file in as_list(settings["file"])], settings["year"])
    options = dict(checked(settings, SCHEMA["totals"], where, ("file",)))
    return read_table(folder / as_path(options.pop("file")), **options)


def _as_scenario(given: Any) -> Scenario:
    if isinstance(given, str | Path):
        return Scenario.load(given)
    return given if isinstance(given, Scenario) else Scenario(given)


def _offsets(codes: pd.Index) -> np.ndarray:
    """Each zone or area rounds up or down by its own fixed luck."""
    from simcrime.methods.kernels import zone_streams

    return zone_streams(codes, 0) % 1000 / 1000


def _definition(scenario: Scenario, study: Study, reach: Sequence[tuple[float, int]]) -> str:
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
        variables = [variables_of(study, name, "tables") for name in change["tables"]]
        tables = "; ".join(" by ".join(table_in_words(study, name) for name in each) for each in variables)
        return f"projected counts replace today's ({tables}), which changes {how_many} {people}"
    factor = change.get("scale", change.get("grow"))
    trend = f"{'rises' if factor >= 1 else 'falls'} by {100 * abs(factor - 1):.4g}%"
    rest = ", while the total stays the same" if change.get("keep_total") else ""
    return f"the number of {group} {trend}, or {how_many}{rest}"
