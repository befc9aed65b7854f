"""Loading and saving whole studies."""

import inspect

import geopandas as gpd
import pandas as pd
import pytest
from shapely import box
from worlds import write_folder

import simcrime
from simcrime.errors import Finding

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
NESTED = "zone,Total,Owned,Owned: outright,Owned: mortgage,Rented\na,10,7,3,4,3\nb,9,5,5,0,4\n"


def test_a_subtotal_is_kept_if_the_survey_uses_it(tmp_path):
    study = simcrime.load_study(write_folder(tmp_path, tenure=NESTED, survey="tenure\nowned\nrented\n"))
    assert study.tables["tenure"].sum().to_dict() == {"Owned": 12, "Rented": 7}


def test_a_recipe_chooses_renames_and_sums(tmp_path):
    recipe = (
        'zones = ["b"]\n[tables.tenure]\ncolumns = { own = "Owned: outright .. Owned: mortgage", rent = "rented" }\n'
    )
    study = simcrime.load_study(write_folder(tmp_path, tenure=NESTED, survey="tenure\nown\nrent\n", toml=recipe))
    assert study.tables["tenure"].to_dict("index") == {"b": {"own": 5, "rent": 4}}


def test_a_saved_study_gives_the_same_people(town_study, town_population, tmp_path):
    simcrime.save_study(town_study, tmp_path / "copy")
    copy = simcrime.load_study(tmp_path / "copy")
    assert simcrime.synthesise(copy).weights.equals(town_population.weights)
    assert (copy.outcomes, copy.context, copy.credit) == (town_study.outcomes, town_study.context, town_study.credit)


def test_fmfs_example(reference):
    population = simcrime.synthesise(simcrime.load_study(reference / "real-files/fmf-small"))
    assert simcrime.evaluate(population).zones[["people", "tae"]].to_numpy().tolist() == [[100, 0]] * 3


def test_areas_that_a_study_toml_does_not_name_get_a_warning(study_folder):
    folder = study_folder(areas="zone,ward\na,Quay\nb,Moor\n", toml='title = "Port"')
    (finding,) = simcrime.load_study(folder).notes.warnings
    assert finding.remedy == 'To use it, put `areas = "areas.csv"` under [geography].'


@pytest.fixture(scope="module")
def every_argument():
    """Something for each argument of Study, unlike its default, and in the form in which the study keeps it."""
    zones = pd.Index(["a", "b"], name="zone")
    survey = pd.DataFrame(
        {
            "household": [1, 1, 2, 3],
            "sex": ["m", "f", "f", "m"],
            "age": ["young", "old", "young", "old"],
            "cars": ["two", "two", "none", "one"],
            "adults": [2, 2, 1, 1],
            "home": ["a", "a", "b", "b"],
            "poverty": [3, 3, 1, 1],
            "victim": [1, 0, 0, 1],
        },
        pd.Index(["1", "2", "3", "4"], name="id"),
    )
    sex = pd.DataFrame({"m": [3, 2], "f": [3, 2]}, zones)
    age = pd.DataFrame({"young": [5], "old": [5]}, pd.Index(["Quay"], name="ward"))
    areas = pd.DataFrame({"ward": "Quay", "street": ["High", "Low"], "poverty": [3, 1], "halls": [1, 0]}, zones)
    rates = pd.DataFrame({"rate": [0.4], "se": [0.1]}, ["Quay"])
    return {
        "survey": survey,
        "tables": {"sex": sex, "age": age},
        "totals": pd.Series([6, 4], zones),
        "household_tables": {"cars": pd.DataFrame({"none": [1, 1], "some": [3, 2]}, zones)},
        "importance": {"sex": 2, "age": 1, "cars": 1},
        "fills": {"cars": {"none": ["none"], "one": ["some"], "two": ["some"]}},
        "areas": areas,
        "boundaries": gpd.GeoSeries([box(0, 0, 9, 9), box(9, 0, 20, 9)], zones, crs="EPSG:27700"),
        "outcomes": {"victim": simcrime.Outcome("Burgled", "prevalence", "households", "adults")},
        "context": ["poverty"],
        "household_size": "adults",
        "title": "Port",
        "credit": "Invented data",
        "sources": {name: f"{name}.sav" for name in ("survey", "totals", "areas", "sex", "age", "cars")},
        "notes": [Finding("note", "the survey", "It is invented.")],
        "names": ["street"],
        "marks": {"halls": "Many live in halls"},
        "assumptions": ["Nobody moved."],
        "survey_zone": "home",
        "benchmarks": {"victim": simcrime.Benchmark(rates, "ward", {"sex": "f"}, "A ward survey")},
        "wider": simcrime.Study(None, {"sex": sex * 3}, totals=pd.Series([18, 12], zones), areas=areas),
        "words": {"people": "adults", "groups": {"sex": {"f": "who are women"}}},
        "levels": {"age": "ward"},
        "police": pd.DataFrame({"Burglary": [7, 0]}, zones),
        "strata": "poverty",
        "rows": None,  # which cannot go with tables of households; the next test has it
        "boundary_level": None,  # which cannot go with the zones' own boundaries; test_polygons.py has it
        "postcodes": pd.DataFrame({"zone": ["b", "a"]}, pd.Index(["PO1 1AA", "PO1 1AB"], name="postcode")),
    }


def contents(value):
    """Return a value as plain lists and dictionaries, which can be compared."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_dict()
    if isinstance(value, simcrime.Study):
        return contents({"tables": value.tables, "totals": value.totals, "areas": value.areas})
    if isinstance(value, simcrime.Benchmark):
        return contents(vars(value))
    if isinstance(value, dict):
        return {name: contents(each) for name, each in value.items()}
    return getattr(value, "settings", value)  # a study's words


def saved_as_a_study(study, folder):
    simcrime.save_study(study, folder)
    return simcrime.load_study(folder)


def saved_in_a_run(study, folder):
    simcrime.synthesise(study, "households").save(folder)
    return simcrime.load_run(folder).adjustment.published


@pytest.mark.parametrize(
    ("saved", "made_afresh"),
    [(saved_as_a_study, {"sources", "notes"}), (saved_in_a_run, set())],  # those two are about the files just read
)
def test_every_argument_of_a_study_survives_saving(every_argument, saved, made_afresh, tmp_path):
    arguments = set(inspect.signature(simcrime.Study).parameters)
    assert arguments == set(every_argument), "Give the new argument a value in `every_argument`."
    copy = saved(simcrime.Study(**every_argument), tmp_path / "saved")
    for name in arguments - made_afresh:
        assert contents(getattr(copy, name)) == contents(every_argument[name]), name


def test_a_row_a_household_survives_saving(every_argument, tmp_path):
    study = simcrime.Study(every_argument["survey"], {"sex": every_argument["tables"]["sex"]}, rows="Households")
    simcrime.synthesise(saved_as_a_study(study, tmp_path / "study")).save(tmp_path / "run")
    assert simcrime.load_run(tmp_path / "run").study.rows == "households"
