"""Making an executed notebook fit to be read as a page, in the book or as a plain copy."""

import re
import sys
import tempfile
from html import escape
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_output

from compendium.workspace import PROJECT, root

_WIDGET = "application/vnd.jupyter.widget-view+json"
_FOR_WIDGETS = "<p><em>Open this lesson in JupyterLab to use the controls.</em></p>"
_UNANSWERED = "Put your answer in place of the three dots"

_TERMINAL_CODE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_PROGRESS_BAR = re.compile(r"\r[^\r\n]*?\[[\d:]+[<,][^\]\r\n]*\]")  # it ends as [00:03<00:01, 78.13 zones/s]
_WARNING_PLACE = re.compile(r"(?m)^.+?:\d+: (?=\w*Warning: )")
_SAVED = re.compile(r"(?m)^Saved:\n((?:.+/.+\n?)+)\Z")
_ANCHOR = re.compile(r"(\]\((?:[\w./-]+\.ipynb)?#)([^)\s]+)")


def tidied(path: Path) -> NotebookNode:
    """Read a notebook, without what only made sense while it ran, on the machine where it ran."""
    notebook = nbformat.read(path, 4)
    notebook.metadata.pop("widgets", None)
    _merge_parameters(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [shown for output in _joined(cell.outputs) for shown in _readable(output)]
        else:
            cell.source = _ANCHOR.sub(lambda link: link[1] + anchor_of(link[2]), cell.source)
    return notebook


def anchor_of(heading: str) -> str:
    """Turn JupyterLab's name for a heading into the manual's, which pages use.

    >>> anchor_of("Why-annealing%3F")
    'why-annealing'
    """
    return re.sub(r"[^\w-]", "", unquote(heading).lower())


def _tagged(notebook: NotebookNode, tag: str) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def _merge_parameters(notebook: NotebookNode) -> None:
    """Drop papermill's cell. Its values go into the lesson's own, which would otherwise contradict the outputs."""
    used = {}
    for injected in _tagged(notebook, "injected-parameters"):
        used |= dict(re.findall(r"(?m)^(\w+) = (.+)$", injected.source))
        notebook.cells.remove(injected)

    def as_run(line: re.Match[str]) -> str:
        return f"{line['name']} = {used.get(line['name'], line['value'])}"

    for cell in _tagged(notebook, "parameters"):
        cell.source = re.sub(r"(?m)^(?P<name>\w+) = (?P<value>.+?)(?=  #|$)", as_run, cell.source)


def _joined(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """A kernel sends printed text in pieces, which can end anywhere."""
    joined = []
    for stream, pieces in groupby(outputs, key=lambda output: output.get("name")):
        if stream:
            joined.append(new_output("stream", name=stream, text="".join(piece.text for piece in pieces)))
        else:
            joined.extend(pieces)
    return joined


def _readable(output: NotebookNode) -> list[NotebookNode]:
    """Return what to show in an output's place."""
    if output.output_type == "stream":
        return _messages(output.text) if output.name == "stderr" else _printed(output.text)
    if output.output_type == "error":
        return _stream("stderr", f"{output.ename}: {output.evalue}")
    if not output.data:  # all that is left of a progress bar
        return []
    if _WIDGET in output.data:
        return [_html(_FOR_WIDGETS)]
    if "image/png" in output.data:
        return [_html(_figure(output))]
    if output.data.get("text/plain", "").startswith(_UNANSWERED):
        return []
    for kind in output.data:
        if kind.startswith("text/"):
            output.data[kind] = _without_machine_paths(output.data[kind])
    return [output]


def _html(content: str) -> NotebookNode:
    return new_output("display_data", data={"text/html": content})


def _stream(name: str, text: str) -> list[NotebookNode]:
    return [new_output("stream", name=name, text=_without_machine_paths(text))] if text.strip() else []


def _figure(output: NotebookNode) -> str:
    """Neither nbconvert's plain template nor MyST-NB takes alt text from an output's metadata."""
    about = output.metadata.get("image/png", {})
    alt = escape(about.get("alt") or "A figure made by the code above.")
    width = f' width="{about["width"]}"' if "width" in about else ""
    return f'<img alt="{alt}"{width} src="data:image/png;base64,{output.data["image/png"].strip()}">'


def _printed(text: str) -> list[NotebookNode]:
    """Fold away the list of saved files."""
    saved = _SAVED.search(text)
    if not saved:
        return _stream("stdout", text)
    folded = f"<details><summary>The files that were saved</summary><pre>{escape(saved[1])}</pre></details>"
    return [*_stream("stdout", text[: saved.start()]), _html(folded)]


def _messages(text: str) -> list[NotebookNode]:
    """Keep the words of warnings, without progress bars, or the file and the line of code that each came from."""
    text = _PROGRESS_BAR.sub("\r", _TERMINAL_CODE.sub("", text))
    text = re.sub(r"\r[\r ]*", "\n", text)
    other, *warnings = _WARNING_PLACE.split(text)
    lines = other.splitlines()
    for warning in warnings:
        lines += _without_source_line(warning.splitlines())
    return _stream("stderr", "\n".join(line for line in lines if line.strip()))


def _without_source_line(warning: list[str]) -> list[str]:
    """Python puts that line after the message, indented by two spaces."""
    indented = [number for number, line in enumerate(warning) if re.match(r"  \S", line)]
    return [line for number, line in enumerate(warning) if number not in indented[-1:]]


def _without_machine_paths(text: str) -> str:
    """Give paths from the project's folder, or from whichever other folder of this machine holds them."""
    folders = {root(), PROJECT, Path(sys.prefix), Path(tempfile.gettempdir()), Path.home()}
    spellings = {spelling for folder in folders for spelling in (str(folder), escape(str(folder), quote=False))}
    for folder in sorted(spellings - {"/"}, key=len, reverse=True):
        text = re.sub(rf"(?<![\w./]){re.escape(folder)}/", "", text)
    return text
