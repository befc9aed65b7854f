"""The paths inside the package that a release's manual, lessons or lessons' helpers name, as they name them."""

import pydoc

import simcrime

# Reached from `import simcrime` alone.
assert simcrime.evaluation.BANDS
assert simcrime.evaluation.Evaluation
assert simcrime.limits.LIST_BYTES
assert simcrime.methods.METHODS
assert simcrime.methods.base.SIZES_MISSED
assert simcrime.methods.takes_levels("anneal")
assert simcrime.datasets.unseen.true_counts

# The manual sends readers to `help("simcrime.methods.reweighting.IPF")` "and its like".
for path in [
    "anneal.Anneal",
    "classic.Anneal2006",
    "classic.HillClimb",
    "conditional.Conditional",
    "conditional.SimLeeds1",
    "conditional.SimLeeds2",
    "conditional.SimLeeds3",
    "conditional.SimLeeds4",
    "households.Households",
    "reweighting.Deterministic",
    "reweighting.IPF",
]:
    assert pydoc.locate(f"simcrime.methods.{path}"), path

for statement in [
    "from simcrime.adjust import ADJUSTMENTS",
    "from simcrime.adjust.reviewing import Review",
    "from simcrime.common.conditions import Where",
    "from simcrime.datasets import unseen",
    "from simcrime.datasets.unseen import true_counts, with_broad_ages",
    "from simcrime.errors import InputError",
    "from simcrime.estimation.held_out import testable_tables",
    "from simcrime.estimation.truth import against_truth, plain_regression, single_draw",
    "from simcrime.evaluation import BANDS",
    "from simcrime.io.drafts import whole",
    "from simcrime.methods.base import SIZES_MISSED",
    "from simcrime.methods.integerise import RULES",
    "from simcrime.plots.canvas import COLOURS, GREY, Picture, new_figure, plain",
    "from simcrime.plots.web.controls import Explorer",
]:
    exec(statement)

# The lessons that show the real adjustment and the real loop.
exec("from simcrime.adjust.adjustment import make_agree")
exec("from simcrime.common.rounding import apportion")
exec("from simcrime.methods.anneal import Anneal, anneal_zone")
