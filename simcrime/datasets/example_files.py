"""The files that come with an example study, besides its census, survey and boundaries.

`write_scenarios` writes the three what-ifs that every example has. The town also gets `town_codebook`, which says what
its survey's codes mean, and `write_2006`, which lays its files out as the 2006 program wanted them.
"""

from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.common.conditions import Where
from simcrime.common.rounding import round_half_up
from simcrime.io.binary import codes_of
from simcrime.io.files import write_csv
from simcrime.io.saving import write_settings


def write_scenarios(folder: Path, older: Where, working: Where, jobless: Where, renters: Where) -> None:
    """Write three what-ifs, given who counts as older, working, jobless and renting in this study.

    Each is spread over the whole study. An invented change in named wards would be read as a claim about them.
    """
    scenarios = {
        "ageing": ("An ageing population", {"scale": 1.2, "who": older, "keep_total": True}),
        "job-losses": ("Job losses in every ward", {"move": 0.05, "who": working, "to": jobless}),
        "new-rented-housing": ("New homes to rent in every ward", {"add": 4000, "who": renters}),
    }
    (folder / "scenarios").mkdir()
    for name, (title, change) in scenarios.items():
        write_settings({"title": title, "change": [change]}, folder / "scenarios" / f"{name}.toml")


_QUESTIONS = {
    "id": "Respondent",
    "cluster": "Sampling cluster",
    "nadults": "Adults in the household",
    "sex": "Sex",
    "age": "Age in years",
    "marst": "Marital status",
    "remploy": "Employment",
    "infstudy": "Whether a full-time student",
    "respsec2": "Occupational class (NS-SEC)",
    "numcars": "Cars in the household",
    "tenharm": "Housing tenure",
    "ethnic": "Ethnic group",
    "quals": "Highest qualification",
    "illness": "Long-term illness",
    "hours": "Hours of work",
    "burglary": "Burglaries in a year",
    "vehicle": "Vehicle crimes in a year",
    "violence": "Violent incidents in a year",
    "theft": "Thefts from the person in a year",
    "victim": "Whether a victim of any crime in a year",
    "walkdark": "How safe alone after dark",
    "deprivation": "Fifth of deprivation where they live",
    "rurality": "Urban or rural setting",
    "weight": "Design weight",
}
_NO_ANSWER = {8: "Refused", 9: "Don't know"}
_MEANINGS: dict[str, dict] = {
    "sex": {1: "Male", 2: "Female"},
    "marst": {1: "Single", 2: "In a couple", 3: "Separated", 4: "Divorced", 5: "Widowed"} | _NO_ANSWER,
    "remploy": {1: "Employed", 2: "Unemployed", 3: "Inactive"} | _NO_ANSWER,
    "infstudy": {1: "Yes", 2: "No"} | _NO_ANSWER,
    "respsec2": {
        -9: "Missing",
        1.1: "Large employers and higher managers",
        1.2: "Higher professionals",
        2: "Lower managers and professionals",
        3: "Intermediate",
        4: "Small employers and own account workers",
        5: "Lower supervisory and technical",
        6: "Semi-routine",
        7: "Routine",
        8: "Never worked and long-term unemployed",
        9: "Not classified",
    },
    "numcars": {-9: "Not asked, as there is no car"},
    "tenharm": {1: "Owner", 2: "Social renter", 3: "Private renter"} | _NO_ANSWER,
    "victim": {0: "No", 1: "Yes"},
    "walkdark": {1: "Very safe", 2: "Fairly safe", 3: "A bit unsafe", 4: "Very unsafe"} | _NO_ANSWER,
    "deprivation": {1: "Most deprived", 5: "Least deprived"},
}


def town_codebook(survey: pd.DataFrame) -> pd.DataFrame:
    """Return what the columns and codes of the town's survey mean."""
    return codes_of(survey, _QUESTIONS, _MEANINGS)


# The census folder, the survey and each zone's number of people, under the names that the paper's model file uses.
_PATHS_OF_2006 = ("InputFile_Constraints", "BCS2001.csv", "NewGroupNumber_16-74 in HHs.csv")
_REFUSALS_ARE_SINGLE = {"from": "marst", "values": {"couple": 2, "not couple": [1, 3, 4, 5, 8, 9]}}  # as in the paper


def write_2006(survey: pd.DataFrame, census: dict[str, pd.DataFrame], settings: dict[str, Any], folder: Path) -> None:
    """Write the town in the 2006 program's layout, with the paper's model file and one whose columns do not overlap."""
    constraints, survey_file, group_numbers = (folder / name for name in _PATHS_OF_2006)
    for name, table in census.items():
        write_csv(table.rename_axis("Zone Code"), constraints / f"{name}.csv")
    write_csv(survey.rename(columns={"id": "rowlabel"}), survey_file, index=False)
    totals = pd.DataFrame({name: table.sum(axis=1) for name, table in census.items()}).mean(axis=1)
    groups = pd.DataFrame({"Group Number": round_half_up(totals.to_numpy())}, totals.index.rename("Zone Code"))
    write_csv(groups, group_numbers)
    for name, overlapping in (("model.txt", True), ("model-no-overlap.txt", False)):
        (folder / name).write_text(_model_text(settings, overlapping=overlapping), encoding="utf-8")


def _model_text(settings: dict[str, Any], *, overlapping: bool) -> str:
    """Write a filter for each column. With `overlapping`, as in the paper, a student also counts by their work."""
    recodes = settings["recode"] | ({"living": _REFUSALS_ARE_SINGLE} if overlapping else {})
    lines = [*_PATHS_OF_2006, "", "Selected Area Code Start", "Selected Area Code End"]
    for table in settings["tables"].values():
        rules = [recodes[name] for name in table["variables"]]
        for cell in product(*(rule["values"] for rule in rules)):
            # Conditions fold from left to right, so the variable with alternatives must come first.
            first, *rest = sorted(map(_alternatives, rules, cell), key=len, reverse=True)
            steps = [f"OR,{test}" for test in first] + [f"AND,{test}" for (test,) in rest]
            if not overlapping and "activity" in table["variables"] and "FTStudent" not in cell:
                steps.append("AND NOT,INFSTUDY,=,1")
            lines += ["", f"Column&Name,{'_'.join(cell)}", *(f"{step},INDIVI#DUAL" for step in steps)]
    return "\n".join([*lines, ""])


def _alternatives(rule: dict[str, Any], label: str) -> list[str]:
    """Return the alternatives that give a recode's label, in the model file's words."""
    test = rule["values"][label]
    variable, test = (rule["from"], test) if "from" in rule else next(iter(test.items()))
    if test == [2, 3]:  # a filter can have only one list of alternatives, so tenure is written as a range
        test = {"min": 2, "max": 3}
    if isinstance(test, dict):
        return [f"{test['min']},=<,{variable.upper()},=<,{test.get('max', 100)}"]
    return [f"{variable.upper()},=,{value}" for value in (test if isinstance(test, list) else [test])]
