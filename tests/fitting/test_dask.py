"""Running a method on a Dask cluster."""

import threading

import pytest
from worlds import files, plain_folder, random_study, random_world

import simcrime
from simcrime.cli import main
from simcrime.fitting import dask as on_dask

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")]


@pytest.fixture
def study(tmp_path):
    return str(plain_folder(tmp_path / "study", *random_world(0, zones=30, blur=1)))


def test_a_cluster_gives_the_same_people_even_if_a_worker_is_lost(study, tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**local) as cluster, Client(cluster) as client:
        for name, more in (("here", []), ("there", ["--scheduler", cluster.scheduler_address])):
            assert main(["run", study, "--replicates", "2", "--out", str(tmp_path / name), *more]) == 0
        assert files(tmp_path / "here") == files(tmp_path / "there")

        large, workers, lost = random_study(1, zones=3000, size=20), set(client.nthreads()), threading.Event()
        submit, submitted = client.submit, []

        def submit_then_lose_a_worker(*arguments, **options):
            submitted.append(submit(*arguments, **options))
            if len(submitted) == 20:
                next(iter(cluster.workers.values())).process.process._process.kill()
                lost.set()
            return submitted[-1]

        client.submit = submit_then_lose_a_worker
        assert simcrime.synthesise(large, client=client).weights.equals(simcrime.synthesise(large).weights)
        assert lost.is_set()
        assert set(client.nthreads()) != workers


@pytest.fixture
def no_workers(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(on_dask, "_SECONDS_TO_TELL", 0)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        yield cluster


def test_a_cluster_with_no_workers_says_so_and_gives_up(no_workers, study, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(on_dask, "_SECONDS_FOR_A_WORKER", 0.5)
    with pytest.warns(simcrime.SimCrimeWarning, match="no workers yet"):
        assert main(["run", study, "--out", str(tmp_path / "out"), "--scheduler", no_workers.scheduler_address]) == 2
    assert "dask worker" in capsys.readouterr().err


def test_a_worker_that_comes_late_is_used(no_workers, monkeypatch):
    monkeypatch.setattr(on_dask, "warn", lambda _: no_workers.scale(1))
    with no_workers.get_client() as client:
        there = simcrime.synthesise(random_study(0), client=client)
    assert there.weights.equals(simcrime.synthesise(random_study(0)).weights)


def test_a_lost_scheduler_is_named(no_workers, study, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(on_dask, "warn", lambda _: no_workers.close())
    monkeypatch.setattr(on_dask, "_SECONDS_TO_CONNECT", 2)  # which is also how long Dask tries to reconnect
    assert main(["run", study, "--out", str(tmp_path / "out"), "--scheduler", no_workers.scheduler_address]) == 2
    assert "connection to the Dask scheduler was lost" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
