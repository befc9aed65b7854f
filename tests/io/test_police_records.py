"""Counting the files of data.police.uk."""

import gzip
import io
import shutil
import zipfile

import pandas as pd
import pytest
from street_files import HEADINGS, OUTCOMES, codes, rows, study_of, write

import simcrime
from simcrime import limits, read_police

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
A, B = codes(100, 101)
BOTH_MONTHS = {A: {"Burglary": 5, "Drugs": 0}, B: {"Burglary": 3, "Drugs": 1}}


@pytest.fixture
def download(tmp_path):
    folder = tmp_path / "download"
    write(folder, "2022-01", rows([A, A, B, ""]), rows([B], crime="Drugs"))
    write(folder, "2022-02", rows([A, A, A, B, B], "2022-02"))
    (folder / "2022-01/2022-01-port-outcomes.csv").write_text(f"{OUTCOMES}x,2022-01,P,P,0,0,Quay,{A},Port 001A,Fined\n")
    (folder / "2022-01/2022-01-port-stop-and-search.csv").write_text("Type,Date\nPerson search,2022-01-01\n")
    return folder


def said(counts, level):
    return " ".join(str(note) for note in counts.attrs["notes"] if note.level == level)


@pytest.mark.parametrize(
    ("file", "records", "unplaced", "zones", "burglaries"),
    [
        ("2022-01-surrey", 7038, 167, 741, 356),
        ("2022-02-surrey", 6881, 144, 743, 316),
        ("2024-09-north-yorkshire", 5114, 26, 505, 213),
    ],
)
def test_real_files_give_their_known_counts(reference, file, records, unplaced, zones, burglaries):
    counts = read_police(reference / f"real-files/police/{file}-street.csv")
    assert (counts.shape, counts.sum().sum(), counts["Burglary"].sum()) == ((zones, 14), records - unplaced, burglaries)
    assert f"{records:,} records" in said(counts, "note")
    assert f"{unplaced} have no zone" in said(counts, "note")
    assert not counts.attrs["notes"].warnings


@pytest.mark.parametrize("form", ["folder", "zip", "zip in a zip", "gzip", "list", "renamed", "twice", "joined"])
def test_a_download_reads_the_same_however_it_is_kept(download, tmp_path, form):
    path, files = download, sorted(download.rglob("*street.csv"))
    if "zip" in form.split():
        path = shutil.make_archive(tmp_path / "all", "zip", download)
        with zipfile.ZipFile(path, "a") as archive:
            archive.writestr("__MACOSX/2022-01/._2022-01-port-street.csv", b"\0\5\26\7")
    if form == "zip in a zip":
        path = shutil.make_archive(tmp_path / "outer", "zip", tmp_path, "all.zip")
    elif form == "gzip":
        files[0].with_suffix(".csv.gz").write_bytes(gzip.compress(files[0].read_bytes()))
        files[0].unlink()
    elif form == "list":
        path = files
    elif form == "renamed":
        files[0].rename(download / "outcomes.dat")
    elif form == "twice":
        path = [download, shutil.make_archive(tmp_path / "again", "zip", download)]
    elif form == "joined":
        (path := tmp_path / "all.csv").write_text("".join(file.read_text() for file in files))
    counts = read_police(path)
    assert counts.to_dict("index") == BOTH_MONTHS
    assert (counts.attrs["months"], counts.attrs["forces"]) == (["2022-01", "2022-02"], ["Port Police"])
    assert "10 records from Port Police, 1 has no zone" in said(counts, "note")
    assert not said(counts, "warning")


@pytest.mark.parametrize(
    ("month", "delimiter", "encoding"),
    [("Feb-22", ",", "utf-8-sig"), ("01/02/2022", ";", "cp1252"), ("2/1/2022", "\t", "utf-16"), (None, None, None)],
)
def test_a_file_that_a_spreadsheet_saved(tmp_path, month, delimiter, encoding):
    table = pd.read_csv(io.StringIO(HEADINGS + rows([A, A, B], district="Ynys Môn")))
    if month:
        table.assign(Month=month).to_csv(tmp_path / "saved.csv", sep=delimiter, encoding=encoding, index=False)
    else:
        table.assign(Month=pd.Timestamp("2022-02-01")).to_excel(tmp_path / "saved.xlsx", index=False, startrow=2)
    assert read_police(tmp_path, months="2022-02")["Burglary"].to_dict() == {A: 2, B: 1}


@pytest.mark.parametrize(
    ("months", "burglaries", "missing"),
    [
        ("2022-02", 5, ""),
        (["2022-01", "February 2022"], 8, ""),
        ("2021-12 .. 2022-01", 3, "no records for December 2021."),
        (2022, 8, "no records for March to December 2022."),
    ],
)
def test_months_are_chosen_and_those_that_are_absent_are_named(download, months, burglaries, missing):
    counts = read_police(download, months=months)
    assert counts["Burglary"].sum() == burglaries
    assert missing in said(counts, "warning") if missing else "no records" not in said(counts, "warning")


def test_a_gap_and_a_force_that_lacks_a_month_are_warned_of(download):
    write(download, "2022-05", rows([A], "2022-05"))
    write(download, "2022-01", rows(codes(900, 901), force="Moor Police", district="Moor"), force="moor")
    with pytest.warns(simcrime.SimCrimeWarning) as caught:
        assert read_police(download)["Burglary"].sum() == 11
    gap, force = (str(each.message) for each in caught)
    assert "no records for March to April 2022" in gap
    assert "no records from Moor Police for February 2022 and May 2022" in force


def test_of_two_versions_of_a_month_the_fuller_is_counted(download, tmp_path):
    revised = write(tmp_path / "later", "2022-02", rows([A] * 9, "2022-02"))
    for paths in ([download, revised], [revised, download]):
        counts = read_police(paths, months="2022-02")
        assert counts["Burglary"].to_dict() == {A: 9}
        assert "the two differ" in said(counts, "warning")


def test_types_that_change_within_the_period_are_kept_apart(tmp_path):
    write(tmp_path, "2013-04", rows([A], "2013-04", crime="Violent crime", times=30))
    write(tmp_path, "2013-05", rows([A], "2013-05", crime="Violence and sexual offences", times=20))
    counts = read_police(tmp_path)
    assert counts.loc[A].to_dict() == {"Violence and sexual offences": 20, "Violent crime": 30}
    assert "not the same in every month" in said(counts, "warning")
    assert not said(read_police(tmp_path, months="2013-04"), "warning")


def test_a_type_or_force_is_the_same_however_it_is_typed(download):
    write(download, "2022-03", rows([A], "2022-03", force="PORT POLICE", crime="burglary "))
    counts = read_police(download)
    assert (counts.sum().to_dict(), counts.attrs["forces"]) == ({"Burglary": 9, "Drugs": 1}, ["Port Police"])


def test_a_force_with_no_zones_is_warned_of_or_alone_is_refused(download):
    path = write(download, "2022-01", rows([""] * 7, force="Police Service of Northern Ireland"), force="ni")
    assert "7 records from Police Service of Northern Ireland, 7 have no zone" in said(read_police(download), "warning")
    with pytest.raises(simcrime.InputError, match="No row has an LSOA code"):
        read_police(path)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (OUTCOMES, {}, "no street-level police records.*'Crime type'"),
        (HEADINGS + rows([A]) + rows([A], "13/02/2022"), {}, "row 3: '13/02/2022' is not a month"),
        (HEADINGS + rows([A, B])[:-45], {}, "row 3: .*cut short"),
        (HEADINGS + rows([A], times=30) * 2, {}, "January 2022 are in it more than once"),
        (HEADINGS + rows([A]), {"months": "2023-01"}, "but only for January 2022"),
        (HEADINGS + rows([A]), {"months": "2022-13"}, "'2022-13' is not a month"),
        (HEADINGS + rows([A]), {"months": "2022-03 .. 2022-01"}, "ends before it starts"),
        (HEADINGS + rows([A]), {"zones": ["E02000001"]}, "must be LSOAs"),
        ("PK\3\4 and no more", {}, "cannot be read as a zip file"),
    ],
    ids=range(9),
)
def test_a_refusal_names_its_cause(tmp_path, content, options, message):
    (tmp_path / "crimes.csv").write_text(content)
    with pytest.raises(simcrime.InputError, match=message):
        read_police(tmp_path / "crimes.csv", **options)


def test_the_size_limit_is_for_each_file_once_unpacked(tmp_path, monkeypatch):
    files = [write(tmp_path / "year", f"2022-0{n}", rows([A], f"2022-0{n}", times=50)) for n in range(1, 10)]
    archive = shutil.make_archive(tmp_path / "year", "zip", tmp_path / "year")
    (packed := tmp_path / "one.gz").write_bytes(gzip.compress(files[0].read_bytes()))
    monkeypatch.setattr(limits, "FILE_BYTES", size := files[0].stat().st_size)
    assert read_police(archive).loc[A, "Burglary"] == 450
    monkeypatch.setattr(limits, "FILE_BYTES", size - 1)
    for path in (archive, packed):
        with pytest.raises(simcrime.InputError, match="once unpacked"):
            read_police(path)


def monthly(folder, sizes, *extra):
    """Write a month for each size, with that many rows dealt out among 15 zones."""
    for number, size in enumerate(sizes, 1):
        month = f"2025-{number:02}"
        write(folder, month, rows((codes(100, 114) * size)[:size], month), *(extra if number == 1 else ()))
    return folder


@pytest.mark.parametrize(
    ("sizes", "named", "months"),
    [
        ([90, 2, 90, 90], "February 2025", ["2025-01", "2025-03", "2025-04"]),
        ([1, 6, 90, 3, 1], "January to February 2025 and April to May 2025", ["2025-03"]),
    ],
)
@pytest.mark.parametrize("zones", [None, codes(100, 114)], ids=["all", "zones"])
def test_nearly_empty_months_are_named_and_left_out(tmp_path, sizes, named, months, zones):
    counts = read_police(monthly(tmp_path, sizes), zones=zones)
    (warning,) = counts.attrs["notes"].warnings
    assert f"Port Police for {named} are nearly empty" in warning.problem
    assert (counts.attrs["cautions"], counts.attrs["months"]) == ([warning.problem], months)
    assert counts["Burglary"].tolist() == [6 * len(months)] * 15


@pytest.mark.parametrize(
    ("sizes", "festival"),
    [([20, 45, 120, 100, 25], 0), ([1, 9, 2, 14, 1, 5], 0), ([30, 30, 30], 900), ([2, 8, 12, 24, 15, 9], 0)],
)
def test_seasons_rare_types_and_a_festival_leave_no_month_empty(tmp_path, sizes, festival):
    counts = read_police(monthly(tmp_path, sizes, rows([A], "2025-01", times=festival)))
    assert (counts["Burglary"].sum(), said(counts, "warning")) == (sum(sizes) + festival, "")


BY_MONTH = (
    "LSOA Code,LSOA Name,Borough,Major Category,Minor Category,202501,202502\n"
    f"{A},Port 001A,E09000099,THEFT,SHOPLIFTING,4,0\n{A},Port 001A,E09000099,ROBBERY,PERSONAL,1,2\n"
)
BY_WARD = "MajorText,MinorText,WardName,WardCode,202501\nTHEFT,SHOPLIFTING,Quay,E05000001,4\n"


@pytest.mark.parametrize("form", ["zones", "wards", "utf-16", "workbook"])
def test_a_file_with_a_column_a_month_is_told_what_is_needed(download, form):
    path = download / ("totals.xlsx" if form == "workbook" else "totals.csv")
    if form == "workbook":
        pd.read_csv(io.StringIO(BY_MONTH)).to_excel(path, index=False)
    else:
        path.write_text(BY_WARD if form == "wards" else BY_MONTH, "utf-16" if form == "utf-16" else "utf-8")
    for read in (read_police, lambda path: study_of([A, B], police=path)):
        with pytest.raises(simcrime.InputError, match=r"a row for each crime.*a column a month"):
            read(path)
    (download / "lookup.csv").write_text(f"LSOA code,Ward\n{A},Quay\n")
    (download / "about.txt").write_text("Crime in Port.")
    counts = read_police(download)
    (warning,) = counts.attrs["notes"].warnings
    assert (counts.to_dict("index"), warning.where) == (BOTH_MONTHS, str(path))
    assert "a row for each crime" in warning.remedy
    assert warning in study_of([A, B], police=download).notes


def test_rows_that_are_already_added_up_are_not_taken_for_single_crimes(tmp_path):
    text = f"Month,LSOA code,Crime type,Count\n2025-01,{A},Drugs,1\n2025-01,{B},Drugs,"
    (path := tmp_path / "sums.csv").write_text(f"{text}1\n")
    assert read_police(path)["Drugs"].tolist() == [1, 1]
    path.write_text(f"{text}7\n")
    with pytest.raises(simcrime.InputError, match="row 3: This row stands for several crimes"):
        read_police(path)
