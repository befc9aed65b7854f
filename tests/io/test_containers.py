"""Files that are packed, misnamed, too large, or of a kind that is not read."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from worlds import heard

import simcrime
from simcrime import limits

FRAME = pd.DataFrame({"zone": ["007", "b"], "f": [1, 2], "m": [30, 40]})
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
TEXT = FRAME.to_csv(index=False).encode()


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def old_workbook(path, rows=ROWS):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Made up")
    sheet = book.add_sheet("Sex")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.row(row).set_cell_error(column, "#N/A!") if cell is None else sheet.write(row, column, cell)
    book.save(path)


def workbook(path):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        FRAME.head(1).to_excel(book, sheet_name="Metadata")
        FRAME.to_excel(book, sheet_name="Sex", index=False)


FORMATS = {
    "text": lambda path: path.write_bytes(TEXT),
    "xlsx": workbook,
    "xls": old_workbook,
    "parquet": FRAME.set_index("zone").to_parquet,
    "spss": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    "stata": lambda path: pyreadstat.write_dta(FRAME, str(path)),
    "old stata": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    "sas": lambda path: pyreadstat.write_xport(FRAME, str(path)),
    "old sas": lambda path: pyreadstat.write_xport(FRAME, str(path), file_format_version=5),
}
PACKERS = {
    "bare": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"a/t.csv": data, "a/t-metadata.csv": "x,y", "__MACOSX/a/._t.csv": "", "guide.pdf": ""}),
    "twice": lambda data: zipped({"t.gz": gzip.compress(data)}),
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("form", FORMATS)
def test_a_file_is_known_by_its_content(tmp_path, form, packer):
    FORMATS[form](path := tmp_path / "misnamed.csv")
    path.write_bytes(PACKERS[packer](path.read_bytes()))
    assert simcrime.read_survey(path).to_numpy().tolist() == FRAME.to_numpy().tolist()
    assert simcrime.read_table(path).to_dict() == FRAME.set_index("zone").to_dict()


def test_one_of_several_files_in_a_zip_is_chosen_by_part_of_its_name(tmp_path):
    workbook(book := tmp_path / "book")
    files = {f"ts-{kind}.csv": f"zone,f\n{kind},1\n" for kind in ("oa", "lsoa", "msoa")}
    (path := tmp_path / "all.zip").write_bytes(zipped(files | {"book.xlsx": book.read_bytes()}))
    with pytest.raises(simcrime.InputError, match=r"several files: 'ts-oa.csv'.*`sheet"):
        simcrime.read_table(path)
    with pytest.raises(simcrime.InputError, match="does not pick out one"):
        simcrime.read_table(path, sheet="soa")
    assert [simcrime.read_table(path, sheet=kind).index.item() for kind in ("oa", "LSOA")] == ["oa", "lsoa"]
    assert len(simcrime.read_survey(path, sheet="book.xlsx/Metadata")) == 1


@pytest.mark.parametrize(
    "content, what",
    [
        (b"%PDF-1.7\n", "a PDF"),
        (b"<!DOCTYPE html>\n<p>Not found, sorry</p>", "a web page"),
        (b'[["NAME","B01"],\n["a","1"]]', "JSON"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b"SQLite format 3\0", "GeoPackage"),
        (zipped({"content.xml": ""}), "OpenDocument"),
        (zipped({"report.pdf": "%PDF"}), r"report\.pdf: It is a PDF"),
        (zipped({}), "archive is empty"),
        (zipped({"t.csv": TEXT})[:40], "zip archive"),
        (gzip.compress(TEXT)[:-12], "gzip archive"),
        (b"", "empty"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",  # an archive's bytes hold the time
)
@pytest.mark.parametrize("read", [simcrime.read_table, simcrime.read_survey])
def test_a_file_that_is_not_read_is_called_what_it_is(tmp_path, read, content, what):
    (tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(simcrime.InputError, match=what):
        read(tmp_path / "data.csv")


def test_an_error_in_an_old_workbook_is_no_count(tmp_path):
    old_workbook(tmp_path / "t.xls", [["zone", "f", "m"], ["a", 1, None], ["b", 3, 4]])
    with pytest.raises(simcrime.InputError, match="'#N/A' is not a count"):
        simcrime.read_table(tmp_path / "t.xls")


ZONES_500 = "zone,f,m\n" + "".join(f"Z{zone},1,2\n" for zone in range(500))


@pytest.mark.parametrize("packer", ["bare", "gzip", "zip"])
@pytest.mark.parametrize(
    "limit, read, what",
    [
        ("FILE_BYTES", simcrime.read_table, "bytes"),
        ("GRID", simcrime.read_survey, "values"),
        ("RESPONDENTS", simcrime.read_survey, "respondents"),
        ("ZONES", simcrime.read_table, "zones"),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, packer, limit, read, what):
    (path := tmp_path / "data").write_bytes(PACKERS[packer](ZONES_500.encode()))
    size = {"FILE_BYTES": len(ZONES_500), "GRID": 1503, "RESPONDENTS": 500, "ZONES": 500}[limit]
    monkeypatch.setattr(limits, limit, size)
    assert len(read(path)) == 500
    monkeypatch.setattr(limits, limit, size - 1)
    monkeypatch.setattr(limits, "VALUES_IN_A_FILE", 1502)
    with heard(), pytest.raises(simcrime.InputError, match=f"{what}.* past the limit"):
        read(path)


@pytest.mark.parametrize("read", [simcrime.read_table, simcrime.read_survey])
@pytest.mark.parametrize("name, size", [("ROWS_IN_A_FILE", 501), ("COLUMNS_IN_A_FILE", 3), ("VALUES_IN_A_FILE", 1503)])
def test_a_large_file_is_read_with_a_warning_of_the_memory(tmp_path, monkeypatch, read, name, size):
    (path := tmp_path / "data").write_text(ZONES_500)
    for allowed in (size, size - 1):
        monkeypatch.setattr(limits, name, allowed)
        with heard() as messages:
            assert len(read(path)) == 500
        assert ("memory" in str(messages)) == (allowed < size)


def test_only_a_study_has_a_limit_on_cells(tmp_path, monkeypatch):
    (path := tmp_path / "data").write_text(ZONES_500)
    monkeypatch.setattr(limits, "CELLS", 1)
    assert simcrime.read_table(path).shape == (500, 2)


@pytest.mark.parametrize("last_income", ["12.5", "Refused"])
def test_a_survey_of_many_batches_reads_as_pandas_reads_it(tmp_path, monkeypatch, last_income):
    monkeypatch.setattr("simcrime.io.delimited._BLOCK_BYTES", 2**14)
    rng, size = np.random.default_rng(1), 6_000
    survey = pd.DataFrame({"age": rng.integers(16, 99, size), "weight": rng.random(size).round(6)})
    survey["income"] = pd.Series(rng.gamma(2, 100, size).round(2)).mask(rng.random(size) < 0.2).astype("str")
    survey["answer"] = rng.choice(["yes", "no, never", "two\nlines", None], size)
    survey.loc[size - 1, "income"] = last_income
    text = survey.to_csv(index=False)
    short_rows = text.replace(",\n", "\n")
    (tmp_path / "survey.csv").write_text(f"A title\n\n{short_rows}\nSource: made up\n")
    expected = pd.read_csv(io.StringIO(text), low_memory=False)
    pd.testing.assert_frame_equal(simcrime.read_survey(tmp_path / "survey.csv"), expected)
