"""Matching a survey to the census tables by label, and finding the respondents who can be used.

`matched_survey` indexes the survey by id, and spells the answers for each table as that table's columns are spelt. A
survey column that has a table is called a constraint. Respondents who lack a constraint or a weight are left out
(complete-case analysis), with a note of how many. `report_homes` and `report_coverage` then warn of anything in the
survey that does not suit the zones or the tables.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from simcrime import limits
from simcrime.common import labels
from simcrime.common.arguments import require_type
from simcrime.common.conditions import likely_missing_codes
from simcrime.errors import Findings, counted, listed, refusal

RESERVED = ("id", "weight", "cluster", "household")  # survey columns with a role of their own
_MOST_REPORTED = 5  # bad values of one column
_USUAL_HEADINGS = {"weight": re.compile(r".*(wg?t|wght)\d*|wg?t_.*"), "cluster": re.compile(r"psu")}
_OUTLYING = 20  # a weight such as 999, at this many times the largest of the rest, is likely to be a missing code
_MISSPELT = 0.82  # how alike two headings are, from 0 to 1, if they differ by one letter
_LARGEST_HOUSEHOLD, _LARGEST_MEAN = 20, 8  # people; the most that is believable of one household, and of the average
_OWN_NUMBERS = "give each household a number of its own, as by joining its area's code to it in a spreadsheet."


def matched_survey(
    survey: pd.DataFrame,
    categories: Mapping[str, Sequence[str]],
    sources: Mapping[str, str],
    findings: Findings,
    *,
    whole_households: bool,
    places: Sequence[str | None],
    counts_households: bool,
) -> pd.DataFrame:
    """Return the respondents who can be used, with a categorical column named after each table.

    Args:
        categories: For each table, the answers that its survey column may hold.
        sources: What messages call the survey and each table.
        whole_households: Whether to leave out the whole of a household if any of its members is left out.
        places, counts_households: As in `_with_distinct_households`.
    """
    where = sources["survey"]
    survey = _indexed_by_id(survey, where)
    constraints = []
    for table, choices in categories.items():
        with findings.catching():
            column = labels.find(table, survey.columns, "column for the table", where)
            survey = survey.rename(columns={column: table})
            survey[table] = _as_categories(survey[table], choices, where, sources[table])
            constraints.append(table)
    _warn_of_likely_headings(survey.columns.difference(constraints), where, findings)
    if "household" in survey and "household" not in constraints:
        survey = _with_distinct_households(survey, places, counts_households, where, findings)
    usable = _with_every_constraint(survey[constraints], where, findings)
    if "weight" in survey:
        usable = _with_a_weight(survey["weight"], usable, where, findings)
    if whole_households:
        usable = _in_intact_households(survey, usable, where, findings)
    if not usable.any():
        raise refusal(where, "No respondent has a weight and every constraint.", "Check the recodes and weights.")
    survey = survey[usable]
    return survey.assign(weight=labels.as_numbers(survey["weight"])) if "weight" in survey else survey


def _indexed_by_id(survey: pd.DataFrame, where: str) -> pd.DataFrame:
    """Index the survey by id, as text, in an order that does not depend on the file's."""
    require_type(survey, pd.DataFrame, where, "Give a DataFrame. simcrime.read_survey reads one from a file.")
    if survey.empty:
        raise refusal(where, "The survey has no respondents.", "Give a row for each respondent.")
    limits.require_within(len(survey), limits.RESPONDENTS, "respondents", where, "Use a sample of them.")
    survey = survey.rename(columns=_heading)
    if repeats := labels.repeats(survey.columns):
        raise refusal(where, f"Columns are listed twice: {listed(repeats)}.", "Rename or remove one.")
    if "id" in survey:
        survey = survey.set_index("id")
    elif survey.index.name is None and pd.api.types.is_integer_dtype(survey.index):
        row_numbers = survey.index if survey.index.is_unique else pd.RangeIndex(len(survey))
        survey = survey.set_axis(row_numbers + 1)
    ids = labels.texts(survey.index).rename("id")
    if (ids == "").any():
        raise refusal(where, f"Respondent {np.argmax(ids == '') + 1} has no id.", "Give each respondent one.")
    if ids.has_duplicates:
        repeats = list(ids[ids.duplicated()].unique())
        raise refusal(where, f"Respondent ids are repeated: {listed(repeats)}.", "Give each respondent their own.")
    by_text = ids.argsort()
    lengths = ids.str.len().to_numpy()[by_text]
    shortest_first = by_text[np.argsort(lengths, kind="stable")]  # so that 9 comes before 10
    return survey.set_axis(ids).iloc[shortest_first]


def _heading(name: object) -> str:
    """Return a column's heading as text. One with a role of its own is put in lower case, so 'Weight' is `weight`."""
    return labels.key(name) if labels.key(name) in RESERVED else labels.text(name)


def _as_categories(values: pd.Series, categories: Sequence[str], where: str, table: str) -> pd.Categorical:
    """Spell a survey column as its table does. Blank and 'NA' are missing, unless the table has such a column."""
    codes = labels.positions(values, categories)
    strays = values[codes < 0].dropna().astype(object).value_counts()
    unknown = [value for value in strays.index if labels.key(value) not in labels.MISSING]
    column = f"{where}, column '{values.name}'"
    findings = Findings()
    for value in unknown[:_MOST_REPORTED]:
        findings.error(
            f"{column}, respondent '{values.index[values == value][0]}'",
            f"'{labels.text(value)}' ({counted(strays[value], 'respondent')}) is not a column of {table}.",
            f"{labels.suggestion(value, categories)} Correct it, recode it or declare it `missing` in study.toml.",
        )
    if others := unknown[_MOST_REPORTED:]:
        findings.error(column, f"Nor are {listed(others)}.", "Recode the column.")
    findings.raise_errors()
    return pd.Categorical.from_codes(codes, categories=pd.Index(categories, dtype="str"))


def _warn_of_likely_headings(columns: pd.Index, where: str, findings: Findings) -> None:
    """Warn of a column that looks like the weights or the clusters, but is not headed `weight` or `cluster`.

    Weights under a heading such as 'indivwgt' would be ignored, and nothing in the results would show it.
    """
    others = [name for name in columns if labels.key(name) != "height"]  # one letter from "weight", but no slip
    for role, usual in _USUAL_HEADINGS.items():
        by_custom = next((name for name in others if usual.fullmatch(labels.key(name))), None)
        near = by_custom or labels.nearest(role, others, _MISSPELT)
        if role not in columns and near is not None:
            remedy = f'If it should be, rename it, or set `{role} = "{near}"` under [survey] in study.toml.'
            findings.warn(where, f"There is no column '{role}', and '{near}' is not taken for it.", remedy)


def report_strata(survey: pd.DataFrame, strata: str | None, where: str, findings: Findings) -> None:
    """Warn of blank strata, and of strata that are not named though clusters seem to be numbered within them."""
    if strata and (blank := int(survey[strata].isna().sum())):
        problem = f"'{strata}' is blank for {counted(blank, 'respondent')}, who are taken to be one stratum."
        findings.warn(where, problem, "Fill it in if you can.")
    likely = [name for name in survey if "strat" in labels.key(name)] if "cluster" in survey and not strata else []
    for name in likely:
        if survey.groupby("cluster")[name].nunique().max() > 1:
            problem = f"One number for a cluster occurs in several of '{name}', so intervals may be far too narrow."
            findings.warn(where, problem, f'If it holds the strata, set `strata = "{name}"` under [survey].')


def _with_distinct_households(
    survey: pd.DataFrame, places: Sequence[str | None], counts_households: bool, where: str, findings: Findings
) -> pd.DataFrame:
    """Warn of household numbers that occur in several places, as a household cannot.

    If most respondents have such a number, the numbers start again in each place. Household 3 of cluster 12 is then
    renamed "3 in 12". A few are more likely to be mistyped, and are left as they are.

    Args:
        places: The columns that say where a respondent lives: cluster, stratum and zone. Any may be None, or absent.
        counts_households: Whether the study counts households. If not, the column may mean something else, such as a
            type of household, and so is never changed.
    """
    household = survey["household"]
    columns = [labels.lookup(name, survey.columns) for name in places if name]
    homes = pd.DataFrame({name: labels.as_text(survey[name]) for name in columns if name}, survey.index)
    in_several = homes.groupby(household).transform("nunique") > 1  # (respondents, places)
    is_repeated, spanned = in_several.any(axis=1), homes.columns[in_several.any()]
    if not is_repeated.any():
        return survey
    numbers = listed(map(labels.text, household[is_repeated].unique()), 3)
    problem = f"Some household numbers ({numbers}) occur under more than one {listed(spanned)}."
    if not counts_households or is_repeated.sum() <= household.count() / 2:
        problem += " Everyone with one number is taken to live together, so counts of households may be wrong."
        findings.warn(where, problem, f"Correct any row that is mistyped. If numbers repeat, {_OWN_NUMBERS}")
        return survey
    renamed = labels.as_text(household).str.cat(homes[spanned].fillna("blank"), sep=" in ")
    problem += f" The numbers are taken to start again in each, which gives {counted(renamed.nunique(), 'household')}."
    findings.warn(where, problem, "If that is right, nothing need be done. If not, correct those columns.")
    return survey.assign(household=renamed)


def report_large_households(survey: pd.DataFrame, size: str | None, where: str, findings: Findings) -> None:
    """Warn of households with more rows than can be believed, or than the column `size` says that they have."""
    rows = survey.groupby("household")["household"].transform("size")
    if size:
        stated = labels.as_numbers(survey[size])
        is_too_large, than = (rows > stated) & (stated >= 1), f"'{size}' says"
    else:
        are_all_large = survey["household"].value_counts().mean() > _LARGEST_MEAN
        is_too_large, than = rows > (_LARGEST_MEAN if are_all_large else _LARGEST_HOUSEHOLD), "is likely"
    if is_too_large.any():
        largest = rows[is_too_large].idxmax()
        households = counted(survey["household"][is_too_large].nunique(), "household")
        example = f"'{labels.text(survey['household'][largest])}' has {rows[largest]:,.0f}"
        problem = f"There are more respondents than {than} in {households}: {example}."
        findings.warn(where, f"{problem} Counts of households may be wrong.", f"If numbers repeat, {_OWN_NUMBERS}")


def _with_every_constraint(answers: pd.DataFrame, where: str, findings: Findings) -> pd.Series:
    """Return (respondents,): whether each has an answer for every table."""
    complete = answers.notna().all(axis=1)
    if not complete.all():
        gaps = answers.isna().sum()
        detail = ", ".join(f"{name} {people:,}" for name, people in gaps[gaps > 0].items())
        findings.note(where, f"Left out {counted((~complete).sum(), 'respondent')} with a missing value ({detail}).")
    return complete


def _with_a_weight(given: pd.Series, usable: pd.Series, where: str, findings: Findings) -> pd.Series:
    """Return (respondents,): whether each is `usable`, and also has a weight above 0."""
    weighted = usable & (usable_weights(given, f"{where}, column 'weight'", findings) > 0)
    if left_out := int(usable.sum() - weighted.sum()):
        findings.note(where, f"Left out {counted(left_out, 'respondent')} whose weight is zero or missing.")
    return weighted


def usable_weights(given: pd.Series, where: str, findings: Findings) -> np.ndarray:
    """Return (respondents,) weights, with NaN for a blank. Report any that is no weight, or may be a code."""
    weight = labels.as_numbers(given)
    is_weight = (weight >= 0) & (weight < np.inf)
    wrong = [(who, value) for who, value in given[~is_weight].items() if labels.key(value) not in labels.MISSING]
    for who, value in wrong[:_MOST_REPORTED]:
        place = f"{where}, respondent '{who}'"
        findings.error(place, f"'{value}' is not a weight.", "Put a number of 0 or more there, or leave it blank.")
    codes = likely_missing_codes(weight[is_weight])
    if codes and codes[0] > _OUTLYING * weight[weight < codes[0]].max():
        problem = f"{listed(map(labels.text, codes))} is far above every other weight."
        findings.warn(where, problem, "If it stands for no weight, leave it blank.")
    return weight


def _in_intact_households(survey: pd.DataFrame, usable: pd.Series, where: str, findings: Findings) -> pd.Series:
    """Return (respondents,): whether everyone in each respondent's household is `usable`."""
    labels.find("household", survey.columns, "column, which household tables need, called", where)
    intact = usable.groupby(survey["household"]).transform("all")
    intact = intact.fillna(False).astype(bool)  # someone with no household is left out
    if left_out := int((usable & ~intact).sum()):
        findings.note(where, f"Left out {counted(left_out, 'more respondent')} from incomplete households.")
    return intact


def report_homes(homes: pd.Series, zones: pd.Index, where: str, findings: Findings) -> None:
    """Report respondents whose home zone is not in the study.

    Some may live outside it. If all do, the survey's codes are probably for other zones, such as another census's.
    """
    elsewhere = homes[labels.positions(homes, zones) < 0]
    where = f"{where}, column '{homes.name}'"
    if len(elsewhere) == len(homes):
        problem = (
            f"No respondent lives in a zone of the study: it has {listed(homes.unique(), 2)}, and not '{zones[0]}'."
        )
        findings.warn(where, problem, "It serves only as a cluster. Check that the codes are of the same census.")
    elif len(elsewhere):
        problem = f"It is blank, or outside the study, for {counted(len(elsewhere), 'respondent')}."
        findings.note(where, problem, "They still inform the model.")


def report_coverage(table: pd.DataFrame, answers: pd.Series, fills: np.ndarray, where: str, findings: Findings) -> None:
    """Report respondents who fill none of a table's columns, or several, and columns that nobody fills.

    Args:
        fills: (answers, columns), as `Study.patterns` gives it.
    """
    respondents = by_value(answers)
    columns_filled = fills.sum(axis=1)
    if nowhere := int(respondents[columns_filled == 0].sum()):
        problem = f"No column holds {counted(nowhere, 'respondent')}."
        findings.warn(where, problem, "They can be placed, but add nothing to this table.")
    in_several = respondents * (columns_filled > 1)
    if in_several.any():
        example = listed(table.columns[fills[in_several.argmax()] > 0])
        problem = f"Two or more columns, such as {example}, both hold {counted(int(in_several.sum()), 'respondent')}."
        findings.warn(where, problem, "They count in each. Narrow the filters if that is wrong.")
    unfilled = ~fills[respondents > 0].any(axis=0)
    for category, people in table.loc[:, unfilled].sum().items():
        column = f"{where}, column '{category}'"
        problem = f"No respondent fills this category, which holds {people:,} people."
        if people:
            if_not_covered = "If the survey does not cover them, as with children, leave it out with `columns`."
            findings.warn(column, problem, f"They will show as error. {if_not_covered} Or merge it with a neighbour.")
        else:
            findings.note(column, problem)


def by_value(answers: pd.Series) -> np.ndarray:
    """Return (answers,): the number of respondents who gave each possible answer in a table's survey column."""
    return answers.value_counts(sort=False).to_numpy()
