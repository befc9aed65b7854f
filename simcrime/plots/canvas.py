"""What every figure has: a title, the data's credit, and colours that are safe for colour-blind readers."""

import io
import textwrap
from typing import Any

from matplotlib.figure import Figure

from simcrime.study import Study

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
GREY = "#666666"


class Picture(Figure):
    """A figure that pyplot does not keep, so it shows once in a notebook and never piles up."""

    alt = ""  # what it shows, for readers who cannot see it

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


def plain(text: object, width: int = 200) -> str:
    """Wrap a label, and keep matplotlib from reading its dollar signs as mathematics."""
    return "\n".join(textwrap.fill(line, width) for line in str(text).split("\n")).replace("$", r"\$")


def new_figure(
    title: str,
    study: Study | None = None,
    size: tuple[float, float] = (8, 5),
    panels: int = 1,
    columns: int = 3,
    **shared: Any,
) -> tuple[Picture, list[Any]]:
    """Return a titled figure, and its panels in reading order."""
    figure = Picture(figsize=size, layout="constrained")
    figure.alt = (
        f"{study.title}: {title[:1].lower() + title[1:] if title[1:2].islower() else title}"
        if study and study.title
        else title
    )
    figure.suptitle(plain(figure.alt, int(size[0] * 9)), x=0.01, ha="left", fontsize=12, fontweight="bold")
    if study and study.credit:
        figure.supxlabel(plain(study.credit, int(size[0] * 16.5)), x=0.01, ha="left", fontsize=7.5, color=GREY)
    columns = min(columns, panels)
    axes = list(figure.subplots(-(-panels // columns), columns, squeeze=False, **shared).flat)
    for number, each in enumerate(axes):
        each.spines[["top", "right"]].set_visible(False)
        each.set_prop_cycle(color=COLOURS)
        if number >= panels:
            each.remove()
    return figure, axes[:panels]


def as_shown(unit: str) -> tuple[float, str]:
    """Return the factor and the words with which a unit is shown: a share becomes per cent."""
    return (100, unit.replace("share", "Per cent", 1)) if unit.startswith("share") else (1, unit[:1].upper() + unit[1:])
