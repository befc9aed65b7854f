"""One model of an outcome, and all that is read from it: rates, intervals, comparisons and reasons.

docs/model.md has the formulas, in the words that these files use. In the order of the work:

    design        the survey's strata and clusters, and the replicates that show its sampling error
    overlaps      tables that repeat or give away others, which must not count as more evidence
    terms         what describes a place: its context, and its make-up
    regression    fits the terms' coefficients to the survey
    model         the fitted model, and its totals over any zones' people, for any subgroup
    groups        rates that were published for groups of people, matched to the survey's respondents
    published     fits those rates, which then stand in for answers or bring them up to date
    frames        rates that were published for areas, matched to zones
    benchmarks    updates the model with those
    area_effects  how far places differ beyond the model; `held_out` has the census's evidence on that
    draws         joint draws of areas' rates, and intervals
    estimator     puts those together for one question
    comparing     ratios, verdicts and ranks
    profiles      who the cases are
    answers       the synthetic people's own answers, drawn from the model

`rates`, `explaining`, `validation`, `truth` and `selection` hold the public functions. They import the rest only when
they are called, because scipy is slow to import.
"""

from simcrime.estimation.explaining import drivers
from simcrime.estimation.rates import best_options, compare, count, estimate, profile
from simcrime.estimation.selection import stepwise
from simcrime.estimation.truth import against_truth
from simcrime.estimation.validation import published_fit, validate

__all__ = [
    "against_truth",
    "best_options",
    "compare",
    "count",
    "drivers",
    "estimate",
    "profile",
    "published_fit",
    "stepwise",
    "validate",
]
