"""Running a method over zones: seeds, threads, options and stopping."""

import _thread
import signal
import threading

import pytest
from worlds import random_study, random_world

import simcrime
from simcrime.methods.kernels import zone_streams

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def test_people_depend_on_the_seed_and_not_on_threads_or_other_zones():
    study = random_study(0, zones=150, blur=2)
    weights = simcrime.synthesise(study, seed=7, threads=1).weights
    assert weights.equals(simcrime.synthesise(study, seed=7, threads=2).weights)
    assert not weights.equals(simcrime.synthesise(study, seed=8).weights)
    alone = simcrime.synthesise(study.select(zones=["z77"]), seed=7).weights
    assert alone.equals(weights[weights["zone"] == "z77"].reset_index(drop=True))


def test_a_zones_stream_is_pinned():
    assert zone_streams(["E01011264"], 0).tolist() == [13338392180058081054]


def test_identical_zones_get_different_people():
    survey, tables = random_world(0, zones=1)
    study = simcrime.Study(survey, {name: t.loc[["z0", "z0"]].set_axis(["a", "b"]) for name, t in tables.items()})
    people = simcrime.synthesise(study).weights.groupby("zone")["respondent"].agg(set)
    assert people["a"] != people["b"]


def test_ctrl_c_stops_a_search_that_would_never_end():
    study = random_study(0, blur=3)
    simcrime.synthesise(study, "hill-climb", iterations=1)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with Ctrl-C ignored
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        simcrime.synthesise(study, "hill-climb", adjust="none", iterations=10**12)


def test_a_misspelt_option_is_refused():
    with pytest.raises(simcrime.InputError, match="Did you mean 'effort'"):
        simcrime.synthesise(random_study(0), efort=2)
