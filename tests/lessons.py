"""Running a lesson in this process, which saves starting a kernel and importing everything for each one."""

import re
import warnings
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from traitlets.config import Config

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = ["primer", *sorted(path.stem for path in FOLDER.glob("[0-9]*.ipynb"))]
WITH_STORED_OUTPUTS = ["primer", "00_by_hand"]  # they read no study, so their outputs are fixed
SOLUTIONS = dict(re.findall(r"(?s)### (\S+)\n.*?```python\n(.*?)```", (FOLDER / "solutions.md").read_text()))
EXERCISE = re.compile(r'answer = \.\.\.\n(work\.check\("(.+?)", answer(.*)\))')
_RESTORED = ("display.float_format", None, "display.max_colwidth", 50, "display.max_columns", 0)


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", 4)


def solved(source):
    """Put an exercise's solution in. It must be marked right, and a wrong answer must not."""
    check = 'assert {1}, {1}\nassert not work.check("{2}", -7{3})\nprint("Right.")'
    return EXERCISE.sub(lambda found: SOLUTIONS[found[2]] + check.format(None, *found.groups()), source)


def run(name, edits=None, **parameters):
    """Return the lesson with its outputs, and the names that it made. A cell that fails raises.

    `edits` gives, for some of the lesson's code, what a learner puts in its place.
    """
    notebook = read(name)
    for old, new in (edits or {}).items():
        (cell,) = (cell for cell in notebook.cells if old in cell.source)
        cell.source = cell.source.replace(old, new)
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    shell.display_formatter.active_types = shell.display_formatter.format_types
    try:
        with pd.option_context(*_RESTORED), np.printoptions(), warnings.catch_warnings():
            for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
                cell.outputs = _outputs(shell, solved(cell.source))
                if "parameters" in cell.metadata.get("tags", []):
                    shell.push(parameters)
        return notebook, dict(shell.user_ns)
    finally:
        shell.cleanup()
        InteractiveShell.clear_instance()


def _outputs(shell, source):
    with capture_output() as captured:
        result = shell.run_cell(source)
    result.raise_error()
    outputs = [nbformat.v4.new_output("stream", text=captured.stdout)] if captured.stdout else []
    return outputs + [{"output_type": "display_data", "data": each.data} for each in captured.outputs]
