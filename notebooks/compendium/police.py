"""The report's words for the check against an official crime score."""

from pathlib import Path

import numpy as np
import pandas as pd

from simcrime.plots.police import FEWEST_ZONES

PLAIN, WITH_CONTEXT, INCOME = "SimCrime", "SimCrime with context", "income score alone"
TIE, _LEAST_LEAD = "a tie", 0.01  # between the income score and the better estimate
_UNTITLED = "Crime score, Indices of Deprivation 2010, DCLG"  # a 2011 study may have been built with no scores.txt


def title(raw: Path) -> str:
    """Return the name and source of a study's crime score."""
    path = raw / "validation" / "scores.txt"
    return path.read_text(encoding="utf-8").strip() if path.exists() else _UNTITLED


def winners(correlations: pd.DataFrame) -> pd.Series:
    """Return the best predictor of each police measure, given a row a measure and a column a predictor."""
    table = correlations[[PLAIN, WITH_CONTEXT, INCOME]]
    estimate = table[[PLAIN, WITH_CONTEXT]].max(axis=1)
    best = table.fillna(-np.inf).idxmax(axis=1).where(estimate.notna())
    return best.mask(abs(estimate - table[INCOME]) < _LEAST_LEAD, TIE)


def verdict(correlations: pd.DataFrame) -> str:
    """Say where the income score, which needs no microsimulation, ranks zones better than either estimate does."""
    best = winners(correlations).dropna()
    if best.empty:
        return f"Too few zones have a score to compare their order: at least {FEWEST_ZONES} are needed."
    openings = {
        "The income score alone beats the estimates on": best == INCOME,
        "An estimate beats the income score on": ~best.isin([INCOME, TIE]),
        "They tie on": best == TIE,
    }
    return " ".join(f"{words}: {', '.join(best.index[rows])}." for words, rows in openings.items() if rows.any())
