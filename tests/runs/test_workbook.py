"""`simcrime run --by`, and the notes that the command prints."""

import geopandas as gpd
import openpyxl
import pandas as pd
import pytest

import simcrime
from simcrime.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def run(study, out, *flags):
    return main(["run", str(study), "--out", str(out), *map(str, flags)])


@pytest.fixture
def beats(town_study, tmp_path):
    middles = town_study.boundaries.iloc[[0, 20, 40]].centroid
    circles = [*middles.buffer(600), middles.translate(1e5).buffer(10).iloc[0]]
    frame = gpd.GeoDataFrame({"name": ["=Quay", "Park", "Mill", "Far"], "code": list("abcd")}, geometry=circles)
    frame.set_crs(middles.crs).to_crs(4326).to_file(tmp_path / "beats.gpkg")
    return tmp_path / "beats.gpkg"


def test_the_workbooks_have_pythons_figures(town_folder, beats, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("simcrime.runs.resumable.ROWS_AT_ONCE", 3000)
    assert run(town_folder, tmp_path / "run", "--best", "--by", "Ward", "--by", beats, "--top", 2) == 0
    assert "no estimate, for 'Far'" in capsys.readouterr().err
    population = simcrime.load_run(tmp_path / "run")
    for by, file in ("ward", "by-ward.xlsx"), (beats, "by-beats.xlsx"):
        sheets = pd.read_excel(tmp_path / "run" / file, sheet_name=None, index_col=0)
        assert list(sheets) == [*population.study.outcomes, "Notes"]
        for outcome in "victim", "burglary":
            options = simcrime.best_options(population, outcome)
            rates = simcrime.estimate(population, outcome, by, **options).iloc[:, :5]
            ratios = simcrime.compare(population, outcome, by, top=2, **options)
            expected = pd.concat([rates, ratios], axis=1).dropna().sort_values("rank")
            sheet = sheets[outcome].iloc[:-2, : expected.shape[1]]
            assert sheets[outcome].index[-1].endswith(population.study.credit)
            assert list(sheet.index) == list(expected.index) and list(sheet["Verdict"]) == list(expected["verdict"])
            assert sheet.drop(columns="Verdict").to_numpy() == pytest.approx(
                expected.drop(columns="verdict").to_numpy()
            )
    book = openpyxl.load_workbook(tmp_path / "run" / "by-beats.xlsx")
    assert (book["victim"]["B2"].number_format, book["burglary"]["B2"].number_format) == ("0.0%", "#,##0.0")
    assert {cell.data_type for cell in book["victim"]["A"][:4]} == {"s"}
    assert sheets["Notes"]["Note"].str.contains("shared by area").any()


def test_one_area_or_a_mean_below_zero_gets_no_verdict(study_folder, tmp_path):
    survey = pd.read_csv(study_folder() / "survey.csv")
    survey.assign(mood=range(-9, len(survey) - 9)).to_csv(tmp_path / "study" / "survey.csv", index=False)
    assert run(tmp_path / "study", tmp_path / "run", "--outcome", "mood", "--by", "zone", "--by", "all") == 0
    for name in "zone", "all":
        assert "Verdict" not in pd.read_excel(tmp_path / "run" / f"by-{name}.xlsx")


def test_slips_are_refused_before_any_fitting(town_folder, beats, tmp_path, capsys):
    gpd.read_file(beats).to_file(tmp_path / "bare.shp")
    (tmp_path / "bare.prj").unlink()
    gpd.read_file(beats).to_file(beats, layer="other")
    slips = {
        "Did you mean 'ward'": ["--by", "wrd"],
        "no such file": ["--by", tmp_path / "lost.gpkg"],
        ".prj": ["--by", tmp_path / "bare.shp"],
        "--by-layer": ["--by", beats],
        "no column 'title'": ["--by", beats, "--by-layer", "other", "--by-name", "title"],
        "no areas": ["--top", 3],
    }
    for message, flags in slips.items():
        assert run(town_folder, tmp_path / "run", *flags) == 2
        assert message in capsys.readouterr().err and not (tmp_path / "run" / "run.json").exists()


def test_an_edited_workbook_is_kept(town_folder, tmp_path):
    flags = "--by", "ward", "--outcome", "victim"
    run(town_folder, tmp_path / "run", *flags)
    pd.DataFrame({"mine": [1]}).to_excel(tmp_path / "run" / "by-ward.xlsx")
    with pytest.warns(simcrime.SimCrimeWarning, match="does not depend on it"):
        simcrime.load_run(tmp_path / "run")
    assert run(town_folder, tmp_path / "run", *flags) == 0
    (kept,) = (tmp_path / "run.edited").glob("by-ward-*.xlsx")
    assert "mine" in pd.read_excel(kept)


def test_of_many_notes_a_few_are_printed_and_all_are_kept(town_study, tmp_path, capsys):
    assumptions = [f"Assumption {number}." for number in range(30)]
    simcrime.save_study(town_study.replace(assumptions=assumptions), tmp_path / "study")
    run(tmp_path / "study", tmp_path / "run", "--outcome", "victim")
    printed, kept = capsys.readouterr().err, (tmp_path / "run" / "notes.txt").read_text()
    assert printed.count("note:") <= 4 and "'victim' is estimated from residents only" in printed
    assert str(tmp_path / "run" / "notes.txt") in printed and all(each in kept for each in assumptions)
