"""A study's police counts, shown beside its estimates.

`Recorded` adds the counts up, turns them into rates, and has the words that must go with them; the atlas uses it too.
`PoliceRecords` builds on it, with the tables and figures that set the counts beside an estimate.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import require_type
from simcrime.errors import refusal, warn
from simcrime.plots.canvas import Picture, new_figure, plain, shown_values
from simcrime.plots.maps import choropleth
from simcrime.study.contents import Study
from simcrime.study.names import noun, plural
from simcrime.study.police import between, in_words, is_crime
from simcrime.study.words import capitalised, joined

DIFFERENT = (
    "The police count offences where they happened, and only those that they hear of. The estimates are about the "
    "people who live in a place, wherever anything happened to them. A town centre has many offences and few "
    "residents, so the two need not agree."
)
FEWEST_ZONES = 5  # fewer than this can fall in the same order by chance too easily
_CREDIT = "Police records: data.police.uk, under the Open Government Licence v3.0."
_MOST_NAMED = 3  # forces in a sentence
_SHORT = 12  # months, below which the season and chance show


def part_played(study: Study, predictors: Iterable[str]) -> str:
    """Say that police records are no part of the estimates, unless a benchmark's predictors may have come from them."""
    if names := joined(map(study.words.name, dict.fromkeys(predictors))):
        return f"The estimates use each zone's {names}. If that is from police records, agreement with them is no test."
    return "Police records play no part in the estimates."


class Recorded:
    """A study's police counts as they are shown.

    Attributes:
        period: Such as "from January to June 2025".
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
        self.crimes = list(filter(is_crime, self.counts)) or list(self.counts)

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


class PoliceRecords(Recorded):
    """A study's police counts. They are of offences where they happened, so are set beside estimates and never in them.

    Methods that take estimates take what `estimate` returned, for zones or for a column of the study's `areas`.
    """

    def beside(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """Return an estimate, and the police's figures for the same places."""
        rates = self._shown(estimates)
        police = self.table(_geography(rates))
        columns = {"crimes": f"Recorded crimes {self.period}", "rate": self.unit}
        return rates.to_frame().join(police[list(columns)].rename(columns=columns))

    def map(self, by: str | None = None, **options: Any) -> Picture:
        """Map the police's rate, in the colours of counts and with classes of its own."""
        title = (
            f"Crimes recorded by the police {self.period}, by {noun(self.study, by or 'zone')}\n"
            "Offences where they happened, and not residents' risk"
        )
        about: dict[str, Any] = {"title": title, "unit": self.unit, "palette": "count"}
        return choropleth(self.table(by)["rate"], self._credited, **about | options)

    def scatter(self, *estimates: pd.DataFrame) -> Picture:
        """Plot a point a place, and a panel a geography. Centres dwarf the rest, so one axis is logarithmic."""
        if not estimates:
            raise refusal("scatter", "There is no estimate to plot.", "Give the table that `estimate` returns.")
        tables = [self.beside(each) for each in estimates]
        shown = [table for table in tables if len(table.dropna()) > 1] or tables[:1]
        title = f"The estimate beside a different measure\nCrimes recorded by the police {self.period}"
        figure, panels = new_figure(title, self._credited, (9, 5), len(shown), sharex=True, sharey=True)
        for axes, table in zip(panels, shown, strict=True):
            both = table.dropna()
            axes.plot(both[self.unit], both.iloc[:, 0], "o", markersize=4, markeredgewidth=0, alpha=0.6, clip_on=False)
            places = capitalised(plural(noun(self.study, table.index.name)))
            axes.set_title(f"{places} with a count: {len(both):,} of {len(table):,}", fontsize=10, loc="left")
            axes.set_xlabel(plain(f"{self.unit} (log scale)", 55))
        panels[0].set_xscale("symlog", linthresh=1, linscale=0.3)
        panels[0].set_xlim(left=0)
        panels[0].xaxis.set_major_formatter("{x:,.0f}")
        panels[0].set_ylabel(plain(tables[0].columns[0], 45))
        return figure

    def correlations(self, *estimates: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each type of crime: its count, and its rank correlation with each estimate."""
        table = self._with_total(self.counts).sum().astype(int).to_frame("records")
        for rates in map(self._shown, estimates):
            by = _geography(rates)
            people = self.table(by)["people"]
            police = self._with_total(self.by_type(self.study.groups(by))).div(people.where(people > 0), axis=0)
            correlations = police.join(rates).corr("spearman", FEWEST_ZONES)[rates.name]
            table[f"rank correlation, by {noun(self.study, rates.index.name)}"] = correlations
        return table.sort_values("records", ascending=False, kind="stable").rename_axis("type")

    def _with_total(self, counts: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([counts[self.crimes].sum(axis=1, skipna=False).rename("All crimes"), counts], axis=1)

    def _shown(self, estimates: pd.DataFrame) -> pd.Series:
        require_type(estimates, pd.DataFrame, "estimates", "Give the table that `estimate` returns.")
        if predictors := estimates.attrs.get("predictors"):
            warn([part_played(self.study, predictors)])
        rates = estimates[labels.find("rate", estimates.columns, "column", "estimates")]
        factor, unit = shown_values(estimates, rates, self.study.words.unit(estimates.attrs.get("unit", "rate")))
        return (factor * rates).rename(f"Estimate: {estimates.attrs.get('label', 'rate')} ({unit.lower()})")

    @property
    def _credited(self) -> Study:
        rest = f"\nEstimates, residents and boundaries. {self.study.credit}" if self.study.credit else ""
        return self.study.replace(credit=self.credit + rest)


def _period(months: list[str]) -> str:
    if not months:
        return "in a period that the study does not give"
    is_a_range = len(months) > 1 and months == between(months[0], months[-1])
    return f"{'from' if is_a_range else 'in'} {in_words(months)}"


def _geography(rates: pd.Series) -> Any:
    """Return the `by` that an estimate was made with."""
    return "all" if list(rates.index) == ["all"] else rates.index.name
