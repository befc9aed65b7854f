"""Why a zone cannot be fitted exactly."""

import pandas as pd
import pytest
from worlds import table

import simcrime

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


@pytest.mark.parametrize(
    "people, counts, cause, words",
    [
        (["xp", "xq", "yp", "yq"], [7, 4], "totals disagree", "'b' counts 11"),
        (["xp", "yp"], [6, 4], "no such respondent", "No respondent is 'q'"),
        (["xp", "yq"], [7, 3], "tables conflict", "'a' counts 5 in 'x', but 'b' counts 7 in 'p'"),
        (["xp", "xq", "yp"], [2, 8], "no such respondent", "in 'y', and also in 'q'"),
    ],
)
def test_a_bound_is_explained(people, counts, cause, words):
    survey = pd.DataFrame(map(list, people), columns=["a", "b"])
    study = simcrime.Study(survey, {"a": table(["x", "y"], [5, 5]), "b": table(["p", "q"], counts)})
    found = simcrime.evaluate(simcrime.synthesise(study, adjust="none")).explain().iloc[0]
    assert found["cause"] == cause
    assert words in found["explanation"]


def test_each_zone_gets_its_own_explanation_with_the_worst_first():
    survey = pd.DataFrame({"a": ["x", "y"], "b": ["p", "q"]})
    tables = {"a": table(["x", "y"], [5, 5], [5, 5], [5, 5]), "b": table(["p", "q"], [6, 4], [5, 5], [9, 1])}
    found = simcrime.evaluate(simcrime.synthesise(simcrime.Study(survey, tables), adjust="none")).explain()
    assert list(found["tae"].items()) == [("z2", 8), ("z0", 2)]
    assert "'b' counts 9 in 'p'" in found.loc["z2", "explanation"]
    assert "'b' counts 6 in 'p'" in found.loc["z0", "explanation"]
