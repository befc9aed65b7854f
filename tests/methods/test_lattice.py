"""Zones of many tables are fitted exactly, or the run says that the search stopped short."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from worlds import plain_folder, random_study, random_world, recomputed_tae

import simcrime
from simcrime.cli import main
from simcrime.methods import lattice

MANY = {"shape": [3, 4] * 12, "respondents": 5000, "zones": 4, "size": 300}
TOO_MANY = MANY | {"shape": [4] * 30}


@pytest.mark.parametrize("shape", [[3, 4] * 12, [4] * 24], ids=["three or four cells", "four cells"])
def test_two_dozen_tables_fit_exactly(shape):
    population = simcrime.synthesise(random_study(0, **MANY | {"shape": shape}))
    assert list(recomputed_tae(population)) == [0] * 4
    assert list(population.sizes) == [300] * 4
    assert population.diagnostics["optimal"].all() and not population.warnings


def test_a_zones_people_depend_on_neither_threads_nor_other_zones():
    study = random_study(1, **MANY)
    together = simcrime.synthesise(study, threads=2).weights
    alone = simcrime.synthesise(study.select(zones=["z3"]), threads=1).weights
    pd.testing.assert_frame_equal(together[together["zone"] == "z3"].reset_index(drop=True), alone)


@pytest.mark.filterwarnings("ignore:The search stopped short")
def test_without_replacement_the_step_uses_nobody_twice():
    population = simcrime.synthesise(random_study(2, **MANY | {"shape": [3] * 20}), replace=False)
    assert population.weights["weight"].max() == 1
    assert list(recomputed_tae(population)) == list(population.diagnostics["error"])


@pytest.mark.parametrize("seed", range(10))
def test_the_first_solution_is_as_small_as_any_that_brute_force_finds(seed):
    generator = np.random.default_rng(seed)
    fills = np.column_stack([generator.integers(2, size=(8, 4)), np.ones(8)])
    changes = np.array(list(product(range(-2, 3), repeat=8)))
    shortfall = generator.integers(-1, 2, 8) @ fills
    smallest = (changes[(changes @ fills == shortfall).all(axis=1)] ** 2).sum(axis=1).min()
    solutions = lattice._solutions(fills, shortfall, np.zeros(8), beam=1000)
    assert (solutions @ fills == shortfall).all()
    assert (solutions[0] ** 2).sum() == smallest


def test_a_search_that_stops_short_says_so_and_names_effort(tmp_path, capsys):
    with pytest.warns(simcrime.SimCrimeWarning, match="stopped short in 4 zones.*effort=10"):
        population = simcrime.synthesise(random_study(0, **TOO_MANY))
    assert recomputed_tae(population).min() > 0
    population.save(tmp_path / "run")
    assert "stopped short" in simcrime.load_run(tmp_path / "run").warnings[0]

    folder = plain_folder(tmp_path / "study", *random_world(0, **TOO_MANY))
    assert main(["run", str(folder), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    printed = capsys.readouterr()
    assert "warning: The search stopped short" in printed.err and "`effort`" in printed.out


def test_tables_that_conflict_are_not_blamed_on_the_search(monkeypatch):
    monkeypatch.setattr(lattice.Lattice, "exact_people", None)  # nor is the step tried
    population = simcrime.synthesise(random_study(0, **MANY | {"shape": [3] * 12}, blur=3), adjust="none")
    assert recomputed_tae(population).min() > 0
    assert not any("stopped short" in warning for warning in population.warnings)


def test_stopping_short_of_a_wards_tables_is_said_too():
    survey, tables = random_world(0, **TOO_MANY | {"zones": 2})
    areas = pd.DataFrame({"ward": "w"}, tables["t0"].index)
    by_ward = {name: table.groupby(areas["ward"]).sum() for name, table in tables.items()}
    levels, totals = dict.fromkeys(tables, "ward"), pd.Series(300, areas.index)
    with pytest.warns(simcrime.SimCrimeWarning, match="stopped short"):
        population = simcrime.synthesise(simcrime.Study(survey, by_ward, areas=areas, levels=levels, totals=totals))
    assert simcrime.evaluate(population).areas["tae"].sum() > 0
