"""A study's police counts as they are shown: added up, as a rate, and with the words that must go with them."""

from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.months import between, in_words
from simcrime.errors import refusal
from simcrime.study import Study
from simcrime.study.wording import joined

DIFFERENT = (
    "The police count offences where they happened, and only those that they hear of. The estimates are about the "
    "people who live in a place, wherever anything happened to them. A town centre has many offences and few "
    "residents, so the two need not agree. Police records play no part in the estimates."
)
_CREDIT = "Police records: data.police.uk, under the Open Government Licence v3.0."
_NOT_A_CRIME = labels.key("Anti-social behaviour")
_MOST_NAMED = 3  # forces in a sentence
_SHORT = 12  # months, below which the season and chance show


def _period(months: list[str]) -> str:
    if not months:
        return "in a period that the study does not give"
    is_a_range = len(months) > 1 and months == between(months[0], months[-1])
    return f"{'from' if is_a_range else 'in'} {in_words(months)}"


class Recorded:
    """Attributes:

    period: Such as "from January to June 2022".
    unit: That of the rate.
    """

    def __init__(self, study: Study) -> None:
        if study.police is None:
            raise refusal("the study", "It has no police records.", "Name them under [police] in study.toml.")
        self.study, self.counts = study, study.police
        self.months, self.forces = self.counts.attrs["months"], self.counts.attrs["forces"]
        self.period = _period(self.months)
        self.unit = f"Recorded crimes per 1,000 {study.words.people}"
        self.credit = _CREDIT if self.forces else "Police records: the study's own counts."
        self.crimes = [name for name in self.counts if labels.key(name) != _NOT_A_CRIME] or list(self.counts)

    def by_type(self, groups: pd.Series) -> pd.DataFrame:
        """Add zones up. An area has no count unless all its zones have, as the rest may be its busiest."""
        return self.counts.groupby(groups, sort=False).sum(skipna=False)

    def table(self, by: Any = None) -> pd.DataFrame:
        """Return each place's `crimes`, its resident `people`, and the `rate` per 1,000 of them."""
        groups = self.study.groups(by)
        crimes = self.by_type(groups)[self.crimes].sum(axis=1, skipna=False)
        people = self.study.sizes.groupby(groups, sort=False).sum()
        table = pd.DataFrame({"crimes": crimes, "people": people, "rate": 1000 * crimes / people.where(people > 0)})
        table.attrs = {}
        return table

    @property
    def summary(self) -> str:
        zones = self.table().dropna(subset="crimes")
        crimes, people = zones["crimes"].sum(), zones["people"].sum()
        who = joined(self.forces) if 0 < len(self.forces) <= _MOST_NAMED else "The police"
        where = f"in {self.study.title or 'the whole area'}"
        if len(zones) < len(self.counts):
            where = f"in the {len(zones):,} zones, of {len(self.counts):,}, that have a count,"
        rate = (
            f", or {1000 * crimes / people:,.1f} per 1,000 {self.study.words.people} who live there" if people else ""
        )
        return f"{who[0].upper()}{who[1:]} recorded {crimes:,.0f} crimes {where} {self.period}{rate}."

    @property
    def cautions(self) -> list[str]:
        cautions = []
        if len(self.crimes) < len(self.counts.columns):
            cautions.append("Anti-social behaviour is not counted as crime.")
        if 0 < len(self.months) < _SHORT:
            cautions.append("The period is under a year, so chance and the season move these counts a good deal.")
        cautions += self.counts.attrs["cautions"]
        if self.counts.isna().any(axis=None):
            cautions.append("A larger area has no count unless all its zones have.")
        return cautions
