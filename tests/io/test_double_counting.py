"""Tables in which the same people stand twice: in a subtotal's column, or in a larger area's row."""

import pandas as pd
import pytest
from worlds import heard, table

import simcrime

BEFORE = "zone,Total,16 to 17,16,17,18 to 19,18,19\na,65,30,10,20,35,30,5\nb,20,3,1,2,17,8,9\n"
AFTER = "zone,16,17,16-17,18,19,18-19,Median\na,10,20,30,30,5,35,n/a\nb,1,2,3,8,9,17,18.5\n"
NAMED = "zone,Flat,Owned,Owned: outright,Owned: mortgage,Rented\na,1,10,4,6,50\nb,2,7,3,4,60\n"
CROSSED = "zone,M; Young,M; Old,F; Total,F; Young,F; Old\na,1,2,9,4,6\nb,5,5,21,10,10\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "table.csv").write_text(text)
        return simcrime.read_table(tmp_path / "table.csv", **options)

    return read_text


@pytest.mark.parametrize(
    "text, span, people",
    [
        (BEFORE, "16 .. 19", [65, 20]),
        (BEFORE, "16 .. 18", [60, 11]),
        (BEFORE, "16 to 17 .. 19", [65, 20]),
        (BEFORE, "16 .. 18 to 19", [65, 20]),
        (AFTER, "17 .. 18-19", [55, 19]),
        (NAMED, "Flat .. Rented", [61, 69]),
        (CROSSED, "M; Young .. F; Old", [13, 30]),
    ],
)
def test_a_range_counts_everyone_once(read, text, span, people):
    with heard() as messages:
        assert read(text, columns={"all": span})["all"].tolist() == people
        assert read(text, columns=[span]).sum(axis=1).tolist() == people
    assert not messages


def test_a_subtotal_that_is_named_beside_its_part_is_objected_to(read):
    with pytest.raises(simcrime.InputError, match="'18 to 19' already includes '18'"):
        read(BEFORE, columns={"older": ["18 to 19", "18"]})
    with pytest.warns(simcrime.SimCrimeWarning, match="'18 to 19' already includes '18'"):
        read(BEFORE, columns={"older": "18 to 19", "eighteen": "18"})


def test_a_blurred_subtotal_in_a_range_is_left_out_or_noticed(read):
    assert read(AFTER.replace(",35,", ",36,"), columns={"all": "16 .. 18-19"})["all"].tolist() == [65, 20]
    with pytest.warns(simcrime.SimCrimeWarning, match="add up to 138, but 'Total' to 85"):
        read(BEFORE.replace(",35,", ",36,").replace("18 to 19", "Voters"), columns={"all": "16 .. 19"})


def test_a_column_that_is_forgotten_is_named(read):
    with pytest.warns(simcrime.SimCrimeWarning, match="No category takes 'Owned: mortgage'"):
        read(NAMED, columns={"owned": "Owned: outright", "other": ["Flat", "Rented"]})
    with heard() as messages:
        assert "Left out 'Flat'" in str(read(NAMED, columns={"owned": "Owned", "rented": "Rented"}).attrs["notes"])
    assert not messages


@pytest.mark.parametrize(
    "rows",
    [
        {"a": [10, 30], "b": [20, 40], "Total": [30, 70]},
        {"a": [50, 60], "b": [70, 80], "c": [9, 9], "Aton": [132, 147]},
    ],
)
def test_a_row_of_everyone_in_a_dataframe_is_warned_of(rows):
    study = simcrime.Study(
        pd.DataFrame({"sex": ["f", "m"]}), {"sex": table(["f", "m"], *rows.values(), zones=list(rows))}
    )
    assert f"'{list(rows)[-1]}' looks like a total" in study.notes.warnings[0].problem


def of_codes(*rows):
    return "code,f,m\n" + "".join(f"{kind}99{place:04},{f},{m}\n" for place, (kind, f, m) in enumerate(rows))


@pytest.mark.parametrize(
    "rows, kinds",
    [
        ([("E12", 300, 700), ("E06", 100, 300), ("E07", 200, 400), ("E12", 50, 50), ("E08", 50, 50)], "E06 E07 E08"),
        ([("W01", 100, 300), ("W01", 201, 400), ("W02", 300, 700), ("W06", 300, 700)], "W01 W01"),
        ([("E10", 300, 700), ("E07", 100, 300), ("E07", 200, 400), ("E06", 70, 80)], "E07 E07 E06"),
        ([("E10", 300, 700), ("E06", 100, 300), ("E08", 200, 400)], "E10 E06 E08"),
        ([("E12", 300, 700), ("W92", 100, 300), ("S92", 200, 400)], "E12 W92 S92"),
    ],
)
def test_larger_areas_go_only_if_their_parts_are_there(read, rows, kinds):
    with heard() as messages:
        assert " ".join(read(of_codes(*rows)).index.str[:3]) == kinds
    assert not messages


def test_levels_that_do_not_add_up_are_warned_of(read):
    with pytest.warns(simcrime.SimCrimeWarning, match="E12 and E06 are different levels"):
        counts = read(of_codes(("E12", 300, 700), ("E06", 100, 300)))
    study = simcrime.Study(pd.DataFrame({"sex": ["f", "m"]}), {"sex": counts})
    assert "different levels" in str(simcrime.check(study).warnings)


@pytest.mark.parametrize("step", [1, -1])
def test_rows_that_add_up_their_neighbours_are_warned_of(step):
    rows = [[30, 70], [10, 30], [20, 40], [9, 12], [1, 2], [3, 4], [5, 6]]
    counts = table(["f", "m"], *rows, zones=["North", "a", "b", "South", "c", "d", "e"])[::step]
    (warning,) = simcrime.Study(pd.DataFrame({"sex": ["f", "m"]}), {"sex": counts}).notes.warnings
    assert "'North'" in warning.problem and "'South'" in warning.problem


def with_subtotals(zones, subtotals, *, after):
    """Return a file in which every three zones have a subtotal, and the zones' own counts."""
    counts = [[110, 305], [240, 172], [63, 91], [418, 57], [75, 266], [329, 184]]
    lines = ["area,f,m"]
    for start, subtotal in zip((0, 3), subtotals, strict=True):
        group = counts[start : start + 3]
        parts = [f"{zone},{f},{m}" for zone, (f, m) in zip(zones[start : start + 3], group, strict=True)]
        total = f"{subtotal},{sum(f for f, _ in group)},{sum(m for _, m in group)}"
        lines += [*parts, total] if after else [total, *parts]
    return "\n".join(lines), table(["f", "m"], *counts, zones=zones)


NAMES = ["Aton", "Beeton", "Ceeton", "Deeton", "Eaton", "Efton"]
CODES = ["XA1", "XA2", "XA3", "XB1", "XB2", "XB3"]
SUBTOTALS = {  # the zones, and their subtotals
    "called totals": (NAMES, ["Total", "Total"]),
    "called after their areas": (NAMES, ["North total", "South total"]),
    "nameless": (NAMES, ["", ""]),
    "nameless among codes": (CODES, ["", ""]),
    "named like the zones": (NAMES, ["Norton", "Sutton"]),
    "named among codes": (CODES, ["Norton", "Sutton"]),
    "with shorter codes": (CODES, ["XA", "XB"]),
    "with the start of the zones' numbers": (["101", "102", "103", "201", "202", "203"], ["10", "20"]),
    "with ONS codes": ([f"E0199000{number}" for number in range(6)], ["E02990001", "E02990002"]),
}


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("kind", SUBTOTALS)
def test_subtotal_rows_are_left_out_before_or_after_their_parts(read, kind, after):
    text, zones = with_subtotals(*SUBTOTALS[kind], after=after)
    with heard() as messages:
        assert read(text).to_dict("split") == zones.to_dict("split")
    assert not messages


@pytest.mark.parametrize("kind", [kind for kind in SUBTOTALS if kind not in ("nameless", "named like the zones")])
def test_blurred_subtotals_after_their_parts_are_known_by_their_labels(read, kind):
    text, zones = with_subtotals(*SUBTOTALS[kind], after=True)
    blurred = text.replace(",413,568", ",415,567").replace(",822,507", ",821,509")
    assert blurred != text
    assert read(blurred).to_dict("split") == zones.to_dict("split")


def test_one_nameless_total_after_named_zones_is_left_out(read):
    assert list(read("area,f,m\nAton,110,305\nBeeton,240,172\n,350,477").index) == ["Aton", "Beeton"]


def test_subtotals_after_their_parts_with_codes_like_the_zones_are_warned_of(read):
    text, _ = with_subtotals(CODES, ["XA9", "XB9"], after=True)
    with pytest.warns(simcrime.SimCrimeWarning, match="'XA9', 'XB9' each add up the rows beside them"):
        assert len(read(text)) == 8


def test_columns_that_are_empty_or_not_chosen_stop_nothing(read):
    text = "zone,Other,OTHER,18 to 19,18,19,20\na,1,2,35,30,5,0\n"
    assert read(text, columns={"adults": ["18 to 19", "20"]})["adults"].item() == 35
