"""Finding the rows of a table that are totals or larger areas, and so count the people of other rows again."""

import numpy as np
import pandas as pd

from simcrime.errors import Findings, listed, refusal
from simcrime.io.tables import agreement
from simcrime.io.tables.vocabulary import matching
from simcrime.study import overlaps
from simcrime.study.overlaps import blur

_CODE = r"[^\s:]*\d[^\s:]*"
_NOMIS_KIND = r"^([a-z]+\d*):\S"  # as in 'gor:London'
_WHOLE = (
    r"(?i)(country:)?((all|whole) .*|everywhere|overall|national|state|(northern )?ireland|england( (and|&) wales)?"
    r"|wales|scotland|great britain|united (kingdom|states)|uk|australia|canada|new zealand)|"
)
_MOST_LEVELS = 5


def find(table: pd.DataFrame, where: str, notes: Findings) -> np.ndarray:
    """Mark the rows to leave out. Each one found may show up another, so the rules go round until none finds any."""
    is_larger = _called_totals(table, where, notes)
    rules = [_by_ons_codes, _by_nested_codes, _by_lack_of_a_code, _of_everyone, _of_neighbours]
    by_name = is_larger.copy()
    for _ in range(_MOST_LEVELS):
        rest = table[~is_larger] if is_larger.any() else table
        found = next((marks for rule in rules if (marks := rule(rest)).any() and not marks.all()), None)
        if found is None:
            break
        is_larger[~is_larger] = found
    if len(areas := table.index[is_larger & ~by_name]):
        notes.note(where, f"Left out larger areas that hold the other rows: {listed(areas)}.")
    return is_larger


def require_one_level(table: pd.DataFrame, where: str) -> None:
    """Refuse rows that may well be larger areas, though the counts do not prove it."""
    remedy = "Remove the larger areas, or choose the zones to keep with `zones`."
    if table.index.str.contains(":", regex=False).any():
        kinds = table.index.str.extract(_NOMIS_KIND, expand=False).fillna("")
        if kinds.nunique() > 1:
            problem = f"Its rows are different kinds of area, such as {listed(table.index[~kinds.duplicated()])}."
            raise refusal(where, problem, remedy)
    counts = table.to_numpy()
    is_largest = np.arange(len(table)) == counts.sum(axis=1).argmax()
    largest, others = counts[is_largest][0], counts[~is_largest]
    if len(others) < 2:
        return
    is_coded = matching(table.index, _CODE)
    is_odd_one_out = (is_coded != is_largest).all()
    is_near = agreement.agree(largest, others.T) and len(largest) > 1
    holds_the_rest = is_odd_one_out and (is_near or (largest >= others.sum(axis=0)).all())
    is_called_the_whole = is_near and matching(table.index[is_largest], _WHOLE)[0]
    if (
        holds_the_rest
        or is_called_the_whole
        or (agreement.is_suspicious(largest, others.T) and _stand_out(table, is_largest))
    ):
        problem = f"{listed(table.index[is_largest])} may be a larger area that holds the other rows."
        raise refusal(where, problem, remedy)


def _called_totals(table: pd.DataFrame, where: str, notes: Findings) -> np.ndarray:
    is_total = np.array(table.index.str.contains(overlaps.TOTAL))
    if not is_total.any() or is_total.all():
        return np.zeros(len(table), bool)
    people = table.to_numpy().sum(axis=1)
    could_be_zones = people[is_total].min() < np.median(people[~is_total])
    report = notes.warn if could_be_zones else notes.note
    remedy = "If one is a zone, rename it." if could_be_zones else ""
    report(where, f"Left out rows of totals: {listed(table.index[is_total])}.", remedy)
    return is_total


def _by_ons_codes(table: pd.DataFrame) -> np.ndarray:
    """A nation always holds its areas. Other kinds may stand beside smaller ones, so the counts must show it."""
    kinds, pairs = overlaps.nested_kinds(table.index)
    counts = table.to_numpy()
    if not pairs:
        return np.zeros(len(table), bool)
    holds_others, is_held = (kinds.isin(side) for side in zip(*pairs, strict=True))
    in_smallest = counts[~holds_others].sum(axis=0)
    for kind in [None, *dict.fromkeys(larger for larger, _ in pairs)]:
        largest = holds_others & ~is_held if kind is None else kinds == kind
        alongside = counts[~holds_others & ~is_held].sum(axis=0) if kind is None else 0
        in_largest = counts[largest].sum(axis=0)
        if (abs(in_largest + alongside - in_smallest) <= blur(in_largest)).all():
            return holds_others
    return holds_others & kinds.isin(overlaps.NATIONS)


def _by_nested_codes(table: pd.DataFrame) -> np.ndarray:
    """Many codes start with that of the area above, as a US tract's starts with its county's."""
    codes = table.index.str.replace(r"^\d{3}\w{4}US", "US", regex=True)
    is_larger = np.zeros(len(table), bool)
    lengths = np.asarray(codes.str.len())
    is_geoid = np.asarray(codes != table.index)
    candidates = matching(codes, r"[A-Z]*\d*[A-Z]?\d*") & (lengths > 0)
    if lengths.min() == lengths.max() or table.shape[1] + is_geoid.any() < 2:
        return is_larger
    smallest = lengths == lengths.max()
    for length in np.unique(lengths[candidates & ~smallest]):
        rows = np.flatnonzero(candidates & (lengths == length))
        inside = table[smallest].groupby(codes[smallest].str[:length]).sum().reindex(codes[rows]).to_numpy()
        counts = table.to_numpy()[rows]
        has_parts = ~np.isnan(inside[:, 0])
        adds_up = agreement.are_near(counts, inside)
        covers_all = abs(counts[has_parts].sum() - table.to_numpy()[smallest].sum()) <= blur(counts[has_parts].sum())
        if is_geoid.all() or (has_parts.sum() > 1 and adds_up and covers_all and smallest.sum() > len(rows)):
            is_larger[rows[has_parts]] = True
    return is_larger


def _by_lack_of_a_code(table: pd.DataFrame) -> np.ndarray:
    """Among coded zones, rows with only a name go if they hold everyone, once for each level."""
    is_named = ~matching(table.index, _CODE)
    counts = table.to_numpy()
    in_named, in_coded = counts[is_named].sum(axis=0), counts[~is_named].sum(axis=0)
    if not in_coded.any() or (~is_named).sum() < max(is_named.sum() / 2, 2):
        return np.zeros(len(table), bool)
    levels = max(round(in_named.sum() / in_coded.sum()), 1)
    is_whole = matching(table.index, _WHOLE)
    is_telling = table.shape[1] > 1 or is_whole[is_named].all()
    if is_telling and levels <= is_named.sum() and agreement.are_near(in_named, levels * in_coded):
        return is_named
    return is_named & is_whole & (counts + blur(counts) >= in_coded).all(axis=1) & (table.index != "")


def _of_everyone(table: pd.DataFrame) -> np.ndarray:
    """One row may equal all the others by chance, so it needs a name for the whole, or many counts."""
    counts = table.to_numpy()
    people = counts.sum(axis=1)
    row = int(people.argmax())
    others = counts.sum(axis=0) - counts[row]
    is_sum = np.zeros(len(table), bool)
    if not agreement.are_near(counts[row], others) or (people == people[row]).sum() > 1:
        return is_sum
    zones, columns = np.count_nonzero(people), np.count_nonzero(counts[row])
    is_exact = np.allclose(counts[row], others, rtol=1e-9)
    is_whole = matching(table.index[[row]], _WHOLE)[0] and (zones > 2 or not table.index[row])
    stands_out = _stand_out(table, np.arange(len(table)) == row) and zones > 3 and columns > 1
    is_sum[row] = (
        is_whole
        or (is_exact and zones * columns >= 2 * agreement.CONVINCING)
        or (stands_out and people[row] >= overlaps.MANY_PEOPLE / 2)
    )
    return is_sum


def _of_neighbours(table: pd.DataFrame) -> np.ndarray:
    """Subtotals that stand before or after their rows. One may be chance; real ones hold a good share of everyone."""
    counts = table.to_numpy()
    for step in (1, -1):
        is_sum = overlaps.sums_of_next_rows(counts[::step])[::step] & counts.any(axis=1)
        is_large = _MOST_LEVELS * counts[is_sum].sum() >= counts.sum()
        if is_sum.sum() > 1 and is_large and _stand_out(table, is_sum):
            return is_sum
    return np.zeros(len(table), bool)


def _stand_out(table: pd.DataFrame, rows: np.ndarray) -> bool:
    """Rows with codes like the others' are zones. And where all have the same make-up, sums say little."""
    is_coded = matching(table.index, _CODE)
    lengths = np.asarray(table.index.str.len())
    are_like_the_rest = is_coded.all() and np.isin(lengths[rows], lengths[~rows]).all()
    return not are_like_the_rest and np.linalg.matrix_rank(table.to_numpy()[:1_000]) > 1
