"""Who an area's cases are: each category's share of them, beside its share of the residents.

A category's share of the cases is its share of the residents, times its rate, over the area's rate. Its error has those
two parts. The rates are subgroups of the one model, so what they have in common cancels. The share of residents is
certain for a category of the zones' own tables, and is otherwise estimated as any outcome would be.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from simcrime.common import labels
from simcrime.common.arguments import as_list
from simcrime.errors import listed, refusal
from simcrime.estimation.area_effects import SEGREGATION, TABLES
from simcrime.estimation.draws import Draws, Totals, limits, or_nan
from simcrime.estimation.estimator import FEW_RESPONDENTS, Estimator
from simcrime.estimation.options import Options
from simcrime.study.areas import Areas
from simcrime.study.contents import Study
from simcrime.study.kinds import household_numbers

NO_ANSWER = "(no answer)"
_MOST_CATEGORIES = 60  # as many as a cross-tabulation has, and fewer than years of age
_ALIKE = "The intervals suppose that place acts alike on every category. If it does not, they are too narrow."
_CERTAIN = 3e-4  # of one person's SD: a share's standard error that is smaller is only the rounding of a fit
_MEMBER = "\0member"  # a survey column, by a name that no real one has


def categories_of(study: Study, given: object) -> pd.DataFrame:
    """Return each respondent's category of each column. Those with none have their own, so that the parts add up."""
    categories = {}
    for name in as_list(given):
        is_of_places = labels.lookup(name, study.context) or not labels.lookup(name, study.survey.columns)
        if is_of_places and (column := labels.lookup(name, study.areas.columns)):
            problem = f"'{column}' describes places, and a profile is of people."
            raise refusal("profile", problem, f'Use the `count` of `estimate`, with `by="{column}"`.')
        answers = study.survey[study.column(name, "profile")].astype("category")
        if column := _context_behind(study, answers):
            problem = f"'{answers.name}' follows from '{column}', so says where each respondent was interviewed."
            raise refusal("profile", problem, f'Use the `count` of `estimate`, with `by="{column}"`.')
        if answers.isna().any():
            answers = answers.cat.add_categories(NO_ANSWER).fillna(NO_ANSWER)
        categories[answers.name] = answers
    if not categories:
        raise refusal("profile", "No column is named.", labels.suggestion("", study.tables))
    frame = pd.DataFrame(categories)
    if (count := len(frame.drop_duplicates())) > _MOST_CATEGORIES:
        problem = f"There are {count:,} categories of {listed(frame)}, and the most is {_MOST_CATEGORIES}."
        raise refusal("profile", problem, "Group them, under [recode] in study.toml.")
    return frame


def _context_behind(study: Study, answers: pd.Series) -> str | None:
    """Return any context variable that decides a column, as `rurality` does the codes that it was made from."""
    for name in study.context if answers.name not in study.all_tables and answers.nunique() > 1 else []:
        context = study.survey.get(labels.lookup(name, study.survey.columns))
        has_repeats = context is not None and context.nunique() * _MOST_CATEGORIES <= len(context)
        if has_repeats and (answers.groupby(context, observed=True).nunique() <= 1).all():
            return name
    return None


def profile_of(
    estimator: Estimator, by_kind: sparse.csr_array, areas: Areas, categories: pd.DataFrame, options: Options
) -> pd.DataFrame:
    """Return what `profile` does. The arrays here are (categories, areas)."""
    about = estimator.measurement
    if (about.answers * about.answered < 0).any():
        problem = "It has values below 0, so a share of its total would mean nothing."
        raise refusal(f"outcome '{about.name}'", problem, "Use `estimate`, with `where` for each category.")
    grouped = categories[about.base > 0].groupby(list(categories), observed=True)
    names, number = grouped.size().index, grouped.ngroup().reindex(categories.index).to_numpy()
    members = [number == each for each in range(len(names))]
    answers = np.array([np.count_nonzero(about.answered[each]) for each in members])
    has_answers, doubts = answers > 0, []
    if not has_answers.all():
        problem = f"Nobody in {listed(labels.flat(names[~has_answers]))} has an answer to '{about.name}'."
        doubts.append(f"profile: {problem} They are given their area's own rate, as in `estimate`, and no interval.")
    if len(few := names[has_answers & (answers < FEW_RESPONDENTS)]):
        problem = f"Under {FEW_RESPONDENTS} respondents answered in each of {listed(labels.flat(few))}"
        doubts.append(f"profile: {problem}, so those rows may be far out. Merge them with others.")

    headline = estimator.table(estimator.zones, by_kind, areas)
    parts = estimator.among(each if is_known else True for each, is_known in zip(members, has_answers, strict=True))
    estimator.check_categories(list(categories), parts)
    # One year's luck is a category's own, so is kept out of the joint draws.
    totals, draws = zip(*(part.draws(_without_luck(part.zones), areas) for part in parts), strict=True)
    rates = np.array([part.rate(each) for part, each in zip(parts, totals, strict=True)])
    rates = np.where(np.isnan(rates), headline["rate"] / about.scale.per, rates).clip(0)
    bases = np.array([each.base for each in totals])
    is_uncounted = _are_uncounted(estimator, parts)
    is_of_all_people = about.is_of_everyone and about.counts == "people" and not estimator.study.household_tables
    if is_of_all_people and has_answers.all() and not is_uncounted.any():  # the census counts each category
        residents, of_residents = bases / or_nan(bases.sum(axis=0)), 0 * bases
    else:
        residents, of_residents = _residents(estimator, areas, members, options)
    bases[~has_answers] = (residents * headline["base"].to_numpy())[~has_answers]
    cases = np.nan_to_num(rates * bases)
    total = or_nan(cases.sum(axis=0))
    share = cases / total

    columns = {"count": np.nan_to_num(share * headline["count"].to_numpy()), "share": share}
    columns |= {"lower": np.nan * share, "upper": np.nan * share, "residents": bases / or_nan(bases.sum(axis=0))}
    columns |= {"residents_lower": np.nan * share, "residents_upper": np.nan * share}
    if estimator.interval:
        of_homes = is_uncounted[:, None] * _variance_of_homes(estimator, areas, residents)
        of_residents = np.sqrt(of_residents**2 + of_homes)
        of_rates = _of_rates(draws, bases / total, share)
        of_places = _variance_of_places(estimator, parts, areas, share, is_uncounted) / total**2
        # An error in the log odds of being a resident is the same error in the log odds of being a case.
        of_mix = np.nan_to_num(of_residents * share * (1 - share) / or_nan(residents * (1 - residents)))
        error = np.where(has_answers[:, None], np.sqrt(of_rates**2 + of_mix**2 + of_places), np.nan)
        # A category may have had no cases by chance. Its sample is put in terms of its share.
        sample = np.array([part.respondents(part.effective_sample(by_kind, areas)) for part in parts])
        sample = np.where(
            (bases > 0) & (sample > 0) & (about.measure != "mean"), sample * total / or_nan(bases), np.inf
        )
        columns["lower"], columns["upper"] = _limits(share, error, sample, estimator.interval)
        ends = _limits(columns["residents"], of_residents, np.inf, estimator.interval)
        columns["residents_lower"], columns["residents_upper"] = ends

    index = pd.merge(areas.names.to_frame(False, name=0), names.to_frame(False).astype(object), how="cross")
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})
    table.index = pd.MultiIndex.from_frame(index, names=[areas.names.name, *names.names])
    assumptions = [_ALIKE] * (estimator.area_effects.source != TABLES)
    table.attrs = estimator.description | {"unit": "share of cases"} | estimator.about(areas, doubts, assumptions)
    return table


def _without_luck(zones: Totals) -> Totals:
    return replace(zones, luck=0 * zones.luck)


def _variance_of_places(
    estimator: Estimator, parts: list[Estimator], areas: Areas, share: np.ndarray, is_uncounted: np.ndarray
) -> np.ndarray:
    """Return the variance of a category's cases, less its share of everyone's, that the joint draws leave out.

    An area's effect is the same for all its categories, so mostly cancels. Its zones' effects do not, as far as the
    categories live in different zones. Nor does one year's luck. And where held-out tables are the evidence, each
    category has an area effect of its own, because in the census it does. docs/results.md has that measurement.
    """
    effects, squares = estimator.area_effects, areas.shares.power(2)
    own = np.array([part.zones.exposure for part in parts]) * (effects.sd or 0)
    everyones = own.sum(axis=0)
    of_own, of_everyones = (squares @ own.T**2).T, squares @ everyones**2
    of_zones = of_own - 2 * share * (squares @ (own * everyones).T).T + share**2 * of_everyones
    # The fit spreads a category more evenly than it really is, unless the zones' own tables count it.
    of_zones += np.outer(is_uncounted, of_everyones) * SEGREGATION * share * (1 - share)

    apart = np.array([areas.shares @ part.zones.luck for part in parts])
    if effects.source == TABLES:
        within = effects.shares(areas)[1]
        apart += within * (areas.shares @ own.T).T ** 2 + (1 - within) * of_own
    return of_zones.clip(0) + (1 - share) ** 2 * apart + share**2 * (apart.sum(axis=0) - apart)


def _are_uncounted(estimator: Estimator, parts: list[Estimator]) -> np.ndarray:
    """Say whether the zones' own tables leave each category's size open. One of households does not count people."""
    study, kinds = estimator.study, estimator.kinds
    counting = study.all_tables if estimator.measurement.counts == "households" else study.tables
    kind = kinds.of_tables(table for table in kinds.tables_at(study, None) if kinds.names[table] in counting).kind_of
    has_kind = np.array([np.bincount(kind, part.measurement.base) > 0 for part in parts])
    return (has_kind & (has_kind.sum(axis=0) > 1)).any(axis=1)


def _variance_of_homes(estimator: Estimator, areas: Areas, residents: np.ndarray) -> np.ndarray:
    """Return the variance of shares of people that are known only through their households, whose sizes vary."""
    study = estimator.study
    if study.household_tables.keys().isdisjoint(estimator.kinds.names) or estimator.measurement.counts != "people":
        return 0 * residents
    sizes, homes = np.bincount(household_numbers(study)), areas.shares @ study.households.to_numpy()
    return sizes.var() / sizes.mean() ** 2 * residents * (1 - residents) * (1 / or_nan(homes) + 1 / len(sizes))


def _residents(
    estimator: Estimator, areas: Areas, members: list[np.ndarray], options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Return each category's share of the residents, and its standard error. Neither depends on the outcome."""
    flags = {f"{_MEMBER}{at}": each.astype(int) for at, each in enumerate(members)}
    study = estimator.study.replace(survey=estimator.study.survey.assign(**flags))
    has_evidence = estimator.area_effects.misses is not None
    plain = {"context": False, "neighbourhood": False, "benchmark": False, "measure": None, "held_out": has_evidence}
    if estimator.measurement.is_of_census or estimator.measurement.has_own_weight:
        plain["base"] = None  # the survey may not say who shares a household
    options = replace(options, **{"base": estimator.measurement.counts} | plain)  # type: ignore[arg-type]
    shares, errors = [], []
    for name in flags:
        of_category = Estimator(replace(estimator.people, study=study), name, options)
        totals, draws = of_category.draws(of_category.zones, areas)
        shares.append(of_category.rate(totals))
        errors.append(draws.error if draws else 0 * totals.rate)
    share, error = np.array(shares), np.array(errors)
    return share, np.where(error > _CERTAIN * np.sqrt(share * (1 - share)), error, 0)


def _of_rates(draws: tuple[Draws | None, ...], weights: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the standard errors that the categories' rates give their shares. `weights` turn a rate into a share."""
    drawn = [each for each in draws if each]

    def errors_of(rows: slice) -> np.ndarray:
        errors = weights[:, rows, None] * np.nan_to_num([each.of(rows) for each in drawn])
        return (errors - share[:, rows, None] * errors.sum(axis=0)).transpose(1, 2, 0)

    return drawn[0].standard_error(errors_of).T


def _limits(share: np.ndarray, error: np.ndarray, sample: np.ndarray | float, level: float) -> list[np.ndarray]:
    """A share that is certain has an interval of no width."""
    ends = limits("prevalence", share, error, np.broadcast_to(sample, share.shape), level)
    return [end.round(12) for end in ends]
