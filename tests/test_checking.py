"""Faults in people's own data, and what must come of each."""

import errno
import zipfile
from pathlib import Path

import geopandas as gpd
import openpyxl
import pandas as pd
import pytest
import shapely
from worlds import table, write_folder

import simcrime
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
SURVEY = "id,sex,age,weight,victim\n1,Male,young,1,1\n2,Male,old,1,0\n3,Female,young,2,0\n4,Female,old,1,1\n"
FILES = {"survey": SURVEY, "sex": "zone,Male,Female\na,40,60\nb,30,20\n", "age": "zone,young,old\na,55,45\nb,10,40\n"}


@pytest.fixture
def folder(tmp_path):
    return lambda **changes: write_folder(tmp_path / "study", **FILES | changes)


def run(folder):
    return simcrime.synthesise(simcrime.load_study(folder))


def said(folder, level):
    return " ".join(str(finding) for finding in simcrime.check(folder) if finding.level == level)


def test_an_empty_zone_has_no_rate(folder):
    population = run(folder(sex=FILES["sex"] + "c,0,0\n", age=FILES["age"] + "c,0,0\n"))
    assert simcrime.estimate(population, "victim")["rate"].isna().to_dict() == {"a": False, "b": False, "c": True}


def test_codes_and_labels_are_kept_as_written(tmp_path):
    population = run(write_folder(tmp_path, survey="id,faith\n1,None\n2,NA\n", faith="zone,None,NA\n007,1,2\n7,3,4\n"))
    assert population.tabulate("faith").to_dict("index") == {"007": {"None": 1, "NA": 2}, "7": {"None": 3, "NA": 4}}


def test_the_order_of_zones_and_columns_does_not_matter(folder):
    assert run(folder()).weights.equals(run(folder(age="zone, OLD ,Young\nb,40,10.0\n\na,45,55\n")).weights)


def test_totals_that_differ_by_one_are_adjusted_and_reported(folder):
    path = folder(age="zone,young,old\na,55,46\nb,10,40\n")
    assert "Totals disagree in 1 zone" in said(path, "note")
    assert simcrime.evaluate(run(path)).zones.loc["a", ["people", "tae", "tae_published"]].tolist() == [101, 0, 1]


def test_different_bases_are_refused_until_a_table_sets_the_totals(folder):
    people = "zone,young,old\na,150,100\nb,25,100\n"
    assert "different bases" in said(folder(age=people), "error")
    assert 'totals = "age"' in said(folder(age=people), "error")
    assert run(folder(age=people, toml='totals = "age"')).sizes.tolist() == [250, 125]


def test_a_category_with_no_respondent_is_named_and_shows_as_error(folder):
    path = folder(age="zone,young,old,child\na,30,30,40\nb,10,40,0\n")
    assert "column 'child': No respondent fills this category, which holds 40 people" in said(path, "warning")
    fit = simcrime.evaluate(run(path))
    assert fit.tae.to_dict("list") == {"sex": [0, 0], "age": [80, 0]}


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"survey": SURVEY.replace("3,Female", "3,Femal")}, ["survey.csv", "respondent '3'", "Did you mean 'Female'"]),
        ({"age": "zone,young,old\na,55,45\n"}, ["age.csv", "missing: 'b'"]),
        ({"age": FILES["age"] + "b,1,2\n"}, ["age.csv", "twice: 'b'"]),
        ({"survey": SURVEY + "4,Male,old,1,0\n"}, ["survey.csv", "repeated: '4'"]),
        *(
            ({"age": FILES["age"].replace("10,40", f"10,{bad}")}, ["age.csv, row 3", "column 'old'"])
            for bad in ["", "-4", "x", ".."]
        ),
        ({"age": "zone,young,old\na,55.5,44.5\nb,20,80\n"}, ["age.csv", "percentages", "totals"]),
        ({"age": FILES["age"].replace("10,40", "10,1000000000000")}, ["age.csv", "past the limit"]),
        ({"toml": "[tabels.age]"}, ["study.toml", "Did you mean 'tables'"]),
        ({"toml": "title = unquoted"}, ["study.toml", "line 1"]),
        ({"toml": "format = 99"}, ["newer SimCrime"]),
    ],
)
def test_a_fault_stops_the_run_with_its_file_and_place(folder, tmp_path, capsys, changes, words):
    for command in (["check"], ["run", "--out", str(tmp_path / "out")]):
        assert main([*command, str(folder(**changes))]) == 2
        message = capsys.readouterr().err
        assert all(each in message for each in words), message
    assert not (tmp_path / "out").exists()


def test_all_faults_are_listed_at_once(folder):
    path = folder(survey=SURVEY.replace("3,Female", "3,Femal"), age="zone,young,old\na,x,45\nb,10,-1\n")
    assert len(simcrime.check(path).errors) == 3


def test_percentages_can_be_used_with_zone_totals(folder):
    study = simcrime.load_study(
        folder(age="zone,young,old\na,55%,45%\nb,20%,80%\n", totals="zone,people\na,100\nb,50\n")
    )
    assert study.tables["age"].to_numpy().tolist() == [[55, 45], [10, 40]]


def test_unusable_respondents_are_left_out_and_counted(folder):
    path = folder(survey=SURVEY + "5,,old,1,0\n6,Male,old,0,0\n7,Male,old,,0\n")
    assert "1 respondent with a missing value (sex 1)" in said(path, "note")
    assert "2 respondents whose weight is zero or missing" in said(path, "note")
    assert list(simcrime.load_study(path).survey.index) == list("1234")


def test_a_zone_with_no_polygon_is_warned_of_and_drawn_as_missing(folder):
    gpd.GeoDataFrame({"code": ["a"]}, geometry=[shapely.box(0, 0, 900, 900)], crs=27700).to_file(
        folder() / "boundaries.gpkg"
    )
    assert "no polygon for 1 zone: 'b'" in said(folder(), "warning")
    population = run(folder())
    legend = simcrime.plots.choropleth(simcrime.estimate(population, "victim"), population).axes[0].get_legend()
    assert "no polygon (1)" in [text.get_text() for text in legend.get_texts()]


def test_an_archive_that_unpacks_to_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(simcrime.limits, "FILE_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(1_000_000))
    with pytest.raises(simcrime.InputError, match="once unpacked"):
        simcrime.read_table(tmp_path / "t.xlsx")


def test_a_condition_is_never_run_as_code(folder, tmp_path):
    code = f"__import__('pathlib').Path('{tmp_path}/ran').touch()"
    assert "error" in repr(simcrime.check(folder(toml=f'[survey.keep]\nsex = "{code}"')))
    with pytest.raises(simcrime.InputError, match="not text or code"):
        simcrime.count(run(folder(toml="")), code)
    assert not (tmp_path / "ran").exists()


def test_labels_stay_text_everywhere(tmp_path):
    name, labels = "../<b>$x^$", ["=1+1", "@SUM(A1)"]
    study = simcrime.Study(
        pd.DataFrame({name: labels}), {name: table(labels, [1, 2], zones=["=cmd"])}, title="$5 <i> $_"
    )
    population = simcrime.synthesise(study)
    population.save(tmp_path / "run")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    (errors,) = (tmp_path / "run" / "errors").iterdir()
    assert errors.read_text() == "zone,'=1+1,'@SUM(A1)\n'=cmd,0,0\n"
    assert list(simcrime.read_table(errors)) == labels
    simcrime.export(population.tabulate(name), tmp_path / "counts.xlsx")
    assert {cell.data_type for row in openpyxl.load_workbook(tmp_path / "counts.xlsx").active for cell in row} == {
        "s",
        "n",
    }
    assert "<b>" not in study._repr_html_() + simcrime.evaluate(population)._repr_html_()
    assert simcrime.plots.fit_plot(population)._repr_png_().startswith(b"\x89PNG")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "failure, status", [(OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_earlier_results_whole(folder, tmp_path, monkeypatch, failure, status):
    command = ["run", str(folder()), "--out", str(tmp_path / "out")]
    assert main(command) == 0
    before = contents(tmp_path)

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(Path, "write_text", fail)
    assert main([*command, "--seed", "1"]) == status
    assert contents(tmp_path) == before


@pytest.mark.parametrize("earlier_run", [False, True])
def test_out_never_overwrites_other_files(folder, tmp_path, earlier_run):
    command = ["run", str(folder()), "--out", str(tmp_path / "out")]
    if earlier_run:
        main(command)
    before = contents(write_folder(tmp_path / "out", thesis="years of work"))
    assert main(command) == 2
    assert contents(tmp_path / "out") == before
