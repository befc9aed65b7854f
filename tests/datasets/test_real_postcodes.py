"""Real places' postcodes, against the source's own files; and building without them."""

import json
import tomllib
import warnings
import zipfile
from collections import defaultdict
from pathlib import Path

import pandas as pd
import pytest

import simcrime
from simcrime.datasets import downloads, postcodes, write_archive, write_example
from simcrime.datasets.real_places import YEARS, find_place

INDEX = Path(postcodes.__file__).with_name("postcode_areas.csv")


def in_the_source(mirror, areas="*"):
    """Return each postcode's row, read straight from the mirror."""
    rows = [
        (f"{district} {rest}", district, *codes)
        for file in sorted(mirror.glob(f"open-innovations/*/*/lookup/{areas}.json"))
        for district, own in json.loads(file.read_bytes()).items()
        for rest, codes in own.items()
    ]
    return pd.DataFrame(rows, columns=["postcode", "district", "authority", "ward", "lsoa"]).set_index("postcode")


def links_to_2011():
    links = downloads.r_table("lookup_lsoa11_lsoa21_ltla22.rda")
    earlier = defaultdict(set)
    for of_2021, of_2011 in links[["lsoa21_code", "lsoa11_code"]].to_numpy():
        earlier[of_2021].add(of_2011)
    return earlier


def index_of_areas(mirror):
    """Return the text of postcode_areas.csv. Write it to that file if the source changes."""
    earlier, lines = links_to_2011(), ["area,authorities"]
    of_2021, of_2011 = (YEARS[year].lookup()["district_code"].to_dict() for year in (2021, 2011))
    for file in sorted(mirror.glob("open-innovations/*/*/lookup/*.json"), key=lambda file: file.stem):
        rows = in_the_source(mirror, file.stem)
        lsoas = set(rows["lsoa"].unique()) - {""}
        reached = {of_2021[lsoa] for lsoa in lsoas} | {of_2011[each] for lsoa in lsoas for each in earlier[lsoa]}
        lines.append(f"{file.stem},{' '.join(sorted(reached))}")
    return "\n".join([*lines, ""])


def built(folder, name, **options):
    return simcrime.load_study(write_example(name, folder / "study", **options))


def test_the_index_of_areas_is_the_sources(mirror):
    assert INDEX.read_text() == index_of_areas(mirror)


@pytest.mark.parametrize("zones, column", [("lsoa", "zone"), ("oa", "lsoa")])
def test_a_place_has_all_its_postcodes_and_knows_the_rest_are_outside(mirror, tmp_path, zones, column):
    study, source = built(tmp_path, "Torfaen", year=2021, zones=zones), in_the_source(mirror, "NP")
    inside = source[source["lsoa"].isin(study.groups(column))]
    assert list(study.postcodes) == [column, "ward"]
    assert study.postcodes.dropna().T.to_dict("list") == inside[["lsoa", "ward"]].T.to_dict("list")
    near = source[source["district"].isin(inside["district"]) & (source["lsoa"] != "")]
    rows_a_district = study.postcodes.index.str[:-4].value_counts()
    assert set(near.index) <= set(study.postcodes.index)
    assert set(rows_a_district.drop(near["district"].unique())) == {1} and "NP7" in rows_a_district
    assert "Royal Mail" in study.credit and not [note for note in study.notes.warnings if "postcode" in note.where]


def test_a_place_of_2011_has_only_the_postcodes_whose_zone_is_certain(mirror, tmp_path):
    study, earlier = built(tmp_path, "Gwynedd"), links_to_2011()
    source = pd.concat(in_the_source(mirror, area) for area in ("LL", "SY"))
    possible = {postcode: earlier[lsoa] for postcode, lsoa in source["lsoa"].items() if lsoa}
    own = set(study.zones)
    ours = {postcode: zones for postcode, zones in possible.items() if zones & own}
    certain = {postcode: min(zones) for postcode, zones in ours.items() if len(zones) == 1}
    assert study.postcodes["zone"].dropna().to_dict() == certain and len(certain) < len(ours)
    assert "LL43" in set(source["district"]) - set(study.postcodes.index.str[:-4])  # which is wholly in a merged zone
    assert tomllib.loads((tmp_path / "study" / "study.toml").read_text(encoding="utf-8"))["format"] == 3


def test_the_city_of_london_builds_though_the_source_lacks_its_districts(mirror, tmp_path):
    study = built(tmp_path, "City of London", year=2021)
    assert study.postcodes["zone"].notna().any() and not study.postcodes.index.str.startswith("EC1A").any()
    assert "No postcode is in 4 zones" in str(study.notes)


def test_a_place_with_too_many_zones_for_an_atlas_has_none(mirror, tmp_path, monkeypatch):
    monkeypatch.setattr(postcodes, "MOST_PLACES", len(find_place("Torfaen", 2021).rows) - 1)
    assert built(tmp_path, "Torfaen", year=2021).postcodes is None


def test_an_archive_has_only_the_areas_needed_and_builds_without_them(mirror, tmp_path, monkeypatch):
    with zipfile.ZipFile(write_archive("Torfaen", tmp_path / "class.zip")) as archive:
        of_postcodes = [name for name in archive.namelist() if name.startswith("open-innovations")]
        assert [Path(name).name for name in of_postcodes] == ["NP.json"]
        assert b"Royal Mail" in archive.read("README.txt")
        archive.extractall(tmp_path / "older", set(archive.namelist()) - set(of_postcodes))
    monkeypatch.setenv("SIMCRIME_MIRROR", str(tmp_path / "older"))
    monkeypatch.setenv("SIMCRIME_CACHE", str(tmp_path / "cache"))
    with warnings.catch_warnings(record=True, action="always") as said:
        study = built(tmp_path, "Torfaen")
    (warning,) = [str(each.message) for each in said if each.category is simcrime.SimCrimeWarning]
    assert "NP.json" in warning and "has no postcodes" in warning
    assert study.postcodes is None and "Royal Mail" not in study.credit
