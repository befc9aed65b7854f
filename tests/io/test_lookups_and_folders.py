"""Lookups as they are published, and finding a plain folder's files."""

import pytest
from worlds import FILES, write_folder

import simcrime
from simcrime.io import folders

WARDS = {"a": "Quay", "b": "Moor"}


@pytest.mark.parametrize(
    "lookup",
    [
        "FID,LSOA21CD,ward\n1,b,Moor\n2,a,Quay\n",
        "ward,LSOA11CD,LSOA21CD,ObjectId\nQuay,a,a,1\nMoor,old,b,2\nMoor,old,c,3\n",
        "OA21CD,LSOA21CD,ward\no1,a,Quay\no2,a,QUAY\no3,b,Moor\no4,b,Moor\no5,c,Hill\no6,c,Dale\no7,,\n",
    ],
)
def test_a_lookups_zones_are_in_whichever_column_has_them(study_folder, lookup):
    study = simcrime.load_study(study_folder(areas=lookup))
    assert study.areas["ward"].to_dict() == WARDS
    assert not {"FID", "ObjectId", "OA21CD"} & set(study.areas)
    assert not study.notes.warnings


def test_row_numbers_are_not_taken_for_zones_that_are_numbered(study_folder):
    tables = {name: FILES[name].replace("\na,", "\n1,").replace("\nb,", "\n2,") for name in ("sex", "age")}
    study = simcrime.load_study(study_folder(areas="FID,code,ward\n1,2,Moor\n2,1,Quay\n", **tables))
    assert study.areas["ward"].to_dict() == {"1": "Quay", "2": "Moor"}


def test_what_differs_within_a_zone_is_left_out_and_said(study_folder):
    lookup = "OA,LSOA,ward,parish\no1,a,Quay,Ash\no2,a,Quay,Elm\no3,b,Moor,Elm\no4,b,Moor,Elm\n"
    study = simcrime.load_study(study_folder(areas=lookup))
    assert study.areas.to_dict() == {"ward": WARDS}
    assert "parts of zones: 'OA'" in repr(study.notes)
    assert "as it does in 'a': 'parish'" in study.notes.warnings[0].problem


def test_a_table_of_wards_is_recognised_through_a_finer_lookup(study_folder):
    lookup = "FID,ward,OA,LSOA\n1,Quay,o1,a\n2,Quay,o2,a\n3,Quay,o3,b\n"
    study = simcrime.load_study(study_folder(areas=lookup, age="ward,young,old\nQuay,65,85\n"))
    assert (study.levels, list(study.zones)) == ({"age": "ward"}, ["a", "b"])


@pytest.mark.parametrize(
    ("lookup", "message"),
    [("FID,from,to\n1,a,b\n2,b,a\n", "any of 'from', 'to'"), ("zone,ward\na,Quay\na,Moor\nb,Moor\n", "twice.*'a'")],
)
def test_a_lookup_with_two_readings_is_refused(study_folder, lookup, message):
    with pytest.raises(simcrime.InputError, match=message):
        simcrime.load_study(study_folder(areas=lookup))


def test_files_are_found_by_their_stems(tmp_path):
    names = ["survey.sas7bdat", "sex.csv.gz", "age.txt", "age.csv", "Areas.ODS", "totals.tab.zip", "v1.2.zip", "a.pdf"]
    for name in [*names, "._cars.csv", "boundaries.geojson.gz"]:
        (tmp_path / name).touch()
    geography = {"areas": "Areas.ODS", "boundaries": "boundaries.geojson.gz"}
    assert folders.plain_settings(tmp_path) == {"survey": names[0], "totals": names[5], "geography": geography}
    found = folders.files_by_stem(tmp_path)
    assert (found["sex"], found["age"], found["v1.2"]) == ("sex.csv.gz", "age.csv", "v1.2.zip")


@pytest.mark.parametrize("toml", [{}, {"toml": 'title = "Port"'}])
def test_other_endings_are_read_and_only_a_likely_table_draws_a_warning(study_folder, toml):
    folder = study_folder(**toml)
    (folder / "survey.csv").rename(folder / "survey.tab")
    (folder / "sex.csv").rename(folder / "sex.txt")
    for name in ("README.txt", "backup.zip", "survey.txt", "victims.txt"):
        (folder / name).write_text("Ask Jo.")
    study = simcrime.load_study(folder)
    assert (list(study.tables), len(study.survey)) == (["sex", "age"], 4)
    assert [warning.remedy for warning in study.notes.warnings] == ["Did you mean 'victim'?"]


SURVEY = "sex,age,victim\nf,young,Robbed\nm,old,Spared\n"
SEX = "zone,f,m\na,1,2\nb,3,4\nc,5,6\n"


def test_a_district_is_chosen_from_national_tables_by_the_lookup(tmp_path):
    areas = "FID,code,district\n1,a,Aton\n2,b,Beeton\n3,c,Aton\n"
    toml = 'zones = { district = "Aton" }\ngeography.areas = "areas.csv"\ntables.sex.columns = "f .. m"\n'
    study = simcrime.load_study(write_folder(tmp_path, survey=SURVEY, sex=SEX, areas=areas, toml=toml))
    assert study.sizes.to_dict() == {"a": 3, "c": 11}
    with pytest.raises(simcrime.InputError, match="Did you mean 'Aton'"):
        simcrime.load_study(write_folder(tmp_path, toml=toml.replace("Aton", "Atton")))


def test_files_that_study_toml_leaves_out_are_named(tmp_path):
    write_folder(tmp_path, survey=SURVEY, sex=SEX, age=SEX.replace("f,m", "young,old"), toml="[tables.sex]")
    assert "[tables.age]" in str(simcrime.load_study(tmp_path).notes.warnings[0])
    (tmp_path / "survey.csv").rename(tmp_path / "survey.tab")
    assert 'file = "survey.tab"' in str(simcrime.load_study(tmp_path).notes.warnings[0])


@pytest.mark.parametrize(
    "toml, remedy",
    [
        ('sheet = "lsoa"', r"under \[tables.NAME\]"),
        ('[tables.sex]\ntotals = "sex"', "at the top"),
        ('[tables.sex]\nfile = "by setting.csv"', 'keep = { "Setting" = "Total" }'),
    ],
)
def test_a_remedy_says_where_its_setting_goes(tmp_path, toml, remedy):
    (tmp_path / "by setting.csv").write_text("zone,Setting,f,m\na,Total,4,6\na,Urban,1,2\na,Rural,3,4\n")
    with pytest.raises(simcrime.InputError, match=remedy):
        simcrime.load_study(write_folder(tmp_path, survey=SURVEY, sex=SEX, toml=toml))


def test_the_recode_that_is_suggested_for_an_outcome_in_words_works(tmp_path):
    study = simcrime.load_study(write_folder(tmp_path, survey=SURVEY, sex=SEX))
    with pytest.raises(simcrime.InputError) as caught:
        simcrime.estimate(simcrime.synthesise(study), "victim")
    toml = "[recode.victim]\n" + "\n".join(str(caught.value).split("`")[1::2])
    population = simcrime.synthesise(simcrime.load_study(write_folder(tmp_path, toml=toml)))
    assert simcrime.estimate(population, "victim", by="all", interval=None)["rate"].item() == pytest.approx(9 / 21)
