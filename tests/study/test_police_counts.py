"""Lining police counts up with a study's zones, and keeping them with the study."""

import json
import shutil

import pandas as pd
import pytest
from street_files import codes, rows, study_of, write
from worlds import write_folder

import simcrime
from simcrime import read_police

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
# Port's zones. In 2021, SPLIT gave way to the HALVES. Nothing happens in QUIET.
PORT, MOOR, HALVES = codes(100, 129), codes(130, 159), codes(34000, 34001)
QUIET, SPLIT = PORT[10], PORT[20]
PORT_2021 = [zone for zone in PORT if zone != SPLIT] + HALVES


def month_of(folder, zones, month="2022-01", strays=()):
    busy = rows([zone for zone in zones if zone != QUIET], month, times=8)
    return write(folder, month, busy, rows(strays, month, district="Moor"))


def blank(counts):
    return counts.index[counts.isna().any(axis=1)].tolist()


@pytest.mark.parametrize("zones", [PORT, PORT_2021], ids=["2011", "2021"])
def test_a_zone_in_which_nothing_happened_has_zero(tmp_path, zones):
    counts = read_police(month_of(tmp_path, zones, strays=MOOR[3:5]), zones=zones[::-1])
    assert list(counts["Burglary"].items()) == [(zone, 0 if zone == QUIET else 8) for zone in zones[::-1]]
    assert not counts.attrs["notes"].warnings


@pytest.mark.parametrize(
    ("of_files", "of_study", "expected", "words"),
    [
        ([PORT], PORT_2021, HALVES, "2011 Census, and the study's are of 2021"),
        ([PORT_2021], PORT, [QUIET, SPLIT], "2021 Census, and the study's seem to be older"),
        ([PORT, PORT_2021], PORT_2021, HALVES, "2011 Census in some months and of 2021 in others"),
        ([PORT, PORT_2021], PORT, [QUIET, SPLIT], "2011 Census in some months and of 2021 in others"),
    ],
)
def test_a_zone_of_another_census_has_no_count(tmp_path, of_files, of_study, expected, words):
    for number, zones in enumerate(of_files, 1):
        month_of(tmp_path, zones, f"2023-0{number}")
    with pytest.warns(simcrime.SimCrimeWarning, match=words):
        counts = read_police(tmp_path, zones=study_of(of_study))
    assert blank(counts) == expected
    assert counts.loc[PORT[0], "Burglary"] == 8 * len(of_files)


def test_zones_outside_the_force_have_no_count_even_with_strays_or_the_railways(tmp_path):
    month_of(tmp_path, PORT, strays=MOOR[8:10])
    write(tmp_path, "2022-01", rows(MOOR[12:], force="British Transport Police", district="Moor", times=5), force="btp")
    counts = read_police(tmp_path, zones=PORT + MOOR)
    assert (blank(counts), counts.loc[QUIET, "Burglary"]) == (MOOR, 0)
    assert "outside the area of Port Police" in str(counts.attrs["notes"].warnings)
    with pytest.raises(simcrime.InputError, match="No zone can be given a count"):
        read_police(tmp_path, zones=MOOR)


def test_a_force_that_lacks_a_month_is_not_shown_as_safer(tmp_path):
    for month in ("2022-01", "2022-02"):
        month_of(tmp_path, PORT, month, strays=MOOR[:1])
    write(tmp_path, "2022-01", rows(MOOR, force="Moor Police", district="Moor", times=5), force="moor")
    assert blank(read_police(tmp_path, zones=PORT + MOOR)) == MOOR
    alone = read_police(tmp_path, zones=MOOR)
    assert (alone["Burglary"].tolist(), alone.attrs["months"]) == ([6] + [5] * 29, ["2022-01"])
    assert not read_police(tmp_path, zones=PORT).attrs["notes"].warnings


@pytest.mark.parametrize(
    ("district", "file", "census"), [("York", "2024-09-north-yorkshire", 2021), ("Woking", "2022-02-surrey", 2011)]
)
@pytest.mark.slow
def test_real_districts_of_each_census(reference, tmp_path, district, file, census):
    folders = {
        year: simcrime.datasets.write_example(district, tmp_path / str(year), year=year) for year in (2011, 2021)
    }
    zones = {year: set(pd.read_csv(folder / "areas.csv")["zone"]) for year, folder in folders.items()}
    path = reference / f"real-files/police/{file}-street.csv"
    for year in zones:
        counts = read_police(path, zones=sorted(zones[year])).sum(axis=1, skipna=False)
        without, redrawn = set(counts.index[counts.isna()]), zones[year] - zones[census]
        assert redrawn <= without
        assert len(without) <= (0 if year == census else 5)
        plainly = pd.read_csv(path)["LSOA code"].value_counts().reindex(counts.dropna().index, fill_value=0)
        assert counts.dropna().tolist() == plainly.tolist()


def port_folder(tmp_path, **files):
    sex = "zone,f,m\n" + "".join(f"{zone},3,2\n" for zone in PORT_2021)
    return write_folder(tmp_path / "study", survey="sex,victim\nf,1\nm,0\n", sex=sex, **files)


@pytest.mark.parametrize("way", ["folder", "zip", "toml", "path", "table", "lined up"])
def test_a_study_takes_them_in_any_way_and_keeps_them(tmp_path, way):
    month_of(download := tmp_path / "download", PORT)
    if way == "folder":
        shutil.copytree(download, port_folder(tmp_path) / "police")
    elif way == "zip":
        shutil.make_archive(port_folder(tmp_path) / "police", "zip", download)
    elif way == "toml":
        month_of(download, PORT, "2022-02")
        port_folder(tmp_path, toml='[police]\nfile = "../download"\nmonths = "2022-01"\n')
    if (tmp_path / "study").exists():
        study = simcrime.load_study(tmp_path / "study")
    else:
        given = {"path": download, "table": read_police(download), "lined up": read_police(download, zones=PORT_2021)}
        study = study_of(PORT_2021, police=given[way])
    (warning,) = simcrime.check(study).warnings[:1]
    assert "2011 Census" in warning.problem
    assert (blank(study.police), study.police["Burglary"].sum()) == (HALVES, 8 * 28)
    assert study.police.attrs == {"months": ["2022-01"], "forces": ["Port Police"], "cautions": [warning.problem]}

    part = study.select(zones=[HALVES[0], QUIET, PORT[0]])
    simcrime.save_study(part, tmp_path / "copy")
    simcrime.synthesise(part).save(tmp_path / "run")
    for kept in (part, simcrime.load_study(tmp_path / "copy"), simcrime.load_run(tmp_path / "run").study):
        assert kept.police["Burglary"].fillna(-1).to_dict() == {HALVES[0]: -1, QUIET: 0, PORT[0]: 8}
        assert kept.police.attrs == study.police.attrs
    simcrime.save_study(study, tmp_path / "whole copy")
    simcrime.synthesise(study).save(tmp_path / "whole run")
    assert "format = 2" in (tmp_path / "whole copy/study.toml").read_text()
    assert json.loads((tmp_path / "whole run/run.json").read_text())["format_version"] == 2


def test_a_plain_folder_still_loads_if_its_police_is_something_else(tmp_path):
    folder = port_folder(tmp_path)
    (folder / "police").mkdir()
    (folder / "police/minutes.txt").write_text("Present: all.")
    study = simcrime.load_study(folder)
    assert study.police is None
    assert "no street-level police records" in str(study.notes.warnings)
    table = write_folder(tmp_path / "other", survey="police\ngood\n", police="zone,good\na,1\n")
    assert not simcrime.load_study(table).notes


def test_counts_of_ones_own_are_blank_where_they_list_nothing():
    study = study_of(["a", "b"], police=pd.DataFrame({"zone": ["a"], "Theft": [4]}))
    assert (blank(study.police), len(study.notes.warnings)) == (["b"], 1)
    with pytest.raises(simcrime.InputError, match=r"zone 'a', column 'Theft': '0\.5' is not a count"):
        study_of(["a"], police=pd.DataFrame({"Theft": [0.5]}, ["a"]))
