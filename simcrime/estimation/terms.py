"""The terms that describe a place, as columns of the model: for respondents, and for any zones.

`Context` is a fact about an area, such as its deprivation. `MakeUp` is its share of each category of the tables.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import YES_NO, as_list, checked_flag
from simcrime.common.arrays import first_of_each, summing_matrix
from simcrime.common.conditions import likely_missing_codes
from simcrime.errors import Findings, InputError, counted, refusal
from simcrime.estimation.design import Design
from simcrime.methods.larger_areas import with_shares
from simcrime.study.contents import Study
from simcrime.study.kinds import Kinds

_MOST_LEVELS = 10  # a numeric context variable with more values than this is a slope, not categories
_MOST_CATEGORIES = 100
_BULK, _WILD = (0.01, 0.99), 8  # a respondent is wildly out by so many times the range between these quantiles
_BEYOND = 0.25  # of the respondents' range: how far past it a slope is followed
_CENTRAL, _SEVERAL_ZONES = (0.025, 0.975), 5  # the median of several zones should lie between these quantiles
_SOME_BLANK = 0.2  # of the zones, as when one of several districts lacks a variable
_RAREST = 0.01  # a smaller category is scaled as if it had this share
_MOST_SEGREGATED = 0.99  # the share of any contrast's variance that may lie between areas
_OUTERMOST = 0.002  # of respondents at each end, whose neighbourhoods are too few to show what happens there


def context_names(study: Study, context: bool | str | list[str]) -> list[str]:
    """Return the area variables that the `context` option stands for."""
    is_a_name = isinstance(context, str) and labels.key(context) not in ("", *YES_NO)
    if is_a_name or pd.api.types.is_list_like(context):
        return list(dict.fromkeys(as_list(context)))
    if not checked_flag(context or None, "context"):
        return []
    if not study.context:
        raise refusal("context", "The study has no context variables.", "List them under [geography], as `context`.")
    return study.context


class Context:
    """One variable: a slope, or a column for each category. Columns are centred on the survey.

    A value that is missing counts as the survey's average. So does one that is wildly out, which is reported to
    `doubts`: it is likelier to be a code, or in other units, than a fact about the place.

    Attributes:
        of_respondents: (respondents, columns).
    """

    def __init__(self, study: Study, name: str, doubts: Findings) -> None:
        self.name, self.where, self.doubts = name, f"context '{name}'", doubts
        asked = study.survey[study.column(name, "context")]
        self.is_slope = pd.api.types.is_numeric_dtype(asked) and asked.nunique() > _MOST_LEVELS
        self.levels = asked.dropna().unique()
        if self.is_slope:
            numbers = labels.as_numbers(asked)
            sound = numbers[np.isfinite(numbers) & ~np.isin(numbers, likely_missing_codes(numbers))]
            low, high = np.quantile(np.unique(sound), _BULK)  # a code counts once, however many have it
            self.sound = sound[abs(sound - sound.clip(low, high)) <= _WILD * ((high - low) or np.inf)]
        elif len(self.levels) > _MOST_CATEGORIES:
            raise refusal(self.where, f"It has {len(self.levels):,} categories.", "Merge them into a few.")
        columns = self._columns(asked, "respondent", reach=0)
        self.centre = np.nanmean(columns, axis=0)
        self.of_respondents = np.nan_to_num(columns - self.centre)

    def of_zones(self, study: Study) -> np.ndarray:
        """Return (zones, columns)."""
        mapped = study.areas[labels.find(self.name, study.areas.columns, "area column", "context")]
        columns = self._columns(mapped, "zone", _BEYOND)
        if self.is_slope and np.isfinite(columns).sum() >= _SEVERAL_ZONES:
            typical, (low, high) = np.nanmedian(columns) * self.sound.std(), np.quantile(self.sound, _CENTRAL)
            if not low <= typical <= high:
                problem = f"The typical zone has {typical:.3g}, but nearly all respondents {low:.3g} to {high:.3g}."
                self.doubts.warn(self.where, problem, "Check that `areas` and the survey use the same units.")
        if _SOME_BLANK < (blank := mapped.isna().mean()) < 1:
            problem = f"It is blank for {blank:.0%} of the zones, such as '{mapped.index[mapped.isna()][0]}'."
            self.doubts.warn(self.where, problem, "They get the survey's average, so compare them with others warily.")
        return np.nan_to_num(columns - self.centre)

    def _columns(self, values: pd.Series, noun: str, reach: float) -> np.ndarray:
        """Return (values, columns), with NaN where a value is missing or wildly out."""
        if self.is_slope:
            columns = labels.as_numbers(values)[:, None]
        else:
            codes = labels.positions(values, self.levels)[:, None]
            columns = np.where(codes < 0, np.nan, codes == np.arange(len(self.levels)))
        if len(unknown := values[np.isnan(columns).all(axis=1)].dropna()):
            remedy = f"{labels.suggestion(unknown.iloc[0], self.levels)} Or leave this variable out of `context`."
            raise refusal(self.where, f"No respondent has '{unknown.iloc[0]}', which '{unknown.index[0]}' has.", remedy)
        if not self.is_slope:
            return columns
        low, high = self.sound.min(), self.sound.max()
        is_wild = abs(columns - columns.clip(low, high)) > reach * (high - low)
        if len(wild := values[is_wild[:, 0]]):
            problem = (
                f"It is far outside the survey's range of {low:.3g} to {high:.3g} for {counted(len(wild), noun)}, "
                f"such as '{wild.index[0]}' with {labels.text(wild.iloc[0])}. The survey's average is used there."
            )
            remedy = "Use the same units in `areas` and the survey, and leave a missing value blank. If it is skewed,"
            self.doubts.warn(self.where, problem, f"{remedy} use its rank or its logarithm.")
        return np.where(is_wild, np.nan, columns) / self.sound.std()


def allows_neighbourhoods(design: Design) -> bool:
    with suppress(InputError):
        _require_neighbours(design)
        return True
    return False


def _require_neighbours(design: Design) -> None:
    """Refuse a survey that does not show neighbourhoods, or that is too large for them.

    Every respondent has a share of every cell, so the work grows as the respondents times the cells squared.
    """
    if not design.has_neighbours:
        problem = "The survey does not show who lives near whom, so it cannot say what a neighbourhood does."
        remedy = "Give it a `cluster` column with several homes in each, or name its `survey_zone`; or use `context`."
        raise refusal("neighbourhood", problem, remedy)
    cells = sum(table.shape[1] for table in design.study.tables.values())
    remedy = "Merge categories, or use `context` instead."
    limits.require_within(cells, limits.NEIGHBOURHOOD_CELLS, "cells", "neighbourhood", remedy)
    values = cells * len(design.area)
    limits.require_within(values, limits.NEIGHBOURHOOD_GRID, "respondents times cells", "neighbourhood", remedy)


class MakeUp:
    """Shares are in SDs between people, so that a small group can matter as much as a large one. They are measured
    from what the area's context predicts, so that context keeps the credit for what it explains.

    A cluster's few respondents give a noisy view of its area, which would make the effects come out too small. So each
    contrast among the categories is shrunk by its reliability (regression calibration).

    Attributes:
        of_respondents: (respondents, cells).
        unseen: (contrasts, cells): the shares that go with one SD of what the clusters leave unknown of each contrast.
    """

    def __init__(self, design: Design, kinds: Kinds, tables: list[int], context: list[Context]) -> None:
        _require_neighbours(design)
        study, area, home, self.context = design.study, design.area, design.home, context
        self.cells = {kinds.names[table]: kinds.cells[kinds.names[table]] for table in tables}
        fills = kinds.incidence[:, kinds.cells_of(tables)][kinds.kind_of]
        overall = np.average(fills, axis=0, weights=kinds.weight)
        self.scale = 1 / np.sqrt(np.maximum(overall * (1 - overall), _RAREST))
        self.scale *= np.concatenate([np.full(len(cells), name in study.tables) for name, cells in self.cells.items()])
        fills = fills * self.scale
        predictors = np.column_stack([np.ones(len(area)), *(each.of_respondents for each in context)])
        weighted = predictors.T * kinds.weight
        self.on_context = np.linalg.lstsq(weighted @ predictors, weighted @ fills, rcond=1e-10)[0]

        home_weight = np.bincount(home, kinds.weight)
        of_homes = summing_matrix(home, kinds.weight / home_weight[home]) @ (fills - predictors @ self.on_context)
        of_areas, loadings, unknown = _calibrated(of_homes, home_weight, area[first_of_each(home)])
        self.of_respondents = of_areas[area]
        zone = study.home_zones()
        if (is_placed := zone >= 0).any():
            self.of_respondents[is_placed] = self._of_zones(study)[zone[is_placed]]
        left_unknown = (kinds.weight * ~is_placed) @ unknown[area] / kinds.weight.sum()
        self.unseen = np.sqrt(left_unknown)[:, None] * loadings

    def _of_zones(self, study: Study) -> np.ndarray:
        """Return (zones, cells), from the census. An empty zone, or a table that it lacks, is as context predicts."""
        study = with_shares(study)
        blocks = [
            study.by_zone(name)[cells] if name in study.tables else np.full((len(study.zones), len(cells)), np.nan)
            for name, cells in self.cells.items()
        ]
        sizes = study.sizes.where(study.sizes > 0).to_numpy()[:, None]
        predictors = np.column_stack([np.ones(len(sizes)), *(each.of_zones(study) for each in self.context)])
        return np.nan_to_num(self.scale * np.hstack(blocks) / sizes - predictors @ self.on_context)

    def within_survey(self, study: Study, effects: np.ndarray) -> np.ndarray:
        """Return (zones, cells + 1). A zone more extreme than any in the survey, by these effects, is held at the edge.

        The last column is the score that it loses by that, which widens its interval.
        """
        shares = self._of_zones(study)
        score = shares @ effects
        held = np.clip(score, *np.quantile(self.of_respondents @ effects, [_OUTERMOST, 1 - _OUTERMOST]))
        kept = np.divide(held, score, out=np.ones(len(score)), where=score != 0).clip(0, 1)
        return np.column_stack([shares * kept[:, None], (1 - kept) * score])


def _calibrated(shares: np.ndarray, weight: np.ndarray, area: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take (homes, cells) shares about their mean.

    Returns:
        The likeliest (areas, cells) shares, (contrasts, cells) loadings, and (areas, contrasts) remaining variances.
    """
    sums = summing_matrix(area, weight) @ shares
    area_weight, squares = np.bincount(area, weight), np.bincount(area, weight**2)
    pairs = (area_weight**2 - squares).sum()
    with_self = (shares.T * weight**2) @ shares
    between = (sums.T @ sums - with_self) / pairs if pairs > 1e-9 * squares.sum() else np.zeros_like(with_self)
    total = (shares.T * weight) @ shares / weight.sum()

    spread, directions = np.linalg.eigh(total)
    varies = spread > 1e-9  # each table's shares add up to one, so some contrasts never do
    whitener = directions[:, varies] / np.sqrt(spread[varies])
    segregation, rotation = np.linalg.eigh(whitener.T @ between @ whitener)
    segregation = np.clip(segregation, 0, _MOST_SEGREGATED)
    contrasts = whitener @ rotation
    loadings = contrasts.T @ total

    homes = (area_weight**2 / squares)[:, None]  # Kish's
    reliability = segregation / (segregation + (1 - segregation) / homes)
    observed = (sums / area_weight[:, None]) @ contrasts
    return (reliability * observed) @ loadings, loadings, segregation * (1 - reliability)
