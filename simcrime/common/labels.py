"""Matching labels by what they say, however they were typed: headings, categories, zone codes and place names.

`text` turns any value into a label, and `key` gives the form in which two labels are compared. `positions`, `lookup`
and `find` match by that key, and `suggestion` offers the nearest label when nothing matches. The names of places vary
more than other labels do, so the last part of the file compares them more loosely, by `plain` and `spellings`.
"""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simcrime.errors import listed, refusal

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "."})  # keys that stand for no answer
_LIKENESS = 0.7  # from 0 to 1: how like a misspelt label another must be, to be suggested in its place
_LONGEST_FILE_NAME = 80
_RESERVED_BY_WINDOWS = ("con", "prn", "aux", "nul")
_DECIMAL = re.compile(r"[-+]?\d+\.\d+")
_SIMPLE_CODE = r"[!-\-/-~]*"  # ASCII with no space or point, whose key is just its lower case
_MANY = 2_000  # labels; for fewer, a loop is quicker than pandas
_DIGITS = re.compile(r"\d+")
_ROUGH_FIGURE = re.compile(r"(?i)([\W_]|under|over|about|less than|more than)*\d")  # such as "<5" or "85+"
_MOST_HEADINGS = 3  # rows; Qualtrics writes that many
_OFTEN = 10  # rows to a label, on average, in a column of categories
# The dashes and the apostrophe that word processors put in, and the keyboard's own for each.
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2013\u2014\u2212"), "-") | {0x2019: "'"}


def text(value: Any) -> str:
    """Return a value as a label: trimmed, with no '.0' on whole numbers, and empty if missing."""
    if isinstance(value, str):
        return value.strip()
    if value is None or pd.isna(value) is True:  # `is True`, because for a list `isna` returns an array
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def texts(values: pd.Index) -> pd.Index:
    """Do as `text` does for each value, quickly where they are all words or all whole numbers.

    >>> texts(pd.Index([" a", None])).tolist(), texts(pd.Index([7])).tolist(), texts(pd.Index([7.0, 0.5])).tolist()
    (['a', ''], ['7'], ['7', '0.5'])
    """
    if values.dtype.kind in "iu" and not values.hasnans:
        return pd.Index(pd.array(pa.array(values.to_numpy()).cast(pa.large_string()), dtype="str"))
    if pd.api.types.infer_dtype(values) == "string":
        return values.astype("str").fillna("").str.strip().rename(None)
    return pd.Index([text(value) for value in values.tolist()], dtype="str")


def as_text(values: pd.Series) -> pd.Series:
    """Return a column as labels. Missing and blank values are missing."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    words = texts(distinct)
    return pd.Series(words.where(words != "").array[codes], values.index, name=values.name)


def as_numbers(values: pd.Series) -> np.ndarray:
    """Return a column as floats, with NaN for anything that is not a number."""
    if isinstance(values.dtype, pd.CategoricalDtype | pd.StringDtype):  # each distinct label is read only once
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        return as_numbers(pd.Series(distinct, dtype=object))[codes]
    if not pd.api.types.is_numeric_dtype(values):
        values = pd.to_numeric(values.astype(object), errors="coerce")
    return values.to_numpy(float, na_value=np.nan)


def key(value: Any) -> str:
    """Return the form in which labels are compared. Leading zeros count; case, spaces and '.0' do not.

    >>> key(" FT Student") == key("ftstudent"), key("1.0") == key(1), key("007") == key("7")
    (True, True, False)
    """
    label = text(value)
    if not label.isascii():
        label = unicodedata.normalize("NFKC", label).translate(_DASHES)
    label = "".join(label.casefold().split())
    is_decimal = "." in label and _DECIMAL.fullmatch(label)
    return label.rstrip("0").rstrip(".") if is_decimal else label


def _keys(values: Iterable[Any]) -> list[str]:
    """Return the `key` of each value. Most codes need only be put in lower case, and those are done all at once."""
    index = values if isinstance(values, pd.Index) else pd.Index(list(values), dtype=object, tupleize_cols=False)
    if len(index) < _MANY:
        return [key(value) for value in index.tolist()]
    words = texts(index)
    keys = words.str.lower().to_numpy(object)
    is_odd = ~words.str.fullmatch(_SIMPLE_CODE)
    keys[is_odd] = [key(word) for word in words[is_odd].tolist()]
    return keys.tolist()


def positions(values: Any, labels: Iterable[Any]) -> np.ndarray:
    """Return the place of each value among the labels, or -1 if it is not there.

    >>> positions(["Male", "x", "female "], ["female", "male"]).tolist()
    [1, -1, 0]
    """
    place = {label: number for number, label in enumerate(_keys(labels))}
    codes, distinct = pd.factorize(pd.Series(values), use_na_sentinel=False)
    return np.array([place.get(value, -1) for value in _keys(distinct)], dtype=np.int64)[codes]


def spelt_alike(values: pd.Series) -> pd.Series:
    """Give labels that say the same their commonest spelling. A column of anything but text comes back as it is.

    >>> spelt_alike(pd.Series(["castle ", "Castle", "Abbey", "Castle"])).tolist()
    ['Castle', 'Castle', 'Abbey', 'Castle']
    """
    if pd.api.types.infer_dtype(values) not in ("string", "categorical"):
        return values
    spellings = values.astype(object).value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    usual = spellings.to_series().groupby(np.array(_keys(spellings), object)).transform("first")
    return values if (usual == spellings).all() else values.astype(object).map(usual.map(text))


def lookup(name: Any, choices: Iterable[Any]) -> Any:
    """Return the choice that the name stands for, or None."""
    options = list(choices)
    if isinstance(name, Hashable) and name in options:
        return name
    return next((choice for choice in options if key(choice) == key(name)), None)


def nearest(name: Any, choices: Iterable[Any], likeness: float = _LIKENESS) -> Any:
    """Return the choice that is spelt most like the name, or None if none is near."""
    by_key = {key(choice): choice for choice in choices}
    near = difflib.get_close_matches(key(name), by_key, n=1, cutoff=likeness)
    return by_key[near[0]] if near else None


def suggestion(name: Any, choices: Iterable[Any]) -> str:
    """Suggest the nearest choice, or list the choices."""
    options = list(choices)
    if (near := nearest(name, options)) is not None:
        return f"Did you mean '{near}'?"
    return f"Choose from {listed(options, most=20)}." if options else "There are none to choose from."


def find(name: Any, choices: Iterable[Any], what: str, where: object) -> Any:
    """Return the choice that the name stands for, or refuse with a suggestion.

    Args:
        what, where: For the message: what is being looked for, such as "table", and the file or argument that names it.
    """
    options = list(choices)
    found = lookup(name, options)
    if found is None:
        raise refusal(where, f"There is no {what} '{name}'.", suggestion(name, options))
    return found


def repeats(names: Iterable[Any]) -> list[Any]:
    """Return the names that say the same as an earlier one."""
    index = pd.Index(names)
    keys = _keys(index)
    if len(set(keys)) == len(keys):
        return []
    return index[pd.Index(keys, dtype=object).duplicated()].unique().tolist()


def in_label_order(labels: Iterable[Any]) -> list[int]:
    """Return the order that sorts labels. Work done in this order cannot depend on how a file was arranged."""
    keys = _keys(labels)
    return sorted(range(len(keys)), key=keys.__getitem__)


def flat(headings: Iterable[Any]) -> list[str]:
    """Return one label for each heading, joining the parts of a crossed one.

    >>> flat([("female", "16-24"), 2.0])
    ['female_16-24', '2']
    """
    parts = [heading if isinstance(heading, tuple) else (heading,) for heading in headings]
    return ["_".join(filter(None, map(text, each))) for each in parts]


def rows_of_headings(cells: np.ndarray, is_number: np.ndarray, is_no_answer: Callable[[str], bool]) -> int:
    """Count the rows under a file's headings that are headings too, such as units or the wording of questions.

    Such a row has nothing in common with those below: no number, no label, and no code of the same form. There must be
    a sign of it as well: a word above a column of numbers, or in a gap in the headings, or above every column's few
    categories.

    Args:
        cells, is_number: (rows, columns): the headings and the first few records; and whether each cell is a number.

    >>> cells = np.array([["force", "rate"], ["Name", "%"], ["Kent", "12"], ["Essex", "9"]])
    >>> rows_of_headings(cells, np.char.isdigit(cells), MISSING.__contains__)
    1
    """
    found, first = 0, (cells != "").any(axis=0).argmax()  # the first column in use may rightly have no heading
    for row in range(1, min(_MOST_HEADINGS, len(cells) - 1)):
        if is_number[row].any() or cells.shape[1] < 2:
            break
        of_numbers, of_categories = [], []
        for above, below, is_figure in zip(cells[row], cells[row + 1 :].T, is_number[row + 1 :].T, strict=True):
            forms = Counter(_DIGITS.sub("0", key(cell)) for cell in below if cell)
            if _DIGITS.sub("0", key(above)) in forms:
                return found
            is_word = not is_no_answer(above) and not _ROUGH_FIGURE.match(above)
            of_numbers.append(is_word and is_figure.any() and all(map(is_no_answer, below[~is_figure])))
            of_categories.append(is_word and forms.total() > _OFTEN * len(forms))
        fills_a_gap = row == 1 and ((cells[0] == "") & (cells[1] != ""))[first + 1 :].any()
        if fills_a_gap or any(of_numbers) or all(of_categories):
            found = row
    return found


def file_names(labels: Iterable[str]) -> dict[str, str]:
    """Return a distinct file name for each label, which cannot leave its folder.

    >>> file_names(["age", "../x", "..|x"])
    {'age': 'age', '../x': 'x', '..|x': 'x_'}
    """
    names: dict[str, str] = {}
    for label in labels:
        safe = re.sub(r"[^\w+ -]+", "_", label).strip("_ -")
        name = safe[:_LONGEST_FILE_NAME] or "table"
        taken = {*_RESERVED_BY_WINDOWS, *map(str.casefold, names.values())}
        while name.casefold() in taken:
            name += "_"
        names[label] = name
    return names


# The names of places.


def plain(name: str) -> str:
    """Return the form in which place names are compared. It is looser than `key`: only letters and digits count.

    >>> plain("King's Lynn & West Norfolk") == plain("kings-lynn-and-west-norfolk")
    True
    """
    return re.sub(r"[\W_]", "", name.replace("&", "and")).casefold()


def words(name: str) -> list[str]:
    """Return each word of a place's name, in its `plain` form."""
    return [plain(word) for word in re.split(r"[\s_-]+", name) if plain(word)]


def short(name: str) -> str:
    """Return a place's everyday name: "Bristol" for the official "Bristol, City of"."""
    return re.sub(r"(?i), (city|county) of$", "", name)


def spellings(name: str) -> set[str]:
    """Return the `plain` form of each way in which people write the name of a place or of a police force.

    >>> {"bristol", "bristolcityof", "cityofbristol"} <= spellings("Bristol, City of")
    True
    """
    forms = {name, short(name), re.sub(r"(?i)(.+), ((?:city|county) of)$", r"\2 \1", name)}
    forms |= {name.removeprefix("County "), name.replace(" Police", " Constabulary")}
    forms |= {name.replace("Metropolitan Police", "Metropolitan Police Service")}
    forms |= {name.removeprefix("The "), f"The {name}"}
    forms |= {form.replace(" and ", " ") for form in forms}  # as an ampersand is lost with the other punctuation
    return set(map(plain, forms))


def told_apart(names: pd.Series, codes: pd.Series, districts: pd.Series) -> pd.Series:
    """Give each place a name of its own. Where two codes have the same name, add the district, and if need be the code.

    >>> names, codes = pd.Series(["Castle", "Castle", "Park", "Park"]), pd.Series(["1", "2", "3", "3"])
    >>> told_apart(names, codes, pd.Series(["Lincoln", "Bedford", "Lincoln", "Lincoln"])).tolist()
    ['Castle (Lincoln)', 'Castle (Bedford)', 'Park', 'Park']
    """
    district = districts.groupby(codes).transform("first").map(short)
    for qualifier in (district, codes):
        has_namesake = codes.groupby(names.map(plain)).transform("nunique") > 1
        names = names.mask(has_namesake, names + " (" + qualifier + ")")
    return names
