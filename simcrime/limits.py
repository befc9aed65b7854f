"""Sizes past which input is refused at once, rather than left to exhaust the machine's memory; and sizes to warn of.

No limit may be lowered, because an input that a release accepted must still be accepted.
"""

from simcrime.errors import refusal, warn

FILE_BYTES = 500_000_000  # also for the unpacked content of a workbook or archive
ZONES = 2_000_000
CELLS = 5_000  # over all tables
RESPONDENTS = 5_000_000
PEOPLE_IN_A_ZONE = 20_000_000
PEOPLE = 2_000_000_000
ROWS_IN_MEMORY = 150_000_000  # in a table of people or weights
GRID = 500_000_000  # values in a file; and zones, or kinds of respondent, times cells
NEIGHBOURHOOD_CELLS = 500  # for an estimate with neighbourhood effects
NEIGHBOURHOOD_GRID = 40_000_000  # respondents times cells, for the same

# Past these there is only a warning.
ROWS_IN_A_FILE = 20_000_000  # a long table has a row for each count
COLUMNS_IN_A_FILE = 100_000
VALUES_IN_A_FILE = 100_000_000
COUNTS = 100_000_000  # zones times cells
FITTED_WEIGHTS = 400_000_000  # in a population that is held whole
LIST_BYTES = 12_000_000_000  # to make a table of people, whose rows are as wide as the survey
MOST_PLACES = 5_000  # in a layer of an atlas; more would make a page that is slow, and too large to email


def require_within(amount: float, limit: int, what: str, where: object, remedy: str) -> None:
    """Refuse an amount that is past its limit."""
    if amount > limit:
        raise refusal(where, f"{amount:,.0f} {what} is past the limit of {limit:,}.", remedy)


def warn_past(amount: float, size: int, what: str, where: object, remedy: str) -> None:
    """Warn of an amount that may not fit in memory. This is said at once, as the work may not live to report it."""
    if amount > size:
        warn([f"{where}: Over {size:,} {what} may need more memory than the computer has. {remedy}"])
