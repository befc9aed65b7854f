"""Which zones and areas an atlas shows, and what is said of each besides its estimates."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.errors import refusal
from simcrime.study import Study, places
from simcrime.study.naming import marked
from simcrime.study.wording import joined

MOST_PLACES = 5_000  # in a layer; more would make a page that is slow, and too large to email
ZONE = "zone"


@dataclass(frozen=True, eq=False)
class Layer:
    """The zones, or one way of adding them up.

    Attributes:
        groups: Each zone's place, as `Study.groups` gives it.
        names, codes: Indexed by place, in the order in which estimates come.
    """

    noun: str
    groups: pd.Series
    names: pd.Series
    codes: pd.Series | None = None

    @property
    def plural(self) -> str:
        return places.plural(self.noun)

    @property
    def counted(self) -> str:
        return f"{len(self.names):,} {self.noun if len(self.names) == 1 else self.plural}"

    @property
    def is_of_zones(self) -> bool:
        return self.groups.name == ZONE


class Geography:
    """Attributes:

    layers: Finest first.
    main: The one that the summary is about, and that the map outlines.
    notice: What had to be left out, if anything.
    """

    def __init__(self, study: Study, by: Any = None) -> None:
        self.study = study
        columns = places.geographies(study)
        fitting = [name for name in columns if study.areas[name].nunique() <= MOST_PLACES]
        if by is None:
            by = places.main_geography(study, fitting) or (ZONE if len(study.zones) <= MOST_PLACES else "all")
        elif isinstance(by, str):
            by = labels.find(by, [ZONE, *study.areas.columns, "all"], "geography", "by")
        self.main = _layer(study, by)
        if len(self.main.names) > MOST_PLACES:
            problem = f"It cannot show {self.main.counted}: the most is {MOST_PLACES:,}."
            raise refusal("the atlas", problem, "Choose larger areas with `by`, or leave it out.")
        named = [name for name in columns if places.has_names(study, name)]
        others = [_layer(study, name) for name in [ZONE, *named] if name != self.main.groups.name]
        everything = sorted([*others, self.main], key=lambda layer: -len(layer.names))
        self.layers = [layer for layer in everything if len(layer.names) <= MOST_PLACES]
        self.notice = self._left_out([layer for layer in everything if layer not in self.layers])

    def _left_out(self, layers: list[Layer]) -> str:
        if not layers:
            return ""
        too_many = joined(layer.counted for layer in layers)
        if [len(layer.names) for layer in self.layers] == [1]:
            remedy = "For a map of larger areas, name them in a column of the study's `areas`."
            return f"This study's {too_many} are too many for one page, so it shows only the whole. {remedy}"
        shown = joined(layer.plural for layer in self.layers)
        return (
            f"This study's {too_many} are too many for one page, so it falls back to larger areas: {shown}. "
            "For the smaller ones, make an atlas of one district."
        )

    def within(self, layer: Layer) -> list[str]:
        """Name, for each place, the larger areas that hold the whole of it."""
        parts = []
        for larger in self.layers:
            if len(larger.names) < len(layer.names):
                by_place = larger.groups.groupby(layer.groups.to_numpy(), sort=False)
                names = by_place.first().map(larger.names) + f" ({larger.noun})"
                parts.append(names.where(by_place.nunique() == 1, ""))
        return [", ".join(filter(None, names)) for names in zip(*parts, strict=True)] or [""] * len(layer.names)

    def cautions(self, layer: Layer) -> list[str]:
        """Say, for each place, which of the study's marks are on it."""
        by_place = marked(self.study).groupby(layer.groups.to_numpy(), sort=False)
        counts, sizes = by_place.sum(), by_place.size()

        def caution(mark: str, place: str) -> str:
            extent = "" if layer.is_of_zones else f", in {counts.loc[place, mark]:,} of its {sizes[place]:,} zones"
            return f"{self.study.marks[mark]}{extent}, so treat the estimate with care."

        return [
            " ".join(caution(mark, place) for mark in counts if counts.loc[place, mark]) for place in layer.names.index
        ]


def _layer(study: Study, by: Any) -> Layer:
    if isinstance(by, str) and by == ZONE:
        codes, names = study.groups(None), places.zone_names(study)
        return Layer(places.noun(study, ZONE), codes, names, None if (names == codes).all() else codes)
    is_column = isinstance(by, str) and by in study.areas
    groups = study.areas[by] if is_column else study.groups(by)
    if isinstance(by, str) and not is_column:
        groups = groups.replace("all", study.title or "The whole area")
    noun = places.noun(study, groups.name)
    groups = labels.as_text(groups).fillna(f"(no {noun})")
    names = pd.Series(groups.unique(), groups.unique())
    if is_column and (pair := places.twins(study, by)):
        codes, own = (labels.as_text(study.areas[name]).groupby(groups, sort=False).first() for name in pair)
        own = own.mask(own.duplicated(keep=False), own + " (" + codes + ")")
        return Layer(noun, groups, own.fillna(names), codes.fillna(""))
    return Layer(noun, groups, names.mask(names.str.isdigit(), f"{noun.capitalize()} " + names))
