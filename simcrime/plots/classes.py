"""Cutting values into a map's classes."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from simcrime.common.arguments import as_list, checked_number
from simcrime.common.labels import find
from simcrime.errors import refusal
from simcrime.methods.kernels import with_a_cache

MISSING_COLOUR, UNCLEAR_COLOUR = "#6b6b6b", "#d2d2d2"
PALETTES = {"risk": "YlOrBr", "count": "Blues", "error": "Purples"}
_MOST_STEPS = 7
_STEPS_IN_AN_INTERVAL = 8  # so that a step is at least half a standard error
_LEAST_REACH = 0.035  # of the baseline: the least change that gets the strongest colour
_NO_CHANGE = 1e-12  # of the baseline, below which a change is only the arithmetic's rounding


@dataclass(frozen=True)
class Classes:
    breaks: np.ndarray  # each class includes its upper end
    labels: list[str]
    colours: list[str]

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return each value's class; a missing value gets the number after the last."""
        return np.where(np.isnan(values), len(self.labels), np.searchsorted(self.breaks, values))

    def paint(self, values: np.ndarray) -> np.ndarray:
        return np.array([*self.colours, MISSING_COLOUR])[self.of(values)]

    def coloured(self, palette: str) -> "Classes":
        return replace(self, colours=sequential(len(self.labels), palette))


VERDICTS = Classes(
    np.array([0.5, 1.5]),
    ["clearly below average", "not clearly different", "clearly above average"],
    ["#4393c3", "#e6e6e6", "#d6604d"],
)
VERDICT_NUMBERS = {"lower": 0, "unclear": 1, "higher": 2}


def _places(span: float) -> int:
    """Return the decimal places that cut a span into at least 30 steps."""
    return int(np.clip(np.ceil(np.log10(30 / span)), 0, 9)) if span > 0 else 1


def _shades(palette: str, first: float, last: float, classes: int) -> list[str]:
    return [to_hex(colour) for colour in colormaps[palette](np.linspace(first, last, classes))]


def sequential(classes: int, palette: str = "risk") -> list[str]:
    return _shades(PALETTES[find(palette, PALETTES, "palette", "palette")], 0.08, 0.92, classes)


def steps(values: np.ndarray, widths: np.ndarray) -> Classes:
    """Return round classes of equal width, which are no finer than intervals of some widths can bear."""
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = np.quantile(values, [0.02, 0.98])
    blur = np.nanmedian(widths) / _STEPS_IN_AN_INTERVAL if np.isfinite(widths).any() else 0
    least = max((high - low) / (_MOST_STEPS - 1), blur, 1e-9)
    power = 10 ** np.floor(np.log10(least))
    step = next(power * times for times in (1, 2, 2.5, 5, 10) if power * times >= least)
    cuts = np.round(step * np.arange(np.floor(low / step) + 1, np.ceil(high / step)), 12)
    classes = classify(values, breaks=list(cuts))
    # A few classes get shades that are near each other, or small differences would look as stark as large ones.
    reach = 0.42 * min(len(cuts) / (_MOST_STEPS - 1), 1) ** 0.5
    shades = _shades(PALETTES["risk"], 0.5 - reach, 0.5 + reach, len(cuts) + 1)
    return replace(classes, colours=shades)


def classify(
    values: np.ndarray, scheme: str = "quantiles", classes: int = 5, breaks: Sequence[float] | None = None
) -> Classes:
    """Breaks are rounded to the figures that the legend shows, so that the legend is exactly true."""
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    is_whole = bool((values % 1 == 0).all()) and breaks is None
    if breaks is not None:
        breaks = [checked_number(cut, "breaks", -np.inf) for cut in as_list(breaks)]
        cuts = np.unique(breaks)
        places = max(len(np.format_float_positional(cut, 9).partition(".")[2]) for cut in breaks) if breaks else 1
    else:
        usual_range = np.ptp(np.quantile(values, [0.05, 0.95])) or np.ptp(values)
        places = 0 if is_whole else _places(usual_range)
        classes = checked_number(classes, "classes", 1, 256, whole=True)
        cuts = _cuts(values, scheme, classes, places, is_whole)
    labels = _labels(values, cuts, places, is_whole)
    if breaks is not None and len(cuts):
        labels[0] = f"up to {cuts[0]:,.{places}f}"
        labels[-1] = f"over {cuts[-1]:,.{places}f}"
    return Classes(np.asarray(cuts, float), labels, sequential(len(labels)))


def _cuts(values: np.ndarray, scheme: str, classes: int, places: int, is_whole: bool) -> np.ndarray:
    """Return the upper end of each class but the last. A few distinct values get a class each."""
    mapclassify = with_a_cache(lambda: import_module("mapclassify"))
    scheme = _scheme(scheme, mapclassify.CLASSIFIERS)
    distinct = np.unique(values)
    if len(distinct) <= classes:
        midpoints = (distinct[1:] + distinct[:-1]) / 2
        return distinct[:-1] if is_whole else np.unique(np.round(midpoints, places))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not enough unique values")  # ties just give fewer classes
        try:
            cuts = mapclassify.classify(values, scheme, k=classes).bins[:-1]
        except (ValueError, TypeError, IndexError) as error:
            remedy = "Choose another scheme, or give `breaks`."
            raise refusal("scheme", f"'{scheme}' cannot class these values ({error}).", remedy) from error
    cuts = np.unique(np.floor(cuts) if is_whole else np.round(cuts, places))
    return cuts[(cuts >= values.min()) & (cuts < values.max())]


def _scheme(name: str, known: Sequence[str]) -> str:
    """Match a scheme whatever its punctuation, and whether or not it is plural."""

    def bare(word: object) -> str:
        return re.sub(r"[\W_]|s$", "", str(word).lower())

    by_bare_name = {bare(each): each for each in known} | {bare("jenks"): "FisherJenks"}
    return by_bare_name.get(bare(name)) or find(name, known, "scheme", "scheme")


def _labels(values: np.ndarray, cuts: np.ndarray, places: int, is_whole: bool) -> list[str]:
    step = 10.0**-places
    lowest = np.floor(values.min() / step + 1e-9) * step
    highest = np.ceil(values.max() / step - 1e-9) * step
    starts = [lowest, *(cuts + 1 if is_whole else cuts)]
    return [
        f"{low:,.{places}f} to {high:,.{places}f}" if high > low else f"{low:,.{places}f}"
        for low, high in zip(starts, [*cuts, highest], strict=True)
    ]


def diverge(values: np.ndarray, baseline: float = 0) -> Classes:
    """Return seven classes of equal width, with no change in the middle of the fourth.

    Args:
        baseline: What the values are changes in. One that is a trifle beside it stays pale, even if it is the largest.
    """
    reach = max(abs(values[np.isfinite(values)]).max(initial=0), _LEAST_REACH * abs(np.nan_to_num(baseline))) or 1
    half_width = float(f"{reach / 7:.1g}")  # to one figure, so that the breaks are round
    width = 2 * half_width
    cuts = np.round((np.arange(6) - 2.5) * width, 12)
    labels = [
        f"below {cuts[0]:+,g}",
        *(f"{low:+,g} to {high:+,g}" for low, high in pairwise(cuts)),
        f"above {cuts[-1]:+,g}",
    ]
    return Classes(cuts, labels, _shades("RdBu_r", 0.05, 0.95, len(labels)))


def clear_changes(what_if: pd.DataFrame) -> pd.Series:
    """Return a what-if's changes, with minus infinity for each whose interval spans zero."""
    change = what_if["change"].astype(float)
    if not {"lower", "upper", "baseline"} <= set(what_if):
        return change
    is_unchanged = abs(change) <= _NO_CHANGE * abs(what_if["baseline"])
    spans_zero = (what_if["lower"] <= 0) & (what_if["upper"] >= 0)
    return change.mask(spans_zero, -np.inf).mask(is_unchanged, 0)


def with_unclear(classes: Classes) -> Classes:
    """Add a grey class for the changes that `clear_changes` has marked."""
    breaks = np.append(np.finfo(float).min, classes.breaks)
    return Classes(breaks, ["direction unclear", *classes.labels], [UNCLEAR_COLOUR, *classes.colours])
