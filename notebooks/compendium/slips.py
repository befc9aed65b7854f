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
        names = frames[-1].f_locals.get("self")
        error.add_note("The table has no row or column of that name. Capitals matter.")
        if isinstance(names, pd.Index) and frames[-1].f_code.co_name == "get_loc":
            error.add_note(labels.suggestion(error.args[0], names))
    shell.showtraceback((kind, error, trace), tb_offset=tb_offset, exception_only=is_a_slip)
