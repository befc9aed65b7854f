"""What part of an area's table belongs to some of its zones."""

import numpy as np

from simcrime.adjust import adjust_tables
from simcrime.methods.anneal import Anneal
from simcrime.methods.households import Households
from simcrime.study.census import linked
from simcrime.study.contents import Study
from simcrime.study.counts import Tables


def whole_shares(study: Study, rows: np.ndarray) -> Tables:
    """Return some zones' shares of every table of larger areas, as a fit of the whole study would have them."""
    group = linked(*map(study.area_rows, study.levels))
    around = adjust_tables(study.take(np.flatnonzero(np.isin(group, group[rows])))).study
    if around.survey.empty:
        shares = {name: around.pro_rata(name, around.sizes) for name in around.levels}
    else:
        shares = (Households if around.household_tables else Anneal)(around).with_shares(threads=1).shares
    return {name: share.loc[study.zones[rows]] for name, share in shares.items()}
