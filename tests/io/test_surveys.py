"""Reading surveys."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from worlds import write_folder

import simcrime
from simcrime.study.respondents import RESERVED


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "sav", "dta", "rds", "rda"])
def test_a_survey_reads_the_same_in_every_format(tmp_path, suffix):
    path, words = (
        tmp_path / f"survey.{suffix}",
        pd.DataFrame({"id": ["007", "7", "8"], "sex": ["male", "female", None], "w": [1.5, 2, -9]}),
    )
    for_r = words.astype({"id": "string[python]", "sex": "string[python]"})
    coded, labels = words.assign(sex=[1, 2, 9]), {"sex": {1: "male", 2: "female", 9: "refused"}}
    {
        "csv": lambda: words.to_csv(path, index=False, sep=";", decimal=","),
        "tsv": lambda: words.to_csv(path, index=False, sep="\t", encoding="utf-16"),
        "xlsx": lambda: words.to_excel(path, index=False),
        "parquet": lambda: words.to_parquet(path),
        "sav": lambda: pyreadstat.write_sav(
            coded, str(path), variable_value_labels=labels, missing_ranges={"sex": [9]}
        ),
        "dta": lambda: pyreadstat.write_dta(coded.assign(sex=[1, 2, np.nan]), str(path), variable_value_labels=labels),
        "rds": lambda: rdata.write_rds(path, for_r),
        "rda": lambda: rdata.write_rda(path, {"survey": for_r}),
    }[suffix]()
    found = simcrime.read_survey(path, missing=[-9]).astype(object)
    assert found.where(found.notna(), None).to_numpy().tolist() == [
        ["007", "male", 1.5],
        ["7", "female", 2],
        ["8", None, None],
    ]


@pytest.mark.parametrize("suffix", ["csv", "sav"])
@pytest.mark.parametrize("names", [["id", "weight", "cluster", "household"], ["serial", "wt", "psu", "home"]])
def test_one_list_of_missing_codes_is_for_answers_only(tmp_path, suffix, names):
    survey = pd.DataFrame(dict.fromkeys([*names, "answer"], (7, 8, 9))).assign(sex="f")
    path = tmp_path / f"survey.{suffix}"
    survey.to_csv(path, index=False) if suffix == "csv" else pyreadstat.write_sav(survey, str(path))
    roles = "".join(f'{role} = "{name}"\n' for role, name in zip(RESERVED, names, strict=True))
    write_folder(tmp_path, sex="zone,f\na,5\n", toml=f'[survey]\nfile = "{path.name}"\nmissing = [8, 9]\n{roles}')
    loaded = simcrime.load_study(tmp_path).survey
    assert loaded.index.tolist() == ["7", "8", "9"]
    assert loaded[["weight", "cluster", "household"]].sum().tolist() == [24, 24, 24]
    assert loaded["answer"].isna().tolist() == [False, True, True]


def test_a_code_that_is_no_weight_is_blanked_or_warned_of(tmp_path):
    (path := tmp_path / "survey.csv").write_text("weight,sex\n1.5,f\n-9,f\n999,f\n")
    with pytest.warns(simcrime.SimCrimeWarning, match="'999' stays as the weight"):
        assert simcrime.read_survey(path, missing=[-9, 999])["weight"].dropna().tolist() == [1.5, 999]
    assert simcrime.read_survey(path, missing={"weight": [-9, 999]})["weight"].dropna().tolist() == [1.5]


def test_a_missing_word_is_not_split_into_letters(tmp_path):
    (path := tmp_path / "survey.csv").write_text("grade,sex\nD,f\nK,f\nDK,f\n")
    assert simcrime.read_survey(path, missing="DK")["grade"].dropna().tolist() == ["D", "K"]


@pytest.mark.parametrize("suffix", ["sav", "dta", "rds"])
@pytest.mark.parametrize("encoding", ["cp1250", "latin2"])
def test_encoding_is_used_for_the_files_of_statistics_programs(tmp_path, suffix, encoding):
    path, survey = tmp_path / f"survey.{suffix}", pd.DataFrame({"town": ["XXXX"]}, dtype="string[python]")
    {
        "sav": lambda: pyreadstat.write_sav(survey.astype(object), str(path)),
        "dta": lambda: pyreadstat.write_dta(survey.astype(object), str(path)),
        "rds": lambda: rdata.write_rds(path, survey, compression=None),
    }[suffix]()
    path.write_bytes(path.read_bytes().replace(b"XXXX", "Łódź".encode(encoding)))
    assert simcrime.read_survey(path, encoding=encoding)["town"].item() == "Łódź"
    with pytest.raises(simcrime.InputError, match="no encoding 'polish'"):
        simcrime.read_survey(path, encoding="polish")


def test_an_infinite_ratio_late_in_a_large_file_is_a_number(tmp_path, monkeypatch):
    monkeypatch.setattr("simcrime.io.delimited._BLOCK_BYTES", 2**12)
    ratios = [*np.random.default_rng(0).random(1_000).tolist(), np.inf]
    text = "".join(f"f,{ratio}\n" for ratio in ratios).replace("inf", "Inf")  # as R writes it
    (path := tmp_path / "survey.csv").write_text(f"sex,ratio\n{text}")
    assert simcrime.read_survey(path)["ratio"].tolist() == ratios
