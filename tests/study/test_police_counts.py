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


def totals(folder, zones):
    """Return each zone's crimes, with -1 for no count."""
    return read_police(folder, zones=zones).sum(axis=1, skipna=False).fillna(-1).tolist()


def test_a_force_with_a_nearly_empty_month_is_not_shown_as_safer(tmp_path):
    for month, zones in (("2025-01", MOOR * 4), ("2025-02", MOOR[:1] * 15)):
        write(tmp_path, month, rows(PORT, month, times=3))
        write(tmp_path, month, rows(zones, month, force="Moor Police", district="Moor"), force="moor")
        write(tmp_path, month, rows(MOOR[:1], month, force="British Transport Police", district="Moor"), force="btp")
    assert totals(tmp_path, PORT + MOOR) == [6] * 30 + [-1] * 30
    assert not read_police(tmp_path, zones=PORT).attrs["notes"].warnings
    alone = study_of(MOOR, police=tmp_path).police
    assert (alone["Burglary"].tolist(), alone.attrs["months"]) == ([5] + [4] * 29, ["2025-01"])
    (caution,) = alone.attrs["cautions"]
    assert "Moor Police for February 2025 are nearly empty" in caution


@pytest.mark.parametrize("strays", [PORT[:1] * 200, PORT[:13]], ids=["in one zone", "spread"])
@pytest.mark.parametrize("months", [["2025-02"], ["2025-01", "2025-02", "2025-03"], ["2025-04"]])
def test_another_forces_strays_do_not_make_it_the_owner(tmp_path, strays, months):
    for month in ("2025-01", "2025-02", "2025-03"):
        write(tmp_path, month, rows(PORT, month, times=2))
    for month in months:
        write(tmp_path, month, rows(strays, month, force="Moor Police"), force="moor")
    counts = read_police(tmp_path, zones=PORT)
    in_period = len(set(months) - {"2025-04"})
    assert counts["Burglary"].tolist() == [6 + in_period * strays.count(zone) for zone in PORT]
    assert (counts.attrs["forces"], counts.attrs["notes"].warnings) == (["Port Police"], [])


@pytest.mark.parametrize(
    ("force", "strays"),
    [("Port", MOOR[:2] * 60), ("Port", MOOR[:6]), ("Moor", MOOR[:1] * 13)],
    ids=["heaps", "spread", "a force with nothing else"],
)
def test_strays_in_every_month_do_not_give_a_district_counts(tmp_path, force, strays):
    for month in ("2025-01", "2025-02"):
        write(
            tmp_path, month, rows(PORT, month, times=2), rows(strays, month, force=f"{force} Police", district="Moor")
        )
    assert totals(tmp_path, PORT + MOOR) == [4] * 30 + [-1] * 30


def test_a_force_that_sent_next_to_nothing_has_no_districts(tmp_path):
    write(tmp_path, "2025-01", rows(PORT, "2025-01", times=9))
    few = rows(MOOR[::8], "2025-01", force="Moor Police", district="Moor").replace("001A", "060A")
    write(tmp_path, "2025-01", few, force="moor")
    assert totals(tmp_path, PORT + MOOR) == [9] * 30 + [-1] * 30


def test_greater_manchesters_few_records_come_with_a_warning(tmp_path):
    for month, is_warned in (("2019-06", False), ("2025-01", True)):
        path = write(tmp_path, month, rows(PORT[::4], month, force="Greater Manchester Police"))
        assert ("almost nothing" in str(read_police(path, zones=PORT).attrs["cautions"])) == is_warned


def test_a_quiet_district_is_the_forces_own_in_a_file_of_one_type(tmp_path):
    write(
        tmp_path, "2022-01", rows(PORT, crime="Shoplifting", times=25), rows(MOOR, district="Moor", crime="Shoplifting")
    )
    assert totals(tmp_path, PORT + MOOR) == [25] * 30 + [1] * 30


def test_a_small_district_beside_a_city_is_the_forces_own(tmp_path):
    city = codes(1000, 1499)
    write(tmp_path, "2022-01", rows(city, district="City").replace("001A", "100A"), rows(PORT))
    assert totals(tmp_path, PORT) == [1] * 30


def test_where_few_zones_have_a_record_the_rest_of_their_district_has_zero(tmp_path):
    town, next_force, with_shops = [*codes(200, 299), *HALVES], codes(300, 339), [*codes(212, 299)[::18], HALVES[0]]
    write(
        tmp_path, "2025-01", rows(with_shops, "2025-01", times=3), rows(next_force[30:31], "2025-01", district="Moor")
    )
    far = "E01034500"  # a redrawn zone, with no code near its own
    assert totals(tmp_path, [*town, far]) == [3 * (zone in with_shops) for zone in town] + [0]
    assert totals(tmp_path, town + next_force)[-40:] == [-1] * 40
    # In a study of 2011, a quiet zone may be one that was redrawn, though the files show no new code in its district.
    write(tmp_path, "2025-02", rows(with_shops[:-1], "2025-02"), rows(HALVES[:1], "2025-02", district="Moor"))
    assert set(totals(tmp_path / "2025-02", town[:-2])) == {1, -1}


@pytest.mark.parametrize(
    ("file", "crime"), [("2022-02-surrey", "Shoplifting"), ("2024-09-north-yorkshire", "Burglary")]
)
def test_one_type_of_a_real_file_has_the_districts_of_the_whole(reference, tmp_path, file, crime):
    whole = pd.read_csv(reference / f"real-files/police/{file}-street.csv").dropna(subset="LSOA code")
    whole[whole["Crime type"] == crime].to_csv(tmp_path / "one.csv", index=False)
    is_own = whole.groupby(whole["LSOA name"].str[:-5])["Month"].transform("size") > 100  # strays number 12 at most
    own, strays = (sorted(set(whole["LSOA code"][each])) for each in (is_own, ~is_own))
    truth = whole["LSOA code"][whole["Crime type"] == crime].value_counts().reindex(own, fill_value=0)
    assert totals(tmp_path, own) == truth.tolist()
    assert set(totals(tmp_path, own + strays)[len(own) :]) == {-1}


def with_counts(tmp_path, text):
    folder = write_folder(
        tmp_path / "study",
        survey="sex,victim\nf,1\nm,0\n",
        sex="zone,f,m\nA1,3,2\nA2,3,2\n",
        toml='[police]\ncounts = "../counts.csv"\n',
    )
    (tmp_path / "counts.csv").write_text(text)
    return simcrime.load_study(folder)


@pytest.mark.parametrize(
    ("text", "crimes", "warning"),
    [
        ("ZONE,theft,ANTISOCIAL BEHAVIOUR\na2,5,9\na1,3,9\n", [3, 5], ""),
        ("zone,Theft,Drugs,TOTAL\nA1,1,2,3\nTotal,1,2,3\nA2,4,1,5\ntotal,4,1,5\n", [3, 5], ""),
        ("code,All crime,Theft,ASB,Drugs\nA1,3,1,9,2\nA2,5,4,9,1\n", [3, 5], ""),
        ("zone,Bike theft,Shoplifting,Total theft,Drugs,Total\nA1,1,1,2,1,3\nA2,0,3,3,2,5\n", [3, 5], ""),
        ("zone,All crime,ASB\nA1,3,9\nA2,5,9\n", [3, 5], ""),
        ("zone,Total theft,Total drugs\nA1,1,2\nA2,4,1\n", [3, 5], ""),
        ("zone,Total theft,Drugs\nA1,1,2\nA2,4,1\n", [3, 5], "may count twice"),
        ("zone,Theft,Drugs,All crimes\nA1,1,2,8\nA2,4,1,9\n", [3, 5], "some may be missing"),
        ("zone,Theft,Total\nA1,3,\nA2,5,\n", [3, 5], "leave out 'Total'"),
        ("zone,Year,Theft\nA1,2025,3\nA2,2025,5\n", [3, 5], "leave out 'Year'"),
        ("zone,Theft,Homes,Theft_rate\nA1,3,70,4\nA2,5,90,6\n", [77, 101], "as crimes: 'Homes', 'Theft_rate'."),
        ("zone,Theft,Begging offences\nA1,1,2\nA2,4,1\n", [3, 5], ""),
        ("zone,n\nA1,3\nA2,5\n", [3, 5], ""),
    ],
    ids=range(13),
)
def test_a_table_of_counts_has_each_crime_once(tmp_path, text, crimes, warning):
    study = with_counts(tmp_path, text)
    as_frame = study_of(["A1", "A2"], police=pd.read_csv(tmp_path / "counts.csv"))
    simcrime.save_study(study, tmp_path / "copy")
    for each in (study, as_frame, simcrime.load_study(tmp_path / "copy")):
        assert simcrime.plots.PoliceRecords(each).table()["crimes"].tolist() == crimes
        assert [warning in caution for caution in each.police.attrs["cautions"]] == [True] * bool(warning)


def test_the_publishers_types_are_known():
    types = (
        "Anti-social behaviour;Bicycle theft;Burglary;Criminal damage and arson;Drugs;Other crime;Public order;Robbery;"
        "Possession of weapons;Shoplifting;Theft from the person;Vehicle crime;Violence and sexual offences;"
        "Violent crime;Public disorder and weapons;Miscellaneous crimes against society;VEHICLE OFFENCES;Homicide;"
        "Violence against the person;Fraud and Forgery;Stalking and harassment;Other Accepted Crime;NFIB Fraud"
    )
    assert not study_of(PORT, police=pd.DataFrame(1, PORT, types.split(";"))).police.attrs["cautions"]


def test_a_subtotal_is_found_wherever_its_parts_stand():
    bikes, shops, drugs = ([zone % cycle for zone in range(30)] for cycle in (4, 7, 5))
    counts = pd.DataFrame({"Bicycle theft": bikes, "Drugs": drugs, "Shoplifting": shops, "Arson": 1}, PORT)
    theft = counts["Bicycle theft"] + counts["Shoplifting"]
    (caution,) = study_of(PORT, police=counts.assign(Theft=theft)).police.attrs["cautions"]
    assert "'Theft' may be a total" in caution
    assert list(study_of(PORT, police=counts.assign(Total_theft=theft)).police) == list(counts)
    assert not study_of(PORT, police=counts.assign(Theft=theft + (theft == 0))).police.attrs["cautions"]


@pytest.mark.parametrize(("second_row", "is_warned"), [("4,", True), (",", False)])
def test_blanks_beside_counts_are_warned_of(tmp_path, second_row, is_warned):
    study = with_counts(tmp_path, f"zone,Theft,Drugs\nA1,1,2\nA2,{second_row}\n")
    assert ("1 zone: 'A2'. If a blank means no crimes" in str(study.notes.warnings)) == is_warned
    assert len(study.police.attrs["cautions"]) == is_warned


@pytest.mark.parametrize("left", [[], MOOR[:2]], ids=["none", "a few"])
def test_a_month_that_one_district_lacks_is_warned_of(tmp_path, left):
    for month, zones in (("2025-01", MOOR * 3), ("2025-02", left)):
        write(tmp_path, month, rows(PORT, month, times=3), rows(zones, month, district="Moor"))
    for zones in (MOOR, None):
        (warning,) = read_police(tmp_path, zones=zones).attrs["notes"].warnings
        assert "Moor has few or no records for February 2025" in warning.problem
    assert not read_police(tmp_path, zones=PORT).attrs["notes"].warnings


def test_a_district_may_lack_a_rare_crime_by_chance(tmp_path):
    for month, zones in (("2025-01", MOOR[::4] + MOOR[:1] * 50), ("2025-02", [])):
        write(tmp_path, month, rows(PORT, month), rows(zones, month, district="Moor"))
    assert not read_police(tmp_path).attrs["notes"].warnings


def test_a_nearly_empty_month_is_named_when_it_alone_is_asked_for(tmp_path):
    path = write(tmp_path, "2025-01", rows(PORT, "2025-01", times=20), rows(PORT, "2025-02")).rename(tmp_path / "a.csv")
    counts = read_police(path, months="2025-02", zones=PORT)
    (caution,) = counts.attrs["cautions"]
    assert "February 2025 are nearly empty, so the counts are far too low" in caution
    assert counts["Burglary"].tolist() == [1] * 30
    assert not read_police(path, months="2025-01", zones=PORT).attrs["notes"].warnings


def test_a_few_records_are_not_said_to_be_of_the_older_census(tmp_path):
    counts = read_police(write(tmp_path, "2025-01", rows(PORT[::4], "2025-01")), zones=[*PORT[:29], *HALVES])
    assert blank(counts) == HALVES
    (caution,) = counts.attrs["cautions"]
    assert "or just have few records" in caution and "files use the zones" not in caution


def test_a_total_under_another_name_is_warned_of():
    counts = pd.DataFrame({"Theft": range(30), "Drugs": 2, "Reported": range(2, 32)}, PORT)
    assert "'Reported' may be a total" in str(study_of(PORT, police=counts).notes.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zone,Theft,Theft\n,Bikes,Shops\nA1,1,2\nA2,3,4\n", "two rows of headings"),
        (",Theft,\nzone,Bike,Shop\nA1,1,2\nA2,3,4\n", "two rows of headings"),
        ("zone,Theft,THEFT\nA1,1,2\nA2,3,4\n", "two columns for 'THEFT'"),
        ("LSOA Code,Major Category,202501\nA1,THEFT,1\nA1,DRUGS,2\n", "one column for each type"),
    ],
    ids=range(4),
)
def test_a_table_of_counts_is_refused_with_its_true_cause(tmp_path, text, message):
    with pytest.raises(simcrime.InputError, match=message):
        with_counts(tmp_path, text)


@pytest.mark.parametrize("units", ["code,count", ",(n)"])
def test_a_row_of_units_is_left_out_of_a_file_with_a_warning_and_refused_in_a_frame(tmp_path, units):
    text = f"zone,Theft\n{units}\nA1,1\nA2,3\n"
    study = with_counts(tmp_path, text)
    assert study.police["Theft"].dropna().tolist() == [1, 3] and "two rows of headings" in str(study.notes.warnings)
    with pytest.raises(simcrime.InputError, match=r"two rows of headings|is not a count"):
        study_of(list(study.zones), police=pd.read_csv(tmp_path / "counts.csv"))
