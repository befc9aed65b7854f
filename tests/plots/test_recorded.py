"""Police counts beside the estimates."""

import pandas as pd
import pytest
from street_files import codes, rows, study_of, write

import simcrime
from simcrime.plots.police import Recorded

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")
ZONES = [*codes(100, 105), "E01034000"]  # the last is too new for the files


@pytest.fixture
def study(tmp_path):
    crimes = [rows([zone], times=number) for number, zone in enumerate(ZONES[:6], 1)]
    write(tmp_path, "2022-01", *crimes, rows(ZONES[:1], crime="Anti-social behaviour", times=9))
    areas = pd.DataFrame({"ward": ["Quay"] * 2 + ["Moor"] * 3 + ["Hill"] * 2}, ZONES)
    return study_of(ZONES, police=tmp_path, areas=areas)


def test_wards_add_up_crimes_alone_and_only_if_every_zone_has_a_count(study):
    recorded = Recorded(study)
    wards = recorded.table("ward").fillna(-1)
    assert wards.T.to_dict("list") == {"Quay": [3, 400, 7.5], "Moor": [12, 600, 20], "Hill": [-1, 400, -1]}
    assert recorded.summary == (
        "Port Police recorded 21 crimes in the 6 zones, of 7, that have a count, in January 2022, "
        "or 17.5 per 1,000 people who live there."
    )


def test_they_do_not_change_an_estimate(study):
    with_them, without = (simcrime.synthesise(each) for each in (study, study.replace(police=None)))
    options = simcrime.best_options(study, "victim")
    assert simcrime.estimate(with_them, "victim", **options).equals(simcrime.estimate(without, "victim", **options))


def test_they_are_ranked_and_plotted_beside_an_estimate(study):
    recorded = simcrime.plots.PoliceRecords(study)
    zones = pd.DataFrame({"rate": [2, 1, 3, 4, 5, 6, 0]}, study.zones)
    whole = pd.DataFrame({"rate": [3]}, pd.Index(["all"], name="area"))
    table = recorded.correlations(zones, whole)
    assert table.loc["All crimes"].tolist()[:2] == pytest.approx([21, 1 - 6 * 2 / (6 * 35)])
    (axes,) = recorded.scatter(zones, whole).axes
    points = axes.lines[0].get_xydata()
    assert points.tolist() == [[5, 2], [10, 1], [15, 3], [20, 4], [25, 5], [30, 6]]
