"""Reading R's files with the package rdata, made quicker for columns of text.

R stores each cell of text as an object of its own, and rdata parses and converts every one afresh. A column of a
million labels has only a few distinct ones, so the two subclasses here do that work once for each.
"""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.conversion import DEFAULT_CLASS_MAP, SimpleConverter, convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType
from rdata.parser._xdr import ParserXDR

from simcrime.common.workers import progress_bar

_USUAL_FORM = b"X\n"  # starts R's portable binary form, which it saves unless told otherwise
_WORKSPACE_MARK = len(b"RDX3\n")  # comes before that in a file of several objects
_HEAD = struct.Struct(">ii")  # of an object: its flags, and then for text its length, or -1 if it is missing
_TYPE_BITS, _TEXT = 0x7FF, RObjectType.CHAR.value  # with those that would give it attributes, which text never has
_BYTES_A_TICK = 2**18


def read_objects(path: Path, is_one_object: bool, **options: Any) -> Any:
    """Return what `rdata.read_rds` or `read_rda` would, for a file that is not compressed."""
    options["constructor_dict"] = {**DEFAULT_CLASS_MAP, "factor": _factor, "ordered": partial(_factor, ordered=True)}
    content = path.read_bytes()[0 if is_one_object else _WORKSPACE_MARK :]
    if not content.startswith(_USUAL_FORM):
        return (rdata.read_rds if is_one_object else rdata.read_rda)(path, **options)
    with progress_bar(len(content) // 1000, "kB of R data", True) as bar:
        parser = _Parser(content[len(_USUAL_FORM) :], bar)
        try:
            parsed = parser.parse_all()
        except (IndexError, ValueError, AssertionError) as error:
            raise ValueError("it is damaged, or cut short") from error
        parser.check_complete()
        return _Converter(**options).convert(parsed)


def _factor(codes: np.ndarray, attributes: Any, ordered: bool = False) -> pd.Categorical:
    """R counts a factor's levels from 1. Some programs write 0 for a missing value, which is no level."""
    codes = np.nan_to_num(np.ma.filled(codes, 0)).astype(int)  # one with names comes as floats, with NaN if missing
    return pd.Categorical.from_codes(codes.clip(0) - 1, attributes["levels"], ordered=ordered)


class _Parser(ParserXDR):
    def __init__(self, content: bytes, bar: Any) -> None:
        super().__init__(memoryview(content), expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        self.content, self.bar, self.shown = content, bar, 0
        self.texts: dict[bytes, RObject] = {}  # by the bytes that they are stored as
        self.infos: dict[int, Any] = {}  # what the flags of each say, such as the encoding

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        start = self.file.tell()
        if start > self.shown + _BYTES_A_TICK:
            self.bar.update((start - self.shown) // 1000)
            self.shown = start
        is_plain = info_int is None and start + _HEAD.size <= len(self.content)
        flags, length = _HEAD.unpack_from(self.content, start) if is_plain else (0, 0)
        if flags not in self.infos or length < -1:
            parsed = super().parse_R_object(reference_list, bytecode_rep_list, info_int)
            if flags & _TYPE_BITS == _TEXT:
                self.infos[flags] = parsed.info
            return parsed
        stored = self.file.read(_HEAD.size + max(length, 0))
        if stored not in self.texts:
            self.texts[stored] = RObject(self.infos[flags], stored[_HEAD.size :] if length >= 0 else None, None)
        return self.texts[stored]


class _Converter(SimpleConverter):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.texts: dict[int, tuple[RObject, Any]] = {}  # by its id, each object of text, and what it became

    def _convert_next(self, data: Any) -> Any:
        if known := self.texts.get(id(data)):
            return known[1]
        if not (isinstance(data, RObject) and data.info.type is RObjectType.CHAR):
            return super()._convert_next(data)
        encoding, is_forced = self.default_encoding_used, self.force_default_encoding
        text = convert_char(data, default_encoding=encoding, force_default_encoding=is_forced)
        self.texts[id(data)] = data, text
        return text
