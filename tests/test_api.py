"""Whatever hands a user a study or a population hands them the public class, with its conveniences."""

import pickle

import pytest
from worlds import levelled_study

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def studies_in(population):
    return [population.study, population.adjustment.published, population.adjustment.study]


def test_every_study_and_population_is_of_the_public_class(town, town_study, tmp_path):
    few = town_study.select(zones=slice(3))
    (fitted,) = simcrime.replicate(few, 1)
    fitted.save(tmp_path / "run")
    populations = [fitted, simcrime.load_run(tmp_path / "run"), pickle.loads(pickle.dumps(fitted))]
    studies = [town_study, town.study(), few, simcrime.Scenario([{"grow": 1.1}]).apply(few)]
    studies += [study for population in populations for study in studies_in(population)]
    studies += [study.wider for study in studies if study.wider]
    assert {type(population) for population in populations} == {simcrime.Population}
    assert {type(study) for study in studies} == {simcrime.Study}


def test_a_reopened_run_can_be_cut_fitted_and_saved_again(tmp_path):
    whole = simcrime.synthesise(levelled_study(0))
    whole.save(tmp_path / "whole")
    part = simcrime.load_run(tmp_path / "whole").study.select(zones=slice(1, 6))
    simcrime.synthesise(part).save(tmp_path / "part")
    assert (simcrime.load_run(tmp_path / "part").by_respondent() != whole.by_respondent(slice(1, 6))).nnz == 0


def test_the_public_names_are_still_offered_where_a_release_had_them():
    from simcrime.adjust import check
    from simcrime.population import Population
    from simcrime.runs import load_run
    from simcrime.study import Study
    from simcrime.synthesis import synthesise

    for found in (check, Population, load_run, Study, synthesise):
        assert found is getattr(simcrime, found.__name__)
