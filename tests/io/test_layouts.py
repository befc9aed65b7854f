"""Tables as publishers lay them out: which rows are zones, which columns are counts, and which are sums."""

import numpy as np
import pandas as pd
import pytest
from downloads import AwkwardDownload, Download
from worlds import heard, write_folder

import simcrime


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return simcrime.read_table(tmp_path / "table.csv", **options)

    return read_text


def outcome(download, path, **settings):
    """Return whether a download was read rightly, and what was said of it."""
    with heard() as messages:
        try:
            return download.is_in(simcrime.read_table(path, **settings)), " ".join(map(str, messages))
        except simcrime.InputError as error:
            return False, str(error)


@pytest.mark.parametrize("first_seed", range(0, 300, 75))
@pytest.mark.slow
def test_any_mix_of_layouts_gives_the_table_or_names_the_setting_that_does(tmp_path, first_seed):
    asked = 0
    for seed in range(first_seed, first_seed + 75):
        download = Download(seed)
        is_right, said = outcome(download, path := download.write(tmp_path))
        if not is_right:
            asked += 1
            assert "`zero" in said or "`across" in said, f"seed {seed}"
            assert outcome(download, path, zero="-", across=download.layout == "across")[0], f"seed {seed}"
    assert asked < 15


@pytest.mark.parametrize("first_seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (100, 200, 300))])
def test_awkward_headings_codes_and_dates_give_the_table_a_warning_or_a_refusal(tmp_path, first_seed):
    right = 0
    for seed in range(first_seed, first_seed + 100):
        download = AwkwardDownload(seed)
        is_right, said = outcome(download, download.write(tmp_path), **download.settings)
        assert is_right or said, f"seed {seed}"
        right += is_right
    assert right >= 75


A, B = "E01990001", "E01990002"
LAYOUTS = {  # each holds women, 7 and 52, and men, 31 and 16
    "numbers under blanks": f"code,Total,women,men / {A},38,7,31 / {B},68,52,16 / ,106,59,47",
    "a map's attributes": f"FID,LSOA21CD,women,men,BNG_E,LAT / 1,{A},7,31,4300,53.1 / 2,{B},52,16,4310,53.2",
    "two levels of code": f"District code,LSOA code,women,men / E06990001,{A},7,31 / E06990001,{B},52,16",
    "a code for a class": f"code,Class,Class name,women,men / {A},4,Rural,7,31 / {B},1,Urban,52,16",
    "the count first": f"v4_0,Year,place,sex,Sex / 7,2021,{A},f,women / 31,2021,{A},m,men / 52,2021,{B},f,women"
    f" / 16,2021,{B},m,men",
    "labels after the count": f"Area,Value,Sex / {A},7,women / {A},31,men / {B},52,women / {B},16,men",
    "a row of totals under a long table": f"code,Sex,Count / {A},women,7 / {A},men,31 / {B},women,52 / {B},men,16"
    " / Total,,106",
    "sections": f"code,people / women, / {A},7 / {B},52 / men, / {A},31 / {B},16",
    "headings on each page": f"code,women,men / {A},7,31 /  / code,women,men / {B},52,16",
    "a block for each area": f"Area name :,{A} / Sex,people / women,7 / men,31 /  / Area name :,{B} / Sex,people"
    " / women,52 / men,16",
    "a block of shares": f"Counts / code,women,men / {A},7,31 / {B},52,16 /  / Row percentages"
    f" / code,women (%),men (%) / {A},18,82 / {B},76,24",
    "percentages with no such name": f"code,women,p_women,men,p_men / {A},7,18,31,82 / {B},52,76,16,24",
    "signed percentages": f"code,women,of all,men / {A},7,18%,31 / {B},52,76%,16",
    "kinds of area": f"Area,women,men / lsoa2021:{A} : Aton 1,7,31 / lsoa2021:{B} : Aton 2,52,16"
    " / country:England,9000,8000",
    "a caption over some": f",,Sex, / code,Total,women,men / {A},38,7,31 / {B},68,52,16",
    "the corner in two rows": f"Sex,women,men, / Ward 2022, / {A},7,31, / {B},52,16,",
    "zones across": f"Sex,{A},,{B}, / ,number,%,number,% / women,7,18.4,52,76.5 / men,31,81.6,16,23.5",
    "a total in the middle": f"code,women,All sexes,men / {A},7,38,31 / {B},52,69,16",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    with heard() as messages:
        found = read(
            LAYOUTS[layout], categories=["women", "men"] if layout in ("sections", "a block for each area") else ()
        )
    assert found.to_dict() == {"women": {A: 7, B: 52}, "men": {A: 31, B: 16}}
    assert not messages


DOUBTS = {  # the file, the setting that is named, and what it then gives
    "two dates": ("code,Year,f,m / a,2011,1,2 / a,2021,3,4", "keep", {"Year": 2021}, [[3, 4]]),
    "two tables": ("Sex / code,f,m / Z1,1,2 /  / Age / code,young,old / Z1,3,4", "keep", {"table": 2}, [[3, 4]]),
    "a dash with no total": ("code,f,m / a,-,2", "zero", "-", [[0, 2]]),
    "a dash that hides people": ("code,Total,f,m / a,52,-,50 / b,30,10,20", "zero", "-", [[0, 50], [10, 20]]),
    "a missing row": ("zone,sex,count / a,f,1 / a,m,2 / b,m,3", "zero", "", [[1, 2], [0, 3]]),
    "which column": ("u,v,count / a,x,1 / a,y,2 / b,x,3 / b,y,4", "zone", "v", [[1, 3], [2, 4]]),
    "names that repeat": (
        "Town,Part,f,m / Aton,pa,1,2 / Aton,qa,3,4 / Beeton,ra,5,6",
        "zone",
        "Part",
        [[1, 2], [3, 4], [5, 6]],
    ),
    "three quarters": ("code,Q1 2020,Q2 2020 / a,500,510 / b,90,88", "columns", ["Q2 2020"], [[510], [88]]),
    "Excel's months": ("code,Mar-21,Mar-22 / a,500,510", "columns", ["Mar-22"], [[510]]),
    "months over a unit": ("code,May 2020,June 2020 / ,Persons, / a,5,70", "columns", ["June 2020"], [[70]]),
}
SUSPICIONS = {  # the same, for files that are read plainly until the setting is given
    "across or down": ("Tenure,x,y / Owned,1,2 / Rented,3,4", "across", True, [[1, 3], [2, 4]]),
    "regions across": ("industry,London,North East / Farms,1,2 / Mines,3,4", "across", True, [[1, 3], [2, 4]]),
    "a median": ("code,f,m,Median / a,70,52,41 / b,30,45,38", "columns", ["f", "m"], [[70, 52], [30, 45]]),
    "a sum or chance": ("code,x,y,z / a,501,300,201 / b,820,120,700", "columns", ["y", "z"], [[300, 201], [120, 700]]),
    "an area or chance": (
        "name,f,m / x,501,820 / y,300,120 / z,201,700",
        "zones",
        ["y", "z"],
        [[300, 120], [201, 700]],
    ),
    "two kinds of area": ("Area,f,m / ladu:Aton,5,6 / gor:North,50,70", "zones", ["ladu:Aton"], [[5, 6]]),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_where_two_readings_are_possible_the_setting_that_decides_is_named(read, doubt):
    text, setting, value, counts = DOUBTS[doubt]
    with pytest.raises(simcrime.InputError, match=f"`{setting}"):
        read(text)
    assert read(text, **{setting: value}).to_numpy().tolist() == counts


@pytest.mark.parametrize("doubt", SUSPICIONS)
def test_where_a_plain_reading_may_be_wrong_the_setting_that_decides_is_named(read, doubt):
    text, setting, value, counts = SUSPICIONS[doubt]
    headings, *rows = (row.split(",") for row in text.split(" / "))
    with pytest.warns(simcrime.SimCrimeWarning, match=f"`{setting}"):
        found = read(text)
    assert (list(found), list(found.index)) == (headings[1:], [row[0] for row in rows])
    with heard() as messages:
        assert read(text, **{setting: value}).to_numpy().tolist() == counts
    assert not messages


@pytest.mark.parametrize(
    "text, message",
    [
        (f"{A},1,2 / {B},3,4", "no headings"),
        ("zone,f,m / a,1,2 / b,,", "blank"),
        (f"zone,f,m / {A},1,2 /  / {B},,", "blank"),
        ("zone,f,m / a,some,many / b,1,2", "'some' is not a count"),
        ('zone,f,m / a,1,2 / "b,3,4 / c,5,6', "never closed"),
        ("zone,name,f,m / a,x,1,2 / a,y,1,2 / b,z,3,4 / c,w,5,6", "listed twice"),
        ("Sex,f,m / Ward 1,, / Ward 2,3,4", "blank"),
        ("zone,sex,count / a,f,1 / a,m,2 / a,m,2", "'m' twice"),
    ],
)
def test_no_zone_is_lost_as_a_heading_or_a_footer(read, text, message):
    with pytest.raises(simcrime.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "name",
    [
        "Average",
        "Below average",
        "Higher rate",
        "Low density",
        "Under 30%",
        "20 to 29 percent",
        "Median or above",
        "Town",
        "State",
    ],
)
def test_a_category_that_sounds_like_a_statistic_is_kept(read, name):
    assert list(read(f"zone,{name},Other,Rest / a,11,2,4 / b,30,45,6")) == [name, "Other", "Rest"]


@pytest.mark.filterwarnings("ignore:.*percentages or shares")
def test_percentages_are_read_if_they_are_all_there_is_or_are_asked_for(read):
    assert read("zone,All people,f (%),m (%) / a,900,40.5,59.5").to_numpy().tolist() == [[40.5, 59.5]]
    assert read("zone,f,f (%),m,m (%) / a,2,40,3,60", columns=["f (%)", "m (%)"]).to_numpy().tolist() == [[40, 60]]
    assert read("zone,f,f (%),m,m (%) / a,2,40,3,60", columns={"all": "f .. m"})["all"].item() == 5


def test_columns_can_be_called_by_any_of_their_headings(read):
    text = "GEO_ID,T_002E,T_003E / Geography,Estimate!!Total:!!Owner,Estimate!!Total:!!Renter / Z1,3,4"
    for name in ("Renter", "T_003E", "Estimate!!Total:!!Renter"):
        assert read(text, columns=[name]).to_dict() == {name: {"Z1": 4}}


def test_the_surveys_labels_choose_the_names_and_among_overlapping_columns(read):
    topic = "zone,Sex: Total,Sex: Female,Sex: Male / a,9,4,5"
    assert list(read(topic)) == ["Sex: Female", "Sex: Male"]
    assert list(read(topic, categories=["female", "male"])) == ["Female", "Male"]
    crossed = "zone,Sex,Young,Old / a,f,1,2 / a,m,3,4"
    assert list(read(crossed, categories=["f_young"]))[:2] == ["f_Young", "f_Old"]
    both = "zone,All people,Female,Male,Young,Old / a,9,4,5,2,7"
    assert list(read(both, categories=["young", "old"])) == ["Young", "Old"]


def test_a_column_that_others_split_by_sex_is_their_sum(read):
    text = "zone,All people,Busy,Idle,Males: Total,Males: Busy,Males: Idle,Females: Busy,Females: Idle"
    assert read(f"{text} / a,100,70,30,45,40,5,30,25").to_numpy().tolist() == [[40, 5, 30, 25]]


def test_bands_that_overlap_and_tables_of_shares_are_warned_of(read):
    with pytest.warns(simcrime.SimCrimeWarning, match="'90 and over', '100 and over' overlap"):
        read("zone,100 and over,0 to 50,50 to 89,90 and over / a,1,500,300,20")
    with pytest.warns(simcrime.SimCrimeWarning, match="percentages or shares"):
        read("zone,f,m / a,46.2,53.8")
    with pytest.raises(simcrime.InputError, match="add up to 200"):
        read("zone,f,m,young,old / a,46.2,53.8,30,70")


def test_fractions_beside_whole_counts_are_left_out(read):
    with pytest.warns(simcrime.SimCrimeWarning, match="Left out 'Size'"):
        assert list(read("zone,f,m,Size / a,10,20,1.25 / b,30,45,7.5")) == ["f", "m"]


def test_a_study_takes_the_same_settings(tmp_path):
    write_folder(
        tmp_path,
        survey="sex\nf\nm\n",
        sex="Year,Sex,x,y\n2011,f,1,2\n2011,m,3,4\n2021,f,5,-\n2021,m,7,8\n",
        toml='[tables.sex]\nkeep = { Year = 2021 }\nacross = true\nzero = "-"\n',
    )
    assert simcrime.load_study(tmp_path).tables["sex"].to_dict() == {"f": {"x": 5, "y": 0}, "m": {"x": 7, "y": 8}}


def test_a_saved_study_comes_back_whatever_its_counts_suggest(tmp_path):
    table = pd.DataFrame(
        {"Mean": [501, 300, 201], "Ward": [820, 120, 700], "Observation": [1321, 420, 901]}, list("xyz")
    )
    study = simcrime.Study(pd.DataFrame({"kind": list(table)}), {"kind": table})
    simcrime.save_study(study, tmp_path / "saved")
    pd.testing.assert_frame_equal(simcrime.load_study(tmp_path / "saved").tables["kind"], study.tables["kind"])


def test_ages_as_headings_under_each_sex(read):
    found = read("code,Males,,Females, / ,16,17,16,17 / Z1,1,2,3,4")
    assert found.loc["Z1"].to_dict() == {"Males; 16": 1, "Males; 17": 2, "Females; 16": 3, "Females; 17": 4}


def test_codes_that_nest_show_the_larger_areas(read):
    rows = "XA,30,70 / XA1,10,30 / XA11,4,10 / XA12,6,20 / XA2,20,40 / XA21,15,1 / XA22,5,39"
    assert list(read(f"geo,f,m / {rows}").index) == ["XA11", "XA12", "XA21", "XA22"]


def test_a_blurred_total_needs_no_name_if_chance_cannot_explain_it(tmp_path):
    rng = np.random.default_rng(0)
    parts = pd.DataFrame(rng.integers(100, 900, (30, 3)), columns=["x", "y", "z"]).rename_axis("zone")
    blurred = parts.sum(axis=1) + rng.integers(-3, 4, 30)
    parts.assign(w=blurred).to_csv(tmp_path / "sum.csv")
    assert list(simcrime.read_table(tmp_path / "sum.csv")) == ["x", "y", "z"]
    fixed_shares = pd.DataFrame(np.outer(blurred, [0.5, 0.3, 0.2]).round(), parts.index, parts.columns)
    fixed_shares.iloc[:, 0] += 1
    fixed_shares.to_csv(tmp_path / "shares.csv")
    assert list(simcrime.read_table(tmp_path / "shares.csv")) == ["x", "y", "z"]


def test_a_stated_total_settles_what_is_a_sum(read):
    assert list(read("zone,Total,x,y,z / a,1002,501,300,201 / b,1640,820,120,700")) == ["x", "y", "z"]
    assert list(read("zone,Total,x,y,z,w / a,9,5,3,2,4")) == ["y", "z", "w"]


AWKWARD = {  # each has two zones. The file, and what its columns of counts add up to
    "a blank column": (f"code,f,none,m / {A},7,,31 / {B},52,,16", [59, 47]),
    "a dash for zero": (f"code,Total,f,m / {A},31,-,31 / {B},68,52,16", [52, 47]),
    "a row of labels": (f"GEO_ID,T_002,T_003 / Geography,Female,Male / {A},7,31 / {B},52,16", [59, 47]),
    "a mean age": (f"code,f,m,Mean age / {A},7,31,40.2 / {B},52,16,37.9", [59, 47]),
    "mixed levels": (f"code,f,m / E02990001,59,47 / {A},7,31 / {B},52,16", [59, 47]),
    "a nation": (f"code,f,m / {A},7,31 / {B},52,16 / E92000001,9000,8000", [59, 47]),
    "a row a count": (f"code,Sex,Count / {A},f,7 / {A},m,31 / {B},f,52 / {B},m,16", [59, 47]),
    "the ONS's long form": (
        f"Areas Code,Areas,Sex Code,Sex,Observation / {A},Aton,-8,Does not apply,0 / {A},Aton,1,f,7 / {A},Aton,2,m,31"
        f" / {B},Beeton,-8,Does not apply,0 / {B},Beeton,1,f,52 / {B},Beeton,2,m,16",
        [0, 59, 47],
    ),
    "percentages": (f"code,f,f (%),m,m (%) / {A},7,18.4,31,81.6 / {B},52,76.5,16,23.5", [59, 47]),
    "stacked blocks": (
        f"Sex :,f /  / code,young,old / {A},3,4 / {B},40,12 /  / Sex :,m /  / code,young,old / {A},11,20 / {B},9,7",
        [43, 16, 20, 27],
    ),
    "a subtotal without its parts": (
        f"code,Total,Owned: Total,Rented,Free / {A},40,7,31,2 / {B},73,52,16,5",
        [59, 47, 7],
    ),
    "a total called All": (f"code,All,f,m / {A},38,7,31 / {B},68,52,16", [59, 47]),
    "totals after underscores": (
        f"code,F_young,F_old,F_Total,M_young,M_old,M_Total / {A},3,4,7,11,20,31 / {B},40,12,52,9,7,16",
        [43, 16, 20, 27],
    ),
    "two rows of headings": (f",f,,m, / code,young,old,young,old / {A},3,4,11,20 / {B},40,12,9,7", [43, 16, 20, 27]),
    "a wrapped footer": (f"code,f,m / {A},7,31 / {B},52,16 /  / Some of these counts were / swapped.", [59, 47]),
    "zones across": (f"Sex,{A},{B} / f,7,52 / m,31,16", [59, 47]),
}


@pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
@pytest.mark.parametrize("layout", AWKWARD)
def test_awkward_files(read, layout):
    text, sums = AWKWARD[layout]
    found = read(text)
    assert (found.index.tolist(), found.sum().tolist()) == ([A, B], sums)
