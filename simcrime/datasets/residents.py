"""Fictional households, with the 2006 paper's variable names and codes. The numbers are plausible, not estimated."""

import numpy as np
import pandas as pd
from numpy.random import Generator

# A household's type, how many adults it has, and the mean, spread and limits of its head's age.
_TYPES = pd.DataFrame(
    [
        ("alone", 1, 46, 16, 18, 74),
        ("couple", 2, 47, 14, 20, 74),
        ("family", 3, 50, 5, 40, 66),
        ("large family", 4, 51, 4, 42, 62),
        ("parent", 2, 48, 7, 36, 70),
        ("sharers", 2, 28, 6, 18, 50),
        ("students", 4, 20, 2, 18, 30),
        ("elderly", 1, 81, 5, 75, 98),
    ],
    columns=["type", "adults", "age", "spread", "youngest", "oldest"],
)
_CLASSES = np.array([1.1, 1.2, 2, 3, 4, 5, 6, 7, 8])
_DISPERSION = 0.8  # incidents cluster on repeat victims
CRIMES = ("burglary", "vehicle", "violence", "theft")


def _chance(score: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-score))


def _choose(scores: list, generator: Generator) -> np.ndarray:
    """Choose an option for each row, with log odds given by the scores."""
    table = np.column_stack(np.broadcast_arrays(*scores))
    return (table + generator.gumbel(size=table.shape)).argmax(axis=1)


def _household_types(
    places: pd.DataFrame, sizes: np.ndarray, elderly: bool, generator: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each household's place and type, so that each place has exactly its size in adults."""
    place = np.repeat(np.arange(len(places)), sizes)
    poor, old, central, student = (places[name].to_numpy()[place] for name in ("poor", "old", "central", "student"))
    scores = [0.35 * poor + 1.2 * central, 0.45 - 0.15 * poor, -1.2 - central, -2.2 - central, -1.9 + 0.4 * poor]
    scores += [-2.3 + 2 * central + 1.5 * student - 0.4 * old, -4.9 + 5.8 * student + 1.8 * central]
    kind = _choose([*scores, -0.9 + 0.4 * old if elderly else -np.inf], generator)
    adults, first = _TYPES["adults"].to_numpy()[kind], np.cumsum(sizes) - sizes
    fits = np.cumsum(adults) - (np.cumsum(adults) - adults)[first][place] <= sizes[place]
    alone = np.repeat(np.arange(len(places)), sizes - np.bincount(place, adults * fits).astype(int))
    place, kind = np.append(place[fits], alone), np.append(kind[fits], np.zeros(len(alone), int))
    order = np.argsort(place, kind="stable")
    return place[order], kind[order]


def make_residents(
    places: pd.DataFrame, sizes: np.ndarray, generator: Generator, *, elderly: bool = False
) -> pd.DataFrame:
    """Return a row an adult. Columns that start with `risk_` are their true chances and expected incidents."""
    place, kind = _household_types(places, sizes, elderly, generator)
    types, homes = _TYPES.iloc[kind], len(kind)
    home = np.repeat(np.arange(homes), types["adults"])
    rank, people = np.arange(len(home)) - np.searchsorted(home, home), len(home)
    area = {name: values.to_numpy()[place][home] for name, values in places.select_dtypes("number").items()}
    area["rural"] = (places["rurality"] == "rural").to_numpy()[place][home]

    def is_type(*names: str) -> np.ndarray:
        return _TYPES["type"].isin(names).to_numpy()[kind][home]

    def noise(shared: bool = False) -> np.ndarray:
        return generator.normal(size=homes)[home] if shared else generator.normal(size=people)

    def happens(score: np.ndarray, shared: bool = False) -> np.ndarray:
        return (generator.random(homes)[home] if shared else generator.random(people)) < _chance(score)

    def of_head(values: np.ndarray) -> np.ndarray:
        return values[rank == 0][home]

    mean, spread, low, high = (types[name].to_numpy()[home] for name in ("age", "spread", "youngest", "oldest"))
    age = mean + spread * (noise(True) + 0.45 * area["old"]) + rank.astype(bool) * np.minimum(spread, 3) * noise()
    age = np.where(age > high + 1, 2 * (high + 1) - age, np.where(age < low, 2 * low - age, age)).clip(low, high + 0.9)
    couple = is_type("couple", "family", "large family") & (rank < 2)
    child = (is_type("family", "large family") & (rank > 1)) | (is_type("parent") & (rank == 1))
    age = np.where(child, np.minimum(16 + generator.exponential(5, people), of_head(age) - 18), age).astype(int)
    female = np.where(
        couple,
        (rank == 1) ^ happens(np.full(people, -4.6)),
        happens(1.6 * (is_type("parent") & ~child) + 0.012 * (age - 40)),
    )
    marital = np.array([1, 3, 4, 5])[
        _choose([0.085 * (44 - age), -1.7, -0.5, 0.13 * (age - 66) + 0.6 * female], generator)
    ]
    student = is_type("students") | happens(np.where(age < 19, 0.3, np.where(age < 23, -1.6, -3.4 - 0.09 * (age - 23))))

    means = 0.75 * noise(True) - 0.55 * area["poor"]
    standing = means + 0.75 * noise()
    seeking = happens(-3.1 - 0.6 * standing - 0.02 * (age - 35) - 0.4 * female)
    working = happens(1.9 + 0.5 * standing - 0.6 * female - 0.27 * np.maximum(age - 55, 0) - 2.6 * student)
    grade = _choose(
        [
            base + slope * standing
            for base, slope in zip(
                [-2, -1.5, 0, -0.6, -0.9, -0.7, -0.4, -0.7, -2.3],
                [1, 1.2, 0.7, 0.2, 0, -0.2, -0.5, -0.8, -1.2],
                strict=True,
            )
        ],
        generator,
    )
    grade = np.where(working & (grade == 8), 7, grade)
    young_home, adults = np.maximum(38 - of_head(age), 0), types["adults"].to_numpy()[home]
    owning = 1.1 + means - 0.35 * area["poor"] + 0.9 * of_head(couple) - 0.1 * young_home - 1.5 * area["central"]
    owns = happens(owning - 0.8 * ~of_head(working | (age > 60)) - 1.5 * is_type("students", "sharers"), True)
    social = happens(-0.1 + 0.9 * area["poor"] - 0.09 * young_home - 2 * is_type("students"), True)
    wheels = 0.6 * means + 0.7 * owns + 0.45 * np.minimum(adults, 3) + 0.4 * area["rural"] - 0.6 * area["central"]
    cars = np.digitize(wheels + 0.65 * noise(True) - 0.8 * is_type("students", "elderly"), [0.55, 1.9, 3.1])
    minority = happens(-2.3 + area["diverse"] + 0.02 * young_home, True)
    group = np.array(["Asian", "Black", "Mixed", "Other"])[generator.choice(4, homes, p=[0.55, 0.2, 0.15, 0.1])][home]
    schooling = standing + 0.7 * noise() - 0.022 * (age - 42) + 0.3 * student - 1.1 * (age < 21)
    hours = np.where(
        happens(-2.3 + 1.9 * female + 3 * student),
        "Part time",
        np.where(happens(-1.2 - female + 0.4 * standing), "Long hours", "Full time"),
    )

    residents = pd.DataFrame(
        {
            "place": place[home],
            "household": home + 1,
            "nadults": adults,
            "sex": 1 + female,
            "age": age,
            "marst": np.where(couple, 2, np.where(child | (age < 22), 1, marital)),
            "remploy": np.where(working & ~seeking, 1, np.where(seeking & (age < 65), 2, 3)),
            "infstudy": 2 - student,
            "respsec2": np.where(
                student | happens(-4.5 + 0.3 * np.maximum(age - 60, 0)) & ~working, 9, _CLASSES[grade]
            ),
            "numcars": cars,
            "tenharm": np.where(owns, 1, 3 - social),
            "ethnic": np.where(minority, group, "White"),
            "quals": np.array(["No quals", "Level 1", "Level 2", "Level 3", "Level 4+"])[
                np.digitize(schooling, [-0.8, -0.2, 0.45, 0.9])
            ],
            "illness": np.where(
                happens(-2.6 + 0.045 * (age - 42) - 0.4 * standing + 1.1 * ~(working | student)),
                "Limiting illness",
                "No illness",
            ),
            "hours": np.where(working & ~seeking, hours, "Not working"),
        }
    )
    return _with_crime(residents, area, of_head(age), generator)


def _with_crime(
    people: pd.DataFrame, area: dict[str, np.ndarray], head_age: np.ndarray, generator: Generator
) -> pd.DataFrame:
    """Risk falls with age about as it does in the British Crime Survey."""
    age, female, renting = people["age"].to_numpy(), people["sex"] == 2, people["tenharm"] > 1
    single, student, jobless = people["marst"] != 2, people["infstudy"] == 1, people["remploy"] == 2
    local = 0.07 * (3 - area["deprivation"]) - 0.15 * area["rural"] + 0.17 * area["hidden"]
    at_home = local + 0.14 * area["hidden_property"] - 0.026 * (head_age - 45)
    outside = local + 0.14 * area["hidden_personal"]
    scores = {
        "burglary": -3.2 + at_home + 0.55 * renting + 0.25 * (people["nadults"] == 1),
        "vehicle": np.array([-3.4, -2.1, -1.9, -1.8])[people["numcars"]] + at_home + 0.25 * renting,
        "violence": -3.75
        + outside
        - 0.042 * (age - 42)
        - 0.55 * female
        + 0.55 * single
        + 0.45 * jobless
        + 0.25 * renting,
        "theft": -3.1 + outside - 0.024 * (age - 42) + 0.15 * female + 0.3 * single + 0.35 * student,
    }
    spared, home = np.ones(len(people)), people["household"].to_numpy() - 1
    for crime, score in scores.items():
        people[f"risk_{crime}"] = expected = np.exp(score)
        incidents = generator.negative_binomial(_DISPERSION, _DISPERSION / (_DISPERSION + expected))
        people[crime] = incidents[np.searchsorted(home, home)] if crime in CRIMES[:2] else incidents
        spared = spared * (1 + expected / _DISPERSION) ** -_DISPERSION
    people["victim"], people["risk_victim"] = people[list(CRIMES)].any(axis=1).astype(int), 1 - spared
    fear = -2 + 1.35 * female + 0.012 * abs(age - 35) + 0.35 * renting + 0.3 * (people["numcars"] == 0)
    people["risk_unsafe"] = _chance(fear + 1.3 * local + 0.18 * area["hidden_fear"])
    unsafe = generator.random(len(people)) < people["risk_unsafe"]
    people["walkdark"] = 1 + 2 * unsafe + (generator.random(len(people)) < np.where(unsafe, 0.3, 0.6))
    return people
