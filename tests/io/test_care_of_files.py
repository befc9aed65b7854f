"""Lookups, benchmarks and published rates get the care that tables do: spelling, totals, headings and namesakes."""

from fractions import Fraction

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from worlds import said, write_folder

import simcrime
from simcrime.common import conditions
from simcrime.errors import Findings
from simcrime.estimation.groups import Groups
from simcrime.study.measurement import Measurement
from simcrime.study.zones import projected

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
# One owner in ten is a victim, and three renters in ten. So the zones have 12, 16, 20, 24 and 28 victims.
SURVEY = "tenure,age,victim\n" + "".join(
    f"{tenure},{20 + at},{int(at % 10 < victims)}\n"
    for tenure, victims in (("own", 1), ("rent", 3))
    for at in range(40)
)
TENURE = "zone,own,rent\nk1,90,10\nk2,70,30\nk3,50,50\nk4,30,70\nk5,10,90\n"
WARDS = (
    "zone,ward,district,ward_code\n"
    "k1,Park,Ely,w1\nk2,Park,Ely,w1\nk3,Mill,Ely,w2\nk4,All Saints,Hove,w3\nk5,Park,Hove,w4\n"
)
APART = {"Park (Ely)": 0.14, "Mill": 0.2, "All Saints": 0.24, "Park (Hove)": 0.28}
GEOGRAPHY = '[geography]\nareas = "areas.csv"\n'
BENCHMARK = GEOGRAPHY + '[benchmarks.victim]\nby = "District"\n'
RATES = GEOGRAPHY + '[outcomes.fear]\nfile = "fear.csv"\n'


@pytest.fixture
def folder(tmp_path):
    usual = {"survey": SURVEY, "tenure": TENURE, "areas": WARDS}
    return lambda **files: write_folder(tmp_path / "study", **usual | files)


def rates(study, by, **options):
    study = study if isinstance(study, simcrime.Study) else simcrime.load_study(study)
    population = simcrime.synthesise(study, "ipf", progress=False)
    return pytest.approx(simcrime.estimate(population, "victim", by, interval=None, **options)["rate"].to_dict(), 1e-4)


def lookup(headings, *columns):
    rows = zip(["k1", "k2", "k3", "k4", "k5"], *(column.split(",") for column in columns), strict=True)
    return f"zone,{headings}\n" + "".join(",".join(row) + "\n" for row in rows)


def test_an_area_is_one_however_it_is_typed(folder):
    path = folder(areas="Zone,Ward\nK1,Low Town\nk2 ,low town\nk3,Low Town\nK4,MILL\nk5,LowTown\n")
    assert rates(path, "ward") == {"Low Town": 0.19, "MILL": 0.24}
    assert "'low town' is read as 'Low Town'" in said(path, "note")


def test_the_parts_of_a_zone_are_one_however_its_code_is_typed(folder):
    path = folder(areas="zone,ward\nk1,Ash\nK1,ash\nk2,Ash\nk3,Elm\nk4,Elm\nk5,Elm\n")
    assert rates(path, "ward") == {"Ash": 0.14, "Elm": 0.24}


NAMES, CODES, DISTRICTS = "Park,Park,Mill,All Saints,PARK", "w1,w1,w2,w3,w4", "Ely,Ely,Ely,Hove,Hove"


@pytest.mark.parametrize(
    "headings, columns",
    [
        ("WD24NM,WD24CD,LAD24NM", (NAMES, CODES, DISTRICTS)),
        ("Ward name,Ward code,Local authority", (NAMES, CODES, DISTRICTS)),
        ("patch,patch_id,borough", (NAMES, CODES, DISTRICTS)),
        ("ward,district", (NAMES, DISTRICTS)),
        ("parish,district", (NAMES, DISTRICTS)),
        ("ward,ward_no,district", (NAMES, "1,1,2,2,1", DISTRICTS)),
    ],
)
def test_two_areas_of_one_name_gain_their_districts(folder, headings, columns):
    path = folder(areas=lookup(headings, *columns))
    assert rates(path, headings.split(",")[0]) == APART
    if CODES in columns:
        assert said(path, "warning") == ""
    else:  # it may be one ward that lies across the border
        assert "'Park (Hove)'. If they are one area, give them one code" in said(path, "warning")


def test_namesakes_in_one_district_gain_only_their_codes(folder):
    areas = lookup("ward,ward_code,district", "Park,Park,Park,Mill,Park", "w1,w1,w2,w3,w4", DISTRICTS)
    assert rates(folder(areas=areas), "ward") == {
        "Park (w1)": 0.14,
        "Park (w2)": 0.2,
        "Mill": 0.24,
        "Park (Hove)": 0.28,
    }


def test_row_numbers_are_not_the_codes_of_larger_areas(folder):
    path = folder(areas=lookup("beat,beat_id", "East,East,West,West,West", "0,1,2,3,4"))
    assert rates(path, "beat") == {"East": 0.14, "West": 0.24}
    folder(areas=lookup("beat,beat_id", "East,East,West,Quay,Moor", "b1,b2,b3,b4,b5"))  # here each zone is a beat
    assert rates(path, "beat") == {"East (b1)": 0.12, "East (b2)": 0.16, "West": 0.2, "Quay": 0.24, "Moor": 0.28}


def test_codes_that_split_most_names_are_warned_of(folder):
    path = folder(areas=lookup("beat,beat_code", "East,East,West,West,West", "a1,a2,b1,b1,b2"))
    assert "share a name" in said(path, "warning")


ELY = 'zones = { district = "Ely" }\n'
LONG_NAMES = lookup("ward,district", "Park (Ely),Park (Ely),Mill,All Saints,Park (Hove)", DISTRICTS)
LONG_AND_SHORT = [(WARDS, "Park", "Park (Ely)"), (LONG_NAMES, "Park (Ely)", "Park")]


@pytest.mark.parametrize("areas, ours, theirs", [*LONG_AND_SHORT, (WARDS, "Park", "Park")])
@pytest.mark.parametrize("stretch", ["false", "true"])
def test_a_benchmark_finds_the_one_namesake_in_the_study(folder, areas, ours, theirs, stretch):
    toml = ELY + BENCHMARK.replace("District", "ward") + f"stretch = {stretch}"
    rows = f"ward,rate,se\n{theirs},0.1,0\nMill,0.2,0\nPark (Hove),0.3,0\n"
    path = folder(areas=areas, toml=toml, benchmark=rows)
    assert rates(path, "ward", benchmark=True) == {ours: 0.1, "Mill": 0.2}
    assert said(path, "warning") == ""
    assert ("No zone is in 'Park (Hove)'" in said(path, "note")) == (stretch == "false")  # a stretch uses all the zones
    folder(areas=areas, toml=toml, benchmark=rows.replace(f"{theirs},0.1", "Ely,0.1"))
    assert f"no rate for '{ours}'" in said(path, "warning") and "meant for" not in said(path, "warning")


@pytest.mark.parametrize("areas, ours, theirs", LONG_AND_SHORT)
def test_a_table_of_wards_finds_the_one_namesake_in_the_study(folder, areas, ours, theirs):
    survey = "tenure,sex,victim\n" + "own,f,0\nown,m,1\nrent,f,1\nrent,m,0\n" * 10
    toml = ELY + GEOGRAPHY + '[tables.tenure]\n[tables.sex]\nlevel = "ward"\n'
    sex = f"ward,f,m\nPark (Hove),10,90\n{theirs},160,40\nMill,50,50\n"
    path = folder(survey=survey, areas=areas, toml=toml, sex=sex)
    assert simcrime.load_study(path).tables["sex"]["f"].to_dict() == {ours: 160, "Mill": 50}
    assert said(path, "warning") == ""
    folder(survey=survey, areas=areas, toml=toml, sex=sex.replace(f"{theirs},160,40\n", ""))
    assert f"no row for '{ours}'" in said(path, "error")
    folder(survey=survey, areas=areas, toml=toml.replace(ELY, 'zones = ["k1", "k3"]\n'), sex=sex)
    assert f"only part of '{theirs}'" in said(path, "warning")


def test_published_rates_find_the_one_namesake_in_the_study(folder):
    path = folder(
        toml=ELY + RATES,
        fear="tenure,ward,rate,se\nown,,0.1,0.01\nrent,,0.3,0.01\n,Park (Ely),0.1,0.01\n,Mill,0.2,0.01",
    )
    assert said(path, "warning") == ""


@pytest.mark.parametrize(
    "label, members",
    [
        ("Young+Mid", 20),
        ("young +mid", 20),
        ("65+", 10),
        ("65++young", 20),
        ("mid+65+ + A+B", 30),
        ("A+B", 10),
        ("young+odd", 0),
    ],
)
def test_a_plus_joins_groups_without_spaces_unless_it_is_part_of_a_label(folder, label, members):
    survey = "tenure,band\n" + "".join(
        f"own,{band}\nrent,{band}\n" * 5 for band in ("young", "mid", "65+", "A+B", "A", "B")
    )
    study = simcrime.load_study(folder(survey=survey, toml=RATES, fear=f"band,rate,se\nA,0.2,0.01\n{label},0.1,0.01\n"))
    assert Groups(study, Measurement(study, "fear")).members.sum() == 10 + members


def test_a_plus_joins_areas_without_spaces(folder):
    path = folder(toml=BENCHMARK, benchmark="district,rate,se\nEly+Hove,0.3,0\n")
    assert rates(path, "all", benchmark=True) == {"all": 0.3}


def test_namesakes_with_no_district_gain_their_codes(folder):
    found = rates(folder(areas=lookup("ward,ward_code", NAMES, CODES)), "ward")
    assert found == {"Park (w1)": 0.14, "Mill": 0.2, "All Saints": 0.24, "Park (w4)": 0.28}


@pytest.mark.parametrize(
    "headings, columns",
    [
        ("setting,district", (DISTRICTS,)),
        ("setting,setting_code", ("a1,a2,b1,b2,a3",)),
        ("force,district", (DISTRICTS,)),
        ("neighbourhood,district", (DISTRICTS,)),
        ("ward,ward_code,district", ("w1,w1,w2,w2,w1", DISTRICTS)),
    ],
)
def test_what_is_one_thing_is_not_split(folder, headings, columns):
    path = folder(areas=lookup(headings, "Urban,Urban,Rural,Rural,Urban", *columns))
    assert rates(path, headings.split(",")[0]) == {"Urban": 0.56 / 3, "Rural": 0.22}


def test_one_code_with_two_names_is_warned_of(folder):
    path = folder(areas=lookup("ward,ward_code", "Park,Prak,Mill,Quay,Moor", CODES))
    assert "one code has several names: 'Park', 'Prak'" in said(path, "warning")


@pytest.mark.parametrize(
    "condition, zones, names, is_warned",
    [
        ('district = "ely"', ["k1", "k2", "k3"], {"Park", "Mill"}, False),
        ('ward = "Park", district = "Hove"', ["k5"], {"Park"}, False),
        ('Ward = ["park (ely)", "Mill"]', ["k1", "k2", "k3"], {"Park", "Mill"}, False),
        ('ward = { not = "Park" }', ["k3", "k4"], {"Mill", "All Saints"}, False),
        ('ward = "Park"', ["k1", "k2", "k5"], {"Park (Ely)", "Park (Hove)"}, True),
    ],
)
def test_zones_are_chosen_by_a_shared_name(folder, condition, zones, names, is_warned):
    study = simcrime.load_study(folder(toml=f"zones = {{ {condition} }}\n{GEOGRAPHY}"))
    assert (list(study.zones), set(study.areas["ward"])) == (zones, names)
    assert ("One name chooses several areas" in str(study.notes.warnings)) == is_warned


def test_namesakes_stay_apart_when_saved(folder, tmp_path):
    study = simcrime.load_study(folder())
    simcrime.save_study(study, tmp_path / "saved")
    simcrime.synthesise(study, progress=False).save(tmp_path / "run")
    assert rates(tmp_path / "saved", "ward") == APART
    assert rates(simcrime.load_run(tmp_path / "run").study, "ward") == APART


def test_a_table_or_benchmark_for_a_shared_name_is_not_silently_applied(folder):
    survey = SURVEY.replace("age", "years").replace("tenure,", "sex,tenure,").replace("\nown", "\nf,own")
    survey = survey.replace("\nrent", "\nm,rent")
    path = folder(survey=survey, sex="ward,f,m\nPark,170,130\nMill,50,50\nAll Saints,30,70\n")
    assert "counted as one: 'Park (Ely)', 'Park (Hove)'" in said(path, "warning")
    folder(survey=survey, sex="ward,f,m\nPark (Ely),160,40\nMill,50,50\nAll Saints,30,70\nPark (Hove),10,90\n")
    assert rates(path, "ward") == APART

    (path / "sex.csv").unlink()
    toml = BENCHMARK.replace("District", "ward")
    folder(toml=toml, benchmark="ward,rate,se\nPark,0.2,0\nMill,0.2,0\nAll Saints,0.2,0\n")
    assert "no rate for 'Park (Ely)', 'Park (Hove)'" in said(path, "warning")
    folder(toml=toml, benchmark="ward,rate,se\nPark,0.2,0\npark,0.3,0\n")
    assert "If two areas have one name" in said(path, "error")


@pytest.mark.parametrize("extra", ["Total,,500", "All,,500", "Grand total,,500"])
def test_a_lookups_total_is_no_zone(folder, extra):
    areas = lookup("ward,homes", "1,1,2,2,2", "100,100,100,100,100") + extra
    study = simcrime.load_study(folder(areas=areas, toml="zones = { homes = { min = 50 } }\n" + GEOGRAPHY))
    assert study.areas["ward"].astype(str).tolist() == ["1", "1", "2", "2", "2"]
    assert "a total" in repr(study.notes)


def test_a_lookups_score_is_read_as_numbers_or_warned_of(folder):
    areas = "score;zone\n1,5;k1\n2,5;k2\n-0,25;k3\n4;k4\n5,75;k5\n"
    assert simcrime.load_study(folder(areas=areas)).areas["score"].tolist() == [1.5, 2.5, -0.25, 4, 5.75]
    assert "text among its numbers: '(0.2)'" in said(folder(areas=lookup("score", "1.5,2.5,(0.2),4.1,5.7")), "warning")


@pytest.mark.parametrize("total", ["Total", "All", "England and Wales", ""])
def test_a_benchmarks_total_moves_no_area(folder, total):
    path = folder(toml=BENCHMARK, benchmark=f"district,rate,se\n{total},0.4,0\n ELY,0.1,0\nhove,0.3,0\n")
    assert rates(path, "district", benchmark=True) == {"Ely": 0.1, "Hove": 0.3}
    assert said(path, "warning") == "" and (total or "total") in said(path, "note")


@pytest.mark.parametrize("totals", [["Total"], ["All adults"], ["England & Wales"], ["", "All people", "TOTAL"]])
def test_a_total_among_groups_is_the_rate_for_everyone_once(folder, totals):
    rows = "".join(f"{total},0.2,0.01\n" for total in totals)
    path = folder(toml=RATES, fear=f"Tenure,rate,se\n{rows}OWN,0.1,0.01\n Rent,0.3,0.01\n")
    fit = simcrime.published_fit(simcrime.load_study(path), "fear")
    assert fit["published"].tolist() == [0.2, 0.1, 0.3] and fit.index[0] == "everyone"
    assert said(path, "warning") == ""


def test_totals_that_differ_are_not_both_for_everyone(folder):
    path = folder(toml=RATES, fear="tenure,rate,se\n,0.2,0.01\nAll adults,0.25,0.01\nown,0.1,0.01\nrent,0.3,0.01\n")
    assert "'tenure: All adults' matches nobody" in said(path, "warning")


def test_a_groups_spelling_does_not_change_the_fit():
    def outcome(*spellings):
        return simcrime.Outcome(rates=pd.DataFrame({"tenure": spellings, "sex": [*"fm"], "rate": 0.2, "n": 90}))

    assert outcome("rent", "Rent ").rates.equals(outcome("rent", "rent").rates)


def test_every_row_of_an_ons_measure_is_read_whatever_its_case(folder):
    table = "Year,Quarter,MeasurementVar,MeasurementLevel,MeasurementType,HouseholdType,Sex,Age,CharacteristicVar,"
    table += "Characteristic,Estimate,StandardError,UnweightedCount\n"
    for measure, tenure, rate in ("fear1", "own", 10), ("FEAR1", "rent", 30):
        table += f"2024,4,{measure},Person,Perception,,All people,16+,tenure,{tenure},{rate},1,900\n"
    study = simcrime.load_study(folder(toml=RATES + 'measure = "fear1"', fear=table))
    assert study.outcomes["fear"].rates["rate"].tolist() == [0.1, 0.3]
    again = table.splitlines()[-1].replace(",30,", ",35,")
    assert "more than one for 'tenure: rent'" in said(
        folder(toml=RATES + 'measure = "fear1"', fear=table + again), "warning"
    )


POLICE = GEOGRAPHY + '[police]\ncounts = "crimes.csv"\n'
DISTRICT_RATES = "Ely,0.1,0\nHove,0.3,0\n"


@pytest.mark.parametrize(
    "files",
    [
        {"toml": BENCHMARK, "benchmark": "district,Last year,\n,rate,se\n" + DISTRICT_RATES},
        {"toml": BENCHMARK, "benchmark": "Place,Victims,Victims\ndistrict,rate,se\n" + DISTRICT_RATES},
        {"toml": RATES, "fear": "Group,Estimate,Error\ntenure,rate,se\nown,0.1,0.01\nrent,0.3,0.01\n"},
        {"areas": lookup("ward,district", NAMES, DISTRICTS).replace("zone,", "Zone,Lies in,\ncode,")},
        {"survey": "Q1,Q2,Q3\n" + SURVEY},
    ],
)
def test_two_rows_of_headings_are_given_as_the_cause(folder, files):
    with pytest.raises(simcrime.InputError, match=r"^[^\n]*two rows of headings.*Keep one row"):
        simcrime.load_study(folder(**files))


def test_a_row_of_units_or_labels_is_no_record(folder):
    path = folder(
        toml=POLICE + BENCHMARK.removeprefix(GEOGRAPHY),
        survey=SURVEY.replace(
            "\n", '\nHow do you live?,Your age,Were you a victim?\n{"id":"a"},{"id":"b"},{"id":"c"}\n', 1
        ),
        areas=lookup("district,homes", DISTRICTS, "1,2,3,4,5").replace("\n", "\nCode,Name,Thousands\n", 1),
        benchmark="district,rate,se\nName,share,share\n" + DISTRICT_RATES,
        crimes="zone,theft\nCode,Crimes a year\nk1,1\nk2,2\nk3,3\nk4,4\nk5,5\n",
    )
    study = simcrime.load_study(path)
    assert (len(study.survey), study.areas["homes"].sum(), study.police["theft"].sum()) == (80, 15, 15)
    assert rates(study, "district", benchmark=True) == {"Ely": 0.1, "Hove": 0.3}
    assert sum("two rows of headings" in warning.problem for warning in study.notes.warnings) == 4


def test_a_row_of_labels_is_found_among_words_alone(folder):
    path = folder(survey="tenure,victim\nYour home,A victim?\n" + "own,no\nrent,yes\n" * 20)
    assert len(simcrime.load_study(path).survey) == 40
    folder(areas=WARDS.replace("\n", "\nCode,Ward name,District name,Ward code\n", 1))
    assert "second row of headings: 'Code'" in said(path, "note")


@pytest.mark.parametrize(
    "text",
    [
        "tenure,age\nown,eighty\nown,20\nrent,30\n",
        "tenure,age\nsquat,85+\nown,20\nrent,30\n",
        "tenure,age\nsquat,Refused\nown,20\nrent,30\n",
        "id,age\nr1,eighty\nr2,20\nr3,30\n",
        "zone,ward\nOther,Park\nk1,Mill\nk2,Mill\n",
    ],
)
def test_an_unusual_first_record_is_kept(tmp_path, text):
    assert len(simcrime.read_survey(write_folder(tmp_path, survey=text) / "survey.csv")) == 3


def test_a_file_that_study_toml_uses_is_not_called_unused(folder):
    toml = 'totals = "people.csv"\n' + RATES + 'rate = "rate"\n[[benchmarks.victim]]\nby = "district"\n'
    toml += '[[benchmarks.victim]]\nby = "district"\nfile = "victim.csv"\n'  # which is named as a table would be
    path = folder(
        toml=toml,
        people="zone,people\n" + "".join(f"k{at},100\n" for at in range(1, 6)),
        fear="tenure,rate,se\nown,0.1,0.01\nrent,0.3,0.01\n",
        spare="a,b\n1,2\n",
        **dict.fromkeys(["benchmark", "victim"], "district,rate,se\n" + DISTRICT_RATES),
    )
    study = simcrime.load_study(path)
    assert list(study.tables) == ["tenure"]
    assert [warning.where for warning in study.notes.warnings] == [str(path / "spare.csv")]


@pytest.mark.parametrize(
    "where",
    [
        {"age": {"min": np.int64(30), "below": np.float32(50.5)}},
        {"age": range(30, 50, 2), "tenure": {"rent"}},
        {"age": {"not": np.array([20, 21])}, np.str_("tenure"): ("own", np.str_("rent"))},
        {"age": [{"max": Fraction(81, 2)}, pd.Series([55, 56])], "tenure": {"own": 1}.keys()},
    ],
)
def test_any_condition_that_can_be_estimated_can_be_saved(folder, tmp_path, where):
    plain = simcrime.load_study(folder())
    figures = pd.DataFrame({"rate": [0.3], "se": [0]}, ["all"])
    benchmarks = {"victim": simcrime.Benchmark(figures, "all", where, label=np.int64(2024))}
    study = simcrime.Study(plain.survey, plain.tables, benchmarks=benchmarks, sources={"survey": tmp_path})
    simcrime.save_study(study, tmp_path / "saved")
    simcrime.synthesise(study, progress=False).save(tmp_path / "run")
    chosen = conditions.select(study.survey, where, "", Findings())
    for again in simcrime.load_study(tmp_path / "saved"), simcrime.load_run(tmp_path / "run").study:
        assert (conditions.select(study.survey, again.benchmarks["victim"].where, "", Findings()) == chosen).all()
        assert rates(again, "all", benchmark=True, where=where) == {"all": 0.3}


@pytest.mark.parametrize("wests", [(179.5, -179.9), (179.5, 180.1), (178.0, -179.9), (179.7, -178.0)])
@pytest.mark.parametrize("south", [-17, 66])
def test_a_map_across_longitude_180_has_north_up(wests, south):
    corners = [(wests[0], south), (wests[0], south + 1), (wests[1], south)]
    shapes = gpd.GeoSeries([shapely.box(x, y, x + 0.2, y + 0.2) for x, y in corners], crs=4326)
    origin, north, east = projected(shapes).centroid
    assert north.y - origin.y == pytest.approx(111_000, rel=0.01)  # a degree of latitude
    assert east.x > origin.x


def test_a_polygon_of_ones_own_may_cross_longitude_180(folder):
    plain = simcrime.load_study(folder())
    boxes = [shapely.box(west, 10, west + 0.1, 10.1) for west in (179.5, 179.7, 179.9, -180, -179.8)]
    study = simcrime.Study(plain.survey, plain.tables, boundaries=gpd.GeoSeries(boxes, plain.zones, 4326))
    strait = gpd.GeoSeries([shapely.box(179.85, 9.9, -179.85, 10.2)], ["Strait"], 4326)
    assert rates(study, strait) == {"Strait": 0.22}


def test_hidden_and_lock_files_are_not_suggested(tmp_path):
    for name in ("~$survey.xlsx", ".survey.xlsx", "answers.csv"):
        (tmp_path / name).touch()
    with pytest.raises(simcrime.InputError, match=r"Choose from 'answers.csv'\.$"):
        simcrime.read_survey(tmp_path / "survey.xlsx")


def test_a_lookup_that_is_given_in_python_is_read_as_a_file_is(folder):
    plain = simcrime.load_study(folder())
    areas = pd.DataFrame({"ward": NAMES.split(","), "district": ["Ely", "ely ", "Ely", "Hove", "Hove"]}, plain.zones)
    for given in areas, areas.astype("category"):
        study = simcrime.Study(plain.survey, plain.tables, areas=given)
        assert rates(study, "Ward") == APART
    assert rates(plain, areas["district"]) == {"Ely": 0.16, "Hove": 0.26}
    assert rates(plain, "Zone") == {"k1": 0.12, "k2": 0.16, "k3": 0.2, "k4": 0.24, "k5": 0.28}


def test_one_rate_for_all_is_for_a_studys_only_area(folder):
    path = folder(areas=lookup("district", "Ely,Ely,Ely,Ely,Ely"), toml=BENCHMARK, benchmark="area,rate,se\nAll,0.3,0")
    assert rates(path, "district", benchmark=True) == {"Ely": 0.3}
