"""Worlds whose truth is known, in which any of the estimator's features can be mixed.

Places differ in the same way in their census variables and in their crime: by zone, by ward and by force. That is the
assumption behind held-out tables, so these worlds test the method and not that assumption.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import simcrime

FEATURES = ("levels", "households", "overlapping", "context", "neighbourhoods", "benchmarks", "subgroups")
ZONES_IN_A_WARD, WARDS_IN_A_FORCE = 5, 6
SHARES = {"zone": 0.6, "ward": 0.3, "force": 0.1}  # of the variance between zones


def places(generator, zones, nested):
    """Return each zone's areas, its deprivation, and its effects on each variable, which have an SD of 1."""
    ward = np.arange(zones) // ZONES_IN_A_WARD if nested else np.arange(zones)
    numbers = {"zone": np.arange(zones), "ward": ward, "force": ward // WARDS_IN_A_FORCE if nested else ward}
    frame = pd.DataFrame({name: [f"{name[0]}{each:03}" for each in values] for name, values in numbers.items()})
    for name in ("deprivation", "young", "rents", "degree", "works", "crime", "reporting"):
        parts = [np.sqrt(share) * generator.normal(size=zones)[numbers[level]] for level, share in SHARES.items()]
        frame[name] = sum(parts)
    return frame.assign(deprivation=frame["deprivation"].round(2))


def residents(generator, zones, homes_in_each):
    """Return a row an adult, with their true risks and their answers."""
    homes = zones.loc[zones.index.repeat(homes_in_each)].reset_index(drop=True)
    homes["renting"] = expit(-0.4 + 0.4 * homes["deprivation"] + 0.35 * homes["rents"])
    homes["tenure"] = np.where(generator.random(len(homes)) < homes["renting"], "rent", "own")
    homes["adults"] = generator.choice([1, 2, 3], len(homes), p=[0.35, 0.5, 0.15])
    people = homes.loc[homes.index.repeat(homes["adults"])].reset_index(names="household")

    def happens(score):
        return generator.random(len(people)) < expit(score)

    rents = people["tenure"] == "rent"
    young = happens(-0.8 + 0.7 * rents + 0.35 * people["young"])
    degree = happens(-0.3 + 0.4 * young - 0.3 * people["deprivation"] + 0.35 * people["degree"])
    works = happens(0.3 + 0.5 * degree + 0.35 * people["works"])
    ill = happens(-1.0 - 0.5 * young)
    of_place = 0.15 * people["deprivation"] + 0.8 * (people["renting"] - 0.4) + 0.3 * people["crime"]
    score = -2 + 0.6 * young + 0.4 * rents + 0.3 * works + 0.4 * ill + of_place
    reporting = -0.3 - 0.5 * young + 0.3 * people["reporting"]
    victim = happens(score)
    people = people.assign(
        age=np.where(young, "young", "old"),
        quals=np.where(degree, "degree", "none"),
        work=np.where(works, "works", "idle"),
        health=np.where(ill, "ill", "well"),
        risk=expit(score),
        risk_reported=expit(score) * expit(reporting),
        victim=victim.astype(int),
        reported=(victim & happens(reporting)).astype(int),
    )
    crossed = {f"age_{name}": people["age"] + "_" + people[name] for name in ("quals", "work")}
    return people.assign(**crossed, homes=np.where(rents, "tenant", "owner"))


@dataclass
class World:
    """`arguments` make the study, `method` fits it, and `options` are those of the estimate."""

    arguments: dict
    method: str
    options: dict
    census: pd.DataFrame

    def population(self, **changes):
        return simcrime.synthesise(simcrime.Study(**self.arguments | changes), self.method, progress=False)

    def truth(self, by):
        people = self.census
        for column, value in self.options.get("where", {}).items():
            people = people[people[column] == value]
        totals = people.groupby(by or "zone")[["risk", "risk_reported"]].mean()
        return totals["risk_reported"] / totals["risk"] if "per" in self.options else totals["risk"]


def mixed_world(seed, features, *, clustered=True, zones=120, homes=150, clusters=400, each=10):
    """Return a World with some of the `FEATURES`, or "ratio". The survey is of other places, in strata of two."""
    generator = np.random.default_rng(seed)
    areas = places(generator, zones, nested=True)
    census = residents(generator, areas, homes)
    sampled = places(generator, clusters if clustered else clusters * each, nested=False)
    survey = residents(generator, sampled, each if clustered else 1)
    number = pd.factorize(survey["zone"])[0]
    asked = ["household", "adults", "age", "quals", "work", "tenure", "health", "homes", "age_quals", "age_work"]
    survey = survey[[*asked, "deprivation", "victim", "reported"]]
    survey = survey.assign(weight=generator.uniform(0.6, 1.4, survey["household"].max() + 1)[survey["household"]])
    arguments = {"areas": areas.set_index("zone")[["ward", "force", "deprivation"]], "context": ["deprivation"]}
    if clustered:
        survey = survey.assign(stratum=number // 2, cluster=number % 2)
        arguments["strata"] = "stratum"

    names = ["age_quals", "age_work", "tenure"] if "overlapping" in features else ["age", "quals", "work", "tenure"]
    tables = {name: pd.crosstab(census["zone"], census[name]) for name in names}
    if "households" in features:
        heads = census.drop_duplicates("household")
        arguments["household_tables"] = {"tenure": pd.crosstab(heads["zone"], heads["tenure"])}
        del tables["tenure"]
    if "levels" in features:
        name = names[1]
        tables[name] = pd.crosstab(census["ward"], census[name])
        arguments["levels"] = {name: "ward"}
    if "benchmarks" in features:
        rates = census.groupby("force")["risk"].mean()
        rates = pd.DataFrame({"rate": rates + generator.normal(0, 0.01, len(rates)), "se": 0.01})
        arguments["benchmarks"] = {"victim": simcrime.Benchmark(rates, by="force")}

    options = {
        "context": "context" in features,
        "neighbourhood": "neighbourhoods" in features and clustered,
        "benchmark": "benchmarks" in features,
        "held_out": True,
        "progress": False,
    }
    if (
        "subgroups" in features
    ):  # a table's own category in half the worlds, and something that no table has in the rest
        options["where"] = {"age": "young"} if seed % 2 else {"health": "ill"}
    if "ratio" in features:
        options["per"] = "victim"
    arguments |= {"survey": survey, "tables": tables, "outcomes": ["victim"]}
    return World(arguments, "households" if "households" in features else "anneal", options, census)


def assessed(seed, features, clustered=True, ranks_only=False):
    """Return how often one world's wards' intervals hold the truth, in per cent; and their chances of the top five."""
    world = mixed_world(seed, features, clustered=clustered)
    truth, people = world.truth("ward"), world.census
    for column, value in world.options.get("where", {}).items():
        people = people[people[column] == value]
    with warnings.catch_warnings(action="ignore", category=simcrime.SimCrimeWarning):
        population, against = world.population(), truth.index[seed % len(truth)]
        ranked = simcrime.compare(population, "victim", "ward", top=5, **world.options)
        chances = pd.DataFrame({"given": ranked["chance_top"], "true": truth.rank(ascending=False) <= 5})
        if ranks_only:
            return {}, chances
        paired = simcrime.compare(population, "victim", "ward", against=against, **world.options).drop(against)
        columns = [name for name in ("tenure", "work", "health") if name not in world.options.get("where", {})]
        profiles = {name: simcrime.profile(population, "victim", name, "ward", **world.options) for name in columns}

    def held(true, table, lower="lower", upper="upper"):
        return 100 * true[table.index].between(table[lower] - 1e-9, table[upper] + 1e-9).mean()

    ranks = truth.rank(ascending=False)
    covered = {
        "ratio": held(truth / people["risk"].mean(), ranked),
        "against one": held(truth / truth[against], paired),
        "rank": held(ranks, ranked, "rank_lower", "rank_upper"),
    }
    for name, table in profiles.items():
        cases = people.groupby(["ward", name])["risk"].sum()
        covered[f"profile by {name}"] = held(cases / cases.groupby("ward").transform("sum"), table)
    return covered, chances
