"""What a learner is shown after writing a briefing: a checklist and a model. Their own words are never judged."""

import re
from typing import Any

import pandas as pd

_ALLOWED = {
    "higher": "It is probably above the average",
    "lower": "It is probably below the average",
    "unclear": "These data cannot tell it from the average",
    "not tested": "Its gap from the average has not been tested",
}
_FEEDBACK = """\
Your words are not marked, as only a reader can judge them. Does your briefing:

1. name the ward, and give its estimate with the likely range?
2. say whether it differs from the whole area, and claim no more than the verdict allows?
3. give the main reason, without blaming any group?
4. say that this is a model's estimate for residents, and not a count of crimes, and pass on any caution?
5. say what you would do next?

Here is a model briefing, to set beside yours:

{model} Before acting on it, I would set it beside police records, and ask residents."""


def feedback(paragraph: str, about: Any) -> str:
    """`about` is an atlas's briefing. A released lesson gives the atlas's table in its place."""
    return _FEEDBACK.format(model=_from_table(paragraph, about) if isinstance(about, pd.DataFrame) else about.paragraph)


def _from_table(paragraph: str, wards: pd.DataFrame) -> str:
    """Write a briefing on the first ward that a paragraph names, or else on the highest."""
    words = " ".join(paragraph.split())
    longest_first = sorted(map(str, wards.index), key=len, reverse=True)  # so that Moor End is not taken for Moor
    named = re.search(rf"(?i)(?<!\w)({'|'.join(map(re.escape, longest_first))})(?!\w)", words)
    is_named = wards.index.astype(str).str.lower() == (named[0].lower() if named else None)
    ward = wards[is_named].iloc[0] if is_named.any() else wards.loc[wards["rate"].idxmax()]

    figures = wards[["rate", "lower", "upper"]]
    form = ".1%" if figures.min(axis=None) >= 0 and figures.max(axis=None) <= 1 else ",.1f"
    has_range = pd.notna(ward["lower"])
    likely = f", with a likely range of {ward['lower']:{form}} to {ward['upper']:{form}}" if has_range else ""
    sentences = [
        f"For {ward.name}, the estimate is {ward['rate']:{form}}{likely}.",
        f"{_ALLOWED[ward['verdict']]}.",
        ward.get("why"),
        ward.get("caution"),
        "This comes from a model of who lives there, and is not a count of crimes.",
    ]
    return " ".join(filter(None, sentences))
