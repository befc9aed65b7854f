"""Annealing whole households, against tables of households and tables of people at once.

The six steps are those of anneal.py, with a household in place of a person. A couple who rent fill the cell "renting
households" once, and each of their own cells of age and sex once.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from simcrime.common.arrays import places_in_runs, starts
from simcrime.methods.anneal import Anneal, Schedule
from simcrime.methods.base import Placed, Zones
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds, household_kinds, household_numbers


class Households(Anneal):
    """Annealing of households, with the options of "anneal".

    Each zone gets its number of households; its people follow from the fit.
    """

    # A household fills many cells at once, so the search must be hotter. It can be trapped with too many large
    # households, or too few, and a fresh draw is the quickest way out.
    quick = Schedule(1.5, 1.5, patience=200)
    thorough = Schedule(1.5, 1.5, patience=30_000)
    attempts = 60
    batch_zones = 16

    def find_kinds(self, study: Study) -> Kinds:
        self.sizes(study)  # refuses a study with no tables of households
        household = household_numbers(study)
        self.members = np.argsort(household, kind="stable")  # the respondents, household after household
        self.first_member = starts(np.bincount(household))
        return household_kinds(study)

    def tables(self, study: Study) -> dict[str, pd.DataFrame]:
        return study.all_tables

    def sizes(self, study: Study) -> np.ndarray:
        return study.households.to_numpy(np.int64)

    def fit(self, zones: Zones) -> Placed:
        """Place households, and then put each one's members in its place, with as many copies as it has."""
        homes = super().fit(zones)
        size = np.diff(self.first_member)[homes.units]
        people = self.members[np.repeat(self.first_member[homes.units], size) + places_in_runs(size)]
        first_in_zone = starts(size)[starts(homes.lengths)]
        copies = np.repeat(homes.weights, size)
        return replace(homes, lengths=np.diff(first_in_zone), units=people.astype(np.int32), weights=copies)
