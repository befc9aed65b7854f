"""The marker takes what a learner means, and says what form it wants when it cannot tell."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from compendium.exercises import mark
from simcrime.plots.classes import VERDICT_NUMBERS, VERDICTS

WARDS = pd.DataFrame(
    {"rate": [0.193, 0.179], "lower": [0.147, 0.138], "upper": [0.246, 0.226], "verdict": ["higher", "unclear"]},
    ["Fenside", "Skirbeck"],
)


@pytest.mark.parametrize(
    ("exercise", "right", "wrong"),
    [
        ("total-error", [20, "20", " 20.0 ", np.int64(20)], [21, 20.01, "2,0", 2000]),
        ("first-weight", [8 / 3, 2.67, "8/3"], [2.6, 3]),
        ("change-by-hand", [0.23, 23, "23", "23%", "23 per cent"], [2.3, "0.23%", 0.24]),
        ("one-constraint", [0, "0", 0.0], [False, np.False_, None, "", []]),
        ("growth-of-rate", [0, "0%"], [False, 50]),
        ("fold-a-filter", [False, "false", "No"], [True, 0, None]),
        ("lowest-ward", ["Quay", " quay"], ["Hill", 0, ["Quay"]]),
        ("unclear-verdict", ["unclear", "Not clearly different."], ["higher", "not tested", "clearly different"]),
        ("synthetic-person", ["b", "(B)"], ["a", "d", 2]),
        (
            "mend-a-recode",
            [{"Owned": [4, 1], "Rented": (2, 3)}, {"owned": ["1", "4"], "rented": [2, 3]}],
            [{"Owned": 1, "Rented": [2, 3]}, {"Owned": [1, 4], "Rented": [2, 3, 8]}, {"Owned": [1, 4]}, "Owned"],
        ),
    ],
)
def test_answers_are_marked_by_their_meaning(exercise, right, wrong):
    assert [answer for answer in right if not mark(exercise, answer, None)] == []
    assert [answer for answer in [*wrong, ...] if mark(exercise, answer, None)] == []


@pytest.mark.parametrize(
    ("exercise", "answer", "wanted"),
    [
        ("one-constraint", False, "a number, such as 12 or 0.5, and not True or False"),
        ("total-error", pd.Series([20]), "not a list or a table"),
        ("total-error", "twenty", "a number"),
        ("total-error", (30, 155), "no comma"),
        ("first-weight", 2.7, "close"),
        ("fold-a-filter", 0, "True or False"),
        ("synthetic-person", 2, '"a", "b", "c"'),
        ("mend-a-recode", [1, 4], "curly brackets"),
    ],
)
def test_an_answer_in_another_form_is_told_the_form(exercise, answer, wanted):
    assert wanted in repr(mark(exercise, answer, None))


@pytest.mark.parametrize(
    ("exercise", "slips"),
    [
        ("scale-and-round", [int(40 / 200 * 214), 40 / 200 * 214, 40]),
        ("share-of-victims", [0.6, 0.2, 120, 0.2 / 0.3, 0.16, 0.25]),
        ("rmse-of-five", [16 / 5, 14 / 5, 80**0.5 / 5, 16, np.std([1, -1, 2, 5, 7])]),
        ("zones-outside", [20, 5, 570]),
        ("change-by-hand", [69, 0.22, 0.25]),
        ("people-after-rounding", [2, 1, 5, 7]),
        ("trs-draws", [5, 4, 8]),
        ("rate-from-groups", [0.09, 0.18, 44, 0.07]),
        ("share-of-a-ward", [60, 90, 150, 180, 200]),
    ],
)
def test_a_likely_slip_does_not_land_on_the_answer(exercise, slips):
    assert [slip for slip in slips if mark(exercise, slip, None)] == []


def test_the_advice_on_rounding_can_be_followed():
    assert mark("most-copies", 0.53, None, 0.5349)
    assert not mark("most-copies", 0.52, None, 0.5349)


def row(rate, lower, upper):
    return pd.Series({"rate": rate, "lower": lower, "upper": upper, "verdict": "unclear"})


@pytest.mark.parametrize(
    ("ward", "right", "wrong"),
    [
        (
            row(0.1934, 0.1468, 0.2461),
            [[19, 15, 25], (19.3, 14.7, 24.6), [0.19, 0.15, 0.25], ["19%", "15%", "25 per cent"], "19% (15%-25%)"],
            [[20, 15, 25], [19.7, 15, 25], [15, 19, 25], [19, 15], 19, [1.9, 1.5, 2.5], "0.19%, 0.15%, 0.25%", None],
        ),
        (
            row(0.0164, 0.0093, 0.0271),
            [[2, 1, 3], [1.6, 0.9, 2.7], [0.016, 0.009, 0.027]],
            [[1.2, 0.9, 2.7], [0, 0, 0]],
        ),
        (
            row(1234.4, 876.2, 1710.9),
            [[1234, 876, 1711], [1200, 880, 1700], "1,234 per 1,000, from 876 to 1,711"],
            [[1000, 900, 2000], [1239, 876, 1711], [123440, 87620, 171090]],
        ),
        (row(2.346, -0.52, 5.17), [[2.3, -0.52, 5.2], "2.35 (-0.52 to 5.17)"], [[2.3, 0.52, 5.2], [2, -1, 5]]),
        (row(0.1934, np.nan, np.nan), [19, [19], "19%", [0.1934, np.nan, np.nan]], [[19, 15, 25], 25]),
    ],
    ids=["share", "rare", "per 1,000", "mean", "no range"],
)
def test_a_wards_figures_may_be_rounded_and_in_any_form(ward, right, wrong):
    assert [each for each in [*right, ward.iloc[:3]] if not mark("ward-figures", each, None, ward)] == []
    assert [each for each in wrong if mark("ward-figures", each, None, ward)] == []


def test_the_wrong_figure_is_named():
    assert "at the high end of the range." in repr(mark("ward-figures", [19, 15, 30], None, WARDS.loc["Fenside"]))


@pytest.mark.parametrize("verdict", [*VERDICT_NUMBERS, "not tested"])
def test_a_verdict_may_be_in_the_words_of_the_table_or_of_the_atlas(verdict):
    ward = pd.Series({"verdict": verdict})
    for meaning, words in zip([*VERDICT_NUMBERS, "not tested"], [*VERDICTS.labels, "Not tested."], strict=True):
        for answer in (meaning, meaning.upper(), words):
            assert bool(mark("ward-verdict", answer, None, ward)) == (meaning == verdict)
    assert not any(mark("ward-verdict", answer, None, ward) for answer in ("average", "not higher", 1, ""))


def test_a_paragraph_is_not_judged_but_gets_a_checklist_and_a_model():
    briefing = SimpleNamespace(paragraph="The model's words.")
    paragraphs = ["That is higher than the Leeds average.", "We cannot say that it is the worst ward."]
    (said,) = {repr(mark("briefing", paragraph, None, briefing)) for paragraph in paragraphs}
    assert said.startswith("Your words are not marked") and "5. say" in said and "The model's words." in said
    assert not any(mark("briefing", answer, None, briefing) for answer in (..., 19, " "))


@pytest.mark.parametrize(
    ("paragraph", "model"),
    [
        ("SKIRBECK, or Fenside", "Skirbeck, the estimate is 17.9%, with a likely range of 13.8% to 22.6%. These data"),
        ("a paragraph", "Fenside, the estimate is 19.3%, with a likely range of 14.7% to 24.6%. It is probably above"),
    ],
)
def test_a_released_lesson_gets_a_model_from_its_table_of_wards(paragraph, model):
    assert model in repr(mark("briefing", paragraph, None, WARDS))
