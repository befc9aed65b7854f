"""Cutting values into a map's classes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

MISSING_COLOUR = "#b8b8b8"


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


def _places(span: float) -> int:
    """Return the decimal places that cut a span into at least 30 steps."""
    return int(np.clip(np.ceil(np.log10(30 / span)), 0, 9)) if span > 0 else 1


def sequential(classes: int) -> list[str]:
    return [to_hex(colour) for colour in colormaps["YlOrBr"](np.linspace(0.08, 0.92, classes))]


def classify(
    values: np.ndarray, scheme: str = "quantiles", classes: int = 5, breaks: Sequence[float] | None = None
) -> Classes:
    """Breaks are rounded to the figures that the legend shows, so that the legend is exactly true."""
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    is_whole = bool((values % 1 == 0).all()) and breaks is None
    places = 0 if is_whole else _places(np.ptp(np.quantile(values, [0.05, 0.95])) or np.ptp(values))
    if breaks is not None:
        cuts, places = np.unique(breaks), max(len(f"{cut:g}".partition(".")[2]) for cut in [0, *breaks])
    elif len(distinct := np.unique(values)) <= classes:
        cuts = distinct[:-1] if is_whole else np.unique(np.round((distinct[1:] + distinct[:-1]) / 2, places))
    else:
        import mapclassify

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Not enough unique values")  # ties just give fewer classes
            cuts = mapclassify.classify(values, scheme, k=classes).bins[:-1]
        cuts = np.unique(np.floor(cuts) if is_whole else np.round(cuts, places))
        cuts = cuts[(cuts >= values.min()) & (cuts < values.max())]
    step = 10.0**-places
    ends = [np.floor(values.min() / step + 1e-9) * step, *cuts, np.ceil(values.max() / step - 1e-9) * step]
    spans = [(low + (is_whole and number > 0), high) for number, (low, high) in enumerate(pairwise(ends))]
    labels = [f"{low:,.{places}f}" + (f" to {high:,.{places}f}" if high > low else "") for low, high in spans]
    if breaks is not None and len(cuts):
        labels[0], labels[-1] = f"up to {cuts[0]:,.{places}f}", f"over {cuts[-1]:,.{places}f}"
    return Classes(np.asarray(cuts, float), labels, sequential(len(labels)))


def diverge(values: np.ndarray) -> Classes:
    """Return seven classes of equal width, with no change in the middle of the fourth."""
    reach = float(np.nanmax(abs(values), initial=0)) or 1
    width = float(f"{reach / 3.5 / 2:.1g}") * 2
    cuts = np.round((np.arange(6) - 2.5) * width, 12)
    labels = [
        f"below {cuts[0]:+,g}",
        *(f"{low:+,g} to {high:+,g}" for low, high in pairwise(cuts)),
        f"above {cuts[-1]:+,g}",
    ]
    return Classes(cuts, labels, [to_hex(colour) for colour in colormaps["RdBu_r"](np.linspace(0.05, 0.95, 7))])
