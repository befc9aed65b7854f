"""Results for a user's own polygons, against sums by hand and against the study's own areas."""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from mixed_worlds import FEATURES, mixed_world
from worlds import heard

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
EAST, NORTH = 430_000, 433_000


def strips(**spans):
    """Each zone is a kilometre square, in a row from west to east. A strip runs between two such distances."""
    boxes = {name: shapely.box(EAST + 1000 * a, NORTH, EAST + 1000 * b, NORTH + 1000) for name, (a, b) in spans.items()}
    return gpd.GeoSeries(boxes, crs=27700)


@pytest.fixture(scope="module")
def place():
    """The manual's centre and suburb, with 26 and 14 victims."""
    survey = pd.DataFrame(
        {"age": np.repeat(["young", "old"], 100), "victim": np.repeat([1, 0, 1, 0], [30, 70, 10, 90])}
    )
    age = pd.DataFrame({"young": [80, 20], "old": [20, 80]}, ["centre", "suburb"])
    return simcrime.synthesise(simcrime.Study(survey, {"age": age}, boundaries=strips(centre=(0, 1), suburb=(1, 2))))


def in_a_row(seed, features):
    world = mixed_world(seed, features, zones=60, clusters=150)
    zones = world.arguments["areas"].index
    return world.population(boundaries=strips(**{zone: (at, at + 1) for at, zone in enumerate(zones)})), world.options


@pytest.mark.parametrize("crs", [27700, 4326, 3857])
def test_a_cut_zone_is_shared_by_area(place, crs):
    beat = strips(beat=(0.75, 1.5), both=(0, 2), corner=(0, 0.0005)).to_crs(crs)
    with pytest.warns(simcrime.SimCrimeWarning, match="cut 2 zones, each of which is shared by area"):
        found = simcrime.estimate(place, "victim", by=beat, area_sd=0)
    assert found["base"].tolist() == pytest.approx([75, 200, 0.05], rel=1e-3)
    assert found["rate"].tolist() == pytest.approx([0.18, 0.2, 0.26], rel=1e-3)
    assert "shared by area" in found.attrs["caveat"]
    assert simcrime.count(place, {"age": "young"}, by=beat)["beat"] == pytest.approx(30, rel=1e-3)
    assert place.tabulate("age", by=beat).loc["beat"].tolist() == pytest.approx([30, 45], rel=1e-3)
    assert simcrime.drivers(place, "victim", by=beat).loc["beat", "age"] == pytest.approx(-0.02, rel=1e-2)
    ageing = [{"move": 0.25, "who": {"age": "young"}, "to": {"age": "old"}}]
    assert simcrime.what_if(place, ageing, "victim", beat).loc["beat", "change"] == pytest.approx(-0.02, rel=1e-3)


def test_the_interval_allows_for_a_cut(place):
    """The zones' rates have an SD of 0.06. Half a zone is out by half the gap of two zones: 0.06 x root 2 / 2."""
    found = simcrime.estimate(place, "victim", by=strips(whole=(0, 1), half=(0, 0.5)), measure="mean", area_sd=0)
    whole, half = (found["upper"] - found["lower"]) / (2 * 1.959964)
    assert half**2 - whole**2 == pytest.approx(0.06**2 / 2, rel=1e-4)


def test_two_halves_of_a_zone_may_differ_but_a_copy_may_not(place):
    parts = strips(west=(0, 0.5), east=(0.5, 1), suburb=(1, 2), again=(1, 2))
    halves = simcrime.compare(place, "victim", parts, against="west", area_sd=0.3).loc["east"]
    assert halves["lower"] < 0.7 and halves["ratio"] == pytest.approx(1) and halves["upper"] > 1.4
    copy = simcrime.compare(place, "victim", parts, against="suburb", area_sd=0.3).loc["again"]
    assert [copy["lower"], copy["upper"]] == pytest.approx([1, 1])


@pytest.mark.parametrize("features", [(), ("levels", "context", "benchmarks"), ("ratio",), FEATURES])
def test_outlines_give_their_wards_and_tiles_add_up(features):
    population, options = in_a_row(1, features)
    study, outcome = population.study, "reported" if "ratio" in features else "victim"
    for level in "ward", "force":
        outlines = study.boundaries.to_frame("geometry").dissolve(study.areas[level]).to_crs(4326)
        expected = simcrime.estimate(population, outcome, level, **options)
        among_others = pd.concat([outlines.geometry.iloc[:1], strips(other=(2.5, 9.2)).to_crs(4326)])
        for polygons, rows in (outlines, expected.index), (among_others, expected.index[:1]):
            found = simcrime.estimate(population, outcome, polygons, **options)
            assert found.loc[rows].to_numpy(float) == pytest.approx(expected.loc[rows].to_numpy(float))
        ratios = [simcrime.compare(population, outcome, by, **options).iloc[:, :3] for by in (level, outlines)]
        assert ratios[1].to_numpy() == pytest.approx(ratios[0].to_numpy())
    cuts = [-1, 0.0003, 7.3, 7.31, 31.9996, 70]
    tiles = strips(**{f"tile {at}": span for at, span in enumerate(pairwise(cuts))})
    found = simcrime.estimate(population, outcome, tiles, **options)
    assert found[["count", "base"]].sum().tolist() == pytest.approx(expected[["count", "base"]].sum().tolist())


def test_an_outline_that_is_of_two_kinds_is_what_the_others_are():
    population, options = in_a_row(1, ())
    study = population.study
    estate = study.areas["force"].mask(study.areas["ward"] == "w000", "e000")
    population = simcrime.synthesise(study := study.replace(areas=study.areas.assign(estate=estate)))
    for level in "ward", "estate":
        outlines = study.boundaries.to_frame("geometry").dissolve(study.areas[level])
        first, second = (simcrime.estimate(population, "victim", by, **options) for by in (level, outlines))
        assert first["upper"].to_dict() == pytest.approx(second["upper"].to_dict())


def test_polygons_are_compared_with_the_whole_study(place):
    assert simcrime.compare(place, "victim", strips(centre=(0, 1)), area_sd=0.1).iloc[0, :3].tolist() == pytest.approx(
        simcrime.compare(place, "victim", area_sd=0.1).iloc[0, :3].tolist()
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda shapes: shapes.set_crs(None, allow_override=True), "do not say their projection"),
        (lambda shapes: shapes.reset_index(drop=True), "no names"),
        (lambda shapes: shapes.rename_axis("beat").reset_index(), "no names.*Their columns are 'beat'"),
        (lambda shapes: shapes.set_axis(["a", None]), "Polygon 2 has no name"),
        (lambda shapes: shapes.set_axis(["a", "A"]), "repeated: 'A'"),
        (lambda shapes: shapes.translate(9000), "None of the polygons overlaps"),
        (lambda shapes: shapes.set_crs(4326, allow_override=True), "None of the polygons overlaps.*EPSG:4326"),
        (lambda shapes: shapes.centroid, "a point.*buffer"),
        (lambda shapes: shapes.iloc[:0], "no polygons"),
    ],
)
def test_polygons_that_cannot_be_used_are_refused(place, spoil, message):
    with pytest.raises(simcrime.InputError, match=message):
        simcrime.estimate(place, "victim", by=spoil(strips(a=(0, 1), b=(1, 2))))


def test_what_needs_whole_zones_refuses_polygons(place):
    with pytest.raises(simcrime.InputError, match="Polygons cannot be used here"):
        simcrime.plots.atlas(place, "victim", by=strips(a=(0, 1), b=(1, 2)))


def test_polygons_outside_the_study_are_named(place):
    with heard() as said:
        found = simcrime.estimate(place, "victim", by=strips(edge=(1, 3), far=(50, 51)), area_sd=0)
    assert found["base"].tolist() == pytest.approx([100, 0]) and np.isnan(found.loc["far", "rate"])
    assert "no estimate, for 'far'" in str(said) and "only part of 'edge'" in str(said)
    west, east = simcrime.plots.choropleth(found, place).axes[0].get_xlim()
    assert east - west < 2200


def test_results_keep_their_polygons(place, tmp_path):
    beats = strips(a=(0, 1.5), b=(0.5, 1)).rename_axis("beat")
    found = simcrime.estimate(place, "victim", by=beats.to_crs(4326)).sort_values("rate", ascending=False)
    tables = {"own": found, "column": found["rate"], "profile": simcrime.profile(place, "victim", "age", beats)}
    for name, table in tables.items():
        simcrime.export(table, tmp_path / f"{name}.gpkg")
        saved = gpd.read_file(tmp_path / f"{name}.gpkg").drop_duplicates("beat").set_index("beat")
        assert saved.area[["a", "b"]].tolist() == pytest.approx([1.5e6, 0.5e6], rel=1e-4)
    found.to_parquet(tmp_path / "kept.parquet")
    figure = simcrime.plots.choropleth(pd.read_parquet(tmp_path / "kept.parquet"), place, names=True)
    assert sorted(text.get_text() for text in figure.axes[0].texts) == ["a", "b"]

    bare = pd.DataFrame(found.to_dict()).rename_axis("beat")
    with pytest.raises(simcrime.InputError, match="as `by`"):
        simcrime.export(bare, tmp_path / "bare.gpkg", place)
    for by in beats, pd.Series({"centre": "b", "suburb": "a"}):
        simcrime.export(bare, tmp_path / "bare.gpkg", place, by=by)
        assert gpd.read_file(tmp_path / "bare.gpkg").area.sum() == pytest.approx(2e6)


@pytest.mark.parametrize("ending", ["gpkg", "geojson", "shp"])
def test_a_file_is_named_by_its_likeliest_column(place, tmp_path, ending):
    columns = {"OBJECTID": [1, 2], "sector": ["North", "North"], "code": ["B1", "B2"], "BEAT_NAME": ["Quay", "Park"]}
    frame = gpd.GeoDataFrame(columns, geometry=strips(a=(0, 1), b=(1, 2)).array).to_crs(4326)
    for last in "BEAT_NAME", "code":
        frame.to_file(path := tmp_path / f"{last}.{ending}")
        assert simcrime.count(place, by=path).to_dict() == dict.fromkeys(columns[last], 100)
        frame = frame.drop(columns=last)
    frame[["OBJECTID", "geometry"]].to_file(path := tmp_path / f"bare.{ending}")
    with pytest.raises(simcrime.InputError, match="no names"):
        simcrime.count(place, by=str(path))


@pytest.fixture(scope="module")
def mapped_by_ward():
    world = mixed_world(0, (), zones=20, clusters=100)
    outlines = strips(**{f"w{at:03}": (at, at + 1) for at in range(4)})
    return world.population(boundaries=outlines, boundary_level="ward")


def test_boundaries_of_larger_areas_are_mapped_shared_and_saved(mapped_by_ward, tmp_path):
    simcrime.save_study(mapped_by_ward.study, tmp_path / "study")
    simcrime.synthesise(simcrime.load_study(tmp_path / "study")).save(tmp_path / "run")
    population = simcrime.load_run(tmp_path / "run")
    assert population.study.boundaries is None and list(population.study.polygons.area) == [1e6] * 4

    zones, wards = (simcrime.estimate(population, "victim", by) for by in (None, "ward"))
    with pytest.warns(simcrime.SimCrimeWarning, match="only for each ward.*geoportal"):
        of_zones = simcrime.plots.choropleth(zones, population)
    assert of_zones.alt == simcrime.plots.choropleth(wards, population).alt
    with pytest.raises(simcrime.InputError, match='Use `by="ward"`'):
        simcrime.export(zones, tmp_path / "zones.gpkg", population)
    half = simcrime.estimate(population, "victim", strips(half=(1, 1.5)))
    assert half["count"].item() == pytest.approx(wards.loc["w001", "count"] / 2)
    people = population.people(points=True)
    assert ((people.geometry.x - EAST) // 1000 == people["zone"].str[1:].astype(int) // 5).all()
    assert len(simcrime.plots.atlas(population, "victim").table()) == 4
