"""Writing areas' names on a map. One whose name does not fit gets a number, and a place in a key."""

from typing import Any

import numpy as np
import shapely
from matplotlib.patheffects import withStroke

from simcrime.plots.canvas import plain

_POINTS = 8
_LETTERS = 12  # in a line of a name
_OVERHANG = 1.15  # how much wider than its area a name may be


def label_points(shapes: Any) -> np.ndarray:
    """Return (areas, 2): the point of each that is furthest from its border."""
    radii = shapely.maximum_inscribed_circle(np.asarray(shapes), np.sqrt(shapes.area.to_numpy()) / 50)
    return shapely.get_coordinates(shapely.get_point(radii, 0))


def write_names(axes: Any, shapes: Any) -> str:
    """Label a map that has been laid out, and return its key."""
    shapes = shapes.iloc[np.argsort(shapes.index.astype("str"))]
    look = {"ha": "center", "va": "center", "fontsize": _POINTS, "linespacing": 0.95, "in_layout": False}
    halo = [withStroke(linewidth=2.2, foreground="white")]
    texts = [axes.text(x, y, "00", path_effects=halo, **look) for x, y in label_points(shapes)]
    boxes = [text.get_window_extent() for text in texts]
    corners = shapes.bounds.to_numpy()
    widths = (axes.transData.transform(corners[:, 2:]) - axes.transData.transform(corners[:, :2]))[:, 0]

    largest_first = np.argsort(-shapes.area.to_numpy())
    named = set()
    for area in largest_first:
        texts[area].set_text(plain(shapes.index[area], _LETTERS, split_words=False))
        box = texts[area].get_window_extent().padded(1)
        if box.width <= _OVERHANG * widths[area] and not box.count_overlaps(boxes[:area] + boxes[area + 1 :]):
            boxes[area] = box
            named.add(area)
    numbered: list[int] = []
    for area in (area for area in largest_first if area not in named):
        if boxes[area].shrunk(0.8, 0.7).count_overlaps([boxes[other].shrunk(0.8, 0.7) for other in numbered]):
            texts[area].remove()
        else:
            numbered.append(area)

    key = []
    for number, area in enumerate(sorted(numbered), 1):
        texts[area].set(text=str(number), fontweight="bold")
        key.append(f"{number} {shapes.index[area]}".replace(" ", "\N{NO-BREAK SPACE}"))
    left_out = len(shapes) - len(named) - len(numbered)
    return ";  ".join([*key, *[f"{left_out:,} too small to label"] * bool(left_out)])
