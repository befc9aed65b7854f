"""Sizes past which input is refused at once, rather than left to exhaust the machine's memory."""

from simcrime.errors import refusal

FILE_BYTES = 500_000_000  # also for the unpacked content of a workbook or archive
ROWS_IN_A_FILE = 20_000_000  # a long table has a row for each count
COLUMNS_IN_A_FILE = 100_000
VALUES_IN_A_FILE = 100_000_000
ZONES = 2_000_000
CELLS = 5_000  # over all tables
RESPONDENTS = 5_000_000
PEOPLE_IN_A_ZONE = 20_000_000
PEOPLE = 2_000_000_000
FITTED_WEIGHTS = 400_000_000  # in a population that is held whole
ROWS_IN_MEMORY = 150_000_000  # in a table of people or weights
LIST_BYTES = 12_000_000_000  # to make a table of people, whose rows are as wide as the survey
COUNTS = 100_000_000  # zones times cells
GRID = 500_000_000  # kinds of respondent times cells
NEIGHBOURHOOD_CELLS = 500  # for an estimate with neighbourhood effects
NEIGHBOURHOOD_GRID = 40_000_000  # respondents times cells, for the same


def require_within(amount: float, limit: int, what: str, where: object, remedy: str) -> None:
    """Refuse an amount that is past its limit."""
    if amount > limit:
        raise refusal(where, f"{amount:,.0f} {what} is past the limit of {limit:,}.", remedy)
