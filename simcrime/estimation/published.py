"""Fitting an outcome to rates that were published for groups of people, such as by age and by tenure.

The rates of each category are a regression's sufficient statistics, so its coefficients can be found without the
answers. The survey's respondents supply only the mix of people: how many of the young rent, and so on. `Published`
chooses the effects that make them reproduce the rates, within their errors, and gives each respondent a *value*, which
is their risk. The one model then treats those values as it would answers.

Where the survey has the outcome too, the effects are changes since it was taken, and each value keeps its residual.
"""

import copy
import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import softmax

from simcrime.common import conditions, labels
from simcrime.common.arrays import summing_matrix
from simcrime.common.conditions import Where
from simcrime.errors import Findings, InputError, counted, listed, refusal
from simcrime.estimation.design import Replicates
from simcrime.estimation.model import volatility
from simcrime.estimation.regression import FLAT, LINKS, Errors, Regression, Term
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import FIGURES, JOINED, Benchmark, group_names
from simcrime.study.words import joined

_ANYONE = ("", "all", "total", "any", "anyone", "everyone")  # unless the survey has such a category
_RANGE = re.compile(r"(\d+)(?:(?:-|to)(\d+)|\+|andover|orover|ormore)")  # as a label's key has it
# A row's error that no other row shares, as a share of its variance. The publisher's categories and mix of people are
# not quite the survey's, and without this a total and its parts would have to agree exactly.
_MISMATCH = 0.25
_SDS, _LIKELY_SD = np.geomspace(0.01, 3, 40), 0.3  # of the groups' effects: a grid, and a half-Cauchy prior's scale
_LEVEL_SD, _SURVEY_SD = 5, 1  # of the constant; and of the survey's own effects, to keep a group with no cases finite
_MOST_STEPS, _TOLERANCE, _LONGEST_STEP = 60, 1e-6, 1.5  # of Newton's method, on the link scale
_CONTRADICTION, _TRIFLE = 3.5, 0.03  # a row is missed by so many standard errors, and so much on the link scale
_FAR = 1.5  # on the link scale, from the survey's own rate
_FIFTHS = 5
_LARGEST_ERROR, _MOST_ROWS = 0.25, 5000


class Published:
    """Args:
        measurement: An outcome that has `rates`, for everyone.

    Attributes:
        rows: A row for each rate: its `rate` and `se` for one person, its `area` column if any, and any `note` of why
            it is not used.
        members: (groups, respondents): who is in each group whose rate is used.
        columns: (respondents, effects): the constant, and what the groups tell apart.
        values, slope: (respondents,).
        context: The columns that describe places, which are then part of the model whether or not it has `context`.
        benchmarks: The rows for areas that the survey does not record, such as regions.
        sd: Of the groups' effects, on the link scale, as the rates show it (empirical Bayes).
    """

    def __init__(self, study: Study, measurement: Measurement) -> None:
        assert measurement.rates is not None
        self.study, self.measurement, self.link = study, measurement, LINKS[measurement.measure]
        self.place, self.doubts = f"rates of '{measurement.name}'", Findings()
        self.weight = study.design_weights * measurement.answered
        self._match(measurement.rates)
        self._check_units()
        self._fit()
        self._check_fit()

    def _match(self, rates: pd.DataFrame) -> None:
        """Find the respondents in each row's group, and set aside the rows that cannot be used."""
        study, scale = self.study, self.measurement.scale
        if len(rates) > _MOST_ROWS:
            raise refusal(self.place, f"There are {len(rates):,} rows.", "Keep those for one or two variables at once.")
        groups = rates.drop(columns=list(FIGURES), errors="ignore")
        remedy = "Head each column as the survey or `areas` does, and remove any other."
        for name in groups:
            if labels.lookup(name, choices := [*study.survey, *study.areas]) is None:
                problem = f"There is no survey or area column '{name}'."
                raise refusal(self.place, problem, f"{labels.suggestion(name, choices)} {remedy}")
        groups = groups.rename(columns=lambda name: labels.lookup(name, choices))
        for name in groups:
            column = study.survey[name] if name in study.survey else study.areas[name]
            is_anyone = groups[name].map(labels.key).isin(_ANYONE)
            groups[name] = groups[name].mask(
                is_anyone & (labels.positions(groups[name], column.dropna().unique()) < 0), ""
            )
        self.groups = groups = groups.set_axis(group_names(groups))
        self.rows = rows = rates.reindex(columns=["rate", "se", "n"]).set_axis(groups.index).assign(area="", note="")
        rows[["rate", "se"]] /= scale.per
        rows["note"] = np.where(rows["rate"].isna(), "suppressed", "")
        if len(suppressed := rows.index[rows["note"] != ""]):
            problem = f"The rate is suppressed or blank for {listed(suppressed)}."
            self.doubts.warn(
                self.place, problem, "That row is left out, so the others say what is known of its people."
            )
        if repeats := labels.repeats(rows.index[rows["note"] == ""]):
            problem = f"The rates contradict each other, as there is more than one for {listed(repeats)}."
            raise refusal(self.place, problem, "Keep one question's and one period's rows. In study.toml, use `keep`.")

        self.categories: dict[tuple[str, str], np.ndarray] = {}
        members, areas, notes = [], [], []
        for (group, row), note in zip(groups.iterrows(), rows["note"], strict=True):
            named = row[row != ""]
            area = next((name for name in named.index if name not in study.survey), "")
            if area and len(named) > 1 and not note:
                note = "for a group within an area"
                problem = f"'{group}' is for a group within an area that the survey does not record, so is left out."
                self.doubts.warn(self.place, problem, "Give such rates as a benchmark, with `where`.")
            inside = self.weight > 0
            for name, label in named.items() if not (area or note) else ():
                inside = inside & self._category(name, label)
            if not inside.any():
                note = "matches nobody"
                self._report_nobody(group, named)
            members += [] if area or note else [sparse.csr_array(inside[None])]
            areas.append(area)
            notes.append(note)
        rows["area"], rows["note"] = areas, notes
        if (rows["note"] != "").all():
            raise InputError(*(replace(doubt, level="error") for doubt in self.doubts))
        self.is_group = ((rows["note"] == "") & (rows["area"] == "")).to_numpy()
        self.members = sparse.vstack(members or [sparse.csr_array((0, len(self.weight)))], format="csr", dtype=float)
        self.named = [name for name in groups if (groups[name][self.is_group] != "").any()]
        self.context = [name for name in self.named if name in study.areas and name not in study.all_tables]

    def _category(self, name: str, label: str) -> np.ndarray:
        """Return (respondents,): who has a label, any of the parts of "a + b", or a number in a range such as "16-24".

        Nobody does if any part is nobody's, as the rate would then be put to the wrong people.
        """
        if (name, label) not in self.categories:
            answers = self.study.survey[name]
            found = [labels.positions(answers, [label]) == 0]
            if not found[0].any():
                found = [_having(answers, part) for part in label.split(JOINED)]
            self.categories[name, label] = np.any(found, axis=0) & all(each.any() for each in found)
        return self.categories[name, label]

    def _report_nobody(self, group: str, named: pd.Series) -> None:
        unknown = [
            (name, part)
            for name, label in named.items()
            for part in label.split(JOINED)
            if not _having(self.study.survey[name], part).any()
        ]
        remedy = "Merge it with another."
        for name, part in unknown[:1]:
            remedy = labels.suggestion(part, sorted(map(labels.text, self.study.survey[name].dropna().unique())))
        self.doubts.warn(self.place, f"The group '{group}' matches nobody in the survey, so is left out.", remedy)

    def _check_units(self) -> None:
        measurement, rows = self.measurement, self.rows[self.rows["note"] == ""]
        if measurement.measure == "mean" and not measurement.is_asked:
            problem = "Published means do not say how much people differ, so no interval could be made."
            raise refusal(self.place, problem, "Give the share who are above some level.")
        scale, in_shares = measurement.scale, "Give shares between 0 and 1, or in study.toml set `per_cent = true`."
        outside = scale.per * rows["rate"][(rows["rate"] < scale.lowest) | (rows["rate"] > scale.highest)]
        if len(outside):
            problem = f"The rate for '{outside.index[0]}' is {outside.iloc[0]:g}, which no {measurement.unit} can be."
            remedy = f'If they are per cents: {in_shares} If they are per 1,000, say `measure = "incidence"`.'
            raise refusal(self.place, problem, remedy if outside.iloc[0] > 0 else "Leave a suppressed rate blank.")
        if scale.highest == 1 and len(vague := rows.index[rows["se"] > _LARGEST_ERROR]):
            problem = f"The standard error is very large for {listed(vague)}."
            self.doubts.warn(self.place, problem, f"Is it a per cent, or is the rate? {in_shares}")
        if not (rows["rate"].between(scale.lowest, scale.highest, "neither")).any():
            raise refusal(self.place, f"Every rate is {rows['rate'].iloc[0]:g}.", "There is nothing to map.")

    def _fit(self) -> None:
        """Find the posterior mode by Gauss and Newton's method, with normal priors on the effects."""
        measurement, link, rows = self.measurement, self.link, self.rows
        self.columns = columns = self._columns()
        self._standard_errors()
        rate, se = rows.loc[self.is_group, ["rate", "se"]].to_numpy().T
        typical = rows["rate"][rows["note"] == ""].mean()
        self.average = average = sparse.diags_array(1 / (self.members @ self.weight)) @ self.members * self.weight
        self.average = average = sparse.csr_array(average)

        # What is believed before the rates are seen: the survey's own pattern with its errors, or else nothing.
        before, residual, self.unit = np.full(len(self.weight), link.score(typical)), 0.0, 1.0
        known = np.zeros((columns.shape[1],) * 2)
        if measurement.is_asked:
            terms = [Term(columns[:, :1], FLAT), Term(columns[:, 1:], _SURVEY_SD)]
            fit = Regression(terms, np.arange(len(self.weight)), measurement, self.study.design_weights, None)
            before, residual, self.unit = link.score(fit.expected), fit.residual / fit.slope, fit.unit
            known = linalg.cho_solve(fit.factor, np.eye(len(known))) * measurement.dispersion / fit.dispersion
            if abs(link.score(typical) - fit.centre[0]) > _FAR * self.unit:
                usual = measurement.scale.per * link.rate(fit.centre[0])
                problem = f"They are far from the survey's own rate of {usual:.3g}."
                self.doubts.warn(self.place, problem, f"Check the question, and the unit: {measurement.unit}.")
        known[0, 0] += (self.unit * _LEVEL_SD) ** 2

        effects, is_near = np.zeros(columns.shape[1]), not len(rate)
        self.sd, self.gain, self.noise = self.unit * _LIKELY_SD, np.zeros((len(effects), 0)), np.zeros((0, 0))
        for _ in range(_MOST_STEPS):
            risk = link.rate(before + columns @ effects)
            self.slope = link.slope(risk)
            self.values = (risk + self.slope * residual) * measurement.known
            self.fitted = average @ self.values
            if is_near:
                break
            slopes = (average * self.slope @ columns).toarray()  # (groups, effects): how each rate moves with each
            self.noise = self._covariance(se * np.sqrt(volatility(measurement, average @ risk, self.centre)))
            self.variance = self.noise + self._of_mix(risk)
            wanted = rate - self.fitted + slopes @ effects
            self.sd = self._tuned(wanted, slopes[:, 1:], self.variance + slopes @ known @ slopes.T)
            prior = known + np.diag(np.append(0, np.full(len(effects) - 1, self.sd**2)))
            self.gain = np.linalg.solve(self.variance + slopes @ prior @ slopes.T, slopes @ prior).T
            step = self.gain @ wanted - effects
            longest = abs(columns @ step).max() / self.unit
            effects += step * _LONGEST_STEP / max(longest, _LONGEST_STEP)
            is_near = longest < _TOLERANCE

    def _columns(self) -> sparse.csr_array:
        """There is one for each category that a row names, and for each row that crosses several.

        A number that describes places has a trend too, so that fifths of deprivation that share a rate still differ.
        """
        used = self.groups[self.is_group]
        columns = [np.ones(len(self.weight))]
        columns += [self.categories[name, label] for name in self.named for label in used[name].unique() if label]
        for name in self.context:
            numbers = labels.as_numbers(self.study.survey[name])
            if pd.api.types.is_numeric_dtype(self.study.survey[name]) and np.nanstd(numbers):
                columns.append(np.nan_to_num((numbers - np.nanmean(numbers)) / np.nanstd(numbers)))
        crossed = self.members[((used != "").sum(axis=1) > 1).to_numpy()]
        return sparse.vstack([*(sparse.csr_array(each[None]) for each in columns), crossed], dtype=float).T.tocsr()

    def _standard_errors(self) -> None:
        """Give every row an `se`, by way of its effective sample. One with none takes its share of the others'."""
        rows, scale, dispersion = self.rows, self.measurement.scale, self.measurement.dispersion
        share = 1 / rows.groupby("area")["area"].transform("size")
        share[self.is_group] = self.members.sum(axis=1) / np.count_nonzero(self.weight)
        is_inside = rows["rate"].between(scale.lowest, scale.highest, "neither")
        variance = dispersion * self.link.slope(rows["rate"].where(is_inside))
        sample = (variance / rows["se"] ** 2).fillna(rows["n"])
        sample = sample.fillna(share * (sample / share)[rows["note"] == ""].median())
        if sample[rows["note"] == ""].isna().any():
            raise refusal(self.place, "No rate that can be used has a standard error.", "Give `se` or `n`.")
        centre = scale.inside(rows["rate"], np.where(is_inside, 0, 0.5 / np.minimum(sample + 1, 1e6)))
        rows["se"] = np.sqrt(dispersion * self.link.slope(centre) / sample).where(rows["note"] == "")
        rows["centre"] = centre
        self.centre = centre[self.is_group].to_numpy()

    def _covariance(self, se: np.ndarray) -> np.ndarray:
        """Rows from one survey share respondents, so their errors go together. Ours show how far the groups overlap."""
        overlap = (self.average * self.slope @ self.average.T).toarray()
        spread = np.sqrt(np.diag(overlap))
        return np.outer(se, se) * (overlap / np.outer(spread, spread) + _MISMATCH * np.eye(len(se)))

    def _influences(self, values: np.ndarray) -> sparse.csr_array:
        """Return (groups, respondents): each one's influence on a group's mean of some values."""
        return sparse.csr_array(self.average * values - self.average * (self.average @ values)[:, None])

    def _of_mix(self, risk: np.ndarray) -> np.ndarray:
        """Return the covariance of the groups' rates that comes of our survey's mix being only a sample's."""
        influences = self._influences(risk)
        least = (
            _TOLERANCE * 100 * self.unit * (self.average @ self.slope)
        ) ** 2  # so that exact rates can be solved for
        return (1 + _MISMATCH * np.eye(len(least))) * (influences @ influences.T).toarray() + np.diag(least)

    def _tuned(self, wanted: np.ndarray, slopes: np.ndarray, otherwise: np.ndarray) -> float:
        """Return the effects' SD, averaged over its likely values. `otherwise` is the rows' covariance without them."""
        sizes, directions = linalg.eigh(slopes @ slopes.T, otherwise)
        variances = 1 + (self.unit * _SDS[:, None]) ** 2 * sizes.clip(0)
        likelihood = -(np.log(variances) + (wanted @ directions) ** 2 / variances).sum(axis=1) / 2
        half_cauchy = _SDS / (1 + (_SDS / _LIKELY_SD) ** 2)  # on a grid of logs
        return float(self.unit * softmax(likelihood + np.log(half_cauchy)) @ _SDS)

    def _check_fit(self) -> None:
        if not self.is_group.any():
            return
        rows, per = self.rows[self.is_group], self.measurement.scale.per
        miss = abs(rows["rate"].to_numpy() - self.fitted)
        errors = miss / np.sqrt(np.diag(self.variance))
        is_missed = (errors > _CONTRADICTION) & (miss > _TRIFLE * self.unit * (self.average @ self.slope))
        if is_missed.any():
            worst = np.argmax(errors * is_missed)
            made, given = per * self.fitted[worst], per * rows["rate"].iloc[worst]
            problem = (
                f"The rates contradict each other, so the model does not meet {listed(rows.index[is_missed], 4)}. For "
                f"'{rows.index[worst]}' it has {made:.3g}, against {given:.3g}."
            )
            self.doubts.warn(self.place, problem, "Check that all are of one question, period and unit.")

    @property
    def benchmarks(self) -> list[Benchmark]:
        rows, per = self.rows, self.measurement.scale.per
        benchmarks = []
        for name in self.groups:
            if (is_of_area := ((rows["area"] == name) & (rows["note"] == "")).to_numpy()).any():
                rates = per * rows.loc[is_of_area, ["centre", "se"]].rename(columns={"centre": "rate"})
                label = f"the published rate for each {self.study.words.name(name)}"
                benchmarks.append(Benchmark(rates.set_axis(self.groups[name][is_of_area]), name, label=label))
        return benchmarks

    def applied_to(self, measurement: Measurement) -> Measurement:
        """Return the outcome, for any subgroup, with the fitted values in place of the answers."""
        fitted = copy.copy(measurement)
        fitted.values = self.values
        return fitted

    def errors(self, unpublished: sparse.csr_array, replicates: Replicates, stream: int) -> Errors:
        """Return the values' errors: from the published errors, from the survey's, and from the effects' prior.

        Each replicate draws some true effects and the rates that they would give, fits those, and takes the difference.

        Args:
            unpublished: (respondents, columns): what else the estimate tells people apart by. The fit gives those no
                effect, but they may have one, so they widen the intervals.
        """
        generator = replicates.generator(5, stream)
        columns = sparse.csr_array(sparse.hstack([self.columns, unpublished]) * self.slope[:, None])
        true = self.sd * generator.standard_normal((columns.shape[1], replicates.count))
        true[0] = 0 if self.is_group.any() else true[0]
        sizes, directions = np.linalg.eigh(self.noise)
        noise = (directions * np.sqrt(sizes.clip(0))) @ generator.standard_normal((len(sizes), replicates.count))
        seen = (self.average @ columns) @ true + noise - replicates.errors(self._influences(self.values))
        true[: self.columns.shape[1]] -= self.gain @ seen
        return Errors(columns, -true)

    def unpublished(self, context: list[str], where: Where | None) -> sparse.csr_array:
        """Return (respondents, columns): each table, context variable and subgroup that no row names."""
        study, blocks = self.study, [sparse.csr_array((len(self.weight), 0))]
        for name in dict.fromkeys([*study.all_tables, *context]):
            answers = study.survey[study.column(name)]
            if answers.name not in self.named:
                is_slope = pd.api.types.is_numeric_dtype(answers) and answers.nunique() > _FIFTHS
                codes = pd.qcut(answers, _FIFTHS, labels=False, duplicates="drop") if is_slope else answers
                blocks.append(summing_matrix(pd.factorize(codes, use_na_sentinel=False, sort=True)[0]).T)
        for name, test in (where or {}).items():
            if study.column(name) not in [*self.named, *study.all_tables]:
                blocks.append(
                    sparse.csr_array(conditions.matches(study.survey[study.column(name)], test, "where")[:, None])
                )
        return sparse.hstack(blocks, format="csr", dtype=float)

    def table(self, of_areas: dict[Hashable, pd.Series]) -> pd.DataFrame:
        """Return what `published_fit` does, given the model's rates in the areas of each area column."""
        model = np.full(len(self.rows), np.nan)
        model[self.is_group] = self.fitted
        for name, rates in of_areas.items():
            is_of_area = (self.rows["area"] == name).to_numpy()
            model[is_of_area] = rates.reindex(self.groups[name][is_of_area])
        table = self.rows[["rate", "se"]].rename(columns={"rate": "published"}).assign(model=model)
        table *= self.measurement.scale.per
        table["miss"] = (table["model"] - table["published"]) / table["se"].where(table["se"] > 0)
        is_elsewhere = table["model"].isna() & (self.rows["note"] == "")
        return table.assign(note=self.rows["note"].mask(is_elsewhere, "outside the study"))

    @property
    def about(self) -> str:
        """Say which rows are used, and how well they are met."""
        rows, words = self.rows, self.study.words
        used = rows[self.is_group]
        does = "bring the survey's pattern up to date" if self.measurement.is_asked else "stand in for any answers"
        by = f", by {joined(map(words.name, self.named))}," if self.named else ""
        met = (abs(used["rate"] - self.fitted) <= 2 * used["se"] + _TOLERANCE**0.5 * used["rate"]).sum()
        sentences = [f"For '{self.measurement.name}', published rates{by} {does}."]
        sentences += [f"The model meets {met} of {counted(len(used), 'rate')} within two standard errors."] * bool(
            len(used)
        )
        if not self.measurement.is_asked:
            sentences.append("People and places differ in the estimate only by those.")
        return " ".join(sentences)


def _having(answers: pd.Series, label: str) -> np.ndarray:
    """Say who has a label, or a number in the range that it names."""
    having = labels.positions(answers, [label]) == 0
    if having.any() or not (ends := _RANGE.fullmatch(labels.key(label))):
        return having
    numbers = labels.as_numbers(answers)
    return (numbers >= int(ends[1])) & (numbers < int(ends[2] or 10**9) + 1)
