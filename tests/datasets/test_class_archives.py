"""An archive for a class, and files that users supply: with made-up sources, then with real ones."""

import hashlib
import io
import shutil
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import rdata
import requests
from worlds import files

import simcrime
from simcrime import datasets
from simcrime.cli import main
from simcrime.datasets import downloads, write_archive, write_example
from simcrime.datasets.publishers import publisher_of
from simcrime.datasets.real_places import Place

RURAL = "lsoa21_code,ruc\nA,Rural\nB,Urban\n"
RECIPE = 'format = 1\n\n[survey]\nfile = "survey.csv"\n\n[tables.sex]\nfile = "sex.csv"\n'


def write_made_up_place(place, folder, zones):
    """Stand for `write_place`: read one source through its converted copy, and two as they are."""
    downloads.r_table("ruc21_lsoa21.rda").set_index("lsoa21_code").loc[["A", "B"]].to_csv(folder / "setting.txt")
    shutil.copyfile(downloads.fetch("survey.csv"), folder / "survey.csv")
    shutil.copyfile(downloads.fetch(f"{place.name} {place.year}.csv"), folder / "sex.csv")
    (folder / "study.toml").write_text(RECIPE)


@pytest.fixture
def use(tmp_path, monkeypatch):
    """Return a function that changes to a mirror and a cache, which by default is empty. Nothing may be requested."""
    monkeypatch.setattr(requests.Session, "send", lambda *_, **__: pytest.fail("The network was used."))
    caches = (tmp_path / f"cache-{number}" for number in range(99))

    def change(mirror, cache=None):
        monkeypatch.setenv("SIMCRIME_MIRROR", str(mirror))
        monkeypatch.setenv("SIMCRIME_CACHE", str(cache := cache or next(caches)))
        return cache

    return change


@pytest.fixture
def host(tmp_path, monkeypatch, use):
    (folder := tmp_path / "host" / "owner").mkdir(parents=True)
    rdata.write_rda(folder / "ruc21_lsoa21.rda", {"ruc": pd.read_csv(io.StringIO(RURAL), dtype=object)})
    (folder / "survey.csv").write_text("sex\nf\nm\n")
    for number, name in enumerate(["Leeds 2011", "Leeds 2021", "York 2021", "Bristol 2021"]):
        (folder / f"{name}.csv").write_text(f"zone,f,m\nA,{number},2\nB,3,4\n")
    digests = {f"owner/{file.name}": hashlib.sha256(file.read_bytes()).hexdigest() for file in folder.iterdir()}
    monkeypatch.setattr(downloads, "sources", lambda: digests)
    monkeypatch.setattr(datasets, "find_place", lambda name, year: Place(name, year or 2011, pd.DataFrame()))
    monkeypatch.setattr(datasets, "write_place", write_made_up_place)
    use(folder.parent)
    return folder


@pytest.fixture
def build(tmp_path):
    """Return a function that builds a place, and returns the content of its files."""
    folders = (tmp_path / f"study-{number}" for number in range(99))

    def built(name="Leeds", year=2021, **options):
        folder = write_example(name, next(folders), year=year, **options)
        content = {file.name if file.parent == folder else file.relative_to(folder): file for file in folder.rglob("*")}
        return {name: what_is_in(file) for name, file in content.items() if file.is_file()}

    return built


def what_is_in(file):
    """A GeoPackage records when it was written, so its polygons are compared instead."""
    if file.suffix == ".gpkg":
        return simcrime.io.boundaries.read_shapes(file).to_wkb().to_dict()
    return file.read_bytes()


def test_a_place_builds_from_an_archive_that_was_made_with_a_warm_cache(host, use, build, tmp_path, capsys):
    expected = [build(), build("Bristol"), build(year=2011)]
    assert main(["archive", "Leeds", str(tmp_path / "class.zip"), "--year", "2021", "--year", "2011"]) == 0
    assert "MB), for Leeds in 2021 and Leeds in 2011" in capsys.readouterr().out
    shutil.unpack_archive(tmp_path / "class.zip", tmp_path / "unzipped" / "class")
    zipped_again = shutil.make_archive(tmp_path / "again", "zip", tmp_path / "unzipped")
    shutil.rmtree(host)
    mirrors = [tmp_path / name for name in ("class.zip", "unzipped", "unzipped/class")]
    for mirror in [*mirrors, zipped_again, mirrors[0].as_uri()]:
        use(mirror)
        assert [build(), build("Bristol"), build(year=2011)] == expected
        with pytest.raises(simcrime.InputError, match=r"York 2021.csv: The mirror has no such file.*README.txt"):
            build("York")
    about = (tmp_path / "unzipped" / "class" / "README.txt").read_text(encoding="utf-8")
    assert all(words in about for words in ("Leeds (2011)", "Rural-urban", "Terms: Open Government", "Crown copyright"))


def test_an_archive_is_written_whole_or_not_at_all(host, use, build, tmp_path):
    cache = use(host.parent)
    build()
    for folder in (host, cache / "owner"):  # only the converted copy is sound
        (folder / "ruc21_lsoa21.rda").write_text("spoilt")
    with pytest.raises(simcrime.InputError, match="expected hash"):
        write_archive("Leeds", tmp_path / "out" / "class.zip", year=2021)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "name, file, words",
    [("Leeds", "York", "ends in .zip"), ("Leeds", "old.zip", "new"), ("town", "a.zip", "generated")],
)
def test_an_archive_needs_a_real_place_and_a_new_zip(host, tmp_path, name, file, words):
    (tmp_path / "old.zip").write_text("mine")
    with pytest.raises(simcrime.InputError, match=words):
        write_archive(name, tmp_path / file)
    assert (tmp_path / "old.zip").read_text() == "mine"


def test_a_wrong_path_or_a_damaged_archive_is_named(host, use, build, tmp_path):
    sound = write_archive("Leeds", tmp_path / "class.zip", year=2021).read_bytes()
    use(tmp_path / "clas.zip")
    with pytest.raises(simcrime.InputError, match=r"SIMCRIME_MIRROR: There is no zip or folder at .*clas.zip"):
        build()
    inside = sound.index(b"survey.csv") + len(b"survey.csv") + 3
    for damaged in (sound[:-200], b"", sound[:inside] + b"??" + sound[inside + 2 :]):
        (tmp_path / "clas.zip").write_bytes(damaged)
        with pytest.raises(simcrime.InputError, match=r"cannot be read as an archive.*copy it again"):
            build()


def folder_to_supply(build, **options):
    """Do as a user would: read the folder from the error."""
    with pytest.raises(simcrime.InputError) as raised:
        build(**options)
    return Path(str(raised.value).split("in the folder ")[1].removesuffix(" and try again."))


def test_a_supplied_file_is_warned_of_recorded_and_kept_apart(host, use, build, tmp_path):
    pinned = (host / "ruc21_lsoa21.rda").rename(tmp_path / "pinned")
    folder = folder_to_supply(build)
    with zipfile.ZipFile(folder / "download.zip", "w") as download:
        download.writestr("data/classes.csv", content := RURAL.replace("Urban", "Rural"))
    with pytest.warns(simcrime.SimCrimeWarning, match="'classes.csv'.*stands in for ruc21_lsoa21.rda") as said:
        assert b"B,Rural" in build()["setting.txt"]
    assert len(said) == 1
    (assumption,) = simcrime.load_study(tmp_path / "study-1").assumptions
    assert hashlib.sha256(content.encode()).hexdigest()[:12] in assumption

    (folder / "download.zip").rename(tmp_path / "download.zip")
    pinned.rename(folder / "an exact copy.rda")
    with warnings.catch_warnings(action="error"):
        study = build()
    assert b"B,Urban" in study["setting.txt"] and study["study.toml"].decode() == RECIPE

    (folder / "an exact copy.rda").unlink()  # the cache now has the pinned file's conversion
    (tmp_path / "download.zip").rename(folder / "download.zip")
    with pytest.warns(simcrime.SimCrimeWarning):
        assert b"B,Rural" in build()["setting.txt"]
        cache = use(write_archive("Leeds", tmp_path / "class.zip", year=2021))
    with pytest.warns(simcrime.SimCrimeWarning, match="stands in for"):
        assert b"B,Rural" in build()["setting.txt"]
    assert files(cache / "supplied") and not (cache / "converted").exists()


@pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
@pytest.mark.parametrize(
    "source, supplied, words",
    [
        (
            "ruc21_lsoa21.rda",
            {"a.csv": "LSOA21CD,ruc\nA,Urban\n"},
            "a.csv: It cannot stand in.*no column 'lsoa21_code'",
        ),
        ("ruc21_lsoa21.rda", {"a.pdf": "%PDF-1.7"}, "a.pdf: It cannot stand in.*PDF"),
        ("ruc21_lsoa21.rda", {"a.csv": RURAL.replace("B,", "C,")}, "a.csv: The study cannot be built.*'B'"),
        ("ruc21_lsoa21.rda", {"a.csv": RURAL, "b.csv": RURAL + "C,Urban\n"}, "Several files.*'a.csv', 'b.csv'"),
        ("survey.csv", {"a.csv": "gender\nf\nm\n"}, "a.csv: The study cannot be built.*sex"),
    ],
)
def test_a_supplied_file_that_will_not_do_is_named(host, build, tmp_path, source, supplied, words):
    (host / source).unlink()
    folder = folder_to_supply(build)
    for name, content in supplied.items():
        (folder / name).write_text(content)
    with pytest.raises(simcrime.InputError, match=words):
        build()
    assert not list(tmp_path.glob("study-*"))


@pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
@pytest.mark.parametrize(
    "rows, words",
    [
        ("C,1\nD,2\n", "It lacks columns or areas that are needed, such as 'A', 'B'. Supply"),
        ("A,1\nB,many\n", "supplied. It may have text or a blank where a number is needed"),
        ("A,1\nB,\n", "supplied. It may have text or a blank where a number is needed"),
    ],
)
def test_a_bad_supplied_file_is_explained_in_plain_words(host, build, monkeypatch, rows, words):
    def write_counts(*_):
        downloads.r_table("ruc21_lsoa21.rda").set_index("lsoa21_code").loc[["A", "B"]].astype(int)

    monkeypatch.setattr(datasets, "write_place", write_counts)
    (host / "ruc21_lsoa21.rda").unlink()
    (folder_to_supply(build) / "mine.csv").write_text(f"lsoa21_code,ruc\n{rows}")
    with pytest.raises(simcrime.InputError, match=words):
        build()


def test_the_advice_for_a_census_table_is_for_that_table():
    advice = publisher_of("owner/ts054.parquet").how_to_supply()
    assert "include 'OA'" in advice and "ts0540001, ts0540002" in advice and "008" not in advice


def test_every_source_has_a_publisher():
    assert [path for path in downloads.sources() if not publisher_of(path)] == []


@pytest.mark.parametrize("year", [2011, 2021])
def test_a_real_district_builds_from_its_archive_with_no_network(mirror, use, build, tmp_path, year):
    studies = [{"name": "Cardiff"}, *([{"name": "Cardiff", "zones": "oa"}, {"name": "Bristol"}] * (year == 2021))]
    expected = [build(year=year, **each) for each in studies]
    use(write_archive("Cardiff", tmp_path / "class.zip", year=year))
    assert [build(year=year, **each) for each in studies] == expected


def test_every_real_zone_of_2011_is_urban_or_rural(mirror):
    year = datasets.real_places.YEARS[2011]
    assert year.rurality(year.lookup().index).isin(["urban", "rural"]).sum() == 34_753
