"""A plain table is read plainly, as a release read it; and a heading alone decides nothing in silence."""

import json

import pytest
from plain_tables import STORED, attempt
from worlds import heard, write_folder

import simcrime

CASES = [json.loads(line) for line in STORED.read_text().splitlines()]
# The releases differ on these. Where one holds more than the rest in every zone, it is taken for their total.
LIKELIER_TOTALS = ("Both sexes", "Tot", "All year")


@pytest.mark.parametrize("first", [0, *(pytest.param(at, marks=pytest.mark.slow) for at in range(250, 2_000, 250))])
def test_what_a_release_read_rightly_is_read_so_and_nothing_is_misread_in_silence(tmp_path, first):
    for number, case in enumerate(CASES[first : first + 250], first):
        is_right, said = attempt(case, tmp_path)
        holds_the_rest = any(
            name in LIKELIER_TOTALS and all(2 * row[place] >= sum(row) for row in case["counts"])
            for place, name in enumerate(case["categories"])
        )
        assert is_right or said, f"line {number + 1}"
        assert is_right or not case["read_by"] or (holds_the_rest and len(case["read_by"]) == 1), f"line {number + 1}"


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        """Return the table, and any warnings as one text."""
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        with heard() as messages:
            table = simcrime.read_table(tmp_path / "table.csv", **options)
        return table, " ".join(messages)

    return read_text


@pytest.mark.parametrize(
    "corner, zones",
    [
        ("OBJECTID", "1 2"),
        ("FID", "7 9"),
        ("Quarter", "Old New"),
        ("Period", "1 2"),
        ("Health board", "Moray Lothian"),
        ("grid cell", "3_1 3_2"),
        ("zone", "e:1 w:2"),
    ],
)
def test_the_first_column_holds_the_zones_whatever_it_is_called(read, tmp_path, corner, zones):
    first, second = zones.split()
    text = f"{corner},own,rent / {first},64,21 / {second},38,90"
    table, said = read(text)
    assert (table.T.to_dict("list"), said) == ({first: [64, 21], second: [38, 90]}, "")
    folder = write_folder(tmp_path / "study", survey="tenure\nown\nrent\n", tenure=text.replace(" / ", "\n"))
    assert list(simcrime.load_study(folder).zones) == [first, second]


@pytest.mark.parametrize(
    "text, zones, setting",
    [
        ("OBJECTID,Name,f,m / 1,Aton,64,21 / 2,Beeton,38,90", ["Aton", "Beeton"], "`zone"),
        ("Name,Code,f,m / Aton,12,64,21 / Beeton,7,38,90", ["12", "7"], "`zone"),
        ("Ward,LAD code,f,m / Aton,E06990001,64,21 / Beeton,E06990001,38,90", ["Aton", "Beeton"], ""),
        ("Beat,f,m,Ward / 12,64,21,Aton / 7,38,90,Beeton", ["12", "7"], "`zone"),
        ("Year,Site,f,m / 2019,Aton,64,21 / 2021,Beeton,38,90", ["Aton", "Beeton"], "`zone"),
        ("Beat,Name,f,m / 12,Aton,64,21 / 7,Beeton,38,90", ["12", "7"], ""),
        ("area,f,m / B1,10,25 / B2,31,44 / Rest,700,650", ["B1", "B2", "Rest"], "`zones"),
    ],
)
def test_a_doubt_about_the_zones_is_warned_of(read, text, zones, setting):
    table, said = read(text)
    assert (list(table.index), list(table)) == (zones, ["f", "m"])
    assert setting in said and bool(said) == bool(setting)


def test_rows_with_no_zone_and_counts_with_exponents(read):
    with pytest.raises(simcrime.InputError, match="Several rows name no zone"):
        read("Ward,f,m / Aton,64,21 / ,38,90 / ,17,55")
    assert read("zone,f,m / a,1.700E+03,840")[0].to_numpy().tolist() == [[1700, 840]]


def test_a_name_under_two_districts_is_not_one_zone(read):
    rows = [f"{area},{sex},{count}" for area in ("Aton,Castle", "Beeton,Castle") for sex, count in (("f", 5), ("m", 7))]
    _, said = read(" / ".join(["District,Ward,Sex,Count", *rows, "Aton,Dale,f,1", "Aton,Dale,m,2"]), zero="")
    assert "If areas share a name" in said


COUNTS = ["a,140,95,33", "b,82,210,57", "c,61,170,118"]


@pytest.mark.parametrize(
    "names",
    [
        "Poor,Average income,Rich",
        "Under,Median,Over",
        "Freehold,Share of freehold,Lease",
        "Small,Average size,Big",
        "Town,County,Neither",
        "Top five percent,Middle,Rest",
        "ID,Passport,Nothing",
        "Week,Month,Year",
    ],
)
def test_whole_counts_under_a_doubtful_heading_are_kept_with_a_warning_unless_something_settles_it(read, names):
    text = " / ".join([f"zone,{names}", *COUNTS])
    table, said = read(text)
    assert list(table) == names.split(",") and "`columns`" in said
    totals = [f"{row},{sum(map(int, row.split(',')[1:]))}" for row in COUNTS]
    for settled, said in (
        read(" / ".join([f"zone,{names},Total", *totals])),
        read(text, categories=names.split(",")),
        read(text, columns=names.split(",")),
        read(text, columns=" .. ".join(names.split(",")[::2])),
    ):
        assert settled.equals(table) and not said


@pytest.mark.parametrize(
    "heading, values, is_proven",
    [
        ("Median age", "41 38 52", False),
        ("Average income", "31000 28500 40200", False),
        ("Average size", "2 3 2", False),
        ("Population density", "45 62 28", False),
        ("Persons per hectare", "45 62 28", False),
        ("Percent rented", "43 70 77", False),
        ("IMD rank", "9151 12868 6242", False),
        ("Easting", "431207 428816 440023", False),
        ("Blwyddyn", "2021 2021 2021", False),
        ("Plot", "00412 07731 00095", False),
        ("Median", "41.5 38 52", True),
        ("CensusYear", "2021 2021 2021", True),
        ("Date", "20210321 20210321 20210321", True),
        ("ID", "1 2 3", True),
        ("County", "037 001 113", True),
        ("Longitude", "-15 -12 3", True),
        ("f (%)", "60 28 26", True),
        ("Unemployment rate", "(X) (X) (X)", True),
    ],
)
def test_another_figure_is_left_out_and_in_silence_only_if_the_numbers_prove_it(read, heading, values, is_proven):
    rows = [f"{row.rpartition(',')[0]},{value}" for row, value in zip(COUNTS, values.split(), strict=True)]
    table, said = read(" / ".join([f"zone,f,m,{heading}", *rows]))
    assert list(table) == ["f", "m"]
    assert not said if is_proven else heading in said
    totals = [f"{row},{sum(map(int, row.split(',')[1:3]))}" for row in rows]
    table, said = read(" / ".join([f"zone,f,m,{heading},Total", *totals]))
    assert (list(table), said) == (["f", "m"], "")


@pytest.mark.parametrize("heading, is_kept", [("Average income", True), ("Higher rate", True), ("Mean age", False)])
def test_among_fractions_of_people_a_fraction_proves_nothing(read, heading, is_kept):
    table, said = read(f"zone,Low,{heading},High / a,140.25,41.5,95.5 / b,82.75,38.25,210.5")
    assert (heading in table, heading in said) == (is_kept, True)


def test_sorted_codes_under_any_heading_are_left_out_with_a_warning(read):
    rows = [f"Z{zone},{101 + zone // 4},{90 + 7 * zone},{200 - 9 * zone}" for zone in range(9)]
    table, said = read(" / ".join(["zone,Beat,f,m", *rows]))
    assert list(table) == ["f", "m"] and "'Beat'" in said


def test_the_total_of_only_some_columns_settles_nothing(read):
    names = [f"{sex}; {band}" for sex in ("Total", "F", "M") for band in ("Median", "High")]
    table, said = read(f"zone,{','.join(names)} / a,150,95,70,40,80,55 / b,82,210,30,90,52,120")
    assert list(table) == names[2:] and "Median" in said


def test_a_range_warns_of_a_column_that_it_loses(read):
    table, said = read("zone,f,Median age,m / a,140,41,95 / b,82,38,210", columns="f .. m")
    assert list(table) == ["f", "m"] and "Median age" in said


def test_a_category_with_the_name_of_a_level_is_kept_beside_another_variable(read):
    table, _ = read("zone,Sex,Town,County / a,f,10,25 / a,m,31,44 / b,f,18,9 / b,m,62,27")
    assert table.sum(axis=1).tolist() == [110, 116]


def test_counts_beside_a_column_called_value_are_not_lost_in_silence(read):
    _, said = read("zone,Sex,Premium,Value / a,f,10,25 / a,m,31,44 / b,f,18,9 / b,m,62,27")
    assert "not from 'Premium'" in said


@pytest.mark.parametrize("heading, labels", [("CensusYear", (2016, 2022)), ("Wave", (1, 2))])
def test_a_column_that_keep_used_is_no_count(read, heading, labels):
    homes = {"State": 700, "Clare": 150, "Kerry": 310, "Mayo": 240}
    rows = [f"Homes,{label},{county},{count + label % 2}" for label in labels for county, count in homes.items()]
    table, said = read(" / ".join([f"Statistic,{heading},County,VALUE", *rows]), keep={heading: labels[1]})
    assert (table.to_dict(), said) == ({"VALUE": {"Clare": 150, "Kerry": 310, "Mayo": 240}}, "")


def test_codes_for_larger_areas_are_neither_zones_nor_counts(read):
    text = "Code région,Nom de la région,Code commune,Commune,Habitants / 11,Nord,7A,Aville,640"
    text += " / 11,Nord,7B,Béville,210 / 24,Sud,9A,Céville,333"
    with pytest.raises(simcrime.InputError, match="`zone"):
        read(text)
    table, said = read(text, zone="Code commune")
    assert (table.to_dict(), said) == ({"Habitants": {"7A": 640, "7B": 210, "9A": 333}}, "")


def test_regions_across_the_top_are_the_zones_with_a_warning(read):
    table, said = read("cause,North West,London,Wales / Falls,51,66,30 / Fires,7,9,4")
    assert table["Falls"].to_dict() == {"North West": 51, "London": 66, "Wales": 30} and "`across" in said


@pytest.mark.parametrize("rows", [6, 4, 3])
def test_a_file_is_checked_against_the_rows_that_it_states(tmp_path, rows):
    lines = [f"E0199000{row // 2},{'FM'[row % 2]}x,{40 + 7 * row},{row},6" for row in range(rows)]
    (tmp_path / "t.csv").write_text("\n".join(["GEOGRAPHY_CODE,SEX_NAME,OBS_VALUE,RECORD_OFFSET,RECORD_COUNT", *lines]))
    with heard() as messages:
        try:
            assert simcrime.read_table(tmp_path / "t.csv").shape == (rows / 2, 2)
        except simcrime.InputError:
            assert rows == 3  # cut in the middle of a zone
    assert (f"only {rows} of the 6 rows" in str(messages)) == (rows < 6)
