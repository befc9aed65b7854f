"""The numbers, colours and words that an atlas's script shows. Nothing about any respondent is among them.

A `View` is one way to colour the map: `own_views` gives an outcome's rate and verdict, and `change_view` a what-if.
`Content` gathers the views, the estimates and any police records into the data that the page holds as JSON.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from simcrime.io.files import FORMULA
from simcrime.plots.canvas import as_shown
from simcrime.plots.classes import (
    MISSING_COLOUR,
    VERDICT_NUMBERS,
    VERDICTS,
    Classes,
    classify,
    clear_changes,
    diverge,
    steps,
    with_unclear,
)
from simcrime.plots.police import DIFFERENT, Recorded, part_played
from simcrime.plots.web import sentences
from simcrime.plots.web.layers import Geography, Layer
from simcrime.plots.web.readings import UNTESTED, Reading, Scale
from simcrime.study.words import capitalised

VERDICT_WORDS = [*VERDICTS.labels, UNTESTED]
_CHANGE_HEADINGS = {"change": "What-if change", "lower": "Change, low", "upper": "Change, high"}
_POLICE_DECIMALS = 1


@dataclass(frozen=True)
class View:
    """One way to colour the map.

    Attributes:
        key, name, title: In the page's address, in the list of views, and after the outcome in the map's heading.
        values: For each layer, what `classes` cuts up.
        columns: For each layer, any numbers that the table gains.
        sentences: For each layer, what is said of a what-if's change in each place.
        summary: What is said of a what-if for the whole study, starting with its name.
    """

    key: str
    name: str
    title: str
    unit: str
    classes: Classes
    values: dict[Layer, pd.Series]
    columns: dict[Layer, pd.DataFrame] = field(default_factory=dict)
    sentences: dict[Layer, list[str]] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)


def own_views(reading: Reading) -> list[View]:
    """Return the rate and the verdict. Layers share their classes, so that a colour means the same on each."""
    factor, unit = as_shown(reading.scale.unit)
    finest = factor * next(iter(reading.tables.values()))[["rate", "lower", "upper"]]
    classes = steps(finest["rate"].to_numpy(), (finest["upper"] - finest["lower"]).to_numpy())
    rates = {layer: factor * table["rate"] for layer, table in reading.tables.items()}
    verdicts = {layer: table["verdict"].map(VERDICT_NUMBERS).astype(float) for layer, table in reading.tables.items()}
    views = [View("rate", "Estimated rate", "estimated", f"{unit}, estimated", classes, rates)]
    if any(each.notna().any() for each in verdicts.values()):
        name = "Above or below average"
        views.append(View("verdict", name, "estimated", "Against the whole area", VERDICTS, verdicts))
    return views


def change_view(reading: Reading, changes: dict[Layer, pd.DataFrame], overall: pd.DataFrame, share: float) -> View:
    """Show a share of what `what_if` gave for each layer, and for the whole study.

    The classes are those of the scenario in full, so that a part of it looks paler.
    """
    scale = reading.scale
    parts = {layer: _part_of_change(change, reading.tables[layer]["base"], share) for layer, change in changes.items()}
    finest = next(iter(changes.values()))
    name = finest.attrs["scenario"] + (f" ({share:.0%} of it)" if share < 1 else "")
    of_study = _part_of_change(overall, reading.overall["base"], share).iloc[0]
    return View(
        key="change",
        name="What-if change",
        title=f"estimated change under “{name}”",
        unit=f"Change in {'percentage points' if scale.sign else scale.unit}",
        classes=with_unclear(
            diverge(scale.factor * finest["change"].to_numpy(), scale.factor * reading.overall["rate"])
        ),
        values={layer: scale.factor * clear_changes(part) for layer, part in parts.items()},
        columns={
            layer: scale.factor * part[list(_CHANGE_HEADINGS)].rename(columns=_CHANGE_HEADINGS)
            for layer, part in parts.items()
        },
        sentences={layer: [in_words(row, scale) for row in part.itertuples()] for layer, part in parts.items()},
        summary=[
            f"What if: {name}",
            f"For {reading.area_name or 'the whole area'}: {in_words(of_study, scale)}",
            f"The what-if, in full: {finest.attrs['definition']}",
            "It changes only the mix of residents, and does not show cause and effect.",
        ],
    )


def _part_of_change(change: pd.DataFrame, base: pd.Series | float, share: float) -> pd.DataFrame:
    """Part of a scenario is a mix of the people before and after it, so its change is that part of the whole."""
    after = share * (base + change["base_change"])
    part = change[list(_CHANGE_HEADINGS)].mul(after / (after + (1 - share) * base), axis=0)
    return part.assign(baseline=change["baseline"])


def in_words(row: pd.Series, scale: Scale) -> str:
    """Put one row of `what_if` in a sentence, with the figures that a small change needs."""
    if pd.isna(row.change):
        return "There is no estimate of the change."
    if abs(row.change) <= 1e-12 * abs(row.baseline):
        return "The estimate would not change."
    finer = Scale(scale.unit, scale.decimals + 1)
    low, high = (f"{finer.factor * end:+z,.{finer.decimals}f}" for end in (row.lower, row.upper))
    points = " percentage points" if scale.sign else ""
    if row.lower <= 0 <= row.upper:
        return f"The survey cannot tell which way the estimate would move: the likely range is {low} to {high}{points}."
    least, most = sorted(finer.factor * abs(end) for end in (row.lower, row.upper))
    likely = f" (likely range {least:,.{finer.decimals}f} to {most:,.{finer.decimals}f})" if pd.notna(row.lower) else ""
    is_trifle = round(scale.factor * row.change, scale.decimals) == 0
    change = f"{'rise' if row.change > 0 else 'fall'} by {finer.gap(row.change)}{likely}"
    return f"The estimate would hardly move: it would {change}." if is_trifle else f"The estimate would {change}."


class Content:
    """All that the page's script reads, in `data`.

    Sentences repeat from place to place, so each piece of one is kept once, and called for by number.

    Args:
        about: More columns for the download, which say how the figures were made.
        has_profiles: False to leave out the profiles, which are slow.
    """

    def __init__(
        self, geography: Geography, readings: dict[Reading, list[View]], about: dict[str, str], has_profiles: bool
    ) -> None:
        self.geography, self.has_profiles = geography, has_profiles
        self.pieces: dict[str, int] = {"": 0}
        self.data: dict[str, Any] = {
            "title": geography.study.title,
            "areaName": geography.area_name,
            "credit": geography.study.credit,
            "layers": [self._layer(layer) for layer in geography.layers],
            "main": geography.layers.index(geography.main),
            "outcomes": [self._outcome(reading, views) for reading, views in readings.items()],
            "police": _police_content(geography, [name for each in readings for name in each.estimator.predictors]),
            "postcodes": geography.postcodes,
            "about": about,
            "notCauses": sentences.NOT_CAUSES,
            "verdicts": VERDICT_WORDS,
            "formula": FORMULA.pattern,
        }
        self.data["pieces"] = list(self.pieces)

    def _numbered(self, pieces: Iterable[str]) -> list[int]:
        return [self.pieces.setdefault(piece, len(self.pieces)) for piece in pieces]

    def _layer(self, layer: Layer) -> dict[str, Any]:
        return {
            "key": str(layer.groups.name),
            "noun": layer.noun,
            "plural": layer.plural,
            "ofZones": layer.is_of_zones,
            "names": layer.names.tolist(),
            "codes": None if layer.codes is None else layer.codes.tolist(),
            "holders": self.geography.holders(layer),
            "cautions": self._numbered(self.geography.cautions(layer)),
        }

    def _outcome(self, reading: Reading, views: list[View]) -> dict[str, Any]:
        scale, source = reading.scale, reading.estimator.source
        return {
            "key": reading.estimator.measurement.name,
            "label": reading.label,
            "model": reading.estimator.in_words,
            "dates": capitalised(sentences.dates(reading)),
            "dated": sentences.dated(reading),
            "source": source and f"Modelled from {source[0].lower()}{source[1:]}",
            "unit": as_shown(scale.unit)[1].lower(),
            "sign": scale.sign,
            "after": scale.after,
            "decimals": scale.decimals,
            "average": _rounded(scale.factor * np.array([reading.overall["rate"]]), scale.decimals)[0],
            "summary": sentences.summary(reading, self.geography.main),
            "method": sentences.method(reading),
            "reasons": [capitalised(name) for name in reading.drivers[self.geography.main]],
            "views": [_legend(view) for view in views],
            "whatIf": [sentence for view in views for sentence in view.summary],
            "profile": profile_content(reading) if self.has_profiles else None,
            "layers": [self._estimates(reading, views, layer) for layer in self.geography.layers],
        }

    def _estimates(self, reading: Reading, views: list[View], layer: Layer) -> dict[str, Any]:
        table, scale = reading.tables[layer], reading.scale
        more = pd.concat([table[[]], *(view.columns[layer] for view in views if view.columns)], axis=1)
        return {
            **{name: _rounded(scale.factor * table[name], scale.decimals) for name in ("rate", "lower", "upper")},
            "clear": sentences.beside_the_map(reading, layer),
            "caveats": sentences.for_readers(reading.doubts[layer]),
            "trust": sentences.trust(reading, layer),
            "rank": [self._numbered(pieces) for pieces in sentences.among_the_highest(reading, layer)],
            "verdict": verdict_numbers(table).tolist(),
            "gap": [self._numbered(sentences.against_average(reading, place)) for place in table.itertuples()],
            "why": [self._numbered(pieces) for pieces in table["why"]],
            "caution": self._numbered(sentences.on_few_respondents(table)),
            "parts": _rounded(scale.factor * reading.drivers[layer], scale.decimals),
            "classes": [view.classes.of(view.values[layer].to_numpy(float)).tolist() for view in views],
            "more": {name: _rounded(column, scale.decimals + 1) for name, column in more.items()},
            "said": self._numbered(sentence for view in views for sentence in view.sentences.get(layer, [])),
        }


def profile_content(reading: Reading) -> dict[str, Any] | None:
    """Return an outcome's profiles. `shares` is (places, groups, 4): a share, its two limits, and the residents'."""
    if not reading.profiles:
        return None
    columns, places = ["share", "lower", "upper", "residents"], len(reading.main.names)
    shares = [table[columns].to_numpy().reshape(places, -1, len(columns)) for table in reading.profiles.values()]
    return sentences.about_the_profiles(reading) | {"shares": _rounded(100 * np.hstack(shares), 0)}


def _legend(view: View) -> dict[str, Any]:
    classes = view.classes
    keys = {"labels": [*classes.labels, "no value"], "colours": [*classes.colours, MISSING_COLOUR]}
    return {"key": view.key, "name": view.name, "title": view.title, "unit": view.unit, **keys}


def verdict_numbers(table: pd.DataFrame) -> np.ndarray:
    """Return the place of each row's verdict in `VERDICT_WORDS`."""
    return table["verdict"].map(VERDICT_NUMBERS).fillna(len(VERDICT_NUMBERS)).to_numpy(int)


def _police_content(geography: Geography, predictors: list[str]) -> dict[str, Any] | None:
    """Return what the page shows of police records. They are the same for every outcome, and apart from estimates."""
    if geography.study.police is None:
        return None
    recorded = Recorded(geography.study)
    tables = {layer: recorded.table(layer.groups) for layer in geography.layers}
    rates = {layer: table["rate"].round(_POLICE_DECIMALS).to_numpy() for layer, table in tables.items()}
    classes = classify(rates[geography.layers[0]]).coloured("count")  # quantiles, as centres dwarf everywhere else
    layers = [
        {
            "crimes": _rounded(table["crimes"], 0),
            "rate": _rounded(rates[layer], _POLICE_DECIMALS),
            "classes": classes.of(rates[layer]).tolist(),
            "types": _rounded(recorded.by_type(layer.groups), 0),
        }
        for layer, table in tables.items()
    ]
    return {
        "view": {
            "key": "police",
            "name": "Police records",
            "unit": recorded.unit,
            "labels": [*classes.labels, "no count"],
            "colours": [*classes.colours, MISSING_COLOUR],
        },
        "layers": layers,
        "types": [name if name in recorded.crimes else f"{name} (not counted as crime)" for name in recorded.counts],
        "decimals": _POLICE_DECIMALS,
        "people": geography.study.words.people,
        "period": recorded.period,
        "summary": recorded.summary,
        "different": DIFFERENT,
        "part": part_played(geography.study, predictors),
        "cautions": recorded.cautions,
        "credit": recorded.credit,
    }


def _rounded(values: Any, decimals: int) -> list[Any]:
    """Return numbers as the page's script takes them: rounded, and with None for NaN, which JSON lacks."""
    numbers = np.round(np.asarray(values, float), decimals) + 0.0
    written = (numbers if decimals else np.nan_to_num(numbers).astype(int)).astype(object)
    written[~np.isfinite(numbers)] = None
    return written.tolist()
