"""Real counts that an example study's zones are not given, for testing a population against."""

from pathlib import Path

import pandas as pd

from simcrime.common.arguments import as_path
from simcrime.study.contents import Study, require_study

_AGES = {"16-24": "16-24", "25-34": "25-34", "35-54": "35-64", "55-64": "35-64", "65-74": "65+", "75+": "65+"}
_CENSUS_AGES = {"16": "16-24", "25": "25-34", "35": "35-64", "50": "35-64", "65": "65+"}
_QUALS = {"No qual": "no quals", "Level 1": "gcse", "Level 2": "gcse", "Apprent": "a level", "Level 3": "a level"}
_QUALS |= {"Level 4": "degree", "Other q": "other"}


def unseen_table(study: Study, folder: str | Path) -> tuple[Study, pd.DataFrame] | None:
    """Return the study with its zones' own tables alone, and a real table that is finer than those; or None.

    The town has tenure by age, from its true people. A district of 2011 has qualifications by sex by age, for MSOAs.
    Any study with a table of larger areas has that. The rows are named after their geography and the columns after
    the survey's, and each row is scaled to the people that the study has there.
    """
    folder = as_path(folder, "folder")
    coarse = [name for name in require_study(study).tables if name in study.levels]
    if (people := folder / "truth" / "people.parquet").exists():
        real = true_counts(pd.read_parquet(people), ["tenure", "age_band"])
    elif (real := real_qualifications(folder)) is not None:
        study = with_broad_ages(study)
    elif coarse and study.zone_tables:
        real = study.tables[coarse[0]].rename_axis(index=study.levels[coarse[0]], columns=coarse[0])
    else:
        return None
    sizes = study.sizes.groupby(study.groups(real.index.name)).sum()
    shares = real.div(real.sum(axis=1), axis=0).loc[sizes.index]
    return study.select(tables=study.zone_tables), shares.mul(sizes, axis=0).fillna(0).rename_axis(real.index.name)


def true_counts(people: pd.DataFrame, variables: list[str]) -> pd.DataFrame:
    counts = people.groupby(["zone", *variables], observed=True).size().unstack(variables, fill_value=0)
    return counts.set_axis(counts.index.astype(str))


def with_broad_ages(study: Study) -> Study:
    """Add the age bands that both the survey and the real cross-tabulation can be put into."""
    return study.replace(survey=study.survey.assign(broad_age=study.survey["age"].astype(str).map(_AGES)))


def real_qualifications(folder: Path) -> pd.DataFrame | None:
    """Return the census's qualification by sex by age for MSOAs, in the study's categories."""
    if not (path := folder / "validation" / "qualification_by_sex_by_age.csv").exists():
        return None
    table = pd.read_csv(path, index_col=0).rename_axis("msoa")
    parts = [column.split("; ") for column in table]
    cells = [(_QUALS[level[:7]], sex.lower()[:-1], _CENSUS_AGES[age[4:6]]) for sex, age, level in parts]
    table.columns = pd.MultiIndex.from_tuples(cells, names=["quals", "sex", "broad_age"])
    return table.T.groupby(level=table.columns.names).sum().T
