"""Loading and saving whole studies."""

import pytest
from worlds import write_folder

import simcrime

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
