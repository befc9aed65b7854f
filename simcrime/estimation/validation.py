"""Scoring a study on its own tables."""

import numpy as np
import pandas as pd

from simcrime.adjust import adjust_tables
from simcrime.common.arguments import checked_flag
from simcrime.common.arrays import summing_matrix
from simcrime.errors import counted, refusal
from simcrime.estimation.options import By, Options
from simcrime.fitting.evaluate import fit_statistics
from simcrime.fitting.population import Population
from simcrime.study.contents import Study
from simcrime.study.kinds import person_kinds
from simcrime.study.outcomes import Benchmark


def validate(
    study: Study | Population,
    by: By = None,
    *,
    context: bool | list[str] = False,
    neighbourhood: bool = False,
    benchmark: Benchmark | bool | None = None,
    held_out: bool = True,
) -> pd.DataFrame:
    """Hold out each table in turn, predict it from the rest as an outcome would be, and score that against the census.

    Any variable that the table shares with another is held out too, or the other would give it away.

    Args:
        by: The larger areas for `shared`. By default wards, or else the whole study.
        context, neighbourhood: As in `estimate`.
        benchmark: Its areas' own misses are left out of `area_sd` and `shared`, as they are in an interval.
            True for the study's only one.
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
    if not isinstance(benchmark, Benchmark) and checked_flag(benchmark, "benchmark"):
        if len(study.benchmarks) != 1:
            problem = f"The study has {counted(len(study.benchmarks), 'benchmark')}, and no outcome is named here."
            raise refusal("benchmark", problem, "Give the Benchmark itself.")
        (benchmark,) = study.benchmarks.values()
    groups = study.groups(by if by is not None else "ward" if "ward" in study.areas else "all")
    options = Options(context=context, neighbourhood=neighbourhood)
    misses = holding_out.misses(study, options, benchmark if isinstance(benchmark, Benchmark) else None, of_tables=True)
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


def _misplaced(study: Study, name: str, rest: Study) -> dict[str, float]:
    from simcrime.methods.expected_people import People

    real, kinds = study.tables[name], person_kinds(rest)
    mix_of_kind = summing_matrix(kinds.kind_of, kinds.share) @ study.filter_matrix([name]).to_numpy()
    made = np.vstack([people @ mix_of_kind for _, people in People.expected(rest, kinds).batches()])
    citywide = np.outer(real.sum(axis=1), real.sum() / real.sum(axis=None))
    guesses = {"misplaced %": made, "with the citywide mix %": citywide}
    return {words: fit_statistics(real, real * 0 + guess)["percent_ce"] for words, guess in guesses.items()}
