"""What an atlas and a report say of an outcome, in sentences that need no training.

`summary` speaks of the whole study, and `beside_the_map` and `trust` of a layer. `against_average` and
`among_the_highest` are about one place. `dates`, `method` and `about_the_fit` say how the estimates were made.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simcrime.errors import counted
from simcrime.estimation.area_effects import CLUSTERS
from simcrime.plots.web.layers import Layer
from simcrime.plots.web.readings import UNTESTED, Reading, Residents
from simcrime.study.names import noun, table_in_words
from simcrime.study.words import capitalised, joined

_POOR_FIT = 0.02  # of people misplaced; rounding to whole people and blurred tables cause less
_MOST_NAMED = 10  # areas on one side of the average, in a sentence
_OF_A_SAMPLE = r" (?:residents|people|adults|respondents|households|answers|interviews)(?!['\u2019])"
_DATE = re.compile(rf"\b(?:19|20)\d\d(?:[-/\u2013]\d{{2,4}})?\b(?!{_OF_A_SAMPLE})")  # such as 2024, or 2013-14
NOT_CAUSES = "The reasons are patterns in the survey's answers. They are not causes, and say nothing of who offends."


def summary(reading: Reading, layer: Layer) -> dict[str, str]:
    """Return five sentences: whom it is about, for when, the overall rate, which areas differ, and how sure it is."""
    return {
        "whom": _whom(reading),
        "when": _when(reading),
        "overall": _overall(reading),
        "differences": _differences(reading, layer),
        "trust": trust(reading, layer),
    }


def _whom(reading: Reading) -> str:
    study = reading.study
    words = study.words
    people = f"{words.whom or words.people} {words.group(reading.options.where)}".strip()
    if reading.options.per is not None:  # its base is not people
        whom = people
    elif reading.estimator.measurement.counts == "households":
        whom = f"some {round(reading.overall['base'], -1):,.0f} households of {people}"
    else:
        whom = f"the {reading.overall['base']:,.0f} {people}"
    place = reading.area_name or "the study area"
    has_local_rates = any(shift.frame.benchmark.stretch for shift in reading.estimator.shifts)
    instead = "counted" if study.survey_zone or has_local_rates else "found by asking people in each place"
    return f"These figures are about {whom} in {place}, and are estimated by a model rather than {instead}."


def _when(reading: Reading) -> str:
    words, estimator = reading.study.words, reading.estimator
    dates = {"the survey": estimator.measurement.source or words.survey, "the census": words.census}
    if not estimator.measurement.is_asked:
        dates = {"the rates": estimator.measurement.source, "the census": words.census}
    undated = [source for source, date in dates.items() if not date]
    lack = f"; the study gives no date for {joined(undated, 'or')}" if undated else ""
    level = f", and everyone's level is brought into line with {estimator.benchmark_labels}" * bool(estimator.benchmark)
    return f"The estimates apply {estimator.origin} to the people of {words.census or 'a census'}{level}{lack}."


def dates(reading: Reading) -> str:
    """Return only the dates of an outcome's sources, as in "2013-14, updated with rates of 2025"."""
    estimator = reading.estimator
    first, *later = _DATE.findall(estimator.origin) or ["an unknown date"]
    for step in estimator.benchmark.steps if estimator.benchmark else []:
        later += _DATE.findall(step.label or "") or ["an unknown date"]
    later = [date for date in dict.fromkeys(later) if date != first]
    is_updated = estimator.benchmark or (estimator.published and estimator.measurement.is_asked)
    return f"{first}, updated with rates of {joined(later)}" if later and is_updated else joined([first, *later])


def dated(reading: Reading) -> str:
    """Return the few words that must stay beside a figure: its dates, and whether the study calls it illustrative."""
    when, words = dates(reading), ["Illustrative."] if is_illustrative(reading) else []
    return " ".join([*words, f"From data of {when}."] if _DATE.search(when) else words)


def is_illustrative(reading: Reading) -> bool:
    """Say whether the study's credit calls its figures illustrative, as that of a real place does."""
    return "illustrative" in reading.study.credit.lower()


def _overall(reading: Reading) -> str:
    scale, overall = reading.scale, reading.overall
    likely = f", with a likely range of {scale.number(overall['lower'])} to {scale.number(overall['upper'])}"
    estimate = f"The overall estimate for “{reading.label}” is {scale.number(overall['rate'])} {scale.after}"
    return f"{estimate}{likely if np.isfinite(overall['lower']) else ''}."


def _differences(reading: Reading, layer: Layer) -> str:
    verdicts = reading.tables[layer]["verdict"]
    if len(verdicts) == 1:
        return f"There is only one {layer.noun}, so there are none to compare."
    if (verdicts == UNTESTED).all():
        return f"These estimates cannot be tested against the average, so no {layer.noun} is called high or low."
    clauses = []
    for verdict, side in {"higher": "above", "lower": "below"}.items():
        if names := sorted(layer.names[verdicts == verdict]):
            which = f" ({'; '.join(names)})" if len(names) <= _MOST_NAMED else ""
            clauses.append(f"{len(names):,} {'is' if len(names) == 1 else 'are'} clearly {side} that average{which}")
    if not clauses:
        return f"None of the {len(verdicts):,} {layer.plural} can be told apart from that average."
    if unclear := (verdicts == "unclear").sum():
        clauses.append(f"the other {unclear:,} cannot be told apart from it")
    return f"Of the {len(verdicts):,} {layer.plural}, {joined(clauses)}."


def trust(reading: Reading, layer: Layer) -> str:
    """Say how far out a typical figure of a layer could be."""
    table = reading.tables[layer]
    advice = "Use the estimates as a rough guide, and not as a league table"
    if table["lower"].isna().all():
        return f"{advice}, because they come with no measure of their error."
    margin = reading.scale.gap((table["upper"] - table["lower"]).median() / 2)
    more = ", and by more once local differences are allowed for" if reading.estimator.area_effects.sd is None else ""
    return f"{advice}, because a typical {layer.noun}'s figure could be out by {margin} either way{more}."


def beside_the_map(reading: Reading, layer: Layer) -> str:
    """Shades look surer than they are, so say how many of them can be relied on."""
    verdicts = reading.tables[layer]["verdict"]
    if len(verdicts) == 1:
        return ""
    if (verdicts == UNTESTED).all():
        return "These differences have not been tested, and may be chance."
    average = f"the average of {reading.scale.number(reading.overall['rate'])}"
    clear = verdicts.isin(["higher", "lower"]).sum()
    how_many = f"{clear:,}" if clear else "None"
    differ = (
        f"{how_many} of the {len(verdicts):,} {layer.plural} clearly differ{'' if clear > 1 else 's'} from {average}."
    )
    if not (verdicts == "unclear").any():
        return differ
    return f"{differ} {'Other' if clear else 'The'} differences in shade may not be real."


def against_average(reading: Reading, place: Any) -> list[str]:
    """Return the pieces of a sentence that sets one row of a reading's tables against the whole study."""
    scale, average = reading.scale, reading.overall["rate"]
    if not np.isfinite(place.rate):
        return ["Nobody whom this estimate is about lives here."]
    gap = scale.shown_gap(place.rate, average)
    whole = f" the average for {reading.area_name or 'the whole area'} ({scale.number(average)})"
    if not gap:
        return ["That is level with", whole, "."]
    side, direction = ("above", "higher") if gap > 0 else ("below", "lower")
    endings = {
        "unclear": f", but the gap is within the margin of error, so it may not really be {direction}.",
        UNTESTED: ". The gap has not been tested, and may be chance.",
    }
    ending = endings.get(place.verdict, ", and the gap is too large to put down to the margin of error.")
    return ["That is ", scale.gap(gap), f" {side}", whole, ending, *_against_the_range(reading, place)]


def _against_the_range(reading: Reading, place: Any) -> list[str]:
    """Explain a verdict that seems at odds with the likely range, as those are shown."""
    below, above = reading.scale.shown_gap(np.array([place.lower, place.upper]), reading.overall["rate"])
    if place.verdict in ("higher", "lower") and below <= 0 <= above:
        return [
            " Its likely range still takes in the average, because that range also allows for every place's figure "
            "being too high or too low together, which would leave the gap as it is."
        ]
    if place.verdict == "unclear" and (below > 0 or above < 0):
        return [" Its likely range leaves out the average, but the average is an estimate too."]
    return []


def among_the_highest(reading: Reading, layer: Layer) -> list[list[str]]:
    """Return, for each place, the pieces of two sentences: its chance of being among the highest, and its rank."""
    table, top = reading.tables[layer], reading.tops[layer]
    highest = f"among the {top:,} highest" if top > 1 else "the highest"
    opening = f"Its chance of being {highest} of the {table['rate'].count():,} {layer.plural} is "

    def pieces(chance: float, first: float, last: float) -> list[str]:
        likely = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"about {chance:.0%}"
        ranks = [f"{first:,.0f}"] if first == last else ["between ", f"{first:,.0f}", " and ", f"{last:,.0f}"]
        return [opening, likely, ". Counting the highest as 1, its rank is likely to be ", *ranks, "."]

    rows = table[["chance_top", "rank_lower", "rank_upper"]].to_numpy(float)
    return [pieces(*row) if np.isfinite(row).all() else [] for row in rows]


def about_the_profiles(reading: Reading) -> dict[str, Any]:
    """Return the words around an outcome's profiles: a title, two headings, and a name for each row."""
    words, measurement = reading.study.words, reading.estimator.measurement
    whom = "households" if measurement.counts == "households" else words.people
    is_of_victims = "victim" in measurement.label.lower() and reading.label == measurement.label
    cases = "incidents" if measurement.measure != "prevalence" else "victims" if is_of_victims else "those counted"
    groups = [
        {column: category} for column, table in reading.profiles.items() for category in table.index.unique(level=1)
    ]
    return {
        "title": "Who the victims are likely to be" if cases == "victims" else "Who is likely to be in this figure",
        "headings": [f"Share of {cases} (likely range)", f"Share of all {whom} {measurement.subgroup}".strip()],
        "groups": [capitalised(re.sub(r"^(who are|who|whose) ", "", words.group(group))) for group in groups],
        "note": f"These estimates are for “{reading.label}”. They say nothing of who offends.",
    }


def on_few_respondents(table: pd.DataFrame) -> np.ndarray:
    return np.where(table["few_respondents"], "It rests on few of the survey's respondents.", "")


def method(reading: Reading) -> list[str]:
    """Say what the estimate draws on, what it lacks, and what it assumes."""
    return list(dict.fromkeys([*_parts(reading), *ranges(reading), *for_readers(reading.estimator.assumptions)]))


def _parts(reading: Reading) -> Iterator[str]:
    """Say which parts of the model the estimate has, and which it lacks."""
    study, estimator = reading.study, reading.estimator
    drawn_on = ["who lives in each zone", *(f"its {study.words.name(name)}" for name in estimator.context)]
    drawn_on += ["the mix of people in its neighbourhood"] * estimator.uses_make_up
    drawn_on += ["published rates for larger areas"] * bool(estimator.shifts)
    drawn_on += [f"its {study.words.name(name)}" for name in estimator.predictors]
    yield f"The estimate draws on {joined(drawn_on)}."
    if study.levels:
        tables = [f"{table_in_words(study, name)} (by {noun(study, level)})" for name, level in study.levels.items()]
        known = f"Some census counts are given only for larger areas: {joined(tables)}."
        yield f"{known} Each zone's share of them is estimated from who lives there, which widens its likely range."
    if not estimator.context:
        lack = "The study's area context is not used" if study.context else "The study has no area context"
        yield f"{lack}, such as deprivation, so places probably differ more than is shown."
    if not estimator.uses_make_up:
        lack = "are not used"
        if not estimator.measurement.is_asked:
            lack = "cannot be measured from published rates"
        elif not estimator.design.has_neighbours:
            lack = "cannot be measured, as the survey does not say who lives near whom"
        yield f"Neighbourhood effects, which are what neighbours add to a person's risk, {lack}."
    if not estimator.shifts:
        has_one = estimator.measurement.name in study.benchmarks
        lack = "The study's benchmark is not used" if has_one else "The study has no benchmark for this outcome"
        yield f"{lack}, so the level is the survey's own, and is not checked against any published local rate."


def ranges(reading: Reading) -> Iterator[str]:
    """Say what the likely ranges allow for."""
    estimator = reading.estimator
    if not estimator.interval:
        return
    level = f"A likely range should hold the true figure {100 * estimator.interval:g} times in 100."
    local = "local differences that the census does not show"
    if estimator.area_effects.sd is None:
        yield f"{level} These leave out {local}, so they are too narrow."
    elif estimator.area_effects.source == CLUSTERS:
        yield f"{level} It allows for the survey being a sample, and for {local}, as the survey measures them."
    else:
        yield f"{level} It allows for the survey being a sample, and for {local}, whose size is an assumption."


def for_readers(messages: list[str]) -> list[str]:
    """Leave out the sentences that tell an analyst which setting to change."""
    sentences = [re.split(r"(?<=\.) ", message) for message in dict.fromkeys(messages)]
    return [" ".join([first, *(each for each in rest if "`" not in each)]) for first, *rest in sentences]


def about_the_fit(residents: Residents) -> list[str]:
    """A run's own warnings may name files and respondents, which a page that is handed on must not."""
    notices = []
    if (misplaced := residents.misplaced) > _POOR_FIT:
        problem = f"The model fits the census poorly: it puts {misplaced:.0%} of residents in a wrong category."
        notices.append(f"{problem} Treat every figure with extra care.")
    if count := len(residents.warnings):
        notices.append(f"Fitting this study gave {counted(count, 'warning')}. Whoever made this page can say more.")
    return notices
