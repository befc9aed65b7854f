import csv
import io
import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from worlds import write_folder

import simcrime

ZONES, CATEGORIES = ["E00000001", "E00000002", "E00000003"], ["Café owner", "Rented, social", "16-24"]


def plain(counts):
    return [["zone", *CATEGORIES], *([zone, *row] for zone, row in zip(ZONES, counts, strict=True))]


def nomis_query(counts):
    rows = [[f"Area {zone}", zone, sum(row), *row] for zone, row in zip(ZONES, counts, strict=True)]
    top = [
        [],
        ["QS000EW - A table"],
        ["Units      :", "Persons"],
        [],
        ["2011 output area", "mnemonic", "All categories: X", *CATEGORIES],
        [],
    ]
    return [
        *top,
        *rows,
        ["Column Total", "", *np.sum([row[2:] for row in rows], axis=0).tolist()],
        [],
        ["Some records were swapped, to protect people."],
    ]


def nomis_bulk(counts):
    headings = [f"Topic: {name}; measures: Value" for name in ["All usual residents", *CATEGORIES]]
    return [
        ["date", "geography", "geography code", *headings],
        *(["2011", f"Area {z}", z, sum(row), *row] for z, row in zip(ZONES, counts, strict=True)),
    ]


def nomis_long(counts):
    cells = [
        (zone, name, count)
        for zone, row in zip(ZONES, counts, strict=True)
        for name, count in zip(["Total", *CATEGORIES], [sum(row), *row], strict=True)
    ]
    return [
        ["DATE_NAME", "GEOGRAPHY_CODE", "CELL_NAME", "MEASURES_NAME", "OBS_VALUE"],
        *(["2011", z, name, "Value", n] for z, name, n in cells),
    ]


def infuse(counts):
    labels = [f"Topic : {name} - Unit : Persons" for name in ["Total", *CATEGORIES]]
    rows = [
        [str(n), zone, f"Area {zone}", sum(row), *row, ""]
        for n, (zone, row) in enumerate(zip(ZONES, counts, strict=True))
    ]
    return [["CDU_ID", "GEO_CODE", "GEO_LABEL", "F1", "F2", "F3", "F4", ""], ["", "", "", *labels, ""], *rows]


@settings(max_examples=200)
@given(
    counts=st.lists(st.lists(st.integers(0, 30_000), min_size=3, max_size=3), min_size=3, max_size=3),
    layout=st.sampled_from([plain, nomis_query, nomis_bulk, nomis_long, infuse]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "xlsx"]),
    delimiter=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    number=st.sampled_from(["{}", "{:,}", "{:.1f}", " {} "]),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, counts, layout, encoding, delimiter, ending, number):
    rows, path = layout(counts), tmp_path / ("table.xlsx" if encoding == "xlsx" else "table.csv")
    if encoding == "xlsx":
        pd.DataFrame(map(pd.Series, rows), dtype=object).to_excel(path, header=False, index=False)
    else:
        marks = str.maketrans(".,", ",.") if delimiter == ";" else {}
        rows = [
            [number.format(cell).translate(marks) if isinstance(cell, int) else cell for cell in row] for row in rows
        ]
        csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=ending).writerows(rows)
        path.write_bytes(text.getvalue().encode(encoding))
    found = simcrime.read_table(path)
    assert (list(found.index), list(found), found.to_numpy().tolist()) == (ZONES, CATEGORIES, counts)


NESTED = "zone,Total,Owned,Owned: outright,Owned: mortgage,Rented\na,10,7,3,4,3\nb,9,5,5,0,4\n"


def test_subtotals_are_left_out_and_named(tmp_path):
    found = simcrime.read_table(write_folder(tmp_path, t=NESTED) / "t.csv")
    assert found.sum().to_dict() == {"Owned: outright": 8, "Owned: mortgage": 4, "Rented": 7}
    assert "'Total', 'Owned'" in repr(found.attrs["notes"])


def test_a_subtotal_is_kept_if_the_survey_uses_it(tmp_path):
    study = simcrime.load_study(write_folder(tmp_path, tenure=NESTED, survey="tenure\nowned\nrented\n"))
    assert study.tables["tenure"].sum().to_dict() == {"Owned": 12, "Rented": 7}


def test_a_column_that_is_a_sum_by_chance_is_kept(tmp_path):
    assert simcrime.read_table(write_folder(tmp_path, t="zone,a,b,c\nz,5,2,3\n") / "t.csv").shape == (1, 3)


def test_a_recipe_chooses_renames_and_sums(tmp_path):
    recipe = (
        'zones = ["b"]\n[tables.tenure]\ncolumns = { own = "Owned: outright .. Owned: mortgage", rent = "rented" }\n'
    )
    study = simcrime.load_study(write_folder(tmp_path, tenure=NESTED, survey="tenure\nown\nrent\n", toml=recipe))
    assert study.tables["tenure"].to_dict("index") == {"b": {"own": 5, "rent": 4}}


def test_mixed_decimal_marks_are_refused(tmp_path):
    with pytest.raises(simcrime.InputError, match="decimal point"):
        simcrime.read_table(write_folder(tmp_path, t="zone;a;b\nz;1.5;2,5\n") / "t.csv")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "sav", "dta", "rds", "rda"])
def test_a_survey_reads_the_same_in_every_format(tmp_path, suffix):
    path, words = (
        tmp_path / f"survey.{suffix}",
        pd.DataFrame({"id": ["007", "7", "8"], "sex": ["male", "female", None], "w": [1.5, 2, -9]}),
    )
    for_r = words.astype({"id": "string[python]", "sex": "string[python]"})
    coded, labels = words.assign(sex=[1, 2, 9]), {"sex": {1: "male", 2: "female", 9: "refused"}}
    {
        "csv": lambda: words.to_csv(path, index=False, sep=";", decimal=","),
        "tsv": lambda: words.to_csv(path, index=False, sep="\t", encoding="utf-16"),
        "xlsx": lambda: words.to_excel(path, index=False),
        "parquet": lambda: words.to_parquet(path),
        "sav": lambda: pyreadstat.write_sav(
            coded, str(path), variable_value_labels=labels, missing_ranges={"sex": [9]}
        ),
        "dta": lambda: pyreadstat.write_dta(coded.assign(sex=[1, 2, np.nan]), str(path), variable_value_labels=labels),
        "rds": lambda: rdata.write_rds(path, for_r),
        "rda": lambda: rdata.write_rda(path, {"survey": for_r}),
    }[suffix]()
    found = simcrime.read_survey(path, missing=[-9]).astype(object)
    assert found.where(found.notna(), None).to_numpy().tolist() == [
        ["007", "male", 1.5],
        ["7", "female", 2],
        ["8", None, None],
    ]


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


def test_a_saved_study_gives_the_same_people(town_study, town_population, tmp_path):
    simcrime.save_study(town_study, tmp_path / "copy")
    copy = simcrime.load_study(tmp_path / "copy")
    assert simcrime.synthesise(copy).weights.equals(town_population.weights)
    assert (copy.outcomes, copy.context, copy.credit) == (town_study.outcomes, town_study.context, town_study.credit)


def test_utf8_with_a_stray_byte_is_refused_rather_than_garbled(tmp_path):
    (tmp_path / "t.csv").write_bytes("zone,née,dû,où\n".encode() + b"caf\xe9,1,2,3\n")
    with pytest.raises(simcrime.InputError, match="line 2"):
        simcrime.read_table(tmp_path / "t.csv")


def test_boundaries_that_are_points_are_refused(tmp_path):
    gpd.GeoDataFrame({"ref": ["z"]}, geometry=[shapely.Point(0, 52)], crs=4326).to_file(tmp_path / "boundaries.geojson")
    assert "no polygons" in repr(simcrime.check(write_folder(tmp_path, survey="a\nx\n", a="zone,x\nz,1\n")))
