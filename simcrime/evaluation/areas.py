"""The fit of tables that are for larger areas, which is measured for those areas."""

import numpy as np
import pandas as pd

from simcrime.methods.base import Zones
from simcrime.study import Study
from simcrime.study.counts import Tables
from simcrime.study.kinds import Kinds, household_kinds, person_kinds

_COLUMNS = ["people", "tae", "tae_published", "tae_with_zones", "lower_bound"]


def area_fits(study: Study, published: Study, simulated: Tables, zones: pd.DataFrame, method: str) -> pd.DataFrame:
    """Return `Evaluation.areas`, given the simulated tables and `Evaluation.zones`."""
    blocks = {}
    for level, names in _tables_by_level(study, simulated).items():
        totals = study.at_level(names[0], zones[["people", "tae", "lower_bound"]])
        block = totals[["people"]].copy()
        for column, against in {"tae": study, "tae_published": published}.items():
            block[column] = sum(abs(simulated[name] - against.all_tables[name]).sum(axis=1) for name in names)
        block["tae_with_zones"] = block["tae"] + totals["tae"]
        block["lower_bound"] = np.nan
        if zones["lower_bound"].notna().all():
            block["lower_bound"] = _bounds(study, method, level, block["tae_with_zones"], totals["lower_bound"])
        blocks[level] = block
    if not blocks:
        return pd.DataFrame(columns=_COLUMNS, index=pd.MultiIndex.from_tuples([], names=["level", "area"]), dtype=int)
    return pd.concat(blocks, names=["level", "area"])


def _tables_by_level(study: Study, fitted: Tables) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name in fitted:
        if name in study.levels:
            names.setdefault(study.levels[name], []).append(name)
    return names


def _bounds(study: Study, method: str, level: str, reached: pd.Series, of_zones: pd.Series) -> np.ndarray:
    """Adding zones together can only cancel errors, so an area taken as one zone has a bound that holds for them."""
    floors = of_zones.to_numpy(np.int64, copy=True)
    if (reached > floors).any():
        from simcrime.methods.bounds import Prover

        kinds, areas = as_zones(study, method, level)
        Prover(kinds, np.ones(len(kinds.names), np.int64)).raise_floors(areas, reached.to_numpy(), floors)
    return floors


def as_zones(study: Study, method: str, level: str | None) -> tuple[Kinds, Zones]:
    """Take each area of a level as one zone, with the level's tables and the sums of its zones' own."""
    kinds = household_kinds(study) if method == "households" else person_kinds(study)
    sizes = study.households if method == "households" else study.sizes
    kinds = kinds.of_tables({*kinds.tables_at(study, None), *kinds.tables_at(study, level)})
    targets = kinds.side_by_side(study, kinds.tables_at(study, None), len(sizes))
    if level is not None:
        tables = kinds.tables_at(study, level)
        name = kinds.names[tables[0]]
        sizes = study.at_level(name, sizes)
        targets = study.at_level(name, pd.DataFrame(targets)).to_numpy() + kinds.side_by_side(study, tables, len(sizes))
    return kinds, Zones(sizes.index.tolist(), targets, sizes.to_numpy(), np.zeros(len(sizes), np.uint64))


def lower_bound(zones: pd.DataFrame, areas: pd.DataFrame) -> float:
    """Return a TAE, over all levels, that no population can beat. Each level's bound includes the zones'."""
    return max([zones["lower_bound"].sum(min_count=1), *areas["lower_bound"].groupby("level").sum(min_count=1)])
