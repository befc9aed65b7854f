"""Choropleth maps."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, checked_flag, checked_number, require_single, require_type
from simcrime.common.matching import holds_only_words
from simcrime.errors import refusal, warn
from simcrime.evaluation import ALL_TABLES, BANDS, evaluate
from simcrime.plots.canvas import Picture, as_shown, estimated_line, shown_values, study_of
from simcrime.plots.classes import (
    VERDICT_NUMBERS,
    VERDICTS,
    Classes,
    classify,
    clear_changes,
    diverge,
    sequential,
    steps,
    with_unclear,
)
from simcrime.plots.drawing import WIDTH, Layout, draw, is_by_area
from simcrime.population import Population
from simcrime.study import Study
from simcrime.study.places import noun
from simcrime.study.traits import table_in_words

Values: TypeAlias = pd.Series | pd.DataFrame
_RATES = ("rate", "lower", "upper", "ratio", "baseline", "scenario", "change")
_ERRORS = ("tae", "sae", "ce", "tae_published", "lower_bound")


def choropleth(
    values: Values | Mapping[str, Values],
    study: Study | Population,
    *,
    title: str | None = None,
    unit: str | None = None,
    by: Any = None,
    scheme: str = "quantiles",
    classes: int = 5,
    breaks: Sequence[float] | None = None,
    diverging: bool | None = None,
    outlines: str | None = "ward",
    palette: str | None = None,
    names: bool = False,
    width: float = WIDTH,
    like: Values | None = None,
) -> Picture:
    """Map values for zones or areas.

    Args:
        values: What `estimate`, `compare`, `what_if` or `count` returned, or any Series. Several, by name, are drawn
            side by side with the same breaks. A what-if is grey where its interval spans zero, and the `verdict` column
            of `compare` is mapped as it is.
        title, unit: By default, as the estimate describes itself. A unit that starts "share" is shown as per cent.
        by: The lookup that the values were made with, if it is not a column of the study's `areas`.
        scheme, classes: One of mapclassify's schemes, and how many classes it makes. Or "steps", for round classes of
            equal width that are no finer than the estimates' intervals can bear.
        breaks: Fixed upper ends for all classes but the last, in the units shown.
        diverging: Whether colours part from zero. By default they do for a what-if.
        outlines: The column of `areas` whose borders are drawn on top, if the study has it.
        palette: "risk", "count" or "error". By default rates and errors get their own, and anything else "count".
        names: Whether to label the outlined areas.
        width: A single map's, in inches. About 4 suits a phone.
        like: The values of another map, such as the zones' beside the wards', whose classes this one is to share.
    """
    require_single(title=title, unit=unit, scheme=scheme, outlines=outlines, palette=palette)
    study = study_of(study)
    layout = Layout(by, outlines, checked_flag(names, "names"), checked_number(width, "width", 3, 40))
    panels = _panels(values)
    first = next(iter(panels.values()))
    is_change = isinstance(first, pd.DataFrame) and "change" in first
    is_ratio = isinstance(first, pd.DataFrame) and "verdict" in first and "rate" not in first
    if all(panel.ndim == 1 and panel.isin(VERDICT_NUMBERS).all() for panel in panels.values()):
        series = {name: panel.map(VERDICT_NUMBERS) for name, panel in panels.items()}
        heading = labels.text(title) or _heading(first.attrs.get("label", "Verdict"), panels, study)
        return draw(series, study, heading, labels.text(unit) or "Against the whole area", VERDICTS, layout)
    column = "change" if is_change else "ratio" if is_ratio else "rate"
    series = {name: _mapped_column(panel, column) for name, panel in panels.items()}
    mapped = next(iter(series.values()))
    about = _description(first, mapped)

    own_unit = study.words.unit(str(about["unit"]))
    factors, legend = _in_units_shown(panels, series, own_unit, labels.text(unit))
    heading = _heading(about["label"], panels, study)
    if is_change:
        series = {name: clear_changes(panel) if panel.ndim == 2 else panel for name, panel in panels.items()}
        heading = f"{about['scenario']}\n{heading}"
    if is_change and not unit:
        legend = "Change in percentage points" if legend.startswith("Per cent") else f"Change in {own_unit}"

    series = {name: factors[name] * panel for name, panel in series.items()}
    pooled = np.concatenate([panel.to_numpy(float) for panel in series.values()])
    if breaks is not None and 100 in factors.values() and _all_above(pooled, breaks):
        warn(["Every value is above the last of the `breaks`. Give them as the legend shows them, in per cent."])
    classed, widths = _to_class(panels if like is None else _panels(like), column, own_unit, labels.text(unit))
    is_diverging = is_change if diverging is None else checked_flag(diverging, "diverging")
    if is_diverging and breaks is None:
        has_baseline = is_change and "baseline" in first
        shades = diverge(
            pooled if like is None else classed,
            next(iter(factors.values())) * first["baseline"].median() if has_baseline else 0,
        )
    else:
        is_stepped = labels.key(scheme) == "steps" and breaks is None
        shades = steps(classed, widths) if is_stepped else classify(classed, scheme, classes, breaks)
        if (palette := palette or _palette(mapped)) != "risk":
            shades = shades.coloured(palette)
    if is_change and np.isneginf(pooled).any():
        shades = with_unclear(shades)
    return draw(series, study, labels.text(title) or heading, legend, shades, layout)


def _heading(label: str, panels: dict[str, Values], study: Study) -> str:
    first, *others = panels.values()
    by_area = f", by {noun(study, first.index.name)}" if is_by_area(first) and not others else ""
    return f"{label}{by_area}{estimated_line(study, first, *others)}"


def _palette(values: pd.Series) -> str:
    """Only a risk may look like one. A map of where a group lives must not."""
    if values.name in _RATES:
        return "risk"
    return "error" if values.name in _ERRORS or values.attrs.get("is_error") else "count"


def _to_class(panels: dict[str, Values], column: str, unit: str, asked: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the values that classes are cut from, and the widths of any intervals, in the units shown."""
    series = {name: _mapped_column(panel, column) for name, panel in panels.items()}
    factors, _ = _in_units_shown(panels, series, unit, asked)
    tables = {name: panel for name, panel in panels.items() if panel.ndim == 2 and {"lower", "upper"} <= set(panel)}
    widths = [factors[name] * (table["upper"] - table["lower"]) for name, table in tables.items()]
    return np.hstack([factors[name] * values for name, values in series.items()]), np.hstack([[], *widths])


def _in_units_shown(
    panels: dict[str, Values], series: dict[str, pd.Series], own_unit: str, asked: str
) -> tuple[dict[str, float], str]:
    """Return each panel's factor, and the legend's title. Shares that are to be called per cent are multiplied."""
    is_reworded = own_unit.startswith("share") and bool(re.search(r"(?i)%|per ?cent", asked))
    unit = own_unit if is_reworded or not asked else asked
    factors = {}
    for name, panel in panels.items():
        rates = panel.get("baseline", series[name]) if panel.ndim == 2 else panel
        factors[name], legend = shown_values(panel, rates, unit)
    return factors, as_shown(asked)[1] if is_reworded and not asked.startswith("share") else legend


def _all_above(values: np.ndarray, breaks: Sequence[float]) -> bool:
    cuts = [checked_number(cut, "breaks", -np.inf) for cut in as_list(breaks)]
    return bool(cuts) and max(cuts) <= 1 and not (values <= max(cuts)).any()


def _panels(values: Any) -> dict[str, Values]:
    """Return each map's values, by its name. A dictionary of numbers is a single map."""
    if isinstance(values, Mapping) and all(map(pd.api.types.is_scalar, values.values())):
        values = pd.Series(values)
    panels = dict(values) if isinstance(values, Mapping) else {"": values}
    for panel in panels.values():
        require_type(panel, Values, "the map", "Give what `estimate` returns, or a Series with a value for each zone.")
        if panel.empty:
            raise refusal("the map", "There are no values.", "Give one for each zone or area.")
    return panels


def _mapped_column(values: Values, column: str) -> pd.Series:
    mapped = values if values.ndim == 1 else values[labels.find(column, values, "column", "the map")]
    if holds_only_words(mapped):
        raise refusal("the map", "The values are words.", "Give a number for each zone or area.")
    return mapped.astype(float)


def _description(values: Values, mapped: pd.Series) -> dict[str, str]:
    """Return what an estimate says of itself, or else the column's name. Only its rates are in its unit."""
    name = str(mapped.name or "value")
    is_rate = values.ndim == 2 or name in ("rate", "lower", "upper")
    return {"label": name, "unit": name, "scenario": "Scenario"} | (values.attrs if is_rate else {})


def sae_map(
    population: Population, table: str = ALL_TABLES, *, published: bool = False, title: str | None = None
) -> Picture:
    """Map a table's SAE in the 2006 paper's bands, as in its Figures 12 to 15. An area's colours all its zones."""
    fit = evaluate(population)
    published = checked_flag(published, "published")
    sae = fit.sae_published if published else fit.sae
    name = labels.find(table, [*fit.observed, ALL_TABLES], "table", "the map")
    if name not in sae:
        of_areas = fit.sae_of(name, published=published).to_numpy()
        sae = sae.assign(**{name: of_areas[population.study.area_rows(name)]})
    shades = Classes(np.array(list(BANDS.values())[:-1]), list(BANDS), sequential(len(BANDS), "error"))
    against = f"the {'published' if published else 'fitted'} counts, {table_in_words(population.study, name)}"
    title = labels.text(title) or f"Error against {against}"
    return draw({"": sae[name].round(12)}, population.study, title, "SAE, errors per person", shades, Layout())
