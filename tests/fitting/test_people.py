"""Listing a population's people."""

import pytest
from worlds import random_study

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def test_people_have_ids_and_points_inside_their_zones(town_study):
    people = simcrime.synthesise(town_study.select(zones=town_study.zones[:3])).people(points=True)
    assert people["person"].is_unique
    assert people.within(town_study.boundaries[people["zone"]], align=False).all()


def test_fractions_of_people_cannot_be_listed():
    with pytest.raises(simcrime.InputError, match="integerise"):
        simcrime.synthesise(random_study(0), "ipf").people()
