"""Finding the parts of an executed lesson that show nothing, and do not say why."""

import re
from typing import Any

_HEADING = re.compile(r"(?m)^#{1,2} (.+)")
_EMPTY = re.compile(r"Empty DataFrame|Series\(\[\]|(\[\]|\{\}|None|''|)$")
_SHOWS = re.compile(r"\b(print|display)\(")


def _is_shown(output: dict[str, Any]) -> bool:
    """Warnings and progress bars are no result."""
    if output.get("name") == "stderr":
        return False
    data = output.get("data", {})
    return "image/png" in data or not _EMPTY.match("".join(output.get("text") or data.get("text/plain", "")).strip())


def empty_sections(notebook: dict[str, Any]) -> list[str]:
    """Return the heading of each section with code but no result, an empty table, or a print of nothing."""
    heading, is_silent, faulty = "", {}, []
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            heading = [heading, *_HEADING.findall(source)][-1]
            continue
        shown = any(map(_is_shown, cell["outputs"]))
        results = [output for output in cell["outputs"] if output.get("data")]
        if not all(map(_is_shown, results)) or (_SHOWS.search(source) and not shown and "Workspace(" not in source):
            faulty.append(heading)
        sets_up = "Workspace(" in source or any("parameters" in tag for tag in cell["metadata"].get("tags", []))
        if not sets_up:
            is_silent[heading] = is_silent.get(heading, True) and not shown
    return list(dict.fromkeys([*faulty, *(heading for heading, silent in is_silent.items() if silent)]))
