"""Goodness of fit: how far a population's counts are from its tables, by cell, table, zone and larger area.

`evaluate` returns an `Evaluation`, which holds the errors, and `describe` sums one up in a sentence. `fit_statistics`
gives the literature's other measures, for any two tables. conflicts.py says why an error cannot be removed.
"""

from __future__ import annotations

import html
from functools import cached_property

import numpy as np
import pandas as pd

from simcrime.common import labels
from simcrime.common.arguments import checked_number, require_type
from simcrime.common.conditions import holds_only_words
from simcrime.errors import counted, listed, refusal
from simcrime.fitting.population import Population, require_population
from simcrime.methods.base import VERDICTS, successes
from simcrime.study.contents import Study
from simcrime.study.counts import Tables
from simcrime.study.zones import align, indexed_by_zone

CRITICAL_Z = 1.96
EXACT = 0.05  # a TAE under this counts as none: fractional weights never fit to the last bit
ALL_TABLES = "all tables"
BANDS = {"0": 1e-6, "0 to 0.01": 0.01, "0.01 to 0.05": 0.05, "0.05 to 0.10": 0.10, "over 0.10": np.inf}
_AREA_COLUMNS = ["people", "tae", "tae_published", "tae_with_zones", "lower_bound"]


def evaluate(population: Population) -> Evaluation:
    """Measure a population's fit to its tables, by cell, table and zone."""
    return Evaluation(require_population(population))


class Evaluation:
    """Error by cell, table and zone.

    TAE is the total absolute error, SAE is TAE over the table's total, and CE, the people in a wrong category, is half
    of TAE. Over all tables, SAEs are added, as in the 2006 paper.

    A table of larger areas is measured for those areas, so is in `areas`, and not in `zones`, `tae` or `sae`.

    Attributes:
        observed: The tables that were fitted, after adjustment.
        published: The same tables before it.
        simulated: The population's own counts.
    """

    def __init__(self, population: Population) -> None:
        self.population = population
        self.observed = population.tables
        self.published = {name: population.adjustment.published.all_tables[name] for name in self.observed}
        self.simulated = population.fitted_tables()

    def errors(self, table: str) -> pd.DataFrame:
        """Return the paper's error report for a table: absolute error by zone and cell."""
        name = labels.find(table, self.observed, "table", "errors")
        return _as_errors(abs(self.simulated[name] - self.observed[name]))

    def _tae(self, against: dict[str, pd.DataFrame]) -> dict[str, np.ndarray]:
        """Return each table's error in each of its rows."""
        return {name: abs(self.simulated[name].to_numpy() - t.to_numpy()).sum(axis=1) for name, t in against.items()}

    def _by_table(self, against: dict[str, pd.DataFrame]) -> pd.DataFrame:
        study = self.population.study
        return _as_errors(pd.DataFrame(self._tae(study.of_zones(against)), index=study.zones))

    @cached_property
    def tae(self) -> pd.DataFrame:
        """A row a zone and a column a table."""
        return self._by_table(self.observed)

    def sae_of(self, table: str, *, published: bool = False) -> pd.Series:
        """Return a table's SAE in each of its own rows, be they zones or larger areas."""
        name = labels.find(table, self.observed, "table", "sae_of")
        counts = (self.published if published else self.observed)[name]
        return pd.Series(ratio(self._tae({name: counts})[name], counts.to_numpy().sum(axis=1)), counts.index, name=name)

    def _standardised(self, published: bool) -> pd.DataFrame:
        study = self.population.study
        by_table = {name: self.sae_of(name, published=published) for name in study.of_zones(self.observed)}
        sae = pd.DataFrame(by_table, study.zones)
        return _as_errors(sae.assign(**{ALL_TABLES: sae.sum(axis=1)}))

    @cached_property
    def sae(self) -> pd.DataFrame:
        """A row a zone; a column a table, and one for all tables."""
        return self._standardised(published=False)

    @cached_property
    def sae_published(self) -> pd.DataFrame:
        """The same against the tables before adjustment, which adjustment cannot flatter."""
        return self._standardised(published=True)

    @cached_property
    def zones(self) -> pd.DataFrame:
        """A row a zone. `lower_bound` is a TAE that no population can beat; only the annealer finds one."""
        tae = self.tae.sum(axis=1)
        diagnostics = self.population.diagnostics
        zones = pd.DataFrame({"people": self.population.sizes, "tae": tae, "sae": self.sae[ALL_TABLES]})
        zones["tae_published"] = self._by_table(self.published).sum(axis=1)
        zones["lower_bound"] = diagnostics.get("lower_bound", np.nan)
        return zones.assign(ce=tae / 2, **diagnostics.filter(list(VERDICTS)))

    @cached_property
    def areas(self) -> pd.DataFrame:
        """A row for each larger area that has tables of its own. `lower_bound` is for `tae_with_zones`."""
        population = self.population
        return area_fits(
            population.study, population.adjustment.published, self.simulated, self.zones, population.method
        )

    @cached_property
    def tables(self) -> pd.DataFrame:
        """A row a table. For one of larger areas, `exact_zones` counts those areas, and `level` names them."""
        by_row, as_published = self._tae(self.observed), self._tae(self.published)
        tae = pd.Series({name: errors.sum() for name, errors in by_row.items()})
        totals = np.array([table.to_numpy().sum() for table in self.observed.values()])
        columns = {"total": totals, "tae": tae, "sae": ratio(tae.to_numpy(), totals), "ce": tae / 2}
        columns["exact_zones"] = [(errors < EXACT).sum() for errors in by_row.values()]
        columns["tae_published"] = [errors.sum() for errors in as_published.values()]
        if levels := self.population.study.levels:
            columns["level"] = [levels.get(name, "zone") for name in by_row]
        return pd.DataFrame(columns).rename_axis("table")

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row a category, added over the zones. A cell's CE is its TAE."""
        blocks = {}
        for name, observed in self.observed.items():
            total = observed.sum()
            tae = self.errors(name).sum()
            columns = {"observed": total, "simulated": self.simulated[name].sum(), "tae": tae}
            blocks[name] = pd.DataFrame(columns).assign(sae=ratio(tae.to_numpy(), total.to_numpy()), ce=tae)
        return pd.concat(blocks, names=["table", "category"])

    @property
    def bands(self) -> pd.DataFrame:
        """Zones in each band of SAE, and the largest SAE: one run of the paper's Table 9."""
        sae = {name: self.sae_of(name) for name in self.observed} | {ALL_TABLES: self.sae[ALL_TABLES]}
        counts = pd.DataFrame({name: sae_band(each).value_counts(sort=False) for name, each in sae.items()}).T
        largest = [each.max() for each in sae.values()]
        return counts.set_axis(list(BANDS), axis=1).assign(maximum=largest).rename_axis("table")

    @property
    def statistics(self) -> pd.DataFrame:
        """A row a table: SRMSE, R², chi-square, Z², non-fitting cells and entropy difference."""
        rows = {name: fit_statistics(table, self.simulated[name]) for name, table in self.observed.items()}
        return pd.DataFrame(rows).T.rename_axis("table")

    @property
    def summary(self) -> pd.Series:
        """The whole run, with its errors added over every level."""
        zones = self.zones
        summary = {"zones": len(zones), "people": zones["people"].sum(), "exact_zones": (zones["tae"] < EXACT).sum()}
        summary |= {f"{name}_zones": zones[name].sum() for name in VERDICTS if name in zones}
        summary["tae"] = self.tables["tae"].sum()
        summary["lower_bound"] = _lower_bound(zones, self.areas)
        summary["tae_published"] = self.tables["tae_published"].sum()
        if len(self.areas):
            summary |= {"areas": len(self.areas), "exact_areas": (self.areas["tae"] < EXACT).sum()}
        return pd.Series(summary, dtype=object, name="fit")

    def zone(self, zone: str, table: str) -> pd.DataFrame:
        """Return one zone's constraint, synthetic counts and error for a table, as in the paper's Table 8.

        For a table of larger areas, name an area, or a zone in it.
        """
        name = labels.find(table, self.observed, "table", "table")
        study, rows = self.population.study, self.observed[name].index
        code = labels.lookup(zone, rows)
        if code is None:
            in_study = labels.find(zone, study.zones.append(rows).unique(), "zone", "zone")
            code = rows[study.area_rows(name)[study.zones.get_loc(in_study)]]
        parts = {"constraint": self.observed[name], "synthetic": self.simulated[name], "error": self.errors(name)}
        return pd.DataFrame({heading: part.loc[code] for heading, part in parts.items()})

    def explain(self, most: int | None = None) -> pd.DataFrame:
        """Say why zones, or areas, cannot be fitted exactly, worst first.

        The `explanation` divides the TAE among its causes, largest first, and `cause` names the largest.
        """
        from simcrime.fitting.conflicts import explain

        most = None if most is None else checked_number(most, "most", 0, whole=True)
        inexact = {None: self.zones} | {level: each.droplevel("level") for level, each in self.areas.groupby("level")}
        parts = []
        for level, fits in inexact.items():
            fits = fits[fits["tae"] > EXACT].sort_values("tae", ascending=False, kind="stable").iloc[:most]
            part = fits[["tae", "lower_bound"]].join(explain(self.population, fits["tae"], level))
            parts.append(part.assign(level=level or "zone") if len(self.areas) else part)
        return pd.concat(parts).rename_axis("zone").sort_values("tae", ascending=False, kind="stable").iloc[:most]

    def __repr__(self) -> str:
        return f"{describe(self.zones, self.areas)}\n{self.tables.to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(describe(self.zones, self.areas))}</p>{self.tables.to_html()}"


def describe(zones: pd.DataFrame, areas: pd.DataFrame | None = None) -> str:
    """Sum up `Evaluation.zones`, and any `Evaluation.areas`, in a sentence each."""
    text = f"{zones['people'].sum():,.0f} people in {counted(len(zones), 'zone')}. {_error(zones)}{successes(zones)}."
    for level, fits in [] if areas is None else areas.groupby("level", sort=False):
        text += f" Tables by {level}, for {counted(len(fits), 'area')}: {_error(fits)}."
    return text


def _error(fits: pd.DataFrame) -> str:
    text = f"TAE {fits['tae'].sum():,.0f} ({fits['tae_published'].sum():,.0f} against the tables as published)"
    return f"{text}; {(fits['tae'] < EXACT).sum():,} fit exactly"


def sae_band(sae: pd.Series) -> pd.Series:
    """Put SAEs in the bands of the 2006 paper's Table 9. Each band includes its upper end."""
    return pd.cut(sae.round(12), [-1, *BANDS.values()], labels=list(BANDS))


def _as_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Let a map of any of its columns know to use the palette of error."""
    table.attrs["is_error"] = True
    return table


def area_fits(study: Study, published: Study, simulated: Tables, zones: pd.DataFrame, method: str) -> pd.DataFrame:
    """Return `Evaluation.areas`, given the simulated tables and `Evaluation.zones`."""
    blocks = {}
    for level, names in _tables_by_level(study, simulated).items():
        totals = study.at_level(names[0], zones[["people", "tae", "lower_bound"]])
        block = totals[["people"]].copy()
        for column, against in {"tae": study, "tae_published": published}.items():
            block[column] = sum(abs(simulated[name] - against.all_tables[name]).sum(axis=1) for name in names)
        block["tae_with_zones"] = block["tae"] + totals["tae"]
        block["lower_bound"] = np.nan
        if zones["lower_bound"].notna().all():
            bounds = totals["lower_bound"].to_numpy(np.int64)
            if (block["tae_with_zones"] > bounds).any():
                from simcrime.fitting.conflicts import bounds_of_areas

                bounds = bounds_of_areas(study, method, level, block["tae_with_zones"].to_numpy(), bounds)
            block["lower_bound"] = bounds
        blocks[level] = block
    if not blocks:
        return pd.DataFrame(
            columns=_AREA_COLUMNS, index=pd.MultiIndex.from_tuples([], names=["level", "area"]), dtype=int
        )
    return pd.concat(blocks, names=["level", "area"])


def _tables_by_level(study: Study, fitted: Tables) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name in fitted:
        if name in study.levels:
            names.setdefault(study.levels[name], []).append(name)
    return names


def _lower_bound(zones: pd.DataFrame, areas: pd.DataFrame) -> float:
    """Return a TAE, over all levels, that no population can beat. Each level's bound includes the zones'."""
    return max([zones["lower_bound"].sum(min_count=1), *areas["lower_bound"].groupby("level").sum(min_count=1)])


def fit_statistics(observed: pd.DataFrame, simulated: pd.DataFrame) -> pd.Series:
    """Compare two tables of zones by categories, matched by label. docs/methods.md defines each measure.

    >>> observed = pd.DataFrame({"a": [6], "b": [4]})
    >>> fit_statistics(observed, observed + [1, -1])[["tae", "sae", "ce"]].tolist()
    [2.0, 0.2, 1.0]
    """
    from scipy.stats import chi2

    seen, made = _side_by_side(observed, simulated)
    error = made - seen
    tae = abs(error).sum()
    z = _z_scores(seen, made)
    varies = seen.std() > 0 and made.std() > 0
    return pd.Series(
        {
            "tae": tae,
            "sae": float(ratio(tae, seen.sum())),
            "ce": tae / 2,
            "percent_ce": 100 * float(ratio(tae / 2, seen.sum())),
            "srmse": float(ratio(np.sqrt((error**2).mean()), seen.mean())),
            "r2": np.corrcoef(seen.ravel(), made.ravel())[0, 1] ** 2 if varies else np.nan,
            "chi_square": (error**2 / np.where(seen > 0, seen, 1)).sum(),
            "z2": (z**2).sum(),
            "non_fitting_cells": (abs(z) > CRITICAL_Z).sum(),
            "non_fitting_zones": ((z**2).sum(axis=1) > chi2.ppf(0.95, seen.shape[1])).sum(),
            "entropy_difference": _entropy(made) - _entropy(seen),
        },
        dtype=float,
    )


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide an error by a total. No error in nobody is 0; an error in nobody is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((top > EXACT) | (bottom > 0), top / bottom, 0.0)


def _z_scores(observed: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Return (zones, cells): (r - p) / sqrt(p (1 - p) / N), for observed share p and simulated share r.

    A share of 0 or 1 has no variance, so there the variance is that of one person more or fewer.
    """
    size = np.maximum(observed.sum(axis=1, keepdims=True), 1)
    share = observed / size
    one_person = 1 / np.maximum(size, 2)
    guarded = np.clip(share, one_person, 1 - one_person)
    return (_shares(simulated) - share) / np.sqrt(guarded * (1 - guarded) / size)


def _shares(counts: np.ndarray) -> np.ndarray:
    totals = counts.sum(axis=-1, keepdims=True)
    return counts / np.where(totals > 0, totals, 1)


def _entropy(counts: np.ndarray) -> float:
    shares = _shares(counts[counts > 0])
    return float(-(shares * np.log(shares)).sum())


def _side_by_side(observed: pd.DataFrame, simulated: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return both as (zones, categories). A category that only one table has is empty in the other."""
    observed = _labelled(observed)
    simulated = align(_labelled(simulated), observed.index, "the simulated table", "the observed table")
    place = labels.positions(simulated.columns, observed.columns)
    is_extra = place < 0
    if is_extra.all():
        raise refusal("the tables", f"They share no category with {listed(observed.columns)}.", "Rename the columns.")
    place[is_extra] = observed.shape[1] + np.arange(is_extra.sum())
    seen, made = np.zeros((2, len(observed), observed.shape[1] + is_extra.sum()))
    seen[:, : observed.shape[1]] = observed
    made[:, place] = simulated
    return seen, made


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table text for its zones, and one label for each crossed heading."""
    require_type(table, pd.DataFrame, "the table", "Give a DataFrame, with a row a zone and a column a category.")
    table = indexed_by_zone(table.set_axis(labels.flat(table.columns), axis=1), "the table")
    if words := [name for name, column in table.items() if holds_only_words(column)]:
        raise refusal("the table", f"Some columns hold words: {listed(words)}.", "Keep only the counts.")
    return table
