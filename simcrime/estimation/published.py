"""Fitting an outcome to rates that were published for groups of people, such as by age and by tenure.

The rates of each category are a regression's sufficient statistics, so its coefficients can be found without the
answers. The survey's respondents supply only the mix of people: how many of the young rent, and so on. `Published`
chooses the effects that make them reproduce the rates, within their errors, and gives each respondent a *value*, which
is their risk. The one model then treats those values as it would answers.

Where the survey has the outcome too, the effects are changes since it was taken, and each value keeps its residual.
"""

import copy
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import softmax

from simcrime.common import conditions, labels
from simcrime.common.arrays import Matrix, dense, dense_if_full, summing_matrix
from simcrime.common.conditions import Where
from simcrime.errors import counted, listed
from simcrime.estimation.design import Replicates
from simcrime.estimation.frames import is_opposite
from simcrime.estimation.groups import Groups
from simcrime.estimation.model import volatility
from simcrime.estimation.regression import FLAT, LINKS, Errors, Regression, Term, half_cauchy
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement
from simcrime.study.words import joined

# A row's error that no other row shares, as a share of its variance. The publisher's categories and mix of people are
# not quite the survey's, and without this a total and its parts would have to agree exactly.
_MISMATCH = 0.25
_SDS, _LIKELY_SD = np.geomspace(0.01, 3, 40), 0.3  # of the groups' effects: a grid, and a half-Cauchy prior's scale
_LEVEL_SD, _SURVEY_SD = 5, 1  # of the constant; and of the survey's own effects, to keep a group with no cases finite
_LEAST_ERROR = 1e-4  # of any row, so that exact rates can be solved for. This and the next three are on the link scale
_MOST_STEPS, _TOLERANCE, _LONGEST_STEP = 60, 1e-5, 1.5
_CONTRADICTION, _TRIFLE = 3.5, 0.03  # a row that is missed by so many standard errors, and by so much, is warned of
_FAR = 1.5  # from the survey's own rate
_BANDS = 5  # into which a number is cut, to draw effects for it
_CONSTANT, _OF_PEOPLE, _OF_PLACES = range(3)  # sorts of effect, each with an SD of its own


class Published:
    """Args:
        measurement: An outcome that has `rates`, for everyone.

    Attributes:
        average: (groups, respondents): takes each group's weighted mean.
        columns, sort: (respondents, effects): what the groups tell apart; and each effect's sort.
        sds: Of each sort of effect, on the link scale, as the rates show it (empirical Bayes).
        values, slope: (respondents,).
        fitted: (groups,): their means of the values.
        noise: (groups, groups): the covariance of the published errors.
        gain: (effects, groups): how far each effect moves with each rate.
    """

    def __init__(self, study: Study, measurement: Measurement) -> None:
        self.study, self.measurement, self.link = study, measurement, LINKS[measurement.measure]
        self.groups = groups = Groups(study, measurement)
        self.doubts, self.rows = groups.doubts, groups.rows[groups.is_group]
        weighted = groups.members * (study.design_weights * measurement.answered)
        self.average = dense_if_full(sparse.csr_array(weighted / weighted.sum(axis=1)[:, None]))
        self.columns, self.sort = self._columns()
        self._fit()

    def _columns(self) -> tuple[sparse.csr_array, np.ndarray]:
        """There is a constant, a column for each category that a row names, and one for each row that crosses several.

        A number that describes places has a trend too, so that fifths of deprivation that share a rate still differ.
        """
        groups, survey = self.groups, self.study.survey
        used = groups.labels[groups.is_group]
        blocks = [(sparse.csr_array(np.ones((1, len(survey)))), _CONSTANT)]
        for name in groups.named:
            columns = [groups.having(name, label) for label in used[name].unique() if label]
            if name in groups.context and np.nanstd(numbers := _numbers(survey[name])):
                columns.append(np.nan_to_num((numbers - np.nanmean(numbers)) / np.nanstd(numbers)))
            sort = _OF_PLACES if name in groups.context else _OF_PEOPLE
            blocks += [(sparse.csr_array(column[None]), sort) for column in columns]
        blocks.append((groups.members[((used != "").sum(axis=1) > 1).to_numpy()], _OF_PEOPLE))
        return _side_by_side(blocks)

    def _start(self) -> tuple[np.ndarray, np.ndarray | float, np.ndarray]:
        """Return what is believed before the rates are seen: the survey's own pattern, or else one rate for everyone.

        Returns:
            (respondents,) scores and residuals on the link scale; and the covariance of the effects' errors.
        """
        measurement, columns, groups = self.measurement, self.columns, self.groups
        typical = self.link.score(groups.rows["centre"][groups.is_used].mean())
        self.unit = 1.0
        if not measurement.is_asked:
            return np.full(columns.shape[0], typical), 0, np.zeros((columns.shape[1],) * 2)
        # The study's other variables are terms too, so that their effects keep their size when the level moves.
        others = self._unnamed([name for name in self.study.context if name in self.study.survey], None)[0]
        terms = [Term(columns[:, :1], FLAT), Term(columns[:, 1:], _SURVEY_SD), Term(others, _SURVEY_SD)]
        fit = Regression(terms, np.arange(columns.shape[0]), measurement, self.study.design_weights, None)
        self.unit = fit.unit
        if abs(typical - fit.centre[0]) > _FAR * fit.unit or is_opposite(float(self.link.rate(typical)), measurement):
            usual = measurement.scale.per * self.link.rate(fit.centre[0])
            remedy = (
                f"Check that they are not for the opposite answer (`complement`), and their unit: {measurement.unit}."
            )
            self.doubts.warn(groups.place, f"They are far from the survey's own rate of {usual:.3g}.", remedy)
        own = np.eye(len(fit.coefficients), columns.shape[1])
        covariance = own.T @ linalg.cho_solve(fit.factor, own) * measurement.dispersion / fit.dispersion
        return self.link.score(fit.expected), fit.residual / fit.slope, covariance

    def _fit(self) -> None:
        """Find the effects' posterior mode, by Gauss and Newton's method. Each step is one Gaussian update."""
        before, residual, known = self._start()
        effects = np.zeros(len(self.sort))
        self.sds = self.unit * np.array([_LEVEL_SD, _LIKELY_SD, _LIKELY_SD])
        self.gain, self.noise = np.zeros((len(effects), 0)), np.zeros((0, 0))
        risk = self._apply(before, residual)
        if self.rows.empty:  # all the rates are for areas
            return
        columns = dense_if_full(self.columns)
        for _ in range(_MOST_STEPS):
            slopes = dense(self.average * self.slope @ columns)  # how each rate moves with each effect
            self.noise = self._of_publisher(risk)
            variance = self.noise + self._of_mix(risk)
            wanted = self.rows["rate"].to_numpy() - self.fitted + slopes @ effects
            for sort in _OF_PEOPLE, _OF_PLACES:
                others = known + np.diag(self.sds[self.sort] ** 2 * (self.sort != sort))
                self.sds[sort] = self._tuned(
                    wanted, slopes[:, self.sort == sort], variance + slopes @ others @ slopes.T
                )
            prior = known + np.diag(self.sds[self.sort] ** 2)
            self.gain = np.linalg.solve(variance + slopes @ prior @ slopes.T, slopes @ prior).T
            step = self.gain @ wanted - effects
            longest = abs(self.columns @ step).max() / self.unit
            effects += step * _LONGEST_STEP / max(longest, _LONGEST_STEP)  # from afar, a step along a curve overshoots
            risk = self._apply(before + self.columns @ effects, residual)
            if longest < _TOLERANCE:
                break
        self._check_fit(np.sqrt(np.diag(variance)))

    def _apply(self, score: np.ndarray, residual: np.ndarray | float) -> np.ndarray:
        """Set the values that some scores give, and return the risks. A residual keeps its size on the link scale."""
        risk = self.link.rate(score)
        self.slope = self.link.slope(self.measurement.scale.inside(risk))
        self.values = (risk + self.slope * residual) * self.measurement.known
        self.fitted = self.average @ self.values
        return risk

    def _of_publisher(self, risk: np.ndarray) -> np.ndarray:
        """Return the covariance of the published errors.

        Rows from one survey share respondents, so their errors go together, and ours show how far the groups overlap.
        A rate that is low by chance comes with a small error, so each error is moved to suit the model's rate.
        """
        centre, se = self.rows[["centre", "se"]].to_numpy().T
        se = se * np.sqrt(volatility(self.measurement, self.average @ risk, centre))
        overlap = dense(self.average * self.slope @ self.average.T)
        spread = np.sqrt(np.diag(overlap))
        return np.outer(se, se) * (overlap / np.outer(spread, spread) + _MISMATCH * np.eye(len(se)))

    def _of_mix(self, risk: np.ndarray) -> np.ndarray:
        """Return the covariance of the groups' rates that comes of our survey's mix being only a sample's."""
        influences = self._influences(risk)
        covariance = dense(influences @ influences.T)
        least = _LEAST_ERROR * self.unit * (self.average @ self.slope)
        return covariance + np.diag(_MISMATCH * np.diag(covariance) + least**2)

    def _influences(self, values: np.ndarray) -> Matrix:
        """Return (groups, respondents): each one's influence on a group's mean of some values."""
        return self.average * values - self.average * (self.average @ values)[:, None]

    def _tuned(self, wanted: np.ndarray, slopes: np.ndarray, otherwise: np.ndarray) -> float:
        """Return some effects' posterior mean SD. `otherwise` is the rows' covariance without those effects."""
        if not slopes.size:
            return self.unit * _LIKELY_SD
        sizes, directions = linalg.eigh(slopes @ slopes.T, otherwise)
        variances = 1 + (self.unit * _SDS[:, None]) ** 2 * sizes.clip(0)
        likelihood = -(np.log(variances) + (wanted @ directions) ** 2 / variances).sum(axis=1) / 2
        return float(self.unit * softmax(likelihood + half_cauchy(_SDS / _LIKELY_SD)) @ _SDS)

    def _check_fit(self, error: np.ndarray) -> None:
        rates, per = self.rows["rate"], self.measurement.scale.per
        miss = abs(rates.to_numpy() - self.fitted)
        is_missed = (miss > _CONTRADICTION * error) & (miss > _TRIFLE * self.unit * (self.average @ self.slope))
        if is_missed.any():
            worst = np.argmax(miss / error * is_missed)
            problem = (
                f"The rates contradict each other, so the model cannot meet {listed(rates.index[is_missed], 4)}. For "
                f"'{rates.index[worst]}' it has {per * self.fitted[worst]:.3g}, against {per * rates.iloc[worst]:.3g}."
            )
            self.doubts.warn(self.groups.place, problem, "Check that all are of one question, period and unit.")

    def applied_to(self, measurement: Measurement) -> Measurement:
        """Return the outcome, for any subgroup, with the fitted values in place of the answers."""
        fitted = copy.copy(measurement)
        fitted.values = self.values
        return fitted

    def errors(self, context: list[str], where: Where | None, replicates: Replicates, stream: int) -> Errors:
        """Return the values' errors: from the published errors, from our survey's, and from the effects' prior.

        Each replicate draws some true effects and the rates that they would give, fits those, and takes the difference.
        The estimate's tables, `context` and subgroup may tell people apart in ways that no row does. The fit gives
        those no effect, but they may have one, so they are drawn too, and widen the intervals.
        """
        generator = replicates.generator(5, stream)
        unnamed, sort = self._unnamed(context, where)
        columns = sparse.csr_array(sparse.hstack([self.columns, unnamed]) * self.slope[:, None])
        sds = np.append(self.sds[self.sort], np.maximum(self.sds[sort], self.sds[_OF_PEOPLE]))
        sds[0] = 0  # the rates settle the level, whatever it is
        true = sds[:, None] * generator.standard_normal((len(sds), replicates.count))
        sizes, directions = np.linalg.eigh(self.noise)
        noise = (directions * np.sqrt(sizes.clip(0))) @ generator.standard_normal((len(sizes), replicates.count))
        seen = (
            (self.average @ columns) @ true + noise - replicates.errors(sparse.csr_array(self._influences(self.values)))
        )
        errors = -true
        errors[: len(self.sort)] += self.gain @ seen
        return Errors(columns, errors)

    def _unnamed(self, context: list[str], where: Where | None) -> tuple[sparse.csr_array, np.ndarray]:
        """Return columns, and their sorts, for each table, context variable and subgroup that no row names."""
        study, named = self.study, self.groups.named
        blocks = [(sparse.csr_array((0, len(study.survey))), _OF_PEOPLE)]
        for name in [name for name in dict.fromkeys([*study.all_tables, *context]) if name not in named]:
            answers = labels.as_text(study.survey[name])
            if name in context and answers.nunique() > _BANDS and (numbers := _numbers(answers)).any():
                answers = pd.qcut(numbers, _BANDS, labels=False, duplicates="drop")
            categories = summing_matrix(pd.factorize(answers, sort=True, use_na_sentinel=False)[0])
            blocks.append((categories, _OF_PLACES if name in context else _OF_PEOPLE))
        for answers, test in conditions.tests_by_column(study.survey, where, "where"):
            if answers.name not in [*named, *study.all_tables]:
                blocks.append((sparse.csr_array(conditions.matches(answers, test, "where")[None]), _OF_PEOPLE))
        return _side_by_side(blocks)

    def table(self, of_areas: dict[Hashable, pd.Series]) -> pd.DataFrame:
        """Return what `published_fit` does, given the model's rates in the areas of each area column."""
        groups, rows = self.groups, self.groups.rows
        model = np.full(len(rows), np.nan)
        model[groups.is_group] = self.fitted
        for name, rates in of_areas.items():
            is_of_area = groups.is_used & (rows["area"] == name).to_numpy()
            model[is_of_area] = rates.reindex(groups.labels[name][is_of_area])
        table = rows[["rate", "se"]].rename(columns={"rate": "published"}).assign(model=model)
        table *= self.measurement.scale.per
        table["miss"] = (table["model"] - table["published"]) / table["se"].where(table["se"] > 0)
        return table.assign(note=rows["note"])

    @property
    def about(self) -> str:
        """Say which rows are used, and how well they are met."""
        rows, of_areas = self.rows, [each.by for each in self.groups.benchmarks]
        names = joined(map(self.study.words.name, [*self.groups.named, *of_areas]))
        does = "bring the survey's pattern up to date" if self.measurement.is_asked else "stand in for any answers"
        sentences = [f"For '{self.measurement.name}', published rates{f' by {names}' * bool(names)} {does}."]
        if len(rows):
            met = (abs(rows["rate"] - self.fitted) <= 2 * rows["se"] + _TRIFLE / 10 * abs(rows["rate"])).sum()
            sentences.append(
                f"The model meets {met} of the {counted(len(rows), 'rate')} for groups to within two standard errors."
            )
        if "everyone" in rows.index:
            rate = self.measurement.scale.per * rows.at["everyone", "rate"]
            is_share = self.measurement.measure == "prevalence"
            figure = (
                f"{100 * rate:.3g}% of {self.measurement.counts}"
                if is_share
                else f"{rate:.3g} ({self.measurement.unit})"
            )
            sentences.append(f"The published rate for everyone is {figure}.")
        return " ".join(sentences)


def _numbers(answers: pd.Series) -> np.ndarray:
    """Return a column's numbers, which a recode keeps as text; or all 0, if it has any words."""
    numbers = labels.as_numbers(answers)
    return numbers if np.isfinite(numbers).sum() == answers.count() else np.zeros(len(numbers))


def _side_by_side(blocks: list[tuple[sparse.csr_array, int]]) -> tuple[sparse.csr_array, np.ndarray]:
    """Join (columns, respondents) blocks, each of one sort, into (respondents, columns) and each column's sort."""
    columns = sparse.vstack([block for block, _ in blocks], dtype=float).T.tocsr()
    return columns, np.repeat([sort for _, sort in blocks], [block.shape[0] for block, _ in blocks])
