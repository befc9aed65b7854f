"""One slip in a sound study leaves the result as it was, or is warned of, or is refused."""

import copy
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from worlds import heard

import simcrime

ROWS = range(24)
SOUND = {
    "settings": {
        "survey": {"missing": {"fear": [9]}, "keep": {"years": {"min": 16}}},
        "recode": {
            "sex": {"from": "gender", "values": {"female": 1, "male": 2}},
            "age": {"from": "years", "values": {"young": {"max": 39}, "older": {"min": 40}}},
            "victim": {"from": "answer", "values": {"1": ["Robbed", "Burgled"], "0": "Unharmed"}},
        },
        "tables": {"sex": {"file": "sex.csv"}, "age": {"columns": {"young": "16-24 .. 25-39", "older": "40+"}}},
        "outcomes": {"victim": {"measure": "prevalence"}, "thefts": {"measure": "incidence"}},
    },
    "questions": {
        "where": {"age": "young", "fear": {"not": 1}},
        "outcome": {"fear": [3, 4]},
        "change": {"move": 0.5, "who": {"sex": "male", "gender": 2}, "to": {"sex": "female"}},
    },
    "survey": {
        "gender": [1 + row % 2 for row in ROWS],
        "years": [(12, 20, 33, 45, 58, 70)[row // 4] for row in ROWS],
        "answer": [("Robbed", "Unharmed", "Unharmed", "Burgled", "Unharmed")[row % 5] for row in ROWS],
        "fear": [(1, 2, 3, 4, 2, 3, 9)[row % 7] for row in ROWS],
        "thefts": [(0, 0, 2)[row % 3] for row in ROWS],
        "weight": [1 + row % 4 / 2 for row in ROWS],
    },
    "sex": {"zone": ["north", "south"], "female": [60, 25], "male": [40, 55]},
    "age": {"zone": ["north", "south"], "16-24": [30, 5], "25-39": [25, 15], "40+": [45, 60]},
}
FILES = ("survey", "sex", "age")


def results(inputs):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "study.toml").write_text(tomli_w.dumps(inputs["settings"]))
        for name in FILES:
            pd.DataFrame(inputs[name]).to_csv(Path(folder) / f"{name}.csv", index=False)
        population = simcrime.synthesise(simcrime.load_study(folder), "ipf")
    asked = inputs["questions"]
    answers = [
        simcrime.estimate(population, each, interval=None)["rate"] for each in ("victim", "thefts", asked["outcome"])
    ]
    answers.append(simcrime.count(population, asked["where"]))
    answers.append(simcrime.what_if(population, [asked["change"]], "victim", interval=None)["change"])
    return pd.concat(answers).tolist()


def slips(value, is_amount):
    """Yield a value's slips of label, code, sign and type. An amount that is merely another amount is no slip."""
    if isinstance(value, str):
        yield from (value[1] + value[0] + value[2:] if len(value) > 1 else "x", value[:-1] + "q", value.upper(), 2)
    else:
        yield from (-value, str(value), f"{value}+", "yes")
        yield from () if is_amount else (value + 10, 999)


def places(part, path=()):
    """Yield the path to each label and value, and the slips that it could have."""
    for key, value in part.items() if isinstance(part, dict) else enumerate(part):
        if isinstance(key, str) and path not in ((), ("questions",)):
            yield from ((path, key, "label", slip) for slip in slips(key, False) if isinstance(slip, str))
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))
        else:
            is_amount = path[0] in FILES or key in ("min", "max")
            yield from ((path, key, "value", slip) for slip in slips(value, is_amount))


def with_slip(path, key, what, slip):
    inputs = part = copy.deepcopy(SOUND)
    for step in path:
        part = part[step]
    if what == "value":
        part[key] = slip
    else:
        renamed = {slip if name == key else name: value for name, value in part.items()}
        part.clear()
        part.update(renamed)
    return inputs


@pytest.fixture(scope="module")
def right():
    with heard() as messages:
        answers = results(SOUND)
    assert not messages
    return answers


def is_silently_wrong(slip, right):
    with heard() as messages:
        try:
            answers = results(with_slip(*slip))
        except simcrime.InputError:
            return False
    return not messages and answers != pytest.approx(right)


@settings(max_examples=150)
@given(st.sampled_from(list(places(SOUND))))
@pytest.mark.slow
def test_no_slip_changes_a_result_in_silence(right, slip):
    assert not is_silently_wrong(slip, right)


@pytest.mark.parametrize(
    "slip",
    [
        (("settings", "survey", "keep", "years"), "min", "value", -16),
        (("survey",), "weight", "label", "weights"),
        (("survey", "years"), 19, "value", -58),
        (("survey", "fear"), 9, "value", "3+"),
        (("survey", "thefts"), 5, "value", "yes"),
    ],
)
def test_nor_do_those_that_are_hardest_to_see(right, slip):
    assert not is_silently_wrong(slip, right)
