"""Reading boundaries."""

import gzip
import json
import shutil
import warnings
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import geopandas as gpd
import pytest
import shapely
from worlds import table, write_folder

import simcrime


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "topojson"])
def test_boundaries_read_the_same_in_every_format(tmp_path, suffix):
    square, path = shapely.box(-1.55, 53.8, -1.54, 53.81), tmp_path / f"boundaries.{suffix}"
    if suffix == "topojson":
        shape = {"type": "Polygon", "arcs": [[0]], "properties": {"ref": "007"}}
        layer = {"type": "GeometryCollection", "geometries": [shape]}
        path.write_text(
            json.dumps({"type": "Topology", "arcs": [list(square.exterior.coords)], "objects": {"zones": layer}})
        )
    else:
        gpd.GeoDataFrame({"name": ["Centre"], "ref": ["007"]}, geometry=[square], crs=4326).to_file(path)
    shapes = simcrime.load_study(write_folder(tmp_path, survey="a\nx\n", a="zone,x\n007,1\n")).boundaries
    assert shapes.crs == "EPSG:27700"
    assert shapes["007"].area == pytest.approx(1113 * 659, rel=0.01)


def test_boundaries_that_are_points_are_refused(tmp_path):
    gpd.GeoDataFrame({"ref": ["z"]}, geometry=[shapely.Point(0, 52)], crs=4326).to_file(tmp_path / "boundaries.geojson")
    assert "no polygons" in repr(simcrime.check(write_folder(tmp_path, survey="a\nx\n", a="zone,x\nz,1\n")))


def squares(codes, side=1000, column="code"):
    boxes = [
        shapely.box(400_000 + n * side, 400_000, 400_000 + (n + 1) * side, 400_000 + side) for n in range(len(codes))
    ]
    return gpd.GeoDataFrame({column: list(codes)}, geometry=boxes, crs=27700)


def areas_of(study_folder, path, settings=""):
    folder = study_folder(toml=f'[geography]\nboundaries = "{path.as_posix()}"\n{settings}')
    return (simcrime.load_study(folder).boundaries.area / 1e6).round(2).fillna(0).tolist()


@pytest.mark.parametrize(
    "name", ["zones.shp", "zones.gpkg", "zones.geojson", "zones.parquet", "zones.gdb", "zones.gml"]
)
@pytest.mark.parametrize("is_zipped", [False, True])
def test_the_zones_are_found_among_other_files(study_folder, tmp_path, name, is_zipped):
    inner = tmp_path / "download" / "England" / "data"
    inner.mkdir(parents=True)
    zones = squares("ab")
    zones.to_parquet(inner / name) if name.endswith("parquet") else zones.to_file(inner / name)
    squares(["North"], 2000).to_file(inner / "a_wards.shp")
    zones.set_geometry(zones.centroid).to_file(inner / "centres.shp")
    (inner / "terms.html").write_text("<html>")
    (tmp_path / "download/__MACOSX").mkdir()
    squares("ab", 10).to_file(tmp_path / "download/__MACOSX/zones.shp")
    path = tmp_path / "download"
    path = Path(shutil.make_archive(path, "zip", path)) if is_zipped else path
    assert areas_of(study_folder, path) == [1, 1]
    assert simcrime.Study(None, {"x": table(["x"], [1], zones=["b"])}, boundaries=path).boundaries.area["b"] == 1e6


@pytest.mark.parametrize("ending", ["gpkg", "geojson"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_is_known_by_its_content(study_folder, tmp_path, ending, pack):
    squares("ab").to_file(path := tmp_path / f"zones.{ending}")
    (tmp_path / "download").write_bytes(pack(path.read_bytes()))
    assert areas_of(study_folder, tmp_path / "download") == [1, 1]


def test_the_layer_with_most_of_the_zones_is_chosen_and_a_tie_is_refused(study_folder, tmp_path):
    path = tmp_path / "all.gpkg"
    for layer, shapes in {"old": squares("ax", 3000), "parts": squares("aabb", 10), "new": squares("ab")}.items():
        shapes.to_file(path, layer=layer)
    assert areas_of(study_folder, path) == [1, 1]
    squares("ab", 2000).to_file(path, layer="coarse")
    with pytest.raises(simcrime.InputError, match=r"'new', 'coarse'.*`layer = "):
        areas_of(study_folder, path)
    assert areas_of(study_folder, path, 'layer = "coarse"') == [4, 4]


def test_a_file_for_each_district_is_joined(study_folder, tmp_path):
    (folder := tmp_path / "districts").mkdir()
    squares("a").to_file(folder / "north.shp")
    squares("b", 2000, "ref").to_crs(4326).to_file(folder / "south.geojson")
    assert areas_of(study_folder, folder) == [1, 4]


def test_row_numbers_are_not_taken_for_codes(tmp_path):
    shapes = squares(["1", "2"], column="OBJECTID").assign(code=["2", "1"])
    shapes.to_file(tmp_path / "boundaries.shp")
    study = simcrime.load_study(write_folder(tmp_path, survey="a\nx\n", a="zone,x\n1,1\n2,1\n"))
    assert study.boundaries.bounds["minx"].tolist() == [401_000, 400_000]


def test_a_portals_download_that_was_cut_short_is_said_to_be_if_zones_are_lacking(study_folder, tmp_path):
    def download(codes):
        content = json.loads(squares(codes).to_json(to_wgs84=True)) | {"properties": {"exceededTransferLimit": True}}
        (tmp_path / "query.json").write_text(json.dumps(content))
        return areas_of(study_folder, tmp_path / "query.json")

    with warnings.catch_warnings(action="error"):
        assert download("ab") == [1, 1]
    with pytest.warns(simcrime.SimCrimeWarning, match="cut this download short, so there is no polygon for 1 zone"):
        assert download("ax") == [1, 0]
    with pytest.raises(simcrime.InputError, match="short, before any of the study's zones"):
        download("xy")


def test_a_link_to_a_projection_is_not_followed(study_folder, tmp_path):
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        link = {"type": "link", "properties": {"href": f"http://127.0.0.1:{server.server_port}/grid"}}
        (path := tmp_path / "zones.json").write_text(json.dumps(json.loads(squares("ab").to_json()) | {"crs": link}))
        with pytest.raises(simcrime.InputError, match="does not say its projection"):
            areas_of(study_folder, path)
        assert areas_of(study_folder, path, 'crs = "EPSG:27700"') == [1, 1]
        server.shutdown()
    assert not asked


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<!DOCTYPE html><html>Sign in", "it is a web page"),
        (b'{"error": {"code": 400}}', "JSON with no shapes"),
        (b"zone,x\na,1\n", "a table of text"),
        (b"", "it is empty"),
        (b"7z\xbc\xaf\x27\x1c", "must be unpacked first"),
        (b"PK\3\4 and no more", "cannot be read as a zip file"),
        (b"\0\0\x27\x0a", "part of a shapefile, which lacks '.shx', '.dbf'"),
    ],
)
def test_a_file_that_cannot_be_read_is_said_to_be_what_it_is(study_folder, tmp_path, content, message):
    (tmp_path / "zones.shp").write_bytes(content)
    with pytest.raises(simcrime.InputError, match=message):
        areas_of(study_folder, tmp_path / "zones.shp")
