"""Which folder a study's name means, for the lessons and the Makefile alike.

`folder_name` finds one study, and `chosen` finds those that make is to build. It uses only the standard library,
because `make --dry-run` runs it before anything is installed.
"""

import re
import shlex
import sys
from pathlib import Path

_AWKWARD = r"][$%:;=#*?\|{}"  # no rule of make's can name a folder with one of these in its name
_RENAME = f"Make cannot build a study with any of {_AWKWARD} in its name. Rename its folder in data/raw"


def folder_name(study_name: str, data: Path) -> str:
    """Return a study's folder in `data`, whatever the case and punctuation of its name."""
    if any((data / stage / study_name).is_dir() for stage in ("raw", "processed")):
        return study_name
    return _closest(study_name, _present(data)) or study_name


def chosen(study_name: str, year: str, data: Path) -> list[str]:
    """Return the folders that make's STUDY and YEAR name. With no STUDY, that is every one that make can build."""
    if not study_name:
        return [name for name in _present(data) if not _is_awkward(name)]
    if year not in study_name:
        study_name = f"{study_name}-{year}"
    is_exact = (data / "raw" / study_name).is_dir()
    folder = study_name.rstrip("/") if is_exact else _closest(study_name, _present(data))
    if not folder:
        sys.exit(f"{study_name} is neither a folder in data/raw nor a place")
    if _is_awkward(folder):
        sys.exit(_RENAME)
    return [folder]


def _present(data: Path) -> list[str]:
    """Return the studies that need no download. The town is always one, as it can be generated."""
    folders = [path.name for path in (data / "raw").glob("[!_.]*") if path.is_dir()]
    return sorted({"town", *folders})


def _closest(study_name: str, present: list[str]) -> str:
    """Return the folder that differs from the name only in case and punctuation, or else a new one to download into.

    >>> _closest("my-study", ["My Study"]), _closest("King's Lynn & West Norfolk", ["My Study"])
    ('My Study', 'kings-lynn-and-west-norfolk')
    """
    words = study_name.replace("&", " and ").lower().replace(" ", "-")
    new = re.sub("-+", "-", re.sub("[^a-z0-9_-]", "", words)).strip("-")
    if new in present:
        return new
    alike = [name for name in present if _letters(name) == _letters(study_name)]
    return alike[0] if alike else new


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.replace("&", "and")).casefold()


def _is_awkward(name: str) -> bool:
    return any(letter in _AWKWARD or letter < " " for letter in name)


def main(wanted: str, study_name: str, year: str) -> None:
    """Print the chosen studies' `folders`, or the paths of their `reports`, quoted for the shell."""
    data = Path("data")
    names = chosen(study_name, year, data)
    if wanted == "reports":
        names = [f"outputs/{name}/report.html" for name in names]
        left_out = [f"data/raw/{name}/" for name in _present(data) if _is_awkward(name)]
        if left_out and not study_name:
            print(f"Left out {' '.join(left_out)}. {_RENAME}.", file=sys.stderr)
    print(shlex.join(names))


if __name__ == "__main__":
    main(*sys.argv[1:])
