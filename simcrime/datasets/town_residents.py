"""The fictional town's residents: where they live, who they are, and what happens to them.

`draw_map` lays the zones out, and gives each a `character`, such as how poor or central it is. `make_residents` fills
places with households to suit, and `_with_crime` gives each adult their true risks. Variables have the 2006 paper's
names and codes. The numbers are plausible, not estimated.

Every step draws from one random generator, so a change in the order of the draws makes a different town.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.random import Generator

from simcrime.common.arrays import places_in_runs, starts
from simcrime.common.rounding import apportion
from simcrime.study.zones import BRITISH_NATIONAL_GRID

if TYPE_CHECKING:
    import geopandas as gpd

_ORIGIN = (560_000, 560_000)  # in the North Sea, so that nobody takes it for a real place
_RADIUS = 10_000
_WARD_NAME_STARTS = ["Alder", "Brack", "Cold", "Dun", "Elm", "Fern", "Gorse", "Hazel", "Ling", "Marl", "Nether"]
_WARD_NAME_ENDS = ["hithe", "garth", "sike"]
_INCOME_QUINTILES = [-0.85, -0.35, 0.15, 0.85]


def draw_map(counts: list[int], generator: Generator) -> tuple[pd.DataFrame, gpd.GeoSeries]:
    """Return the character and areas of each zone, and its polygon. `counts` are of wards, MSOAs, LSOAs and zones."""
    import geopandas as gpd
    import shapely

    points = _k_means(scatter(12 * counts[-1], generator), counts[-1], generator, 4)[1]
    # Spreading the crowded centre out makes areas alike in people.
    even = points / np.hypot(*points.T)[:, None] ** 0.35
    levels = [np.zeros(len(points), np.int64)]
    for groups in counts[:-1]:
        levels.append(_subdivide(even, levels[-1], groups, generator))
    order = np.argsort(levels[-1], kind="stable")
    points = points[order]
    ward, msoa, lsoa = (level[order] for level in levels[1:])

    zones = pd.Index([f"Z{zone + 1:04}" for zone in range(len(points))], name="zone")
    places = character(points, generator).set_axis(zones)
    ward_names = [start + end for start in _WARD_NAME_STARTS for end in _WARD_NAME_ENDS]
    places["ward"] = generator.permutation(ward_names)[ward]
    places["msoa"] = [f"M{area + 1:03}" for area in msoa]
    places["lsoa"] = [f"L{area + 1:03}" for area in lsoa]

    phases = generator.uniform(0, 2 * np.pi, 14)  # of the waves in the town's edge
    around = np.linspace(0, 2 * np.pi, 300, endpoint=False)

    def on_the_map(unit: np.ndarray) -> np.ndarray:
        stretch = _edge(np.arctan2(unit[:, 1], unit[:, 0]), phases)
        return np.round(unit * stretch[:, None] * _RADIUS + _ORIGIN)

    outline = shapely.Polygon(on_the_map(1.02 * np.column_stack([np.cos(around), np.sin(around)])))
    cells = shapely.voronoi_polygons(shapely.multipoints(on_the_map(points)), extend_to=outline, ordered=True)
    polygons = shapely.intersection(shapely.get_parts(cells), outline)
    return places, gpd.GeoSeries(polygons, zones, BRITISH_NATIONAL_GRID)


def scatter(homes: int, generator: Generator) -> np.ndarray:
    """Return homes in a unit circle, thinning out from its centre."""
    distance = generator.beta(1.55, 1.9, homes)
    angle = generator.uniform(0, 2 * np.pi, homes)
    return distance[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _k_means(points: np.ndarray, groups: int, generator: Generator, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's group, and the groups' centres. No group is left empty."""
    from scipy.spatial import KDTree

    centres = points[generator.choice(len(points), groups, replace=False)]
    group = KDTree(centres).query(points)[1]
    for _ in range(rounds):
        sums = np.column_stack([np.bincount(group, axis) for axis in points.T])
        centres = sums / np.bincount(group)[:, None]
        nearer = KDTree(centres).query(points)[1]
        if len(np.unique(nearer)) < groups:
            break
        group = nearer
    return group, centres


def _subdivide(points: np.ndarray, parent: np.ndarray, groups: int, generator: Generator) -> np.ndarray:
    """Cut each parent area into at least one smaller area, and `groups` in all. Return each point's."""
    sizes = np.bincount(parent)
    parts = 1 + apportion(sizes[None] - 1, np.array([groups - len(sizes)]))[0]
    child = np.empty(len(points), np.int64)
    for area, first in enumerate(np.cumsum(parts) - parts):
        child[parent == area] = first + _k_means(points[parent == area], parts[area], generator, 30)[0]
    return child


def _edge(angle: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return how far the town reaches in each direction, in radii: a circle with waves in it."""
    waves = np.arange(2, 2 + len(phases))
    return 1 + (0.22 / waves**1.1 * np.sin(angle[:, None] * waves + phases)).sum(axis=1)


def character(points: np.ndarray, generator: Generator) -> pd.DataFrame:
    """Describe places, given in town radii from a centre: what shapes their people, and what shapes their crime."""

    def near(distance: float, width: float) -> np.ndarray:
        angle = generator.uniform(0, 2 * np.pi)
        centre = distance * np.array([np.cos(angle), np.sin(angle)])
        return np.exp(-(((points - centre) / width) ** 2).sum(axis=1))

    def noise(wavelength: float, smooth: float) -> np.ndarray:
        field = _smooth_noise(points, wavelength, generator)
        return np.sqrt(smooth) * field + np.sqrt(1 - smooth) * generator.normal(size=len(points))

    distance = np.hypot(*points.T)
    estates = np.minimum(sum(near(each, 0.11) for each in (0.2, 0.3, 0.35, 0.45, 0.5, 0.6)), 1)
    places = pd.DataFrame({"central": np.exp(-((distance / 0.16) ** 2)), "student": near(0.22, 0.17)})
    places["poor"] = 2.2 * estates + 0.55 - 1.6 * distance + 0.6 * noise(0.5, 0.5)
    places["old"] = 1.5 * distance - 0.7 + 0.7 * noise(0.4, 0.4)
    places["diverse"] = 3 * near(0.18, 0.14) - 2 * distance + 0.5 * noise(0.5, 0.5)
    places["deprivation"] = 5 - np.digitize(places["poor"], _INCOME_QUINTILES)
    places["rurality"] = np.where(distance + 0.05 * noise(0.5, 0.9) > 0.8, "rural", "urban")
    # No table shows these: they stand for street layout, nightlife, policing and all else that is local.
    for name in ("hidden", "hidden_property", "hidden_personal", "hidden_fear"):
        places[name] = noise(0.25, 0.5)
    return places


def _smooth_noise(points: np.ndarray, wavelength: float, generator: Generator) -> np.ndarray:
    """A random field with variance 1, in which places within about a quarter of the wavelength are alike."""
    directions = generator.normal(0, 2 * np.pi / wavelength / 1.5, (2, 300))
    return np.sqrt(2 / 300) * np.cos(points @ directions + generator.uniform(0, 2 * np.pi, 300)).sum(axis=1)


# A household's type, how many adults it has, and the mean, spread and limits of its head's age.
_HOUSEHOLD_TYPES = pd.DataFrame(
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
# Each NS-SEC code's log odds, and how they rise with a person's standing.
_NSSEC_CLASSES = {1.1: (-2, 1), 1.2: (-1.5, 1.2), 2: (0, 0.7), 3: (-0.6, 0.2), 4: (-0.9, 0)}
_NSSEC_CLASSES |= {5: (-0.7, -0.2), 6: (-0.4, -0.5), 7: (-0.7, -0.8), 8: (-2.3, -1.2)}
_LABELS = {
    "ethnic": ["White", "Asian", "Black", "Mixed", "Other"],
    "quals": ["No quals", "Level 1", "Level 2", "Level 3", "Level 4+"],
    "illness": ["No illness", "Limiting illness"],
    "hours": ["Not working", "Part time", "Full time", "Long hours"],
}


def make_residents(
    places: pd.DataFrame, sizes: np.ndarray, generator: Generator, *, elderly: bool = False
) -> pd.DataFrame:
    """Return a row an adult. Columns that start with `risk_` are their true chances and expected incidents."""
    adults = _Residents(places, sizes, elderly, generator)
    people = pd.DataFrame({"place": adults.place, "household": adults.home + 1}, dtype=np.int32)
    for stage in (adults.families, adults.work, adults.housing):
        people = people.assign(**{name: codes.astype(np.int16) for name, codes in stage().items()})
    classes, others = adults.background()
    people.insert(people.columns.get_loc("numcars"), "respsec2", classes)
    return _with_crime(people.assign(**others), adults.area, adults.of_head(adults.age), generator)


class _Residents:
    """Adults, given their attributes stage by stage. Each array has an entry an adult."""

    def __init__(self, places: pd.DataFrame, sizes: np.ndarray, elderly: bool, generator: Generator) -> None:
        place, kind = _household_types(places, sizes, elderly, generator)
        adults = _HOUSEHOLD_TYPES["adults"].to_numpy()[kind]
        self.generator = generator
        self.places = places
        self.homes = len(kind)
        self.home = np.repeat(np.arange(self.homes), adults)
        self.rank = places_in_runs(adults)  # 0 for the head of a household
        self.place = place[self.home]
        self.kind = kind[self.home]

    def area(self, name: str) -> np.ndarray:
        of_place = self.places["rurality"] == "rural" if name == "rural" else self.places[name]
        return of_place.to_numpy()[self.place]

    def of_type(self, name: str) -> np.ndarray:
        return _HOUSEHOLD_TYPES[name].to_numpy()[self.kind]

    def is_type(self, *names: str) -> np.ndarray:
        return _HOUSEHOLD_TYPES["type"].isin(names).to_numpy()[self.kind]

    def of_head(self, values: np.ndarray) -> np.ndarray:
        return values[self.rank == 0][self.home]

    def _drawn(self, draw: Callable[..., np.ndarray], shared: bool) -> np.ndarray:
        """Draw a number for each adult, or one that a household shares."""
        return draw(size=self.homes)[self.home] if shared else draw(size=len(self.home))

    def noise(self, *, shared: bool = False) -> np.ndarray:
        return self._drawn(self.generator.normal, shared)

    def happens(self, score: np.ndarray | float, *, shared: bool = False) -> np.ndarray:
        return self._drawn(self.generator.random, shared) < _chance(score)

    def years_under_38(self) -> np.ndarray:
        """How young the head of the household is."""
        return np.maximum(38 - self.of_head(self.age), 0)

    def families(self) -> dict[str, np.ndarray]:
        mean, spread, low, high = map(self.of_type, ("age", "spread", "youngest", "oldest"))
        age = mean + spread * (self.noise(shared=True) + 0.45 * self.area("old"))
        age += (self.rank > 0) * np.minimum(spread, 3) * self.noise()
        # Ages past a limit are reflected, so that they do not pile up at it.
        age = np.select([age > high + 1, age < low], [2 * (high + 1) - age, 2 * low - age], age)
        age = age.clip(low, high + 0.9)
        family = self.is_type("family", "large family")
        self.couple = (family | self.is_type("couple")) & (self.rank < 2)
        child = (family & (self.rank > 1)) | (self.is_type("parent") & (self.rank == 1))
        grown_up = np.minimum(16 + self.generator.exponential(5, len(age)), self.of_head(age) - 18)
        self.age = age = np.where(child, grown_up, age).astype(int)
        female_in_couple = (self.rank == 1) ^ self.happens(-4.6)
        lone_parent = self.is_type("parent") & ~child
        self.female = np.where(self.couple, female_in_couple, self.happens(1.6 * lone_parent + 0.012 * (age - 40)))
        alone = _choose([0.085 * (44 - age), -1.7, -0.5, 0.13 * (age - 66) + 0.6 * self.female], self.generator)
        marital = np.select([self.couple, child | (age < 22)], [2, 1], np.array([1, 3, 4, 5])[alone])
        return {"nadults": self.of_type("adults"), "sex": 1 + self.female, "age": age, "marst": marital}

    def work(self) -> dict[str, np.ndarray]:
        age, female = self.age, self.female
        studying = np.select([age < 19, age < 23], [0.3, -1.6], -3.4 - 0.09 * (age - 23))
        self.student = self.is_type("students") | self.happens(studying)
        self.means = 0.75 * self.noise(shared=True) - 0.55 * self.area("poor")
        self.standing = standing = self.means + 0.75 * self.noise()
        self.seeking = self.happens(-3.1 - 0.6 * standing - 0.02 * (age - 35) - 0.4 * female)
        retiring = 0.27 * np.maximum(age - 55, 0)
        self.working = self.happens(1.9 + 0.5 * standing - 0.6 * female - retiring - 2.6 * self.student)
        grade = _choose([base + slope * standing for base, slope in _NSSEC_CLASSES.values()], self.generator)
        self.grade = np.array(list(_NSSEC_CLASSES))[np.where(self.working & (grade == 8), 7, grade)]
        activity = np.select([self.working & ~self.seeking, self.seeking & (age < 65)], [1, 2], 3)
        return {"remploy": activity, "infstudy": 2 - self.student}

    def housing(self) -> dict[str, np.ndarray]:
        poor, central, young = self.area("poor"), self.area("central"), self.years_under_38()
        owning = 1.1 + self.means - 0.35 * poor + 0.9 * self.of_head(self.couple) - 0.1 * young - 1.5 * central
        owning -= 0.8 * ~self.of_head(self.working | (self.age > 60)) + 1.5 * self.is_type("students", "sharers")
        owns = self.happens(owning, shared=True)
        social = self.happens(-0.1 + 0.9 * poor - 0.09 * young - 2 * self.is_type("students"), shared=True)
        wheels = 0.6 * self.means + 0.7 * owns + 0.45 * np.minimum(self.of_type("adults"), 3) - 0.6 * central
        wheels += 0.4 * self.area("rural") + 0.65 * self.noise(shared=True) - 0.8 * self.is_type("students", "elderly")
        return {"numcars": np.digitize(wheels, [0.55, 1.9, 3.1]), "tenharm": np.where(owns, 1, 3 - social)}

    def background(self) -> tuple[np.ndarray, dict[str, pd.Categorical]]:
        """Return NS-SEC, and the attributes that the paper's tables leave out."""
        age, female, standing, young = self.age, self.female, self.standing, self.years_under_38()
        minority = self.happens(-2.3 + self.area("diverse") + 0.02 * young, shared=True)
        group = 1 + self.generator.choice(4, self.homes, p=[0.55, 0.2, 0.15, 0.1])[self.home]
        schooling = standing + 0.7 * self.noise() - 0.022 * (age - 42) + 0.3 * self.student - 1.1 * (age < 21)
        part_time = self.happens(-2.3 + 1.9 * female + 3 * self.student)
        hours = np.where(part_time, 1, 2 + self.happens(-1.2 - female + 0.4 * standing))
        unclassified = self.student | (self.happens(-4.5 + 0.3 * np.maximum(age - 60, 0)) & ~self.working)
        ill = self.happens(-2.6 + 0.045 * (age - 42) - 0.4 * standing + 1.1 * ~(self.working | self.student))
        codes = {
            "ethnic": minority * group,
            "quals": np.digitize(schooling, [-0.8, -0.2, 0.45, 0.9]),
            "illness": ill.astype(int),
            "hours": (self.working & ~self.seeking) * hours,
        }
        others = {name: pd.Categorical.from_codes(codes[name], _LABELS[name]) for name in codes}
        return np.where(unclassified, 9, self.grade), others


def _household_types(
    places: pd.DataFrame, sizes: np.ndarray, elderly: bool, generator: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each household's place and type, so that each place has exactly its size in adults."""
    place = np.repeat(np.arange(len(places)), sizes)
    poor, old, central, student = (places[name].to_numpy()[place] for name in ("poor", "old", "central", "student"))
    scores = [0.35 * poor + 1.2 * central, 0.45 - 0.15 * poor, -1.2 - central, -2.2 - central, -1.9 + 0.4 * poor]
    scores += [-2.3 + 2 * central + 1.5 * student - 0.4 * old, -4.9 + 5.8 * student + 1.8 * central]
    kind = _choose([*scores, -0.9 + 0.4 * old if elderly else -np.inf], generator)
    # More households were drawn than are needed. Each place keeps those that fit, and fills up with people alone.
    adults = _HOUSEHOLD_TYPES["adults"].to_numpy()[kind]
    reached = starts(adults)
    before_the_place = reached[starts(sizes)[:-1]]
    fits = reached[1:] - before_the_place[place] <= sizes[place]
    housed = np.bincount(place, adults * fits).astype(int)
    alone = np.repeat(np.arange(len(places)), sizes - housed)
    place = np.append(place[fits], alone)
    kind = np.append(kind[fits], np.zeros(len(alone), int))
    order = np.argsort(place, kind="stable")
    return place[order], kind[order]


def _choose(scores: list, generator: Generator) -> np.ndarray:
    """Choose an option for each row, with log odds given by the scores."""
    table = np.column_stack(np.broadcast_arrays(*scores))
    return (table + generator.gumbel(size=table.shape)).argmax(axis=1)


def _chance(log_odds: np.ndarray | float) -> np.ndarray:
    """Turn log odds into a probability (the logistic function)."""
    return 1 / (1 + np.exp(-log_odds))


HOUSEHOLD_CRIMES = ("burglary", "vehicle")
CRIMES = (*HOUSEHOLD_CRIMES, "violence", "theft")
_DISPERSION = 0.8  # incidents cluster on repeat victims


def _with_crime(
    people: pd.DataFrame, area: Callable[[str], np.ndarray], head_age: np.ndarray, generator: Generator
) -> pd.DataFrame:
    """Add each adult's true risks, the incidents that they suffered, and how safe they feel.

    Incidents follow a negative binomial distribution. Risk falls with age about as it does in the British Crime Survey.
    """
    age = people["age"].to_numpy()
    female = people["sex"] == 2
    renting = people["tenharm"] > 1
    single = people["marst"] != 2
    student = people["infstudy"] == 1
    jobless = people["remploy"] == 2
    local = 0.07 * (3 - area("deprivation")) - 0.15 * area("rural") + 0.17 * area("hidden")
    at_home = local + 0.14 * area("hidden_property") - 0.026 * (head_age - 45)
    outside = local + 0.14 * area("hidden_personal")
    violence = -3.75 + outside - 0.042 * (age - 42) - 0.55 * female + 0.55 * single + 0.45 * jobless + 0.25 * renting
    scores = {
        "burglary": -3.2 + at_home + 0.55 * renting + 0.25 * (people["nadults"] == 1),
        "vehicle": np.array([-3.4, -2.1, -1.9, -1.8])[people["numcars"]] + at_home + 0.25 * renting,
        "violence": violence,
        "theft": -3.1 + outside - 0.024 * (age - 42) + 0.15 * female + 0.3 * single + 0.35 * student,
    }
    home = people["household"].to_numpy()
    head = np.searchsorted(home, home)
    spared = np.ones(len(people))  # the chance of suffering nothing
    for crime, score in scores.items():
        people[f"risk_{crime}"] = expected = np.exp(score)
        incidents = generator.negative_binomial(_DISPERSION, _DISPERSION / (_DISPERSION + expected))
        people[crime] = incidents[head] if crime in HOUSEHOLD_CRIMES else incidents
        spared = spared * (1 + expected / _DISPERSION) ** -_DISPERSION
    people["victim"] = people[list(CRIMES)].any(axis=1).astype(int)
    people["risk_victim"] = 1 - spared
    fear = -2 + 1.35 * female + 0.012 * abs(age - 35) + 0.35 * renting + 0.3 * (people["numcars"] == 0)
    people["risk_unsafe"] = _chance(fear + 1.3 * local + 0.18 * area("hidden_fear"))
    unsafe = generator.random(len(people)) < people["risk_unsafe"]
    one_step_worse = generator.random(len(people)) < np.where(unsafe, 0.3, 0.6)
    people["walkdark"] = np.where(unsafe, 3, 1) + one_step_worse  # from 1, very safe, to 4, very unsafe
    return people
