"""What every figure has: a title, the data's credit, and colours that are safe for colour-blind readers."""

import io
import math
import os
import textwrap
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from simcrime.common.arguments import as_path
from simcrime.errors import warn
from simcrime.fitting.population import Population
from simcrime.study.contents import Study, require_study

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
GREY = "#666666"
_TITLE_LETTERS, _CREDIT_LETTERS, _KEY_LETTERS = 9, 16.5, 15.5  # that fit in an inch
_KEY_LINE = 0.135  # inches
_MULTIPLIED = 20  # times the survey's rate, which the middle zone never reaches unless rates were multiplied


class Picture(Figure):
    """A figure that pyplot does not keep, so it shows once in a notebook and never piles up."""

    alt = ""  # what it shows, for readers who cannot see it

    def savefig(self, fname: Any, **options: Any) -> None:
        super().savefig(as_path(fname) if isinstance(fname, str | os.PathLike) else fname, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


def plain(text: object, width: int = 200, *, split_words: bool = True) -> str:
    """Wrap a label, and keep matplotlib from reading its dollar signs as mathematics."""
    lines = (textwrap.fill(line, width, break_long_words=split_words) for line in str(text).split("\n"))
    return "\n".join(lines).replace("$", r"\$")


def new_figure(
    title: str,
    study: Study | None = None,
    size: tuple[float, float] = (8, 5),
    panels: int = 1,
    columns: int = 3,
    **shared: Any,
) -> tuple[Picture, list[Any]]:
    """Return a figure with a title and the study's credit, and its panels in reading order, to draw a chart on."""
    figure = Picture(figsize=size, layout="constrained")
    figure.alt = _with_place(title, study)
    width = size[0]
    points = 12 if width > 5 else 9.5
    heading = plain(figure.alt, int(width * _TITLE_LETTERS * 12 / points))
    figure.suptitle(heading, x=0.01, ha="left", fontsize=points, fontweight="bold")
    if study and study.credit:
        credit = plain(study.credit, int(width * _CREDIT_LETTERS))
        figure.supxlabel(credit, x=0.01, ha="left", fontsize=7.5, color=GREY)
    columns = min(columns, panels)
    grid = list(figure.subplots(math.ceil(panels / columns), columns, squeeze=False, **shared).flat)
    for spare in grid[panels:]:
        spare.remove()
    for axes in grid[:panels]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLOURS)
    return figure, grid[:panels]


def add_key(figure: Picture, key: str, study: Study) -> None:
    """Put a key above the credit. The figure grows to hold it, so that what is drawn keeps its size."""
    letters = int(figure.get_figwidth() * _KEY_LETTERS)
    footer = plain(f"{key}\n\n{study.credit}".strip(), letters)
    added_lines = len(footer.splitlines()) - len(figure.get_supxlabel().splitlines())
    figure.supxlabel(footer, x=0.01, ha="left", fontsize=8, color="#333333")
    figure.set_figheight(figure.get_figheight() + _KEY_LINE * added_lines)


def _with_place(title: str, study: Study | None) -> str:
    if not (study and study.title):
        return title
    is_plain_word = title[1:2].islower()  # unlike 'SAE'
    return f"{study.title}: {title[0].lower() + title[1:] if is_plain_word else title}"


def estimated_line(study: Study, *estimates: Any) -> str:
    """Return a line for a title, which says that these are estimates, for whom, and from what if they share a model."""
    about = [getattr(each, "attrs", {}) for each in estimates]
    if "model" not in about[0]:
        return ""
    whom, *other_people = {_whom(study, each) for each in about}
    model, *other_models = {each.get("model") for each in about}
    shared = [f"for {whom}"] * (not other_people) + [f"from {model}"] * (not other_models)
    return f"\nEstimated {', '.join(shared)}".rstrip()


def with_sources(study: Study, *estimates: Any) -> Study:
    """Return the study with the estimates' own sources and dates at the head of its credit."""
    about = [getattr(each, "attrs", {}) for each in estimates]
    label_of = {each["source"]: each["label"] for each in about if each.get("source")}
    heads = label_of if len(label_of) > 1 else dict.fromkeys(label_of, "Source")
    lines = [f"{head}: {source[0].lower()}{source[1:]}" for source, head in heads.items()]
    return study.replace(credit="\n".join([*lines, study.credit]).strip()) if lines else study


def _whom(study: Study, about: dict[str, Any]) -> str:
    people = f"{study.words.people} {about.get('subgroup', '')}".strip()
    if about.get("base") != "households":
        return people
    return f"households of {people}" if about.get("subgroup") else "households"


def study_of(given: Study | Population) -> Study:
    return given.study if isinstance(given, Population) else require_study(given)


def as_shown(unit: str) -> tuple[float, str]:
    """Return the factor and the words with which a unit is shown: a share becomes per cent."""
    if unit.startswith("share"):
        return 100, unit.replace("share", "Per cent", 1)
    return 1, unit[:1].upper() + unit[1:]


def shown_values(values: pd.Series | pd.DataFrame, rates: pd.Series, unit: str) -> tuple[float, str]:
    """Do as `as_shown` does, for values that may have been made percentages already.

    Args:
        rates: The values' own rates, or for a what-if its baseline.
    """
    factor, words = as_shown(unit)
    if factor == 1:
        return factor, words
    survey_rate = values.attrs.get("survey_rate")
    times_the_survey = rates.median() / survey_rate if survey_rate else None
    largest = rates.abs().max()
    if not (largest > 1 + 1e-9 or (times_the_survey or 0) > _MULTIPLIED):
        return factor, words
    is_hundredfold = times_the_survey is None or _MULTIPLIED < times_the_survey < _MULTIPLIED**2
    if largest <= 100 + 1e-9 and is_hundredfold:
        return 1, words
    warn([f"Values of up to {largest:,.3g} are neither shares nor percentages. Say what they are with `unit`."])
    return 1, "Value"
