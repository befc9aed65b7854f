"""A briefing: one printed page about one ward, with the same figures and sentences as its atlas."""

from typing import Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.errors import listed, refusal
from simcrime.plots.web import sentences
from simcrime.plots.web.content import VERDICT_WORDS, own_views, profile_content, verdict_numbers
from simcrime.plots.web.layers import Geography, Layer
from simcrime.plots.web.pages import Page, filled
from simcrime.plots.web.readings import Reading

_FEW_PLACES = 40  # among more, one may be too small to find without a ring round it
_MOST_OUTCOMES = 12  # that fit on the page
# The type is made smaller as the page fills, so that it prints on one sheet of A4 or of Letter. These measures of
# its length are for a wide font.
_POINTS_ON_A_SHEET, _LARGEST_POINTS = 540, 10
_FIXED_LINES, _LINES_A_ROW, _LETTERS_IN_A_LINE, _LETTERS_IN_A_CELL = 38, 1.2, 105, 62
_ROWS_OF_HEADINGS = 3


class Briefing(Page):
    """One page about one place. `Atlas.briefing` makes one.

    Attributes:
        place: The place's name, as the atlas spells it.
        paragraph: Its estimate, verdict, reasons and cautions, in words that can be passed on.
    """

    height = 1350  # which shows a briefing of one outcome without scrolling

    def __init__(
        self, place: str, reading: Reading, readings: list[Reading], geography: Geography, notices: list[str]
    ) -> None:
        self.reading, self.geography = reading, geography
        self.readings = [reading, *(each for each in readings if each is not reading)]
        self.row = row = _row_of(place, geography.main)
        self.place: str = geography.main.names.iloc[row]
        table, scale = reading.tables[geography.main], reading.scale
        own = table.iloc[row]
        likely = f", and probably between {scale.number(own.lower)} and {scale.number(own.upper)}"
        figure = f"{scale.number(own.rate)} {scale.after}{likely if np.isfinite(own.lower) else ''}"
        self.findings = [f"In {self.place}, a model puts “{reading.label}” at {figure}."] * bool(np.isfinite(own.rate))
        if len(table) > 1:
            self.findings += ["".join(sentences.against_average(reading, own)), "".join(own.why)]
        cautions = [geography.cautions(geography.main)[row], sentences.on_few_respondents(table)[row]]
        self.cautions = [*filter(None, cautions), *sentences.for_readers(reading.doubts[geography.main]), *notices]
        self.nature = (
            f"This is an estimate for the {reading.study.words.people} who live there, and not a count of crimes. "
            f"{sentences.summary(reading, geography.main)['when']}"
        )
        self.dated = sentences.dated(reading)
        illustrative = "The figures are illustrative." * sentences.is_illustrative(reading)
        self.paragraph = " ".join(filter(None, [*self.findings, self.nature, illustrative, *self.cautions]))

    def html(self) -> str:
        """Return the page."""
        reading, layer = self.reading, self.geography.main
        profile = profile_content(reading)
        outcomes = [self._figures(each) for each in self.readings[:_MOST_OUTCOMES]]
        ranges = " ".join(sentences.ranges(reading))
        rows = len(outcomes) + sum(len(each["with_unit"] + each["dates"]) // _LETTERS_IN_A_CELL for each in outcomes)
        rows += _ROWS_OF_HEADINGS * (len(outcomes) > 1)
        letters = len(self.paragraph + ranges + reading.study.credit)
        lines = _FIXED_LINES + rows * _LINES_A_ROW + letters / _LETTERS_IN_A_LINE
        return filled(
            "briefing.html",
            briefing=self,
            study=reading.study,
            layer=layer,
            outcomes=outcomes,
            ranges=ranges,
            points=min(round(_POINTS_ON_A_SHEET / lines, 1), _LARGEST_POINTS),
            more_outcomes=len(self.readings[_MOST_OUTCOMES:]),
            rank="".join(sentences.among_the_highest(reading, layer)[self.row]),
            profile=profile and profile | {"shares": profile["shares"][self.row]},
            map=self._map(),
            not_causes=sentences.NOT_CAUSES,
        )

    def _figures(self, reading: Reading) -> dict[str, Any]:
        """Return one outcome's row of the page's table, as text."""
        table, scale = reading.tables[self.geography.main], reading.scale
        numbers = table.iloc[self.row][["rate", "lower", "upper"]].to_dict() | {"average": reading.overall["rate"]}
        verdict = verdict_numbers(table)[self.row]
        return {
            **{name: scale.number(number) if pd.notna(number) else "" for name, number in numbers.items()},
            "label": reading.label,
            "with_unit": reading.label if scale.sign else f"{reading.label}, {scale.after}",
            "scale": scale,
            "dates": sentences.dates(reading),
            "verdict": VERDICT_WORDS[verdict],
            "colour": verdict,
        }

    def _map(self) -> dict[str, Any] | None:
        """Return each place's outline as an SVG path, with its colour, and the legend."""
        outlines, layer = self.geography.outlines, self.geography.main
        if outlines is None:
            return None
        view = own_views(self.reading)[0]
        shapes = outlines["layers"][self.geography.layers.index(layer)]
        # After a path's first point, SVG takes each pair as a step, just as the rings are kept.
        paths = [
            "".join(f"M0 0m{' '.join(map(str, ring))}z" for polygon in polygons for ring in polygon)
            for polygons in shapes["polygons"]
        ]
        return {
            "size": outlines["size"],
            "metres": outlines["metres"],
            "paths": paths,
            "point": shapes["points"][self.row] if len(paths) > _FEW_PLACES else None,
            "colours": view.classes.paint(view.values[layer].to_numpy(float)),
            "view": view,
            "remark": sentences.beside_the_map(self.reading, layer),
        }

    def __repr__(self) -> str:
        return f"Briefing: {self.reading.label}, in {self.place}"


def _row_of(place: object, layer: Layer) -> int:
    """Find a place by its code, or by its name whatever the case and punctuation, with or without "ward" after it."""
    wanted, names = labels.plain(labels.text(place)), layer.names.map(labels.plain)
    codes = layer.names.index if layer.codes is None else layer.codes
    for spellings in (layer.names == labels.text(place), names == wanted, codes.map(labels.plain) == wanted):
        if np.any(spellings):
            return int(np.argmax(spellings))
    if (with_noun := names + labels.plain(layer.noun) == wanted).any():
        return int(np.argmax(with_noun))
    holding = sorted(layer.names[names.str.contains(wanted, regex=False)]) if wanted else []
    remedy = f"Did you mean {listed(holding)}?" if holding else labels.suggestion(place, sorted(layer.names))
    raise refusal("briefing", f"There is no {layer.noun} '{place}'.", remedy)
