"""Working through many batches: how many at once, in what order, and the progress bar."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from tqdm import tqdm

from simcrime.common.arguments import checked_flag

_AHEAD = 8  # batches under way for each thread, so that one slow zone leaves none of them idle


def available_cores() -> int:
    """Return the number of cores that this process may use, which on a cluster may be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(submit: Callable[[Any], Any], batches: Sequence[Any], threads: int) -> Iterator[Any]:
    """Submit batches of work, and yield each one's future (its promise of a result) in order.

    Only a few are under way at once, so that finished results cannot pile up in memory.
    """
    ahead = _AHEAD * threads
    pending = deque(submit(batch) for batch in batches[:ahead])
    try:
        for batch in batches[ahead:]:
            yield pending[0]
            pending.popleft()
            pending.append(submit(batch))
        while pending:
            yield pending[0]
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def progress_bar(total: int | None, unit: str, shown: bool) -> Any:
    """Return a bar that appears only once the work has taken half a second. It is plain text, so shows anywhere."""
    hidden = {} if checked_flag(shown, "progress") else {"disable": True}  # left unsaid, so that TQDM_DISABLE works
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
