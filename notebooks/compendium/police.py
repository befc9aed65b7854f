"""Checking the order of zones against police records, and against scores that are built from them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import simcrime
from simcrime.plots.canvas import Picture, new_figure, plain
from simcrime.plots.recorded import Recorded
from simcrime.study.lsoas import is_lsoa
from simcrime.study.places import noun, plural
from simcrime.study.wording import capitalised

PLAIN, WITH_CONTEXT, INCOME = "SimCrime", "SimCrime with context", "income score alone"
FEWEST_ZONES = 5  # fewer than this can fall in the same order by chance too easily
TIE, _LEAST_LEAD = "a tie", 0.01  # between the income score and the better estimate
_UNTITLED = "Crime score, Indices of Deprivation 2010, DCLG"  # a 2011 study may have been built with no scores.txt


def title(raw: Path) -> str:
    """Return the name and source of a study's crime score."""
    path = raw / "validation" / "scores.txt"
    return path.read_text(encoding="utf-8").strip() if path.exists() else _UNTITLED


def rank_correlations(population: simcrime.Population, scores: pd.DataFrame, outcome: str) -> pd.DataFrame:
    """Return a row for the crime score and each type of crime, a column for each predictor, and the `best` of those."""
    rates = {
        name: simcrime.estimate(population, outcome, interval=None, context=context)["rate"]
        for name, context in {PLAIN: False, WITH_CONTEXT: True}.items()
    }
    predictors = pd.DataFrame(rates).loc[scores.index].assign(**{INCOME: scores["income_score"]})
    crimes = scores.drop(columns="income_score").rename(columns=lambda name: name.replace("_", " "))
    table = predictors.join(crimes).corr("spearman", FEWEST_ZONES).loc[crimes.columns, predictors.columns]
    estimate = table[[PLAIN, WITH_CONTEXT]].max(axis=1)
    best = table.fillna(-np.inf).idxmax(axis=1).where(estimate.notna())
    best = best.mask(abs(estimate - table[INCOME]) < _LEAST_LEAD, TIE)
    return table.assign(best=best).rename_axis("police measure")


def against_crime_score(correlations: pd.DataFrame, zones: int) -> pd.DataFrame:
    """Return the row for the crime score, as a table of its own."""
    of_score = correlations.drop(columns="best").loc["crime score"]
    return pd.DataFrame({"zones": zones, "rank correlation": of_score}).rename_axis("predictor")


def verdict(correlations: pd.DataFrame) -> str:
    """Say where the income score, which needs no microsimulation, ranks zones better than either estimate does."""
    best = correlations["best"].dropna()
    if best.empty:
        return f"Too few zones have a score to compare their order: at least {FEWEST_ZONES} are needed."
    openings = {
        "The income score alone beats the estimates on": best == INCOME,
        "An estimate beats the income score on": ~best.isin([INCOME, TIE]),
        "They tie on": best == TIE,
    }
    return " ".join(f"{words}: {', '.join(best.index[rows])}." for words, rows in openings.items() if rows.any())


def how_to_add(study: simcrime.Study, raw: Path) -> str:
    """Say why a study has no police counts, and how to give it some."""
    folder = f"data/raw/{raw.name}"
    naming = ', and add the two lines [police] and file = "police" to the end of its study.toml'
    steps = (
        "Download your force's crime data from data.police.uk, put the zip in a folder called "
        f"{folder}/police{naming if (raw / 'study.toml').exists() else ''}. Then run lessons 1 and 3 again."
    )
    if not is_lsoa(study.zones).any():
        why = "Police files give each crime's LSOA in England or Wales, and this study's zones are not LSOAs."
        return f"This study has no police counts. {why} Try a real district, and add its files as docs/police.md says."
    return f"This study has no police counts, because SimCrime does not download them. {steps}"


def beside(recorded: Recorded, rates: pd.Series) -> pd.DataFrame:
    """Return an estimate for zones or areas, and the police's figures for the same places."""
    police = recorded.table(_geography(rates))
    columns = {"crimes": f"Recorded crimes {recorded.period}", "rate": recorded.unit}
    return rates.to_frame().join(police[list(columns)].rename(columns=columns))


def _geography(rates: pd.Series) -> str | None:
    return "all" if list(rates.index) == ["all"] else rates.index.name


def recorded_map(recorded: Recorded, by: str | None, **options: Any) -> Picture:
    """Map the police's rate, in the colours of counts and with classes of its own."""
    study = recorded.study
    title = (
        f"Crimes recorded by the police {recorded.period}, by {noun(study, by or 'zone')}\n"
        "Offences where they happened, and not residents' risk"
    )
    rates, of_zones = recorded.table(by)["rate"], recorded.table()["rate"]
    about = {"title": title, "unit": recorded.unit, "palette": "count", "like": of_zones}
    return simcrime.plots.choropleth(rates, _credited(recorded), **about, **options)


def _credited(recorded: Recorded) -> simcrime.Study:
    study = recorded.study
    rest = f"\nEstimates, residents and boundaries. {study.credit}" if study.credit else ""
    return study.replace(credit=recorded.credit + rest)


def recorded_scatter(recorded: Recorded, *estimates: pd.Series) -> Picture:
    """Plot a point a place, and a panel a geography. Centres dwarf the rest, so the police's axis is logarithmic."""
    title = f"The estimate beside a different measure\nCrimes recorded by the police {recorded.period}"
    shown = [rates for rates in estimates if len(beside(recorded, rates).dropna()) > 1] or estimates[:1]
    figure, panels = new_figure(title, _credited(recorded), (9, 5), len(shown), sharex=True, sharey=True)
    for axes, rates in zip(panels, shown, strict=True):
        both = beside(recorded, rates).dropna()
        axes.plot(both[recorded.unit], both[rates.name], "o", markersize=4, markeredgewidth=0, alpha=0.6, clip_on=False)
        places = plural(noun(recorded.study, rates.index.name))
        axes.set_title(f"{capitalised(places)} with a count: {len(both):,} of {len(rates):,}", fontsize=10, loc="left")
        axes.set_xlabel(plain(f"{recorded.unit} (log scale)", 55))
    panels[0].set_xscale("symlog", linthresh=1, linscale=0.3)
    panels[0].set_xlim(left=0)
    panels[0].xaxis.set_major_formatter("{x:,.0f}")
    panels[0].set_ylabel(plain(estimates[0].name, 45))
    return figure


def recorded_correlations(recorded: Recorded, *estimates: pd.Series) -> pd.DataFrame:
    """Return a row for each type of crime: its count, and its rank correlation with the estimate in each geography."""

    def with_total(counts: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([counts[recorded.crimes].sum(axis=1, skipna=False).rename("All crimes"), counts], axis=1)

    table = with_total(recorded.counts).sum().astype(int).to_frame("records")
    for rates in estimates:
        by = _geography(rates)
        people = recorded.table(by)["people"]
        police = with_total(recorded.by_type(recorded.study.groups(by))).div(people.where(people > 0), axis=0)
        correlations = police.join(rates).corr("spearman", FEWEST_ZONES)[rates.name]
        table[f"rank correlation, by {noun(recorded.study, rates.index.name)}"] = correlations
    return table.sort_values("records", ascending=False, kind="stable").rename_axis("type")
