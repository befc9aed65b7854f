"""A short message for a name that a table lacks, in place of a hundred lines from inside pandas."""

from traceback import walk_tb
from types import TracebackType
from typing import Any

import pandas as pd

from simcrime.common import labels


def show_wrong_name(shell: Any, kind: type, error: KeyError, trace: TracebackType, tb_offset: Any = None) -> None:
    """IPython calls this for a KeyError. One that a cell's own use of a table did not raise keeps its traceback."""
    frames = [frame for frame, _ in walk_tb(trace)]
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
    is_a_slip = packages[-1] == "pandas" and set(packages) <= {"IPython", "__main__", "pandas"}
    if is_a_slip:
        error.add_note("The table has no row or column of that name. Capitals matter.")
        names, wanted = frames[-1].f_locals.get("self"), frames[-1].f_locals.get("key")  # as pandas looked them up
        if isinstance(names, pd.Index) and isinstance(wanted, str | pd.Index):
            missing = [wanted] if isinstance(wanted, str) else [name for name in wanted if name not in names]
            error.add_note(" ".join(labels.suggestion(name, names) for name in missing[:1]))
    shell.showtraceback((kind, error, trace), tb_offset=tb_offset, exception_only=is_a_slip)
