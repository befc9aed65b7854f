"""Working through many batches: how many at once, in what order, and the progress bar."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

from simcrime.common.arguments import checked_flag, checked_number

_AHEAD = 8  # batches under way for each thread, so that one slow zone leaves none of them idle
_MOST_FOR_ARITHMETIC = 8  # threads; more would only wait for the Python between numpy's steps
_THREADS = ContextVar("threads", default=1)  # those threads see the default, so they start no more
ALLOWS_BARS = ContextVar("allows_bars", default=True)  # for readers, which take no `progress`
Batch = TypeVar("Batch")
Result = TypeVar("Result")


def available_cores() -> int:
    """Return the number of cores that this process may use, which on a cluster may be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def checked_threads(threads: int | None) -> int:
    return available_cores() if threads is None else checked_number(threads, "threads", 1, 1024, whole=True)


def in_order(submit: Callable[[Any], Any], batches: Iterable[Any], threads: int, ahead: int = _AHEAD) -> Iterator[Any]:
    """Submit batches of work, and yield each one's future (its promise of a result) in order.

    Only a few are `ahead` for each thread, so that finished results cannot pile up in memory.
    """
    pending: deque[Any] = deque()
    try:
        for batch in batches:
            pending.append(submit(batch))
            if len(pending) > ahead * threads:
                yield pending[0]
                pending.popleft()
        while pending:
            yield pending[0]
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def arithmetic_on(threads: int) -> Iterator[None]:
    """Let `each_of` use some threads, in place of those that numpy and scipy keep for multiplying matrices.

    Theirs help with only a part of an estimate, and spin for the rest of the time, which slows everything else.
    """
    import scipy.linalg  # noqa: F401  (its threads can be limited only once it is loaded)
    from threadpoolctl import threadpool_limits

    token = _THREADS.set(min(threads, _MOST_FOR_ARITHMETIC))
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _THREADS.reset(token)


def each_of(work: Callable[[Batch], Result], batches: Iterable[Batch]) -> Iterator[Result]:
    """Do as `map` does, but within `arithmetic_on`, for several batches at once.

    The work should be on arrays alone: numpy lets other threads run meanwhile, and pandas is not safe to share.
    """
    if (threads := _THREADS.get()) == 1:
        yield from map(work, batches)
        return
    with ThreadPoolExecutor(threads) as pool:
        for future in in_order(lambda batch: pool.submit(work, batch), batches, threads, ahead=1):
            yield future.result()


def progress_bar(total: int | None, unit: str, shown: bool) -> Any:
    """Return a bar that appears only once the work has taken half a second. It is plain text, so shows anywhere."""
    is_shown = checked_flag(shown, "progress") and ALLOWS_BARS.get()
    hidden = {} if is_shown else {"disable": True}  # left unsaid, so that TQDM_DISABLE works
    line = _LineInNotebook() if _is_in_a_notebook() else None
    return tqdm(total=total, unit=f" {unit}", delay=0.5, leave=False, file=line, **hidden)


def _is_in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")  # if it has not been imported, it is not running
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _LineInNotebook:
    """Stands in for the stream of errors, which a notebook shows in pink, and keeps as an empty bar once wiped."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self.output: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        if not text.startswith("\r"):  # tqdm starts each drawing so; the rest only moves a terminal's cursor
            return
        content = {"text/plain": text.strip()} if text.strip() else {}
        if self.output:
            self.output.update(content, raw=True)
        elif content:
            self.output = display(content, raw=True, display_id=True)

    def flush(self) -> None:
        """Nothing is held back."""
