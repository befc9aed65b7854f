"""What the code of an LSOA shows. A zone keeps its code until it is redrawn, and new codes are issued in order."""

import numpy as np
import pandas as pd

FIRST_CENSUS = 2001
_LAST_CODES = {2011: ("E01032482", "W01001896"), 2021: ("E01033768", "W01001958")}  # issued before each census
_CODE = r"[EW]01\d{6}"
_WELSH = 10**7  # keeps the two countries' numbers apart


def is_lsoa(codes: pd.Index) -> np.ndarray:
    return np.asarray(codes.str.fullmatch(_CODE), bool)


def first_census(codes: pd.Index) -> np.ndarray:
    """Return the census that brought each code in. Zones that include it are of that census, or a later one.

    >>> first_census(pd.Index(["E01011264", "E01033768", "E01033769", "W01001959"])).tolist()
    [2001, 2011, 2021, 2021]
    """
    census = np.full(len(codes), FIRST_CENSUS)
    is_official, is_welsh = is_lsoa(codes), codes.str.startswith("W")
    for year, (english, welsh) in _LAST_CODES.items():
        census[is_official & np.where(is_welsh, codes > welsh, codes > english)] = year
    return census


def serial_numbers(codes: pd.Index) -> np.ndarray:
    """Return each LSOA's place in the order of issue, in which a district's zones come together."""
    return codes.str[3:].astype(int).to_numpy() + _WELSH * codes.str.startswith("W")
