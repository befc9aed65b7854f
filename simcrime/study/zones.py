"""Matching rows to a study's zones by their codes, whether the rows hold counts, a lookup or polygons.

`indexed_by_zone` makes the codes a frame's index, and `align` puts its rows in the study's order. Where a file does not
say which column has the codes, `code_columns` finds it. `one_name_each` sees that a lookup has one name for each area,
and one area for each name, and `own_names` matches another file's names to those. Boundaries take three steps: `tidied`
mends and projects the polygons, `by_zone` gives each zone one shape, and `in_zone_order` lines the shapes up.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import filterfalse
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import as_list, require_type
from simcrime.common.conditions import distinct, says_no_answer
from simcrime.errors import Findings, InputError, listed, refusal

if TYPE_CHECKING:
    import geopandas as gpd

BRITISH_NATIONAL_GRID = "EPSG:27700"
_ROW_NUMBER = re.compile(r"(ogc_?)?fid|object_?id(_?\d+)?|oid_?|row")
_NEARLY_ALL = 0.9  # of the zones
_TOTAL = r"(?i)all|(grand |sub-?)?totals?\b.*|.* total"
# Headings, in their `plain` form. A column of names and one of codes are of the same areas if they have the same stem.
_AFTER_THE_STEM = re.compile(r"(name|(hcl)?nmw?|code|cd|id|no|number)s?$")
_OF_CODES = re.compile(r"(?i)(code|cd)s?$")
_WITHIN_A_DISTRICT = re.compile(r"(electoral|council|civil)?(wards?|wd|parish|par|parncp)\d*")
_DISTRICT = re.compile(r"(lad?|ltla|district|borough|council(area)?|localauthority(district)?)\d*")
_PLACE = re.compile(r"(neighbou?rhood|[lm]soa|constituency|pcon|town|village|beat)\d*")


def indexed_by_zone(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """Index a frame by zone code, as text, taking the codes from a `zone` column if it has one."""
    if (column := labels.lookup("zone", frame.columns)) is not None:
        frame = frame.set_index(column)
    zones = labels.texts(frame.index).rename("zone")
    if repeats := labels.repeats(zones):
        raise refusal(where, f"Zones are listed twice: {listed(repeats)}.", "Keep one row for each zone.")
    if (zones == "").any():
        raise refusal(where, f"Row {np.argmax(zones == '') + 1} has no zone code.", "Give it one, or remove it.")
    return frame.set_axis(zones)


def align(frame: pd.DataFrame, zones: pd.Index, where: str, reference: str, *, spare: bool = False) -> pd.DataFrame:
    """Put a frame's rows in the order of the zones, or refuse it if it lacks any.

    Args:
        where, reference: What messages call the frame, and the source of the zones.
        spare: Whether the frame may hold other zones too, which are dropped.
    """
    if frame.index.equals(zones):
        return frame
    rows = labels.positions(zones, frame.index)
    absent = zones[rows < 0]
    extra = frame.index.delete(rows[rows >= 0].tolist())
    findings = Findings()
    remedy = (
        "Check that both are of the same census. Add the rows, or choose the zones to keep with `zones` in study.toml."
    )
    if len(absent):
        findings.error(where, f"Zones of {reference} are missing: {listed(absent)}.", remedy)
    if len(extra) and not spare:
        findings.error(where, f"Zones are here but missing from {reference}: {listed(extra)}.", remedy)
    findings.raise_errors()
    return frame.iloc[rows].set_axis(zones)


def rows_of(chosen: str | Iterable[str], zones: pd.Index) -> np.ndarray:
    """Return the rows of the chosen zones, each once."""
    codes = list(dict.fromkeys(map(labels.text, as_list(chosen))))
    rows = labels.positions(codes, zones)
    if codes and (rows >= 0).all():
        return rows
    unknown = codes[np.argmax(rows < 0)] if codes else ""
    raise refusal("zones", f"There is no zone '{unknown}'.", labels.suggestion(unknown, zones))


def code_columns(frame: pd.DataFrame, zones: pd.Index) -> list[str]:
    """Return the column that holds the largest number of the zones' codes, or several if they tie.

    Row numbers lose a tie. Of columns that give every row the same zone, only the first is returned.
    """
    codes = zones.tolist()
    zone_of_row = {name: labels.positions(column, codes) for name, column in frame.items()}
    zones_held = {name: len(np.unique(zone[zone >= 0])) for name, zone in zone_of_row.items()}
    most = max(zones_held.values(), default=0)
    best = [name for name in zones_held if 0 < zones_held[name] == most]
    best = [name for name in best if not numbers_the_rows(name)] or best
    by_reading: dict[bytes, str] = {}
    for name in best:
        by_reading.setdefault(zone_of_row[name].tobytes(), name)
    return list(by_reading.values())


def numbers_the_rows(heading: object) -> bool:
    """Say whether a column is a row number that a GIS or a portal added, such as FID. These can look like codes."""
    return bool(_ROW_NUMBER.fullmatch(labels.key(heading)))


def holds_names(values: pd.Series) -> bool:
    """Say whether a column holds mostly names, and not codes. A code is one word with a digit in it."""
    return bool(labels.as_text(values).dropna().str.fullmatch(r"\S*\d\S*").mean() < 0.5)


def without_other_rows(lookup: pd.DataFrame, zones: pd.Index, where: object, notes: Findings) -> pd.DataFrame:
    """Leave out of a lookup any rows of totals, and a second row of headings, unless they are among the zones."""
    codes = labels.texts(lookup.index)
    is_other = codes.str.fullmatch(_TOTAL)
    is_other[0] |= codes[0] != "" and holds_names(pd.Series(codes[:1])) and not holds_names(pd.Series(zones))
    is_other[is_other] = labels.positions(codes[is_other], zones) < 0
    if not is_other.any():
        return lookup
    notes.note(where, f"Left out what is no zone, but a total or a second row of headings: {listed(codes[is_other])}.")
    # A blank in such a row will have made fractions of a column of whole numbers, such as the wards'.
    rest = lookup[~is_other]
    are_whole = (rest.select_dtypes(float) % 1 == 0).all()
    return rest.astype(dict.fromkeys(are_whole.index[are_whole], np.int64))


def one_name_each(
    lookup: pd.DataFrame, zones: pd.Index, tables: Iterable[pd.Index], where: object, notes: Findings
) -> pd.DataFrame:
    """Return a lookup in which each area has one spelling, and no two of the study's areas have the same name.

    Args:
        lookup: Indexed by zone. It may have other zones than the study's, whose namesakes do not matter.
        tables: The rows of each table. An area that a table names is not renamed, as its row would then be lost.
    """
    lookup, found = lookup.copy(deep=False), Findings()
    is_ours = labels.positions(lookup.index, zones) >= 0
    columns = lookup.columns[~lookup.columns.duplicated(keep=False)]
    for column in columns:
        given = lookup[column]
        if (alike := labels.spelt_alike(given)) is not given:
            lookup[column] = alike
            if len(others := given[is_ours & given.notna() & (alike != given.astype(object))]):
                found.note(where, f"Under '{column}', '{others.iloc[0]}' is read as '{alike[others.index[0]]}'.")
        _report_strays(given[is_ours], where, found)

    rows_of_areas = [row for rows in tables if len(rows) < len(zones) for row in rows]
    for names, area, district, is_sure in list(_named_areas(lookup[columns], is_ours)):
        if len(misspelt := _with_several(area[is_ours], names[is_ours])):
            problem = (
                f"Under '{names.name}', one code has several names: {listed(names[area == misspelt[0]].unique())}."
            )
            found.warn(where, f"{problem} Each name is counted as an area.", "If they are one area, spell them alike.")
        is_shared = names.isin(_with_several(names[is_ours], area[is_ours])) & area.notna()
        if not is_shared.any():
            continue
        is_alone_in_district = area.groupby([names, district.fillna(area)]).transform("nunique") == 1
        qualifier = district.where(is_alone_in_district).fillna(area)
        apart = labels.told_apart(names[is_shared], area[is_shared], qualifier[is_shared])
        problem = f"Under '{names.name}', some areas share a name"
        shown = listed(apart[is_ours[is_shared]].unique())
        if (labels.positions(names[is_shared], rows_of_areas) >= 0).any():
            remedy = "Give each a name of its own, here and in that table; or use their codes."
            found.warn(
                where, f"{problem}, and a table has one row for it, so these are counted as one: {shown}.", remedy
            )
        else:
            lookup[names.name] = names.mask(is_shared, apart)
            remedy = "If they are one area, give them one code, in a column such as `ward_code`."
            report = found.note if is_sure else found.warn
            report(where, f"{problem}, so they are called {shown}.", remedy + " If not, give each its own.")
    notes.extend([each for each in found if each not in notes])
    return lookup


def other_names(area: pd.Series, lookup: pd.DataFrame) -> pd.Series:
    """Return areas' names, indexed by what else they may be called: with their district or code added, or taken off.

    Args:
        area, lookup: Each zone's area, and its row of the lookup.
    """
    pairs = []
    for column, values in lookup.items():
        if column != area.name and (_DISTRICT.fullmatch(_stem(column)) or _stem(column) == _stem(area.name)):
            beside = pd.DataFrame({"name": labels.as_text(area), "qualifier": labels.as_text(values)})
            for name, qualifier in beside.dropna().drop_duplicates().to_numpy():
                ending = f" ({labels.short(qualifier)})"
                pairs.append((name.removesuffix(ending) if name.endswith(ending) else name + ending, name))
    return pd.DataFrame(pairs, columns=["other", "name"]).drop_duplicates().set_index("other")["name"]


def own_names(given: Iterable[Any], area: pd.Series, lookup: pd.DataFrame) -> dict[str, str]:
    """Return the study's name for each given one that is the long or the short name of just one of its areas.

    So "Castle (Aton)" finds a "Castle" that lies in Aton, and "Castle" finds "Castle (Aton)" if there is no other.
    """
    names = pd.Index(list(given)).unique()
    if set(names) <= set(area.tolist()):
        return {}
    others = other_names(area, lookup)
    is_shared = labels.positions(others.index, [*labels.repeats(others.index), *area.unique()]) >= 0
    rows = labels.positions(others.index, names)
    is_wanted = ~is_shared & (rows >= 0) & (labels.positions(others, names) < 0)
    return others[is_wanted].set_axis(names[rows[is_wanted]]).drop_duplicates(keep=False).to_dict()


def _stem(heading: object) -> str:
    return _AFTER_THE_STEM.sub("", labels.plain(str(heading)))


def _report_strays(values: pd.Series, where: object, notes: Findings) -> None:
    """Warn of text in a column of fractions, such as a score. It would be taken for a blank."""
    if pd.api.types.infer_dtype(values) != "string" or values.isna().all():
        return
    answers = distinct(values)
    numbers = labels.as_numbers(answers)
    if np.mean(numbers % 1 > 0) > 0.5 and (strays := [*filterfalse(says_no_answer, answers[np.isnan(numbers)])]):
        problem = f"'{values.name}' holds text among its numbers: {listed(strays)}."
        notes.warn(where, problem, "Leave only a number, or nothing, in each cell.")


def _named_areas(lookup: pd.DataFrame, is_ours: np.ndarray) -> Iterator[tuple[pd.Series, pd.Series, pd.Series, bool]]:
    """Yield each column of names whose areas can be told apart, with a code for each row's area, and its district.

    Codes beside the names tell them apart. Without codes, only wards and parishes can be, by their districts: any other
    kind of area may lie across a district's border. The last item says whether the evidence is sure. It is not without
    codes, as even a ward may lie across a border; nor if most names have several, as the codes may be of smaller areas.
    """
    stems = {column: _stem(column) for column in lookup}
    uses = Counter(stems.values())
    texts = {
        column: labels.as_text(lookup[column])
        for column, stem in stems.items()
        if uses[stem] > 1 or _WITHIN_A_DISTRICT.fullmatch(stem) or _DISTRICT.fullmatch(stem)
    }
    of_names = [name for name in texts if not _OF_CODES.search(str(name)) and holds_names(distinct(texts[name]))]
    districts = [texts[column] for column in [*of_names, *texts] if _DISTRICT.fullmatch(stems[column])]
    district = districts[0] if districts else pd.Series(index=lookup.index, dtype="str")
    for column in of_names:
        names, stem = texts[column], stems[column]
        codes = [texts[other] for other in texts if stems[other] == stem and other not in of_names]
        # A code has one name. Numbers that start again in each district have several, and so prove nothing.
        codes = [each for each in codes if _mostly_decides(each[is_ours], names[is_ours])]
        codes = [each for each in codes if not _is_of_zones(each, names)]
        # Namesakes are the exception, whereas a category such as "urban" will mostly have several codes.
        is_place = any(kind.fullmatch(stem) for kind in (_WITHIN_A_DISTRICT, _DISTRICT, _PLACE))
        if codes and (is_place or _mostly_decides(names[is_ours], codes[0][is_ours])):
            yield names, codes[0], codes[0] if _DISTRICT.fullmatch(stem) else district, _mostly_decides(names, codes[0])
        elif _WITHIN_A_DISTRICT.fullmatch(stem):
            yield names, district + "/" + names, district, False


def _is_of_zones(codes: pd.Series, names: pd.Series) -> bool:
    """Say whether nearly every zone has a code of its own, such as a row number, though most names are of several."""
    return codes.nunique() >= _NEARLY_ALL * codes.count() and len(_with_several(names, codes)) > names.nunique() / 2


def _with_several(first: pd.Series, second: pd.Series) -> pd.Index:
    """Return the values of one column that have several values of another beside them."""
    beside_each = second.groupby(first).nunique()
    return beside_each.index[beside_each > 1]


def _mostly_decides(first: pd.Series, second: pd.Series) -> bool:
    """Say whether most values of one column have just one value of another beside them."""
    return len(_with_several(first, second)) < first.nunique() / 2


def tidied(shapes: pd.DataFrame, where: object, crs: str | None = None) -> gpd.GeoDataFrame:
    """Return valid polygons, in a projection. `crs` overrules the coordinate system that they state."""
    import geopandas as gpd

    if not isinstance(shapes, gpd.GeoDataFrame) or not shapes.geom_type.str.contains("Polygon").any():
        raise refusal(where, "It holds no polygons.", "Use the zones' boundaries, not their centre points.")
    shapes = shapes.set_crs(crs, allow_override=True) if crs else shapes
    is_in_degrees = shapes.crs is None or shapes.crs.is_geographic  # GeoJSON that states no system is read as degrees
    most_degrees = 180 if shapes.crs is None else 360
    if is_in_degrees and abs(shapes.total_bounds).max() > most_degrees:
        raise refusal(where, "It does not say its projection.", 'Give it, as in `crs = "EPSG:27700"`.')
    if shapes.crs is None:
        shapes = shapes.set_crs("EPSG:4326")  # TopoJSON never says, and is in degrees by convention
    shapes = projected(shapes)
    broken = shapes.geometry.notna() & ~shapes.is_valid
    shapes.loc[broken, shapes.geometry.name] = shapes.geometry[broken].make_valid(method="structure")
    return shapes


def projected(shapes: gpd.GeoDataFrame | gpd.GeoSeries) -> gpd.GeoDataFrame | gpd.GeoSeries:
    """Project degrees to the British National Grid, or outside Britain to the local UTM zone."""
    if shapes.crs is None or shapes.crs.is_projected:
        return shapes
    import geopandas as gpd

    west, south, east, north = unbroken(shapes.geometry).total_bounds
    if west > -9 and east < 2.1 and south > 49.7 and north < 61:
        return shapes.to_crs(BRITISH_NATIONAL_GRID)
    longitude = ((west + east) / 2 + 180) % 360 - 180
    centre = gpd.GeoSeries.from_xy([longitude], [(south + north) / 2], crs=shapes.crs)
    return shapes.to_crs(centre.estimate_utm_crs())


def unbroken(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Give shapes that lie across longitude 180 their longitudes from 0 to 360, so that they are in one piece.

    As they stand, their middle is on the far side of the world, and a projection for there turns them upside down.
    """
    west, _, east, _ = shapes.total_bounds
    if not (shapes.crs and shapes.crs.is_geographic and east - west > 180):
        return shapes
    eastward = shapes.transform(lambda points: np.column_stack([points[:, 0] % 360, points[:, 1]]))
    return eastward if np.ptp(eastward.total_bounds[::2]) < east - west else shapes


def by_zone(shapes: gpd.GeoDataFrame, zones: pd.Index, where: object, code: str | None = None) -> gpd.GeoSeries:
    """Return one shape for each code in the column `code`, or else in the column that has most of the zones' codes.

    Rows with the same code are dissolved into one shape. `attrs["is_of_parts"]` says whether most rows were such parts.
    """
    names = [name for name in shapes.columns if name != shapes.geometry.name]
    if code:
        names = [labels.find(code, names, "column", where)]
    best = code_columns(shapes[names], zones)
    if not best:
        problem = f"No column holds the zones' codes, such as '{zones[0]}'."
        raise refusal(where, problem, "Use boundaries of the same zones and census year as the tables.")
    best = [name for name in best if shapes[name].is_unique] or best
    if len(best) > 1 and labels.lookup("zone", best) is None:
        remedy = f'Say which under [geography] in study.toml, as in `code = "{best[0]}"`.'
        raise refusal(where, f"The zones' codes could be those in any of {listed(best)}.", remedy)
    codes = shapes[labels.lookup("zone", best) or best[0]].map(labels.text)
    shapes = shapes[[shapes.geometry.name]].assign(zone=codes)[codes != ""]
    # Islands often come as rows of their own, and a layer may be of smaller areas than the zones.
    has_parts = shapes["zone"].duplicated(keep=False)
    polygons = (shapes.dissolve("zone") if has_parts.any() else shapes.set_index("zone")).geometry
    polygons.attrs = {"is_of_parts": bool(has_parts.mean() > 0.5)}
    return polygons


def checked_polygons(given: Any, zones: pd.Index) -> Any:
    """Check polygons that were given in Python, and find their codes if those are not the index or `zone`."""
    import geopandas as gpd

    require_type(given, gpd.GeoDataFrame | gpd.GeoSeries, "boundaries", "Give a GeoDataFrame, or a file's path.")
    if given.ndim == 1 or labels.lookup("zone", given.columns) is not None:
        return given
    if (labels.positions(zones, given.index.tolist()) >= 0).all():
        return given
    with suppress(InputError):  # a fit needs no polygons, and `check` reports those that are missing
        return by_zone(given.assign(**{"the index": given.index.tolist()}), zones, "boundaries")
    return given


def in_zone_order(given: gpd.GeoDataFrame | gpd.GeoSeries, zones: pd.Index) -> gpd.GeoSeries:
    """Return each zone's polygon, in the order of the zones, and None for a zone that has none."""
    frame = given if given.ndim == 2 else given.to_frame("geometry")
    shapes = indexed_by_zone(frame, "boundaries").geometry
    rows = labels.positions(zones, shapes.index.tolist())
    return shapes.reset_index(drop=True).reindex(rows).set_axis(zones)


def has_polygon(shapes: pd.Series) -> np.ndarray:
    """Say which of a GeoSeries' zones can be drawn."""
    return (shapes.area > 0).to_numpy()
