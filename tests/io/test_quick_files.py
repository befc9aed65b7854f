"""Our quicker CSV writer and R reader do just as the libraries' own do."""

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

import simcrime
from simcrime.io.files import to_csv
from simcrime.io.r_data import _factor, read_objects

ROWS = 4
labels = st.text('ab0 ,"\né', max_size=3)


def column_of(values, dtype):
    return st.lists(values, min_size=ROWS, max_size=ROWS).map(lambda each: pd.Series(each, dtype=dtype))


columns = st.one_of(
    *(column_of(st.none() | labels, dtype) for dtype in ("str", "category", object)),
    column_of(st.floats().map(lambda number: number + 0.0), float),  # the addition takes the sign off -0
    *(column_of(st.sampled_from([0.1, 26.3, None]), dtype) for dtype in ("float32", "Float32")),
    column_of(st.integers(-(2**63), 2**63 - 1), "int64"),
    column_of(st.none() | st.integers(-9, 9), "Int64"),
    column_of(st.none() | st.booleans(), "boolean"),
    column_of(st.sampled_from([None, "2021-03-21", "2011-03-27 10:30"]), "datetime64[s]"),
    column_of(st.sampled_from([None, 1, True, 0.5, "1"]), object),
)


@given(st.dictionaries(labels, columns, min_size=1, max_size=3), st.booleans(), st.sampled_from([None, "%.6g"]))
def test_csv_is_what_pandas_writes(by_heading, header, float_format):
    frame, options = pd.DataFrame(by_heading), {"index": False, "header": header, "float_format": float_format}
    assert to_csv(frame, **options) == frame.to_csv(lineterminator="\n", **options)


def test_csv_has_a_row_for_each_level_of_heading_and_keeps_formulas_as_text():
    headings = pd.MultiIndex.from_tuples([("young", "men"), ("young", "=women")])
    frame = pd.DataFrame([[1, 2]], pd.Index(["=1+1"], name="zone"), headings)
    assert to_csv(frame) == "zone,young,young\n,men,'=women\n'=1+1,1,2\n"


@pytest.mark.parametrize("form", ["xdr", "ascii"])
@pytest.mark.parametrize("is_one_object", [True, False], ids=["rds", "rda"])
def test_r_data_are_what_rdata_reads(tmp_path, form, is_one_object):
    words = np.random.default_rng(0).choice(np.array(["Ynys Môn", "", "NA", "a", "b", None], object), 500)
    frame = pd.DataFrame({"place": pd.Series(words, dtype=object), "a": np.arange(500.0)})
    frame["kind"] = pd.Categorical.from_codes(np.arange(500) % 2, pd.Index(["a", "b"], dtype=object))
    write, read = (rdata.write_rds, rdata.read_rds) if is_one_object else (rdata.write_rda, rdata.read_rda)
    write(tmp_path / "data", frame if is_one_object else {"a": frame}, file_format=form, compression=None)
    ours, theirs = read_objects(tmp_path / "data", is_one_object), read(tmp_path / "data")
    if not is_one_object:
        ours, theirs = ours["a"], theirs["a"]
    pd.testing.assert_frame_equal(ours, theirs)
    assert list(ours["place"].fillna("missing")) == list(frame["place"].fillna("missing"))


@pytest.mark.parametrize("missing", ["00000000", "80000000"], ids=["as rdata writes it", "as R does"])
def test_a_factors_missing_value_stays_missing(tmp_path, missing):
    ages = pd.Categorical(["young", None, "old"], pd.Index(["young", "old"], dtype=object))
    rdata.write_rds(path := tmp_path / "survey.rds", pd.DataFrame({"age": ages}), compression=None)
    written, wanted = (bytes.fromhex(f"00000003 00000001 {code} 00000002") for code in ("00000000", missing))
    path.write_bytes(path.read_bytes().replace(written, wanted))
    assert wanted in path.read_bytes()
    assert list(read_objects(path, is_one_object=True)["age"].cat.codes) == [0, -1, 1]


def test_an_r_file_that_is_cut_short_is_said_to_be(tmp_path):
    rdata.write_rds(path := tmp_path / "survey.rds", pd.DataFrame({"a": np.arange(99.0)}), compression=None)
    path.write_bytes(path.read_bytes()[:400])
    with pytest.raises(simcrime.InputError, match="cut short"):
        simcrime.read_survey(path)


def test_a_factor_whose_codes_are_floats_is_read():
    """The sf package keeps such a one beside each table of shapes."""
    assert list(_factor(np.array([np.nan, 2.0]), {"levels": ["constant", "identity"]}).codes) == [-1, 1]
