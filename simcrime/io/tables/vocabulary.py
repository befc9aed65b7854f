"""What publishers' headings and labels usually mean. A name is a clue, which the counts then bear out or not."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile

import numpy as np
import pandas as pd
import pyarrow as pa

from simcrime.common import labels
from simcrime.io import numbers

ONS_CODE = r"(?:\w+:)?([EWSNK]\d{8})(?: *: .*)?"  # Nomis writes 'lsoa2021:E01011264 : Leeds 011A'
AREA_CODE = rf"{ONS_CODE}|\d{{3}}\w{{4}}US\d*"  # or a US GEOID
PLACEHOLDER = r"(?i)[\W_]*|[\[(]?[a-z][\])]?|n/?a|nan|null|none|<\d+|#.*|±.*"  # no count, and no label
NOTE = r"(?i) *\[note \w+\]"  # as official workbooks mark a heading
DASH = "[-\u2010-\u2015\u2212]"

_PLACE = (
    r"(area|zone|ward|district|tract|region|borough|division|postcode|[lm]?soa|oa|lad?|[lu]tla|s?dz|lgd|dea|sa|nuts"
    r"|neighbou?rhood|town|state|place|datazone|geo|geog|geoid|geogid|mnemonic|block group)s?"
    r"|(geograph|authorit|count|constituenc|municipalit|cit|countr)(y|ies)|parish(es)?"
)
_NOT_A_PLACE = re.compile(r"\b(birth|origin|type|typecode|sortorder|hectares?|km)\b")
_ZONE_CODE = re.compile(r"zone|mnemonic|(geography|geo|zone|area|ward|[lm]?soa|oa)[_\d]*(code|cd)|code|geog?_?id")
_ABOUT_THE_ZONE = re.compile(
    r"ruralurban|geo(graphy)?([_.].*)?|geog?(id|desc)|guid|id\d*|shape_+(area|len.*)|l(at|ong)itude|bng_[en]|(east|north)ings?"
)
_ROW_NUMBER = re.compile(r"unnamed:0|cdu_id|fid|objectid|_id")
_NAME = re.compile(r"(?i:(.*[\W_\d]|geography|geo|zone|area|ward|[lm]?soa|oa)?name)|.*[a-z]Name")
_DATE = re.compile(
    r"((census|reference) )?(date|year|time|period|time period|quarter|month)( (name|code|label))?|tlist.*"
)
_COUNT = re.compile(r"(?i)observations?|obs[ _]value|values?|counts?|data[ _]?value|v4_\d+")
_TOPIC = re.compile(
    r"\b(age|sex|gender|tenure|ethnic\w*|religion|status|activity|occupation|qualifications?|health|composition"
    r"|category|variable|characteristics?|grouping|cell)\b"
)


def matching(names: pd.Index, pattern: str) -> np.ndarray:
    """Say which labels match, from end to end. For some patterns pandas would try them one by one."""
    return numbers.match(pa.chunked_array(pa.array(names)).combine_chunks(), pattern)


def parts_in_common(paths: Sequence[Sequence[str]]) -> int:
    """Return the number of parts with which every heading starts."""
    return len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))))


def spaced(heading: str) -> str:
    """Turn 'MedianAge' into 'Median Age'."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)


@lru_cache(maxsize=2**12)
def words(heading: str) -> str:
    """Return a heading as plain words.

    >>> words("LSOA21CD"), words("CensusYear"), words("OBS_VALUE")
    ('lsoa cd', 'census year', 'obs value')
    """
    return " ".join(re.findall(r"[^\W\d_]+", spaced(heading))).lower()


def names_places(heading: str) -> bool:
    return bool(re.search(rf"\b({_PLACE})\b", words(heading))) and not _NOT_A_PLACE.search(words(heading))


def names_a_level(heading: str) -> bool:
    """Say whether a heading is just a kind of area that has codes. 'Town' and 'State' may be categories."""
    return bool(re.fullmatch(r"ward|district|county|tract|blockgroup|region|[lm]?soa|oa", labels.key(heading)))


def names_zone_codes(heading: str) -> bool:
    return bool(_ZONE_CODE.fullmatch(labels.key(heading)))


def names_codes(heading: str) -> bool:
    return bool(re.search(r"\b(code|cd)$", words(heading))) or (
        names_places(heading) and words(heading).endswith(" id")
    )


def names_labels(heading: str) -> bool:
    return bool(_NAME.fullmatch(heading)) or words(heading).endswith("label")


def names_dates(heading: str) -> bool:
    return bool(_DATE.fullmatch(words(heading)))


def names_row_numbers(heading: str) -> bool:
    return bool(_ROW_NUMBER.fullmatch(labels.key(heading)))


def names_the_counts(heading: str) -> bool:
    """Say whether a heading is that of the one column of counts in a file with a row for each."""
    return bool(_COUNT.fullmatch(heading))


def describes_a_count(heading: str) -> bool:
    return bool(re.match(r"(obs|record|urn|flags?|data marking|conf status)\b", words(heading)))


def names_a_topic(heading: str) -> bool:
    return bool(_TOPIC.search(words(heading)))


def describes_zones(heading: str) -> bool:
    """Say whether a column is about its zones, and so holds no counts, even if it holds numbers."""
    key = labels.key(heading)
    is_known = key in ("date", "year") or _ABOUT_THE_ZONE.fullmatch(key) or _NAME.fullmatch(heading)
    return bool(is_known) or names_row_numbers(heading) or names_codes(heading)


def shape(cell: str) -> str:
    """Return the form of a code; or nothing for a name, which has spaces or lacks digits.

    >>> shape("E01011264 : Leeds 011A"), shape("Z7"), shape("Leeds 011A"), shape("Scotland")
    ('a9', 'a9', '', '')
    """
    code = cell.split(" : ")[0]
    if " " in code or not re.search(r"\d", code):
        return ""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", code))
