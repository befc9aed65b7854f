"""Numbers as they are typed: with decimal points or commas, and with or without thousands separators."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simcrime.errors import Findings, refusal


def _pattern(decimal: str) -> str:
    point, separator = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = f"[1-9]\\d{{0,2}}(?:[{separator} '\u2019\xa0\u202f]\\d{{3}})+|\\d+"
    return f"[-+\u2212]?(?:(?:{whole})(?:{point}\\d*)?|{point}\\d+)(?:[eE][-+]?\\d+)?"


_NUMBER = {mark: _pattern(mark) for mark in ".,"}
_PER_CENT = "[% ]*"
_SAY_WHICH = 'Say which mark is the decimal one, with `decimal = "."` or `decimal = ","`.'


def flags(values: pa.Array) -> np.ndarray:
    return values.to_numpy(zero_copy_only=False)


def match(words: pa.Array, pattern: str) -> np.ndarray:
    """Say which words match a regular expression, from end to end."""
    return flags(pc.match_substring_regex(words, f"^(?:{pattern})$"))


def look_numeric(words: pa.Array) -> np.ndarray:
    return match(words, f"(?:{_NUMBER['.']}|{_NUMBER[',']}){_PER_CENT}")


def _readings(words: pa.Array) -> dict[str, np.ndarray]:
    """Say which words can be read as numbers with each decimal mark."""
    return {mark: match(words, pattern + _PER_CENT) for mark, pattern in _NUMBER.items()}


def _first(words: pa.Array, is_wanted: np.ndarray) -> str:
    return words[int(np.argmax(is_wanted))].as_py()


def decimal_mark(words: pa.Array, delimiter: str, where: str, notes: Findings, *, counts: bool) -> str:
    """Tell a file's decimal mark from its numbers. '1.234' and '1,234' can be read both ways; most others cannot."""
    marked = words.filter(pc.match_substring_regex(words, "[.,]"))
    fits = _readings(marked)
    is_doubtful = fits["."] & fits[","]
    proof = {mark: _first(marked, fit & ~is_doubtful) for mark, fit in fits.items() if (fit & ~is_doubtful).any()}
    if len(proof) == 2:
        raise refusal(where, f"'{proof['.']}' has a decimal point, but '{proof[',']}' a comma.", "Use one throughout.")
    if proof:
        return next(iter(proof))
    if not is_doubtful.any() or delimiter == ",":
        return "."
    doubtful = _first(marked, is_doubtful)
    if counts:
        notes.note(where, f"'{doubtful}' was read as thousands, because counts are whole.", "Set `decimal` if not.")
        return "." if "," in doubtful else ","
    usual = "," if delimiter == ";" else "."
    if usual in doubtful:
        return usual
    raise refusal(where, f"'{doubtful}' may have a decimal mark or a thousands separator.", _SAY_WHICH)


def doubt_fractions(words: pa.Array, decimal: str, where: str, notes: Findings) -> None:
    """Object if the only fractions among some counts are ones that could be thousands, such as '1.204'."""
    marked = words.filter(pc.match_substring(words, decimal))
    fits = _readings(marked)
    is_doubtful = fits["."] & fits[","]
    if not is_doubtful.any() or (fits["."] != fits[","]).any():
        return
    problem = f"'{_first(marked, is_doubtful)}' may have a decimal mark or a thousands separator."
    if match(words, r"\d{1,3}").any():  # as counts under a thousand would be
        raise refusal(where, problem, _SAY_WHICH)
    notes.warn(where, f"{problem} It was read as a fraction.", _SAY_WHICH)


def parse(words: pa.Array, decimal: str) -> np.ndarray:
    """Return words as numbers, with NaN for any that is not one."""
    if decimal not in (".", ","):
        raise refusal("decimal", f"'{decimal}' is not a decimal mark.", 'Use "." or ",".')
    values = np.full(len(words), np.nan)
    is_plain = match(words, r"-?\d+(?:\.\d+)?" if decimal == "." else r"-?\d+")  # as most are, and quick to read
    values[is_plain] = words.filter(is_plain).cast(pa.float64())
    rest = np.flatnonzero(~is_plain)
    rest = rest[match(words.take(rest), _NUMBER[decimal])]
    signed = pc.replace_substring(words.take(rest), "\u2212", "-")
    without_separators = pc.replace_substring_regex(signed, rf"[^\d{decimal}eE+-]", "")
    values[rest] = pc.replace_substring(without_separators, ",", ".").cast(pa.float64())
    return values
