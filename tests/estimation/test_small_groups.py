"""Subgroups, surveys and studies that are too small to speak for themselves."""

import numpy as np
import pandas as pd
import pytest
from neighbourhoods import neighbourhood_world
from worlds import heard, table

import simcrime

FEW = {"few": 1}


def town_and_farm(*rows):
    """Each row is a place, whether these people are of the few, how many they are, and how many are victims."""
    people = [(place, few, int(each < victims)) for place, few, asked, victims in rows for each in range(asked)]
    survey = pd.DataFrame(people, columns=["place", "few", "victim"]).assign(all="x")
    areas = pd.DataFrame({"place": ["town", "farm"]}, ["z0", "z1"])
    return simcrime.synthesise(simcrime.Study(survey, {"all": table(["x"], [900], [900])}, areas=areas))


def rates(population, **options):
    return simcrime.estimate(population, "victim", context=["place"], area_sd=0, **options)


def test_a_subgroup_with_no_cases_in_one_kind_of_place_takes_everyones_effect_of_it():
    """Everyone's rates are 0.2 and 0.1. The subgroup's residuals, each over its slope, are 1.25 and -1.11."""
    population = town_and_farm(("town", 1, 90, 36), ("farm", 1, 10, 0), ("town", 0, 910, 164), ("farm", 0, 990, 100))
    found = rates(population, where=FEW)
    level = 0.9 * 0.2 / 0.16 - 0.1 * 0.1 / 0.09
    assert found["rate"].tolist() == pytest.approx([0.2 + 0.16 * level, 0.1 + 0.09 * level], abs=0.001)
    assert "everyone's effects" in found.attrs["caveat"]


def test_a_subgroup_on_which_place_acts_differently_is_warned_of():
    population = town_and_farm(("town", 1, 100, 10), ("farm", 1, 100, 40), ("town", 0, 900, 190), ("farm", 0, 900, 60))
    with pytest.warns(simcrime.SimCrimeWarning, match="place acts differently on this subgroup"):
        rates(population, where=FEW)


def test_context_from_a_handful_of_cases_is_warned_of():
    with pytest.warns(simcrime.SimCrimeWarning, match="too few cases of 'victim'"):
        rates(town_and_farm(("town", 0, 500, 100), ("farm", 0, 20, 2)))


def test_a_verdict_from_a_handful_of_respondents_is_warned_of():
    survey = pd.DataFrame({"age": ["young"] * 12 + ["old"] * 400, "victim": [1] * 11 + [0] * 381 + [1] * 20})
    study = simcrime.Study(survey, {"age": table(["young", "old"], [100, 0], [0, 900])})
    with heard() as messages:
        verdicts = simcrime.compare(simcrime.synthesise(study), "victim", area_sd=0)["verdict"]
    assert verdicts.tolist() == ["higher", "lower"]
    assert [each for each in messages if "verdict for 'z0' rests" in each]


@pytest.mark.parametrize("zones, is_warned", [(19, True), (20, False)])
def test_a_study_of_few_zones_cannot_say_how_far_places_differ(zones, is_warned):
    study = neighbourhood_world(0, zones=zones, clusters=50)[0]
    population = simcrime.synthesise(simcrime.Study(study.survey.drop(columns="cluster"), study.tables))
    with heard() as messages:
        assert np.isfinite(simcrime.estimate(population, "victim", held_out=True).attrs["area_sd"])
    assert ("says little of how far places differ" in " ".join(messages)) == is_warned
