"""A study's postcodes: reading a lookup, and keeping it."""

import json
import random
import tomllib
import zipfile

import pandas as pd
import pytest

import simcrime
from simcrime.io import postcodes

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
ZONES = pd.Index(["E01000001", "E01000002", "E01034000"], name="zone")
AREAS = pd.DataFrame(
    {"msoa": ["E02000001", "E02000001", "E02000002"], "ward_code": ["E05000001", "E05000002", "E05000002"]}, ZONES
)
# Laid out as the ONS Postcode Directory is. The third zone was new in 2021, and ZZ1 1AD is no longer in use.
DIRECTORY = """pcd,pcds,doterm,osward,statsward,lsoa11,lsoa21,msoa21,ladnmw
AB1 0AA,AB1 0AA,199606,S13002843,99ZZ00,S01006514,,,
AB1 0AB,AB1 0AB,199606,S13002843,99ZZ00,S01006514,,,
IM1 1AA,IM1 1AA,,M99999999,99ZZ00,M99999999,M99999999,M99999999,
ZZ101AA,ZZ10 1AA,,E05000002,00AAFA,E01000009,E01034000,E02000002,Môn
ZZ1 1AA,ZZ1 1AA,,E05000001,00AAFA,E01000001,E01000001,E02000001,Môn
ZZ1 1AD,ZZ1 1AD,200110,E05000001,00AAFA,E01000002,E01000002,E02000001,Môn
ZZ1 2AA,ZZ1 2AA,,E05000002,00AAFB,E01000007,E01000007,E02000007,Môn
ZZ1 8AA,ZZ1 8AA,,,,,,,
ZZ1 9AA,ZZ1 9AA,,L99999999,,L99999999,L99999999,L99999999,
ZZ2 1AA,ZZ2 1AA,,E05000007,00AAFB,E01000007,E01000007,E02000007,Môn
ZZ2 1AB,ZZ2 1AB,,E05000007,00AAFB,E01000007,E01000007,E02000007,Môn
"""
OUTSIDE = ["", ""]
KEPT = {
    "AB1 0AA": OUTSIDE,
    "IM1 1AA": OUTSIDE,
    "ZZ1 1AA": ["E01000001", "E05000001"],
    "ZZ1 1AD": ["E01000002", "E05000001"],  # whose own ward is not its zone's
    "ZZ1 2AA": OUTSIDE,
    "ZZ10 1AA": ["E01034000", "E05000002"],
    "ZZ2 1AA": OUTSIDE,
}
PLAIN = {"ZZ1 1AA": "E01000001", "ZZ1 1AD": "E01000002", "ZZ10 1AA": "E01034000"}


def study_with(lookup, **more):
    survey = pd.DataFrame({"sex": ["f", "m", "f", "m"], "victim": [1, 0, 0, 1]})
    sex = pd.DataFrame({"f": [3, 2, 4], "m": [1, 5, 2]}, ZONES)
    return simcrime.Study(survey, {"sex": sex}, areas=AREAS, outcomes=["victim"], postcodes=lookup, **more)


def rows(study):
    """Return the rows in order, with blanks for what is missing."""
    return list(study.postcodes.fillna("").T.to_dict("list").items())


@pytest.fixture
def directory(tmp_path):
    (tmp_path / "ONSPD.csv").write_text(DIRECTORY, encoding="cp1252")
    return tmp_path / "ONSPD.csv"


@pytest.mark.parametrize("how", ["small", "large", "large and zipped"])
def test_the_onss_directory_gives_the_zones_of_the_studys_census(directory, how, monkeypatch):
    if "large" in how:
        monkeypatch.setattr(postcodes, "_LARGE", 100)
        monkeypatch.setattr(postcodes, "load_survey", lambda *_, **__: pytest.fail("It was read whole."))
    if "zipped" in how:
        with zipfile.ZipFile(directory.with_suffix(".zip"), "w") as archive:
            archive.writestr("Data/multi_csv/ONSPD_AB.csv", DIRECTORY[:170])
            archive.write(directory, "Data/ONSPD.csv")
            archive.writestr("Data/ONSPD.txt", DIRECTORY * 2)
        directory = directory.with_suffix(".zip")
    study = study_with(directory)
    assert rows(study) == list(KEPT.items())
    assert (study.postcodes.index.name, list(study.postcodes)) == ("postcode", ["zone", "ward"])
    assert "taken from 'lsoa21'" in str(study.notes) and not study.notes.warnings


@pytest.mark.parametrize("seed", range(5))
def test_postcodes_may_be_typed_anyhow_in_any_order(seed):
    draw = random.Random(seed)
    truth = {
        f"{draw.choice(['Z1', 'Z11', 'ZZ1', 'ZZ1A', 'ZZ11'])} {draw.randrange(10)}A{draw.choice('ABDEF')}": zone
        for zone in draw.choices(ZONES, k=60)
    }
    typed = [
        (
            draw.choice([str.lower, str.upper])(postcode).replace(" ", draw.choice(["", "  ", "\xa0"])) + " ",
            zone.lower(),
        )
        for postcode, zone in [*truth.items()] * 2
    ]
    frame = pd.DataFrame(draw.sample(typed, len(typed)), columns=["home", "code"])
    for given in (frame, frame.iloc[:, ::-1], frame.set_index("home")["code"], dict(typed)):
        study = study_with(given)
        assert list(study.postcodes["zone"].items()) == sorted(truth.items()) and not study.notes.warnings


@pytest.mark.parametrize("headings", ["", "Post code;LSOA\n"])
def test_a_file_of_two_columns_needs_no_headings(tmp_path, headings):
    (tmp_path / "mine.csv").write_text(headings + "".join(f"{postcode};{zone}\n" for postcode, zone in PLAIN.items()))
    assert study_with(tmp_path / "mine.csv").postcodes["zone"].to_dict() == PLAIN


def test_a_lookup_of_larger_areas_gives_the_smallest_of_them():
    lookup = pd.DataFrame({"pcds": ["ZZ1 1AA", "ZZ1 1AB"], "lad": "E09000001", "msoa21": ["E02000002", "E02000001"]})
    sex = pd.DataFrame({"f": 1, "m": 1}, ZONES)
    study = simcrime.Study(None, {"sex": sex}, areas=AREAS.assign(district="E09000001").iloc[:, ::-1], postcodes=lookup)
    assert study.postcodes.to_dict() == {"msoa": {"ZZ1 1AA": "E02000002", "ZZ1 1AB": "E02000001"}}
    assert "placed only in its 'msoa'" in str(study.notes.warnings)


@pytest.mark.parametrize(
    "changes, words, lost",
    [
        ({"zz11aa": "E01000002", "ZZ1 1AE": "E01000001"}, "1 postcode with more than one zone: 'ZZ1 1AA'", "ZZ1 1AA"),
        ({"ZZ1": "E01000001"}, "1 row without a whole postcode: 'ZZ1'", "ZZ1"),
        ({"ZZ1 1AD": None}, "No postcode is in 1 zone: 'E01000002'", "ZZ1 1AD"),
    ],
)
def test_a_doubtful_row_is_left_out_with_a_warning(changes, words, lost):
    study = study_with(PLAIN | changes)
    (warning,) = study.notes.warnings
    assert words in warning.problem and lost not in study.postcodes.index


def test_two_columns_that_could_be_the_zones_get_a_warning():
    lookup = pd.DataFrame({"old": ZONES[::-1], "new": ZONES}, list(PLAIN))
    assert "from 'old', but could be those in 'new'" in str(study_with(lookup).notes.warnings)
    settled = study_with(lookup.rename(columns={"new": "Zone"}))
    assert settled.postcodes["zone"].to_dict() == PLAIN and not settled.notes


@pytest.mark.parametrize(
    "lookup, words",
    [
        ({"ZZ1": "E01000001"}, "No column holds postcodes"),
        ({}, "No column holds postcodes"),
        (pd.DataFrame({"postcode": ["ZZ1 1AA"]}), "No column holds the study's zone codes"),
        ({"ZZ1 1AA": "W01000001"}, "zone codes, such as 'E01000001'.*same census"),
        (["ZZ1 1AA"], "Give a table of postcodes"),
        ("absent.csv", "absent.csv: There is no such file"),
    ],
)
def test_a_lookup_that_will_not_do_is_refused(lookup, words):
    with pytest.raises(simcrime.InputError, match=words):
        study_with(lookup)


def test_postcodes_are_saved_in_format_3_and_can_be_passed_on(directory, tmp_path):
    study = study_with(directory)
    simcrime.save_study(study, tmp_path / "study")
    simcrime.synthesise(study).save(tmp_path / "run")
    saved, run = simcrime.load_study(tmp_path / "study"), simcrime.load_run(tmp_path / "run")
    for each in (saved, run.study, run.adjustment.published, study_with(run.study.postcodes)):
        assert rows(each) == list(KEPT.items()) and not each.notes.warnings
    assert tomllib.loads((tmp_path / "study/study.toml").read_text())["format"] == 3
    assert json.loads((tmp_path / "run/run.json").read_text())["format_version"] == 3
    assert "postcodes.csv" in saved.input_hashes


def test_a_part_or_a_scenario_keeps_them_and_its_larger_studies_do_not(directory):
    national = simcrime.Benchmark(pd.DataFrame({"rate": [0.4], "se": [0.1]}, ["all"]), "all")
    study = study_with(directory, benchmarks={"victim": national})
    with_wider = study_with(directory, wider=study)
    scenario = simcrime.Scenario([{"scale": 2, "who": {"sex": "f"}}])
    for each in (study.select(zones=ZONES[:2]), with_wider, scenario.apply(study), scenario.apply(with_wider)):
        assert rows(each) == list(KEPT.items())
        assert each.larger and all(larger.postcodes is None for larger in each.larger.values())


def test_a_saved_part_has_the_other_zones_outside(directory, tmp_path):
    simcrime.save_study(study_with(directory).select(zones=ZONES[:1]), tmp_path / "part")
    zones = simcrime.load_study(tmp_path / "part").postcodes["zone"]
    assert zones.dropna().to_dict() == {"ZZ1 1AA": "E01000001"} and list(zones.index) == list(KEPT)


def test_a_saved_part_with_no_postcodes_still_opens(tmp_path):
    simcrime.save_study(study_with({"ZZ1 1AA": ZONES[0]}).select(zones=ZONES[2:]), tmp_path / "part")
    assert simcrime.load_study(tmp_path / "part").postcodes is None
