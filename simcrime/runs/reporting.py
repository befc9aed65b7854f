"""The estimates and the list of people that `simcrime run` can add to a run."""

from collections.abc import Iterator, Sequence

import pandas as pd

from simcrime.common.arrays import batches
from simcrime.errors import refusal
from simcrime.estimation.options import Options
from simcrime.estimation.rates import with_best
from simcrime.population import Population
from simcrime.population.listing import list_people
from simcrime.study.kinds import person_kinds
from simcrime.study.naming import with_names
from simcrime.synthesis import Job

_PEOPLE_AT_ONCE = 100_000  # rows of people.csv


class Reporter:
    """Makes estimates.csv and people.csv for each batch. It objects to its options before any fitting."""

    def __init__(
        self, job: Job, outcomes: Sequence[str], options: Options, *, expand: bool, best: bool = False
    ) -> None:
        if expand and not job.method.whole_people:
            raise refusal("--expand", "These weights are fractions of people.", "Add `--integerise trs`.")
        self.expand = expand
        self.models = [
            (outcome, with_best(job.study, outcome, options) if best else options)
            for outcome in dict.fromkeys(outcomes)
        ]
        self.estimators = []
        if outcomes:
            from simcrime.estimation.assembly import assemble

            self.kinds = person_kinds(job.study, job.method.tables(job.study))
            self.estimators = [assemble(job.study, self.kinds, outcome, model) for outcome, model in self.models]

    @property
    def descriptions(self) -> list[dict[str, object]]:
        return [estimator.description for estimator in self.estimators]

    @property
    def caveats(self) -> list[str]:
        return list(dict.fromkeys(caveat for estimator in self.estimators for caveat in estimator.caveats))

    @property
    def notes(self) -> list[str]:
        """Say what each estimate draws on, and assumes."""
        lines = [f"'{each.measurement.name}' is estimated from {each.in_words}." for each in self.estimators]
        assumptions = [assumption for estimator in self.estimators for assumption in estimator.assumptions]
        return [*lines, *dict.fromkeys(assumptions)]

    def files(self, batch: Population) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the names of files, each with the rows that a batch adds to it."""
        zones = batch.study.groups(None)
        for estimator in self.estimators:
            table = estimator.table(*estimator.sums_over(batch.by_kind, zones))
            table.insert(0, "outcome", estimator.measurement.name)
            yield "estimates.csv", with_names(table, batch.study)
        if self.expand:
            in_households = batch.method == "households"
            for some in batches(batch.sizes.to_numpy(), _PEOPLE_AT_ONCE):
                study = batch.study.take(some)
                weights = batch.by_respondent(some)
                yield "people.csv", list_people(study, weights, batch.seed, in_households=in_households)
