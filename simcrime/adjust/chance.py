"""Whether a survey could lack some combinations of two tables' categories by chance.

Shared margins and nested categories are both found as combinations that no respondent has. But the categories are
picked after looking at the survey. Among 200 occupations with three respondents each, dozens will have no renter, and
together they look like a large group that never rents. So the chance for one choice of categories is multiplied by the
number of choices that there were (Bonferroni's correction).
"""

from math import exp, lgamma

UNLIKELY = 0.01  # a gap in the survey is put down to chance, unless its chance is below this


def chance_of_no_overlap(some: float, others: float, everyone: float, *picks: tuple[int, int]) -> float:
    """Return at most how likely two sets of respondents are to have nobody in common, if they are unrelated.

    This is Fisher's exact test, times the ways to pick the sets. Each pick is (categories on offer, those chosen).

    >>> round(chance_of_no_overlap(2, 5, 10), 3)  # 5/10 * 4/9
    0.222
    >>> round(chance_of_no_overlap(2, 5, 10, (3, 1)), 3)  # any of three categories might have been the one
    0.667
    """
    log_chance = _log_ways(everyone - others, some) - _log_ways(everyone, some)
    log_choices = sum(_log_ways(on_offer, chosen) for on_offer, chosen in picks)
    return exp(min(log_chance + log_choices, 0))


def _log_ways(things: float, chosen: float) -> float:
    """Return the logarithm of the number of ways to choose some things: the binomial coefficient."""
    return lgamma(things + 1) - lgamma(chosen + 1) - lgamma(things - chosen + 1)
