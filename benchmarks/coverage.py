"""Scores estimates against the truth of five differently seeded towns, and rewrites those tables in the manual."""

import pandas as pd

import simcrime
from compendium.publish import fill


def main():
    scores = {}
    for seed in range(5):
        town = simcrime.datasets.make_town(seed)
        population = simcrime.synthesise(town.study(), seed=seed)
        for outcome in population.study.outcomes:
            scores[outcome, seed] = simcrime.against_truth(population, town.truth, outcome, "ward")

    scores = pd.concat(scores, names=["outcome", "seed"])
    by_town = scores.dropna().groupby(["outcome", "estimator"], sort=False)
    zones = by_town["zones covered %"]
    table = pd.DataFrame({"zones %": zones.mean(), "lowest town": zones.min(), "highest town": zones.max()})
    table = table.assign(**{"wards %": by_town["wards covered %"].mean()}).reset_index()
    errors = scores.pivot_table("rmse", "outcome", "estimator", sort=False).reset_index()
    print(table.round(1).to_string(index=False), errors.round(2).to_string(index=False), sep="\n\n")
    fill("results.md", {"coverage": table, "truth": errors})


if __name__ == "__main__":
    main()
