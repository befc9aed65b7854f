"""Scoring a study on its own tables, and on its published rates."""

import numpy as np
import pandas as pd

from simcrime.adjust import adjust_tables
from simcrime.common.arguments import checked_flag
from simcrime.common.arrays import summing_matrix
from simcrime.errors import refusal, warn
from simcrime.estimation.options import By, Options
from simcrime.fitting.evaluate import fit_statistics
from simcrime.fitting.population import Population
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.measurement import Measurement
from simcrime.study.outcomes import Benchmark, chained


def validate(
    study: Study | Population,
    by: By = None,
    *,
    context: bool | list[str] = False,
    neighbourhood: bool = False,
    benchmark: Benchmark | list[Benchmark] | bool | None = None,
    held_out: bool = True,
) -> pd.DataFrame:
    """Hold out each table in turn, predict it from the rest as an outcome would be, and score that against the census.

    Any variable that the table shares with another is held out too, or the other would give it away.

    Args:
        by: The larger areas for `shared`. By default wards, or else the whole study.
        context, neighbourhood: As in `estimate`.
        benchmark: Its areas' own misses are left out of `area_sd` and `shared`, as they are in an interval.
            True for the study's first. Of a list, the first is used.
        held_out: Changes nothing. It is taken so that `best_options` can be passed on.

    Returns:
        A row a table. `misplaced %` of its people are put in a wrong category by the residents alone, and
        `with the citywide mix %` by giving every zone the same shares. The rest are for its most even `category`, under
        the chosen model: the `correlation` with the census; the share of the real `spread` that is kept; the `rmse` in
        percentage points; `area_sd`, the miss in log odds beyond chance; and `shared`, how alike two zones' misses are
        within one larger area.
    """
    from simcrime.estimation import held_out as holding_out
    from simcrime.estimation.overlaps import by_variable

    study = study.adjustment.study if isinstance(study, Population) else adjust_tables(study).study
    if isinstance(benchmark, list | tuple):
        benchmark = chained(benchmark, "benchmark")
    if not isinstance(benchmark, Benchmark) and checked_flag(benchmark, "benchmark"):
        if not study.benchmarks:
            raise refusal("benchmark", "The study has 0 benchmarks.", "Give the Benchmark itself.")
        benchmark = next(iter(study.benchmarks.values()))
    groups = study.groups(by if by is not None else "ward" if "ward" in study.areas else "all")
    options = Options(context=context, neighbourhood=neighbourhood)
    misses = holding_out.HeldOut(study, options, of_tables=True).misses(
        benchmark if isinstance(benchmark, Benchmark) else None
    )
    if misses is None:
        remedy = "Add another table for the zones, whose columns do not overlap."
        raise refusal("validate", "No table can be held out, and predicted from the rest.", remedy)
    seen, predicted = misses.seen, misses.predicted
    variables = by_variable(study.select(tables=study.zone_tables))
    rests = {name: holding_out.without(variables, study.survey[name]) for name in misses.categories}
    table = pd.DataFrame({name: _misplaced(study, name, rest) for name, rest in rests.items()}).T
    table["category"] = pd.Series(misses.categories)
    table["correlation"] = {name: seen.assign(other=predicted[name]).corr().loc[name, "other"] for name in seen}
    table["spread"] = predicted.std() / seen.std()
    table["rmse"] = 100 * np.sqrt(((predicted - seen) ** 2).mean())
    table["area_sd"] = np.sqrt(misses.variance)
    table["shared"] = misses.shared_by_table(groups)
    return table.rename_axis("held out")


def published_fit(study: Study | Population, outcome: str) -> pd.DataFrame:
    """Say which of an outcome's published rates are used, and how well the model meets each.

    Returns:
        A row a group: its `published` rate and `se`; the `model`'s rate; the `miss`, in standard errors; and a `note`
        of why a row is not used. Rows are meant to be missed a little, as they have errors of their own.
    """
    from simcrime.estimation.estimator import Estimator
    from simcrime.methods.expected_people import People

    study = study.study if isinstance(study, Population) else adjust_tables(study).study
    if Measurement(study, outcome).rates is None:
        remedy = "Name a `file` under its [outcomes.NAME] in study.toml, or give its Outcome some `rates`."
        raise refusal(f"outcome '{outcome}'", "It has no published rates by group.", remedy)
    estimator = Estimator(People.expected(study, person_kinds(study)), outcome, Options(interval=None))
    assert estimator.published
    warn(estimator.caveats)
    table = estimator.published.table({shift.frame.own.name: shift.after for shift in estimator.shifts})
    table.attrs = estimator.description
    return table


def _misplaced(study: Study, name: str, rest: Study) -> dict[str, float]:
    from simcrime.methods.expected_people import People

    real, kinds = study.tables[name], person_kinds(rest)
    mix_of_kind = summing_matrix(kinds.kind_of, kinds.share) @ study.filter_matrix([name]).to_numpy()
    made = np.vstack([people @ mix_of_kind for _, people in People.expected(rest, kinds).batches()])
    citywide = np.outer(real.sum(axis=1), real.sum() / real.sum(axis=None))
    guesses = {"misplaced %": made, "with the citywide mix %": citywide}
    return {words: fit_statistics(real, real * 0 + guess)["percent_ce"] for words, guess in guesses.items()}
