"""The 2006 paper's model file."""

import shutil

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from worlds import write_folder

import simcrime
from simcrime.io.model2006 import parse_model

pytestmark = pytest.mark.filterwarnings("ignore::simcrime.SimCrimeWarning")


def written_independently(s):
    """The appendix's 58 columns, as conditions on the raw survey."""
    tenure = {"Owned": s.tenharm == 1, "Rented": s.tenharm.isin([2, 3])}
    cars = {"NoCar": s.numcars <= 0, "1Car": s.numcars == 1, "2 or MoreCar": s.numcars >= 2}
    work = {
        "Employed": s.remploy == 1,
        "Unemployed": s.remploy == 2,
        "Inactive": s.remploy == 3,
        "FTStudent": s.infstudy == 1,
    }
    grades = ["Higher Managerial and professional", "Lower Managerial and professional", "Intermediate"]
    grades = [f"{each} occupations" for each in grades] + ["Small employers and own account workers"]
    grades += [f"{each} occupations" for each in ("Lower supervisory and technical", "Semi-routine", "Routine")]
    grades += ["Never worked and long-term unemployed", "Not classified"]
    columns = {f"{t}_{c}_{w}": tenure[t] & cars[c] & work[w] for t in tenure for c in cars for w in work}
    columns |= {
        f"{g}_{t}": (s.respsec2 // 1 == number) & tenure[t] for number, g in enumerate(grades, 1) for t in tenure
    }
    for code, sex in enumerate(["Male", "Female"], 1):
        for low, high in [(16, 24), (25, 34), (35, 49), (50, 74)]:
            who = (s.sex == code) & s.age.between(low, high)
            columns |= {
                f"{sex}_{low}-{high}_couple": who & (s.marst == 2),
                f"{sex}_{low}-{high}_not couple": who & (s.marst != 2),
            }
    return pd.DataFrame(columns).astype(int)


def assert_runs_as_written(model, town):
    study = simcrime.load_study(model)
    filters, expected = study.filter_matrix().droplevel(0, axis=1), written_independently(town.survey)
    assert filters.shape == (len(town.survey), 58)
    assert (filters.loc[town.survey["id"].astype(str), expected.columns].to_numpy() == expected.to_numpy()).all()
    assert "Two or more columns" in repr(simcrime.check(study))
    assert "No column holds" in repr(simcrime.check(study))
    population = simcrime.synthesise(study.select(zones=study.zones[:4]))
    assert population.sizes.tolist() == study.sizes[:4].tolist()


def test_the_towns_own_model_file(town, town_folder):
    assert_runs_as_written(town_folder / "2006" / "model.txt", town)


def test_the_appendixs_model_file_runs_unedited(town, town_folder, reference, tmp_path):
    folder = shutil.copytree(town_folder / "2006", tmp_path / "2006")
    assert_runs_as_written(shutil.copy(reference / "real-files" / "simcrime-2006-model.txt", folder), town)


MODEL = """C:\\My Work\\Tables
C:\\My Work\\PEOPLE.csv
groups.csv
Selected Area Code Start
 b
Selected Area Code End
Column&Name, first
{}
Column&Name,Second  one
OR, AGE, =, 30, INDIVI#DUAL
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = write_folder(
        tmp_path_factory.mktemp("model"), people="ref,age,sex\n1,10,1\n2,20,2\n3,30,1\n", groups="zone,n\na,4\nb,3\n"
    )
    write_folder(folder / "tables", t="zone,First,secondone\na,2,2\nb,1,2\n")

    def load(text):
        (folder / "model.txt").write_text(text, encoding="utf-8")
        return simcrime.load_study(folder / "model.txt")

    return load


@pytest.mark.parametrize(
    "conditions, fits",
    [
        ("OR,10,<,AGE,<,30", [0, 1, 0]),
        ("OR,10,<,AGE,=<,30", [0, 1, 1]),
        ("OR,10,<=,AGE,<,30", [1, 1, 0]),
        ("or, 10.0, =<, age, <=, 30.0, INDIVI#DUAL", [1, 1, 1]),
        ("AND,SEX,=,1", [0, 0, 0]),
        ("OR NOT,SEX,=,1.0", [0, 1, 0]),
        ("OR,AGE,=,10\nOR,AGE,=,20\nAND NOT,SEX,=,2", [1, 0, 0]),
        ("OR,AGE,=,10\nAND,SEX,=,2\nOR,AGE,=,30", [0, 0, 1]),
    ],
)
def test_filters_fold_from_the_left(model, conditions, fits):
    study = model(MODEL.format(conditions))
    assert study.filter_matrix()["t", "First"].tolist() == fits
    assert study.sizes.to_dict() == {"b": 3}


@pytest.mark.parametrize(
    "mistake", ["XOR,AGE,=,1", "OR,AEG,=,1", "OR,AGE,>,1", "OR,9,<,AGE,<,1", "OR,x,<,AGE,<,1", "OR,AGE,=,1,HOUSE"]
)
def test_a_mistake_is_reported_with_its_line(model, mistake):
    with pytest.raises(simcrime.InputError, match="line 8"):
        model(MODEL.format(mistake))


joins = st.sampled_from(["OR", "AND", "OR NOT", "and  not"])


@given(st.lists(st.tuples(joins, st.sampled_from([10, 20, 30])), min_size=1, max_size=5))
def test_valid_filters_agree_with_plain_logic(steps):
    text = MODEL.format("\n".join(f"{join} ,AGE, = , {age},INDIVI#DUAL" for join, age in steps))
    found = parse_model(text).filters[0].apply(pd.DataFrame({"age": [10, 20, 30]}), "")
    for age, fits in zip([10, 20, 30], found, strict=True):
        expected = False
        for join, value in steps:
            test = (age != value) if "not" in join.lower() else (age == value)
            expected = (expected or test) if join.startswith("OR") else (expected and test)
        assert fits == expected


@settings(max_examples=150)
@given(st.integers(0, 220), st.integers(0, 30), st.text(',\n<=&#\\/. 0aé"', max_size=4))
def test_a_damaged_model_gives_a_study_or_a_clear_error(model, start, length, insert):
    text = MODEL.format("OR,10,=<,AGE,<,30,INDIVI#DUAL")
    try:
        assert model(text[:start] + insert + text[start + length :]).tables["t"].shape[1] == 2
    except simcrime.InputError as error:
        assert all(each.where and each.remedy for each in error.findings if each.level == "error")
