"""Finding a place by name, in small lookups that stand for each year's."""

from dataclasses import replace

import pandas as pd
import pytest

import simcrime
from simcrime.cli import main
from simcrime.common.labels import told_apart
from simcrime.datasets import list_places, write_example
from simcrime.datasets.real_places import YEARS, find_place
from simcrime.errors import refusal

THEN = {"a": "Aylesbury Vale", "b": "Bristol, City of", "c": "King's Lynn and West Norfolk", "d": "Purbeck"}
NOW = {
    "a": ("Buckinghamshire", "Thames Valley Police"),
    "b": ("Bristol, City of", "Avon and Somerset Police"),
    "c": ("King's Lynn and West Norfolk", "Norfolk Police"),
    "d": ("Dorset", "Dorset Police"),
    "e": ("Bournemouth, Christchurch and Poole", "Dorset Police"),
    "f": ("County Durham", "Durham Police"),
}


def with_codes(rows):
    for kind in list(rows):
        rows[f"{kind}_code"] = [f"{kind[0].upper()}0{number}" for number in pd.factorize(rows[kind])[0]]
    return rows


@pytest.fixture(autouse=True)
def lookups(monkeypatch):
    then = with_codes(pd.Series(THEN).to_frame("district"))
    now = with_codes(pd.DataFrame(NOW, ["district", "force"]).T.assign(country="England and Wales"))
    for year, rows in {2011: then, 2021: now}.items():
        monkeypatch.setitem(YEARS, year, replace(YEARS[year], lookup=rows.copy))


@pytest.mark.parametrize(
    "name, year, found",
    [
        ("bristol", None, (2011, "b")),
        ("City of Bristol", 2021, (2021, "b")),
        ("BRISTOL, CITY OF (2021)", None, (2021, "b")),
        ("bristol2021", "2021", (2021, "b")),
        ("bristol-2011", None, (2011, "b")),
        ("King\u2019s Lynn & West Norfolk", 2021, (2021, "c")),
        ("kings-lynn-west-norfolk_2021", None, (2021, "c")),
        ("d03-2021", None, (2021, "d")),
        ("2021 the Dorset Police", None, (2021, "de")),
        ("Dorset", 2021, (2021, "d")),
        ("dorset-police", 2021, (2021, "de")),
        ("Durham", 2021, (2021, "f")),
        ("Avon & Somerset Constabulary", 2021, (2021, "b")),
        ("england and wales", 2021, (2021, "abcdef")),
    ],
)
def test_a_place_is_found_however_it_is_written(name, year, found, recwarn):
    place = find_place(name, year)
    assert (place.year, "".join(place.rows.index)) == found
    assert not recwarn


def test_a_force_without_its_last_word_is_taken_with_a_warning():
    with pytest.warns(simcrime.SimCrimeWarning, match="taken for Norfolk Police"):
        assert find_place("norfolk", 2021).name == "Norfolk Police"


@pytest.mark.parametrize(
    "name, year, said",
    [
        ("Buckinghamshire", None, "is a district of 2021: use --year 2021, or the name buckinghamshire-2021"),
        ("aylesbury vale", 2021, "is a district of 2011.*In 2021 its zones are in 'Buckinghamshire'"),
        ("Dorset Police", None, "is a force of 2021"),
        ("England and Wales", 2011, "--year 2021"),
        ("Bristl", 2021, "Did you mean 'Bristol'"),
        ("Poole", 2021, "Did you mean 'Bournemouth, Christchurch and Poole'"),
        ("Buckinghamshir", None, "Did you mean 'Buckinghamshire'. That is in 2021"),
        ("Bristol City Council", 2021, "Did you mean 'Bristol'"),
        ("Thames Police", 2021, "Did you mean 'Thames Valley Police'"),
        ("police", None, "Did you mean 'Avon and Somerset Police'.*That is in 2021"),
        ("Atlantis", 2021, "simcrime places"),
        ("", 2021, "simcrime places"),
        ("bristol-2021", 2011, "Give the year once"),
        ("bristol", 2024, "Choose 2011 or 2021"),
        ("bristol-2001", None, "Choose 2011 or 2021"),
        ("town", 2021, "fictional"),
        ("town-2021", None, "fictional"),
    ],
)
def test_a_name_that_fails_says_why_and_leaves_no_folder(tmp_path, name, year, said):
    with pytest.raises(simcrime.InputError, match=said):
        write_example(name, tmp_path / "data" / "raw" / "study", year=year)
    assert not list(tmp_path.iterdir())


def test_a_misspelt_name_is_suggested_though_the_other_year_cannot_be_fetched(monkeypatch):
    def offline():
        raise refusal("the host", "It could not be fetched.", "")

    monkeypatch.setitem(YEARS, 2011, replace(YEARS[2011], lookup=offline))
    with pytest.raises(simcrime.InputError, match="Did you mean 'Dorset'"):
        find_place("Dorsett", 2021)


def test_places_are_listed_and_searched(capsys):
    assert list(list_places()["name"]) == list(THEN.values())
    assert list(list_places("NORFOLK", year=2021)["kind"]) == ["district", "force"]
    assert main(["places", "kings", "lynn", "--year", "2021"]) == 0
    assert capsys.readouterr().out.split("  ") == ["King's Lynn and West Norfolk", "district", "D02\n"]
    assert main(["places", "bucking"]) == 2
    assert "2021" in capsys.readouterr().err


def test_areas_of_one_name_are_told_apart_even_within_a_district():
    names = pd.Series(["St John's", "St Johns", "Park", "Park", "Park", "Abbey"])
    districts = pd.Series(["Bristol, City of", "York", "York", "York", "York", "York"])
    assert told_apart(names, pd.Series(list("123345")), districts).tolist() == [
        "St John's (Bristol)",
        "St Johns (York)",
        "Park (York) (3)",
        "Park (York) (3)",
        "Park (York) (4)",
        "Abbey",
    ]
