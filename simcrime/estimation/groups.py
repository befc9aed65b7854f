"""Matching an outcome's published rates to the study: who is in each row's group, and which rows can be used.

A row is for a *group* of the survey's respondents, such as women aged 16 to 24; or for an area that the survey does not
record, such as a region. `Groups` sorts the rows into those, gives each a standard error, and says what is amiss.
"""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common import labels
from simcrime.errors import Findings, InputError, listed, refusal
from simcrime.estimation.regression import LINKS
from simcrime.study.contents import Study
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import FIGURES, LARGEST_ERROR, Benchmark, group_names, named_in, parts_of
from simcrime.study.zones import own_names

_ANYONE = ("all", "total", "any", "anyone", "everyone")  # mean what a blank does, unless there is such a category
# So do these, in their `plain` form, but less surely.
_TOTAL = (
    r"grandtotal|overall|national|englandandwales|(all|total)?(adults|people|persons|households|respondents)|allages"
)
_RANGE = re.compile(r"(\d+)(?:(?:-|to)(\d+)|\+|andover|orover|ormore)")  # as a label's key has it
_MOST_ROWS = 5000
_AS_SHARES = "Give shares between 0 and 1, or in study.toml set `per_cent = true`."


class Groups:
    """Attributes:

    labels: A row a published rate, and a column a variable, with "" for anyone.
    rows: For each, its `rate` and `se` for one person; its `centre`, which is the rate, but half a case from 0 or 1;
        its `area` column, if it has one; and a `note`, if it is not used.
    is_group: (rows,): whether each is used, and is for a group of respondents.
    members: (groups, respondents): 1 for those in each such group.
    named: The variables that the groups name.
    context: Those of them that describe places.
    """

    def __init__(self, study: Study, measurement: Measurement) -> None:
        assert measurement.rates is not None
        self.study, self.measurement, self.doubts = study, measurement, Findings()
        self.place, self._has_answer = f"rates of '{measurement.name}'", measurement.answered > 0
        self._having: dict[tuple[str, str], np.ndarray] = {}
        ours = self._in_our_words(
            measurement.rates.drop(columns=list(FIGURES), errors="ignore"), measurement.rates["rate"]
        )
        rows = measurement.rates.reindex(columns=["rate", "se", "n"]).set_axis(ours.index)
        # Tables often give the total again under each variable. It is one figure, so is counted once.
        is_new = ~rows["rate"].reset_index().duplicated().to_numpy()
        self.labels, self.rows = ours[is_new], (rows := rows[is_new])
        rows[["rate", "se"]] /= measurement.scale.per
        if repeats := labels.repeats(rows.index[rows["rate"].notna()]):
            problem = f"The rates contradict each other, as there is more than one for {listed(repeats)}."
            raise refusal(self.place, problem, "Keep one question's and one period's rows. In study.toml, use `keep`.")

        named = named_in(self.labels)
        rows["area"] = [next((name for name in each if name not in study.survey), "") for each in named]
        rows["note"] = list(map(self._note, rows.index, named, rows["rate"], rows["area"]))
        if len(suppressed := rows.index[rows["rate"].isna()]):
            problem = f"The rate is suppressed, or rests on too few, for {listed(suppressed)}."
            self.doubts.warn(self.place, problem, "The other rows are used without it.")
        self.is_used = (rows["note"] == "").to_numpy()
        if not self.is_used.any():
            raise InputError(*(replace(doubt, level="error") for doubt in self.doubts))
        self.is_group = self.is_used & (rows["area"] == "").to_numpy()
        members = [sparse.csr_array(self._in(named[at])[None]) for at in np.flatnonzero(self.is_group)]
        self.members = sparse.vstack([sparse.csr_array((0, len(study.survey))), *members], format="csr", dtype=float)
        self.named = [name for name in self.labels if (self.labels[name][self.is_group] != "").any()]
        self.context = [name for name in self.named if name in study.areas and name not in study.all_tables]
        self._check_units()
        self._give_errors()

    def _in_our_words(self, given: pd.DataFrame, rates: pd.Series) -> pd.DataFrame:
        """Head each column as the study does, blank the words for anyone, and name the rows."""
        if len(given) > _MOST_ROWS:
            raise refusal(self.place, f"There are {len(given):,} rows.", "Keep those for one or two variables at once.")
        columns, ours, totals = dict(self.study.areas.items()) | dict(self.study.survey.items()), {}, {}
        for heading, cells in given.items():
            if (name := labels.lookup(heading, columns)) is None:
                remedy = "Head each column as the survey or `areas` does, and remove any other."
                problem = f"There is no survey or area column '{heading}'."
                raise refusal(self.place, problem, f"{labels.suggestion(heading, columns)} {remedy}")
            is_category = labels.positions(cells, columns[name].dropna().unique()) >= 0
            ours[name] = cells.mask(cells.map(labels.key).isin(_ANYONE) & ~is_category, "")
            totals[name] = ours[name].mask(cells.map(labels.plain).str.fullmatch(_TOTAL) & ~is_category, "")
        table = pd.DataFrame(totals, given.index)
        # Totals that differ cannot all be for anyone. They are then left as they are, to match nobody.
        if rates.groupby(group_names(table)).nunique().max() > 1:
            table = pd.DataFrame(ours, given.index)
        return table.set_axis(group_names(table))

    def _note(self, group: str, named: dict[str, str], rate: float, area: str) -> str:
        """Say in a few words why a row cannot be used, and warn of it; or return "" if it can."""
        if np.isnan(rate):
            return "suppressed"
        if area and len(named) > 1:
            problem = f"'{group}' is for a group within an area that the survey does not record, so is left out."
            self.doubts.warn(self.place, problem, "Give such rates as a benchmark, with `where`.")
            return "for a group within an area"
        if area:
            return self._note_on_area(group, area, named[area])
        if self._in(named).any():
            return ""
        remedy = "Merge it with another group."
        for name, label in named.items():
            for part in parts_of(label):
                if not self.having(name, part).any():
                    remedy = labels.suggestion(
                        part, sorted(map(labels.text, self.study.survey[name].dropna().unique()))
                    )
        self.doubts.warn(self.place, f"The group '{group}' matches nobody in the survey, so is left out.", remedy)
        return "matches nobody"

    def _note_on_area(self, group: str, column: str, label: str) -> str:
        """If the study lacks some of the published areas, it may well have only a part of the others."""
        studies = [each for each in (self.study, self.study.wider) if each and column in each.areas]
        areas = pd.concat([each.areas[column] for each in studies]).dropna().unique()
        parts = [label, *parts_of(label)]
        is_named = any(labels.plain(part) == labels.plain(labels.text(area)) for part in parts for area in areas)
        if is_named or any(own_names(parts, each.areas[column], each.areas) for each in studies):
            return ""
        remedy = (
            f"{labels.suggestion(label, areas)} If the study is only part of its '{column}', give it a `wider` area."
        )
        self.doubts.warn(self.place, f"The area '{group}' matches no zone, so is left out.", remedy)
        return "matches no zone"

    def _in(self, named: dict[str, str]) -> np.ndarray:
        return np.all([self._has_answer, *(self.having(name, label) for name, label in named.items())], axis=0)

    def having(self, name: str, label: str) -> np.ndarray:
        """Return (respondents,): who has a label, any of the parts of "a + b", or one within a range such as "16-24".

        Nobody does if one of the parts is nobody's, as the rate would then be put to the wrong people.
        """
        if (name, label) not in self._having:
            answers = self.study.survey[name]
            having = labels.positions(answers, [label]) == 0
            if not having.any() and _RANGE.fullmatch(labels.key(label)):
                having = _within(answers, label)
            # Try each plus in turn, since one may belong to a label, as in "65+ + 16-24".
            for plus in re.finditer(r"(?<=.)\+(?=.)", label):
                sides = label[: plus.start()].strip(), label[plus.end() :].strip()
                if not having.any() and all(self.having(name, side).any() for side in sides):
                    having = self.having(name, sides[0]) | self.having(name, sides[1])
            self._having[name, label] = having
        return self._having[name, label]

    def _check_units(self) -> None:
        measurement, scale, rows = self.measurement, self.measurement.scale, self.rows[self.is_used]
        if measurement.measure == "mean" and not measurement.is_asked:
            problem = "Published means do not say how much people differ, so no interval could be made."
            raise refusal(self.place, problem, "Give the share who are above some level.")
        if len(outside := scale.per * rows["rate"][~rows["rate"].between(scale.lowest, scale.highest)]):
            problem = (
                f"The rate for '{outside.index[0]}' is {outside.iloc[0]:g}, which no {measurement.measure} can be."
            )
            remedy = f'Are they per cents? {_AS_SHARES} For incidents per 1,000, say `measure = "incidence"`.'
            raise refusal(self.place, problem, remedy if outside.iloc[0] > 0 else "Leave a suppressed rate blank.")
        if not rows["rate"].between(scale.lowest, scale.highest, "neither").any():
            raise refusal(self.place, "Every rate is of nobody, or of everybody.", "Give rates that lie in between.")
        if scale.highest == 1 and len(vague := rows.index[rows["se"] > LARGEST_ERROR]):
            problem = f"The standard error is very large for {listed(vague)}."
            self.doubts.warn(self.place, problem, f"Is it a per cent, or are the rates too? {_AS_SHARES}")

    def _give_errors(self) -> None:
        """Give every row an `se`, by way of its effective sample. One with none takes its share of the others'.

        A rate of 0 is often published with an error of 0, which is not believed.
        """
        rows, measurement, scale = self.rows, self.measurement, self.measurement.scale

        def variance(rate: pd.Series) -> pd.Series:
            return measurement.dispersion * LINKS[measurement.measure].slope(rate)

        share = 1 / rows.groupby("area")["area"].transform("size")
        share[self.is_group] = self.members.sum(axis=1) / self._has_answer.sum()
        is_inside = rows["rate"].between(scale.lowest, scale.highest, "neither")
        sample = (variance(rows["rate"]) / rows["se"] ** 2).where(is_inside).fillna(rows["n"]).where(self.is_used)
        if sample.isna().all():
            raise refusal(self.place, "No rate that can be used has a standard error.", "Give `se` or `n`.")
        sample = sample.fillna(share * (sample / share).median()).where(self.is_used)
        half_a_case = 0.5 / np.minimum(sample + 1, len(self._has_answer) ** 2)
        rows["centre"] = scale.inside(rows["rate"], np.where(is_inside, 0, half_a_case))
        rows["se"] = np.sqrt(variance(rows["centre"]) / sample)

    @cached_property
    def benchmarks(self) -> list[Benchmark]:
        """The rows for areas, as a benchmark for each column that has any."""
        benchmarks = []
        for name in self.labels:
            if (is_of_area := self.is_used & (self.rows["area"] == name).to_numpy()).any():
                rates = self.rows.loc[is_of_area, ["centre", "se"]].rename(columns={"centre": "rate"})
                rates = self.measurement.scale.per * rates.set_axis(self.labels[name][is_of_area])
                benchmarks.append(
                    Benchmark(rates, name, label=f"the published rate for each {self.study.words.name(name)}")
                )
        return benchmarks


def _within(answers: pd.Series, label: str) -> np.ndarray:
    """Say whose number, or whole band, is in a range. Nobody's is if a band lies across one of its ends."""
    codes, distinct = pd.factorize(answers, use_na_sentinel=False)
    (low, high), (first, last) = _ends(label), np.array([_ends(answer) for answer in distinct]).T
    is_inside, overlaps = (first >= low) & (last <= high), (last >= low) & (first <= high)
    return is_inside[codes] & (is_inside == overlaps).all()


def _ends(label: object) -> tuple[float, float]:
    """Return the first and last whole numbers of a range or a number, or else NaN."""
    if ends := _RANGE.fullmatch(labels.key(label)):
        return float(ends[1]), float(ends[2] or "inf")
    number = np.floor(pd.to_numeric(labels.text(label), errors="coerce"))
    return number, number
