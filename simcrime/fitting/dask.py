"""Fitting batches of zones on a Dask cluster, with the same results as on threads."""

import time
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from simcrime.common.workers import in_order
from simcrime.errors import InputError, refusal, warn
from simcrime.methods.base import Method, Placed, Zones

_SECONDS_TO_CONNECT = 10
_SECONDS_TO_TELL, _SECONDS_FOR_A_WORKER = 3, 30  # of waiting with no workers
_SECONDS_BETWEEN_LOOKS = 1


def connect(address: str) -> Any:
    """Return a client for a running Dask scheduler."""
    try:
        from distributed import Client
    except ImportError as error:
        remedy = 'Install SimCrime with its extra: pip install ".[cluster]".'
        raise refusal("--scheduler", "Dask is not installed.", remedy) from error
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise refusal(address, "No Dask scheduler answered.", "Check the address, as in tcp://HOST:8786.") from error


def checked_client(client: Any) -> Any:
    if client is not None and not hasattr(client, "nthreads"):
        raise refusal("client", f"{client!r} is not a Dask client.", "Make one with distributed.Client(ADDRESS).")
    return client


def on_cluster(method: Method, batches: Sequence[Zones], client: Any) -> Generator[Placed, None, None]:
    """The method is sent as a task, not scattered, so that Dask can rebuild it if the worker that holds it is lost."""
    from distributed import KilledWorker

    try:
        shared = client.submit(_hold, [method], pure=False)
        threads = sum(_workers(client).values())
        for future in in_order(lambda batch: client.submit(_fit, shared, batch, pure=False), batches, threads):
            yield _result(future, client)
    except KilledWorker as error:
        remedy = "Give the workers more memory, and the same SimCrime as here."
        raise refusal("the cluster", "Its workers keep dying on one batch of zones.", remedy) from error
    except InputError:
        raise
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        remedy = "Start it again, and repeat the run. A long run resumes from its finished batches."
        raise refusal("the cluster", "The connection to the Dask scheduler was lost.", remedy) from error


def _result(future: Any, client: Any) -> Placed:
    while True:
        try:
            return future.result(timeout=_SECONDS_BETWEEN_LOOKS)
        except TimeoutError:
            if future.status == "error":
                raise
            _workers(client)


def _workers(client: Any) -> dict[str, int]:
    """Return each worker's threads, once there is one. Dask itself would wait for ever, and say nothing."""
    started = time.monotonic()
    has_told = False
    while not (workers := client.nthreads()):
        waited = time.monotonic() - started
        if waited > _SECONDS_FOR_A_WORKER and not _has_workers_coming(client.cluster):
            remedy = f"Start some with `dask worker {client.scheduler.address}`, or run without the cluster."
            raise refusal("the cluster", f"It has had no workers for {_SECONDS_FOR_A_WORKER} seconds.", remedy)
        if waited > _SECONDS_TO_TELL and not has_told:
            warn(["The Dask cluster has no workers yet. Waiting for one."])
            has_told = True
        time.sleep(_SECONDS_BETWEEN_LOOKS / 4)
    return workers


def _has_workers_coming(cluster: Any) -> bool:
    """A cluster that has asked a batch queue for workers may rightly wait for hours."""
    return bool(getattr(cluster, "_adaptive", None) or getattr(cluster, "requested", None))


def _fit(method: Method, zones: Zones) -> Placed:
    return method.fit(zones)


def _hold(parcel: list[Method]) -> Method:
    return parcel[0]
