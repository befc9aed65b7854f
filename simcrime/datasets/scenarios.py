"""The three scenarios that come with every example study."""

from pathlib import Path

from simcrime.common.conditions import Where
from simcrime.io.saving import write_settings


def write_scenarios(folder: Path, older: Where, working: Where, jobless: Where, renters: Where) -> None:
    """Each is spread over the whole study. An invented change in named wards would be read as a claim about them."""
    scenarios = {
        "ageing": ("An ageing population", {"scale": 1.2, "who": older, "keep_total": True}),
        "job-losses": ("Job losses in every ward", {"move": 0.05, "who": working, "to": jobless}),
        "new-rented-housing": ("New homes to rent in every ward", {"add": 4000, "who": renters}),
    }
    (folder / "scenarios").mkdir()
    for name, (title, change) in scenarios.items():
        write_settings({"title": title, "change": [change]}, folder / "scenarios" / f"{name}.toml")
