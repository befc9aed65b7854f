import pytest
from worlds import random_world

import simcrime
from simcrime.study.names import table_in_words

WORDS = {"people": "adults", "columns": {"T0": "age"}, "groups": {"t0": {"c0": "who are young"}}}


def test_words_are_kept_in_a_saved_study_and_a_saved_run(tmp_path):
    study = simcrime.Study(*random_world(0), words=WORDS)
    simcrime.save_study(study, tmp_path / "study")
    simcrime.synthesise(study).save(tmp_path / "run")
    for kept in (simcrime.load_study(tmp_path / "study"), simcrime.load_run(tmp_path / "run").study):
        assert kept.words.settings == WORDS
        assert kept.words.group({"t0": "C0", "t1": ["c1", "c2"]}) == "who are young and whose t1 is “c1” or “c2”"
        assert [table_in_words(kept, name) for name in ("t0", "t1")] == ["age", "t1"]


@pytest.mark.parametrize(
    "words, said",
    [
        ({"peeple": "adults"}, "Did you mean 'people'"),
        ({"people": ["adults"]}, "Give words"),
        ({"groups": {"t0": "young"}}, "Give names with their words"),
        ({"sensitive": ["t00"]}, "Did you mean 't0'"),
        ("adults", "Give a dictionary"),
    ],
)
def test_words_that_cannot_be_used_are_refused(words, said):
    with pytest.raises(simcrime.InputError, match=said):
        simcrime.Study(*random_world(0), words=words)


def test_words_for_nothing_get_a_note_and_the_examples_have_none(town_study):
    study = simcrime.Study(*random_world(0), words={"columns": {"t9": "age"}, "groups": {"t0": {"c7": "who rent"}}})
    problems = [note.problem for note in study.notes if note.where == "words"]
    assert problems == ["There is no column 't9' to use them.", "'t0' has no value 'c7'."]
    assert "words" not in [note.where for note in town_study.notes]


def test_a_cross_tabulation_is_named_by_its_variables(town_study):
    assert table_in_words(town_study, "CS004") == "sex, age and living arrangements"
