"""What publishers' headings and labels usually mean. A name is a clue, which the counts then bear out or not.

There are three sets of clues, each under its own patterns:

- What a column holds, such as places, codes or dates: `names_places` and its like.
- Whether a column is a total: `is_named_a_total` and its like, which split a name into its parts with `path_of`.
- Whether a column is a percentage, an average or a margin of error: `names_a_statistic` and its like.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile

import numpy as np
import pandas as pd
import pyarrow as pa

from simcrime.common import labels
from simcrime.io import grids
from simcrime.study.total_rows import is_total

ONS_CODE = r"(?:\w+:)?([EWSNK]\d{8})(?: *: .*)?"  # Nomis writes 'lsoa2021:E01011264 : Leeds 011A'
AREA_CODE = rf"{ONS_CODE}|\d{{3}}\w{{4}}US\d*"  # or a US GEOID
PLACEHOLDER = r"(?i)[\W_]*|[\[(]?[a-z][\])]?|n/?a|nan|null|none|<\d+|#.*|±.*"  # no count, and no label
NOTE = r"(?i) *\[note \w+\]"  # as official workbooks mark a heading
DASH = "[-\u2010-\u2015\u2212]"
COUNTS = r"(?i)observations?|obs[ _]value|values?|counts?|data[ _]?values?|v4_\d+"  # in a file with a row for each
REGION = r"(?i)(north|south) (east|west)|(east|west) midlands|east of england|yorkshire and the humber|london"
SCOTLANDS_CENSUS = r"(?s).*Scotland.s Census.*"  # in a title. It writes a dash for 0, and withholds no count


def matching(names: pd.Index, pattern: str) -> np.ndarray:
    """Say which labels match, from end to end. For some patterns pandas would try them one by one."""
    return grids.match(pa.chunked_array(pa.array(names)).combine_chunks(), pattern)


def parts_in_common(paths: Sequence[Sequence[str]]) -> int:
    """Return the number of parts with which every heading starts."""
    return len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))))


def _spaced(heading: str) -> str:
    """Turn 'MedianAge' into 'Median Age'."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)


@lru_cache(maxsize=2**12)
def words(heading: str) -> str:
    """Return a heading as plain words.

    >>> words("LSOA21CD"), words("CensusYear"), words("OBS_VALUE")
    ('lsoa cd', 'census year', 'obs value')
    """
    return " ".join(re.findall(r"[^\W\d_]+", _spaced(heading))).lower()


def shape(cell: str) -> str:
    """Return the form of a code; or nothing for a name, which has spaces or lacks digits.

    >>> shape("E01011264 : Leeds 011A"), shape("Z7"), shape("Leeds 011A"), shape("Scotland")
    ('a9', 'a9', '', '')
    """
    code = cell.split(" : ")[0]
    if " " in code or not re.search(r"\d", code):
        return ""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", code))


_PLACE = (
    r"(area|zone|ward|district|tract|region|borough|division|postcode|[lm]?soa|oa|lad?|[lu]tla|s?dz|lgd|dea|sa|nuts"
    r"|neighbou?rhood|town|state|place|datazone|geo|geog|geoid|geogid|mnemonic|block group|board|grid)s?"
    r"|(geograph|authorit|count|constituenc|municipalit|cit|countr)(y|ies)|parish(es)?"
)
_NOT_A_PLACE = re.compile(
    r"\b(birth|origin|type|typecode|sortorder|hectares?|km|(place|area|state) of (?!usual|residence|work)\w+)\b"
)
_ZONE_CODE = re.compile(r"zone|mnemonic|(geography|geo|zone|area|ward|[lm]?soa|oa)[_\d]*(code|cd)|code|geog?_?id")
# The fields that InFuse, the ONS's geoportal, mapping programs and pandas add to a table, and then ordinary words.
_FIELD = re.compile(r"ruralurban|geo(graphy)?[_.].*|geog?(id|desc)|guid|shape_+(area|len.*)|bng_[en]")
_ABOUT_THE_ZONE = re.compile(
    r"ward|district|county|tract|blockgroup|region|state|[lm]?soa|oa|geo|geography|id\d*"
    r"|l(at|ong)itude|(east|north)ings?"
)
_NAME = re.compile(r"(?i:(.*[\W_\d]|geography|geo|zone|area|ward|[lm]?soa|oa)?name)|.*[a-z]Name")
_DATE = re.compile(r"((census|reference) )?(date|year|time|(time )?period|quarter|month)( (name|code|label))?|tlist.*")
_TOPIC = re.compile(
    r"\b(age|sex|gender|tenure|ethnic\w*|religion|status|activity|occupation|qualifications?|health|composition"
    r"|category|variable|characteristics?|grouping|cell|cause)\b"
)


def names_places(heading: str) -> bool:
    return bool(re.search(rf"\b({_PLACE})\b", words(heading))) and not _NOT_A_PLACE.search(words(heading))


def names_zone_codes(heading: str) -> bool:
    return bool(_ZONE_CODE.fullmatch(labels.key(heading)))


def names_codes(heading: str) -> bool:
    is_a_places_id = names_places(heading) and words(heading).endswith(" id")
    return is_a_places_id or bool(re.search(r"^code\b|\b(code|cd)$", words(heading)))


def names_labels(heading: str) -> bool:
    return bool(_NAME.fullmatch(heading)) or words(heading).endswith("label")


def names_dates(heading: str) -> bool:
    return bool(_DATE.fullmatch(words(heading)))


def names_row_numbers(heading: str) -> bool:
    return labels.key(heading) in ("unnamed:0", "cdu_id", "fid", "objectid", "_id")


def describes_a_count(heading: str) -> bool:
    return bool(re.match(r"(obs|record|urn|notes|flags?|data marking|conf status)\b", words(heading)))


def names_a_topic(heading: str) -> bool:
    return bool(_TOPIC.search(words(heading)))


def names_a_field(heading: str) -> bool:
    """Say whether a heading is one that a known publisher or program adds, and that no category could have."""
    return bool(_FIELD.fullmatch(labels.key(heading))) or names_row_numbers(heading)


def describes_zones(heading: str) -> bool:
    """Say whether a column may be about its zones, and not count their people. 'County' may also be a category."""
    is_known = _ABOUT_THE_ZONE.fullmatch(labels.key(heading)) or _NAME.fullmatch(heading)
    return bool(is_known) or names_dates(heading) or names_codes(heading) or names_a_field(heading)


_BETWEEN_PARTS = re.compile(r"\s*(?:[;:|_]|!!| - )[\s-]*")
_TOTAL_WITH_ITS_TOPIC = re.compile(r"(?i)all categories\b[^;]*|total: all [^;]*")
_OTHER_TOTALS = re.compile(r"(?i)tot(als?|aal|ale)?|both sexes|insgesamt|gesamt|cyfanswm|ensemble")
EVERYONE = re.compile(r"(?i)all (?!other).*|(usual(ly)? )?(persons?|people|population|residents?( population)?)")
_PERHAPS_TOTAL = re.compile(
    r"(?i)(all|any|both|every|number of|no\.? of)(?! other)\b.*|every(one|body)|overall|base|universe|[ptn]|pop\w*"
    r"|tot\w+|all(people|persons)|(\w+ )?population( \(.*\))?"
    r"|persons?|people|(usual )?residents|households|dwellings|adults|count|number|\w*001[a-z]?"  # a table's first cell
)
_ONE_SEX = re.compile(r"(?i)\b((fe)?males?|(wo)?men|[mf])\b")


def is_named_a_total(label: str) -> bool:
    return any(map(is_total_word, path_of(label)))


def may_be_a_total(label: str) -> bool:
    """Say whether a name is one that totals often have, such as 'Persons', though a category may have it too."""
    return is_named_a_total(label) or any(map(_PERHAPS_TOTAL.fullmatch, path_of(label)[-1:]))


def is_grand_total(label: str) -> bool:
    """Say whether a name is that of the total of everyone, unlike 'Males; Total' and 'Inactive: Total'."""
    path = path_of(label)
    is_a_subtotal = any(re.fullmatch(r"(?i)(?!grand ).+ total|sub.*", each) for each in path)
    return all(map(is_total_word, path)) and not is_a_subtotal


def is_of_a_branch(label: str) -> bool:
    """Say whether a total's name shows that it is of one group, so that it may stand for that group."""
    path = path_of(label)
    is_pinned = len(path) > 1 and not is_total_word(path[0])
    return is_pinned or bool(_ONE_SEX.search(" ".join(path)))


def is_total_word(part: str) -> bool:
    return is_total(part) or bool(_OTHER_TOTALS.fullmatch(part))


def path_of(label: str) -> tuple[str, ...]:
    """Return the parts of a name, in lower case.

    >>> path_of("Tenure: Owned; Outright")
    ('tenure', 'owned', 'outright')
    """
    plain = _TOTAL_WITH_ITS_TOPIC.sub("total", re.sub(NOTE, "", label))
    return tuple(filter(None, _BETWEEN_PARTS.split(plain.lower()))) or ("",)


def without_topic(names: list[str]) -> list[str]:
    """Take off the parts with which every name starts, as in 'Tenure: Owned'. If nothing else is left, it is a sum."""
    paths = list(map(path_of, names))
    common = parts_in_common(paths)
    if not common or len(set(paths)) < 2:
        return names
    return [": ".join(path[common:]) or "all" for path in paths]


_PER_CENT = r"(%|per ?cent(ages?)?|pct|perc|proportions?)"
_SHARE = re.compile(
    rf"^\W*((row|column) )?{_PER_CENT}(?![a-z])(?! .*\d$)|(?<![\d.])(?<![\d.] )(?<![a-z]){_PER_CENT}\W*$"
    rf"|[(\[]{_PER_CENT}( of .*)?[)\]]|^share of\b"
)
_STATISTIC = re.compile(
    r"^(mean|median)\b(?! (or|and|to)\b)|^(average|avg) (age|size|number|household|income|rent|price|value)\b"
    r"|\((mean|median)\)|^age (mean|median)$|^(annotation|(population )?density|standard (error|deviation))\b"
    r"|\b(hectares|imd)\b|^(rate|ratio|score|index|weight|sample size|of which.*)$"
    r"|\bmargins? of error\b|\b(moe|confidence (interval|limit)|coefficient of variation)\b|\bper (1,?0+,?0*|hectare)\b"
)
# These often occur in categories, as in 'Higher rate' and 'Low density', so whole numbers under them raise no doubt.
_PERHAPS_STATISTIC = re.compile(
    r"\b(mean|median|average|avg|rates?|share|ratio|density|area|hectares|index|score|lat|long?|pc|prop)\b"
)
OFTEN_CATEGORIES = ("state", "time", "period", "quarter", "month")  # the same, of headings that may describe zones
_UNLIKE_A_CATEGORY = re.compile(
    r"%|^per ?cent|\b(pct|age|error|moe|confidence|variation|deviation|density|hectares?|per \d+|name)\b"
)


def names_a_statistic(label: str) -> bool:
    """Say whether a label is that of something other than a count.

    >>> list(map(names_a_statistic, ["Males (%)", "Mean age", "Under 30%", "Below average", "Shared ownership"]))
    [True, True, False, False, False]
    """
    return names_a_share(label) or any(map(_STATISTIC.search, _parts(label)))


def names_a_share(label: str) -> bool:
    return any(map(_SHARE.search, _parts(label)))


def may_be_a_statistic(label: str) -> bool:
    return any(map(_PERHAPS_STATISTIC.search, _parts(label)))


def is_unlike_a_category(label: str) -> bool:
    """Say whether a doubtful heading is much likelier to be what it seems, as 'Median age' is and 'Median' is not."""
    return any(map(_UNLIKE_A_CATEGORY.search, _parts(label))) or (names_codes(label) and names_places(label))


def are_known_statistics(headings: list[str]) -> np.ndarray:
    """Mark the American Community Survey's, by their labels or codes. An estimate's code ends in E, a margin's in M."""
    keys = [labels.key(heading) for heading in headings]
    estimates = {key[:-1] for key in keys if re.fullmatch(r".*_\d+p?e", key)}
    is_margin = np.array([re.sub(r"(m|ma|ea)$", "", key) in estimates for key in keys])
    return is_margin | np.array(["!!" in heading and names_a_statistic(heading.split("!!")[0]) for heading in headings])


@lru_cache(maxsize=2**13)
def _parts(label: str) -> list[str]:
    plain = _spaced(re.sub(NOTE, "", label)).lower().replace("_", " ")
    return [part.strip() for part in re.split(r"; |!!|: ", plain)]
