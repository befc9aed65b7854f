"""Choropleth maps.

`choropleth` works out a map's values, units and classes from what it is given, and `sae_map` does so for errors of fit.
Both end in `_draw`, which paints the polygons and adds the outlines, legend and scale bar. If asked, `_write_names`
then labels the areas.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from simcrime.common import labels
from simcrime.common.arguments import as_list, checked_flag, checked_number, require_single, require_type
from simcrime.common.conditions import holds_only_words
from simcrime.errors import refusal, warn
from simcrime.fitting.evaluate import ALL_TABLES, BANDS, evaluate
from simcrime.fitting.population import Population
from simcrime.io.boundaries import are_polygons, lack_of_boundaries, shapes_in_order, shapes_of
from simcrime.plots.canvas import (
    Picture,
    add_key,
    as_shown,
    estimated_line,
    new_figure,
    plain,
    shown_values,
    study_of,
    with_sources,
)
from simcrime.plots.classes import (
    MISSING_COLOUR,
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
from simcrime.study.areas import polygons_in
from simcrime.study.contents import Study
from simcrime.study.names import marked, noun, table_in_words
from simcrime.study.zones import has_polygon

Values: TypeAlias = pd.Series | pd.DataFrame
_WIDTH = 8.6  # inches
# The columns that are painted as risks, and those that are painted as errors.
_RATES = ("rate", "lower", "upper", "ratio", "baseline", "scenario", "change")
# The units of other columns of `compare` and `profile`. One that starts "share" is shown as per cent.
_OTHER_UNITS = {"ratio": "{unit}", "rank": "rank, from 1 for the highest", "share": "share of cases"}
_OTHER_UNITS["chance_top"] = "share chance of being in the top {top}"
_VERDICTS_AGAINST = ["clearly lower", "not clearly different", "clearly higher"]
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
    width: float = _WIDTH,
    like: Values | None = None,
) -> Picture:
    """Map values for zones or areas.

    Args:
        values: What `estimate`, `compare`, `what_if` or `count` returned, or any Series. Several, by name, are drawn
            side by side with the same breaks. A what-if is grey where its interval spans zero, and the `verdict` column
            of `compare` is mapped as it is.
        title, unit: By default, as the estimate describes itself. A unit that starts "share" is shown as per cent.
        by: The lookup that the values were made with, if it is not a column of the study's `areas`. A result remembers
            its own polygons.
        scheme, classes: One of mapclassify's schemes, and how many classes it makes. Or "steps", for round classes of
            equal width that are no finer than the estimates' intervals can bear.
        breaks: Fixed upper ends for all classes but the last, in the units shown.
        diverging: Whether colours part from zero. By default they do for a what-if.
        outlines: The column of `areas` whose borders are drawn on top, if the study has it.
        palette: "risk", "count" or "error". By default rates and errors get their own, and anything else "count".
        names: Whether to label the outlined areas, or your own polygons.
        width: A single map's, in inches. About 4 suits a phone.
        like: The values of another map, such as the zones' beside the wards', whose classes this one is to share.
    """
    require_single(title=title, unit=unit, scheme=scheme, outlines=outlines, palette=palette)
    study = study_of(study)
    layout = _Layout(by, outlines, checked_flag(names, "names"), checked_number(width, "width", 3, 40))
    panels = {name: _drawable(panel, study) for name, panel in _panels(values).items()}
    study = with_sources(study, *panels.values())
    first = next(iter(panels.values()))
    is_change = isinstance(first, pd.DataFrame) and "change" in first
    is_ratio = isinstance(first, pd.DataFrame) and "verdict" in first and "rate" not in first
    if all(panel.ndim == 1 and panel.isin(VERDICT_NUMBERS).all() for panel in panels.values()):
        series = {name: panel.map(VERDICT_NUMBERS) for name, panel in panels.items()}
        heading = labels.text(title) or _heading(first.attrs.get("label", "Verdict"), panels, study)
        against = first.attrs.get("against")
        shades = replace(VERDICTS, labels=_VERDICTS_AGAINST) if against else VERDICTS
        legend = labels.text(unit) or f"Against {against or 'the whole area'}"
        return _draw(series, panels, study, heading, legend, shades, layout)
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
    return _draw(series, panels, study, labels.text(title) or heading, legend, shades, layout)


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
    series = {"": _drawable(sae[name].rename("sae"), population.study).round(12)}
    return _draw(series, series, population.study, title, "SAE, errors per person", shades, _Layout())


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


def _drawable(values: Values, study: Study) -> Values:
    """If the study has boundaries only for larger areas, average its zones' rates over those. Others are left alone."""
    column = values.name if values.ndim == 1 else "rate" if "rate" in values else None
    if not study.boundary_level or column not in ("rate", "sae") or not values.index.isin(study.zones).all():
        return values
    rate = values if values.ndim == 1 else values[column]
    base = (values["base"] if "base" in getattr(values, "columns", []) else study.sizes[rate.index]) * rate.notna()
    area = study.groups(study.boundary_level)[rate.index]
    means = ((rate * base).groupby(area).sum() / base.groupby(area).sum()).rename(column)
    means.attrs = values.attrs
    problem, remedy = lack_of_boundaries(study)
    warn([f"the study: {problem} So the map is of their averages. {remedy}"])
    return means


def _mapped_column(values: Values, column: str) -> pd.Series:
    mapped = values if values.ndim == 1 else values[labels.find(column, values, "column", "the map")]
    if holds_only_words(mapped):
        raise refusal("the map", "The values are words.", "Give a number for each zone or area.")
    return mapped.astype(float)


def _description(values: Values, mapped: pd.Series) -> dict[str, str]:
    """Return what an estimate says of itself, or else the column's name. Only its rates are in its unit."""
    name = str(mapped.name or "value")
    is_rate = values.ndim == 2 or name in ("rate", "lower", "upper")
    is_of_ratios_or_shares = "top" in values.attrs or values.attrs.get("unit") == _OTHER_UNITS["share"]
    if values.ndim == 1 and name in _OTHER_UNITS and is_of_ratios_or_shares:
        return (
            {"scenario": "Scenario"}
            | values.attrs
            | {"unit": _OTHER_UNITS[name].format_map({"top": ""} | values.attrs)}
        )
    return {"label": name, "unit": name, "scenario": "Scenario"} | (values.attrs if is_rate else {})


def _heading(label: str, panels: dict[str, Values], study: Study) -> str:
    first, *others = panels.values()
    by_area = f", by {noun(study, first.index.name)}" if _is_by_area(first) and not others else ""
    return f"{label}{by_area}{estimated_line(study, first, *others)}"


def _is_by_area(values: pd.Series | pd.DataFrame) -> bool:
    return values.index.name not in (None, "zone")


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
    """Say whether the breaks look like shares, and every value lies above them."""
    cuts = [checked_number(cut, "breaks", -np.inf) for cut in as_list(breaks)]
    return bool(cuts) and max(cuts) <= 1 and not (values <= max(cuts)).any()


def _to_class(panels: dict[str, Values], column: str, unit: str, asked: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the values that classes are cut from, and the widths of any intervals, in the units shown."""
    series = {name: _mapped_column(panel, column) for name, panel in panels.items()}
    factors, _ = _in_units_shown(panels, series, unit, asked)
    tables = {name: panel for name, panel in panels.items() if panel.ndim == 2 and {"lower", "upper"} <= set(panel)}
    widths = [factors[name] * (table["upper"] - table["lower"]) for name, table in tables.items()]
    return np.hstack([factors[name] * values for name, values in series.items()]), np.hstack([[], *widths])


def _palette(values: pd.Series) -> str:
    """Only a risk may look like one. A map of where a group lives must not."""
    if values.name in _RATES:
        return "risk"
    return "error" if values.name in _ERRORS or values.attrs.get("is_error") else "count"


_MARKERS = "o^sD"
_MANY_MARKS = 100  # on one map, past which smaller dots are drawn
_NARROW = 7  # inches, below which a legend goes under its map
_ISLET = 0.005  # of the whole area


@dataclass(frozen=True)
class _Layout:
    """These are `choropleth`'s options of the same names."""

    by: Any = None
    outlines: str | None = "ward"
    names: bool = False
    width: float = _WIDTH


def _draw(
    series: dict[str, pd.Series],
    results: Mapping[str, Values],
    study: Study,
    title: str,
    unit: str,
    shades: Classes,
    layout: _Layout,
) -> Picture:
    """Draw a panel for each series of values, all in the same classes. `results` are what the values came from."""
    own = {name: _own_polygons(each, study, layout.by) for name, each in results.items()}
    # A user's polygon that has no value may be far outside the study, so is not drawn.
    shapes = {
        name: shapes_of(study, values.index, layout.by) if own[name] is None else own[name].where(values.notna())
        for name, values in series.items()
    }
    drawn = {name: has_polygon(each) for name, each in shapes.items()}
    west, south, east, north = frame_of(pd.concat([each[drawn[name]] for name, each in shapes.items()]))
    margin = 0.02 * max(east - west, north - south)
    is_alone = len(series) == 1
    is_stacked = is_alone and (layout.names or layout.width < _NARROW)
    columns = 2 if len(series) == 4 else min(len(series), 3)
    if is_stacked:
        size = (layout.width, layout.width * min((north - south) / (east - west), 1.1) + 1.1 + 4.5 / layout.width)
    else:
        size = (
            (layout.width, 0.7 * layout.width)
            if is_alone
            else (5.6 * columns, 0.9 + 4 * math.ceil(len(series) / columns))
        )
    figure, panels = new_figure(title, study, size, len(series), columns)
    outlines = labels.lookup(layout.outlines, study.areas.columns)
    areas = _outlined(study, outlines) if outlines else None
    labelled = []
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        polygons, shown = shapes[name][drawn[name]], values.to_numpy(float)[drawn[name]]
        _paint(axes, polygons, shades.paint(shown), areas, are_own=own[name] is not None)
        labelled.append(_visible(polygons) if own[name] is not None and layout.names else areas)
        entries = _legend_entries(shades, shown, len(values) - len(shown), are_own=own[name] is not None)
        keys = [*_patches(entries), *_draw_marks(axes, study, polygons)]
        axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
        axes.set_axis_off()
        axes.set_title(plain(name, 45), fontsize=10, loc="left")
        counted = f"({'areas' if _is_by_area(values) else 'zones'} in brackets)"
        if is_stacked:
            _legend_beneath(axes, keys, f"{unit} {counted}", layout.width)
        else:
            _legend_beside(axes, keys, f"{unit}\n{counted}", size=9 if is_alone else 8)
        if polygons.crs is not None:
            _scale_bar(axes, polygons.crs.axis_info[0].unit_conversion_factor)
    figure.alt = f"Map. {figure.alt}. {unit}, in these classes: {'; '.join(shades.labels)}."
    if layout.names:
        figure.draw_without_rendering()
        keyed = [_write_names(axes, each) for axes, each in zip(panels, labelled, strict=True) if each is not None]
        if key := "\n".join(dict.fromkeys(filter(None, keyed))):
            add_key(figure, key, study)
    return figure


def _own_polygons(values: Values, study: Study, by: Any) -> Any:
    """Return the user's own polygon for each row, or None if the rows are made of the study's zones."""
    if (polygons := polygons_in(values.attrs)) is not None:
        return shapes_in_order(polygons, values.index)
    return shapes_of(study, values.index, by) if are_polygons(by, study) else None


def _paint(axes: Any, polygons: Any, colours: np.ndarray, outlined: Any, *, are_own: bool) -> None:
    """A user's own polygons may overlap, so the smallest go on top, and the study's outlines are only a backdrop."""
    if are_own:
        order = np.argsort(-polygons.area.to_numpy(), kind="stable")
        polygons.iloc[order].plot(ax=axes, color=colours[order], linewidth=0)
        polygons.boundary.plot(ax=axes, color="#333333", linewidth=0.6)
    else:
        polygons.plot(ax=axes, color=colours, edgecolor=colours, linewidth=0.3)
    if outlined is not None:
        look = {"color": "#bbbbbb", "zorder": 0} if are_own else {"color": "#333333"}
        outlined.boundary.plot(ax=axes, linewidth=0.45, **look)


def _visible(polygons: Any) -> Any:
    """Return what smaller polygons leave uncovered of each, which is where its name goes."""
    shapes, sizes = polygons.to_numpy(), polygons.area.to_numpy()
    visible = shapes.copy()
    for below, above in polygons.sindex.query(polygons, predicate="intersects").T:
        if sizes[above] < sizes[below] and (rest := visible[below].difference(shapes[above])).area:
            visible[below] = rest
    return type(polygons)(visible, polygons.index, polygons.crs)


def frame_of(shapes: Any) -> np.ndarray:
    """Return the west, south, east and north of a map. An islet far out at sea would shrink everything else."""
    parts = shapes.reset_index(drop=True).explode()
    is_main_part = parts.area == parts.area.groupby(level=0).transform("max")
    return parts[is_main_part | (parts.area > _ISLET * parts.area.sum())].total_bounds


def _outlined(study: Study, column: str) -> Any:
    """Return the polygons of the areas that a column of the study's `areas` names."""
    in_an_area = study.take(np.flatnonzero(study.areas[column].notna()))
    shapes = shapes_of(in_an_area, pd.Index(in_an_area.areas[column].unique(), name=column))
    return shapes[has_polygon(shapes)]


def _legend_entries(shades: Classes, shown: np.ndarray, undrawn: int, *, are_own: bool) -> list[tuple[str, str, int]]:
    """Return each class's colour, label and count, highest first; then those of what is missing."""
    *in_classes, without_value = np.bincount(shades.of(shown), minlength=len(shades.labels) + 1)
    entries = list(zip(shades.colours, shades.labels, in_classes, strict=True))
    entries.reverse()
    if without_value:
        entries.append((MISSING_COLOUR, "no value", without_value))
    if undrawn:
        entries.append(("none", "no value, not shown" if are_own else "no polygon", undrawn))
    return entries


def _draw_marks(axes: Any, study: Study, shapes: Any) -> list[Any]:
    """Put a dot on each marked zone, and return the legend's keys. Hatching would hide a small zone's colour."""
    keys = []
    for (name, has_mark), marker in zip(marked(study).items(), cycle(_MARKERS)):
        points = shapes[shapes.index.isin(study.zones[has_mark])].representative_point()
        if len(points):
            label = plain(f"{study.marks[name]} ({len(points):,})", 20)
            size = 3 if len(points) <= _MANY_MARKS else 1.8
            look = {"markersize": size, "color": "white", "markeredgecolor": "black", "markeredgewidth": size / 6}
            keys += axes.plot(points.x, points.y, marker, label=label, **look)
    return keys


def _patches(entries: list[tuple[str, str, int]]) -> list[Patch]:
    return [
        Patch(facecolor=colour, edgecolor="#777777", label=f"{label} ({count:,})") for colour, label, count in entries
    ]


def _legend_beside(axes: Any, keys: list[Any], title: str, size: float) -> None:
    place = {"loc": "center left", "bbox_to_anchor": (0.98, 0.5), "alignment": "left"}
    axes.legend(handles=keys, title=plain(title, 22), frameon=False, fontsize=size, title_fontsize=size, **place)


def _legend_beneath(axes: Any, keys: list[Any], title: str, width: float) -> None:
    axes.set_anchor("S")  # or a map that does not fill its space would carry the legend off with it
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "alignment": "left", "ncols": max(int(width / 1.9), 1)}
    spacing = {"borderpad": 0, "columnspacing": 0.8, "handlelength": 1.2, "handletextpad": 0.5}
    size = 9 if width >= _NARROW else 8
    heading = plain(title, int(14 * width))
    axes.legend(handles=keys, title=heading, frameon=False, fontsize=size, title_fontsize=size, **place, **spacing)


def _scale_bar(axes: Any, metres_in_a_unit: float) -> None:
    """Draw a bar of a round length, at most a fifth of the map's width."""
    rough = np.ptp(axes.get_xlim()) * metres_in_a_unit / 5
    power = 10 ** np.floor(np.log10(rough))
    metres = power * max(step for step in (1, 2, 5) if step * power <= rough)
    words = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.05 * (high - low), high)
    look = {"frameon": False, "size_vertical": (high - low) / 250, "fontproperties": {"size": 8}, "borderpad": 0}
    axes.add_artist(AnchoredSizeBar(axes.transData, metres / metres_in_a_unit, words, "lower left", **look))


_NAME_FONT_SIZE = 8
_NAME_LETTERS = 12  # in a line of a name
_OVERHANG = 1.15  # how much wider than its area a name may be


def _write_names(axes: Any, shapes: Any) -> str:
    """Write areas' names on a map that has been laid out, and return its key.

    The largest areas go first. One whose name does not fit gets a number, and a place in the key.
    """
    shapes = shapes.iloc[np.argsort(shapes.index.astype("str"))]
    look = {"ha": "center", "va": "center", "fontsize": _NAME_FONT_SIZE, "linespacing": 0.95, "in_layout": False}
    halo = [withStroke(linewidth=2.2, foreground="white")]
    texts = [axes.text(x, y, "00", path_effects=halo, **look) for x, y in label_points(shapes)]
    boxes = [text.get_window_extent() for text in texts]
    corners = shapes.bounds.to_numpy()
    widths = (axes.transData.transform(corners[:, 2:]) - axes.transData.transform(corners[:, :2]))[:, 0]

    largest_first = np.argsort(-shapes.area.to_numpy())
    named = set()
    for area in largest_first:
        texts[area].set_text(plain(shapes.index[area], _NAME_LETTERS, split_words=False))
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


def label_points(shapes: Any) -> np.ndarray:
    """Return (areas, 2): the point of each that is furthest from its border."""
    radii = shapely.maximum_inscribed_circle(np.asarray(shapes), np.sqrt(shapes.area.to_numpy()) / 50)
    return shapely.get_coordinates(shapely.get_point(radii, 0))
