"""Saving a study as plain files: a study.toml, and the CSV files and boundaries that it names."""

from pathlib import Path
from typing import Any

from simcrime.common import labels
from simcrime.common.arguments import as_path
from simcrime.common.conditions import as_data
from simcrime.errors import listed, refusal
from simcrime.io.drafts import is_scratch, whole
from simcrime.io.export import write_geopackage
from simcrime.io.files import require_not_a_file, write_csv
from simcrime.io.settings import FIELDS
from simcrime.study.contents import Study, require_study
from simcrime.study.postcodes import with_outside_named


def save_study(study: Study, folder: str | Path) -> None:
    """Write a study to a new folder, as CSV files and a study.toml that `load_study` reads."""
    require_study(study)
    folder = as_path(folder, "folder")
    require_empty(folder)
    settings = {"format": oldest_format(study), **_field_settings(study, "study"), "words": study.words.settings}
    with whole(folder) as draft:
        settings["tables"] = _save_tables(study, draft)
        if len(study.survey):
            write_csv(study.survey, draft / "survey.csv")
            settings["survey"] = {"file": "survey.csv", **_field_settings(study, "survey")}
        if study.totals is not None:
            write_csv(study.totals.to_frame(), draft / "totals.csv")
            settings["totals"] = "totals.csv"
        settings["geography"] = _save_geography(study, draft)
        settings["outcomes"] = _save_outcomes(study, draft)
        settings["benchmarks"] = _save_benchmarks(study, draft)
        if study.police is not None:
            write_csv(study.police, draft / "police.csv", float_format="%.0f")
            settings["police"] = _given({"counts": "police.csv", **study.police.attrs})
        for name, larger in study.larger.items():
            _save_larger(larger, study, draft / name)
            settings[name] = name
        write_settings(settings, draft / "study.toml")


def _field_settings(study: Study, section: str) -> dict[str, Any]:
    """Return the settings of one section that come from the study's `FIELDS`, without those that are empty."""
    return _given({field.setting: getattr(study, field.attribute) for field in FIELDS if field.section == section})


def _save_tables(study: Study, folder: Path) -> dict[str, Any]:
    """Write each table, and return their settings."""
    settings = {}
    for name, file in labels.file_names(study.all_tables).items():
        table = study.all_tables[name]
        about: dict[str, Any] = {"file": f"tables/{file}.csv", "columns": list(table)}
        write_csv(table, folder / about["file"])
        if study.importance[name] != 1:
            about["importance"] = study.importance[name]
        if name in study.household_tables:
            about["base"] = "households"
        if name in study.levels:
            about["level"] = study.levels[name]
        if name in study.fills:
            about["fills"] = study.fills[name]
        settings[name] = about
    return settings


def _save_geography(study: Study, folder: Path) -> dict[str, Any]:
    """Write the areas, boundaries and postcodes, and return their settings."""
    settings: dict[str, Any] = {}
    if len(study.areas.columns):
        write_csv(study.areas, folder / "areas.csv")
        settings |= {"areas": "areas.csv", "context": []}  # `context` is written even if it is empty
        settings |= _field_settings(study, "geography")
    if (polygons := study.polygons) is not None:
        write_geopackage(polygons.to_frame("geometry"), folder / "boundaries.gpkg")
        settings["boundaries"] = "boundaries.gpkg"
    if study.postcodes is not None:
        write_csv(with_outside_named(study.postcodes, study.areas), folder / "postcodes.csv")
        settings["postcodes"] = "postcodes.csv"
    return settings


def _save_outcomes(study: Study, folder: Path) -> dict[str, Any]:
    """Write any published rates of each outcome, and return their settings."""
    settings = {name: outcome.settings for name, outcome in study.outcomes.items()}
    for name, file in labels.file_names(study.outcomes).items():
        if (rates := study.outcomes[name].rates) is not None:
            settings[name]["file"] = f"rates/{file}.csv"
            write_csv(rates, folder / settings[name]["file"], index=False)
    return settings


def _save_benchmarks(study: Study, folder: Path) -> dict[str, Any]:
    """Write each benchmark's rates, and return their settings: a list, for an outcome that has several."""
    settings = {}
    for name, stem in labels.file_names(study.benchmarks).items():
        steps = []
        for number, step in enumerate(study.benchmarks[name].steps):
            file = f"benchmarks/{stem}{f'.{number + 1}' * bool(number)}.csv"
            write_csv(step.rates, folder / file)
            steps.append({"file": file, **step.settings})
        settings[name] = steps if len(steps) > 1 else steps[0]
    return settings


def _save_larger(larger: Study, study: Study, folder: Path) -> None:
    """Write the files of the `wider` or the `whole` area. They have the study's names, as its settings read them."""
    for name, file in labels.file_names(study.all_tables).items():
        if name in larger.all_tables:
            write_csv(larger.all_tables[name], folder / "tables" / f"{file}.csv")
    write_csv(larger.sizes.to_frame(), folder / "totals.csv")
    write_csv(larger.areas, folder / "areas.csv")


def oldest_format(study: Study) -> int:
    """Return the oldest format that can hold a study or its run. That is written, so older releases can read it."""
    of_outcomes = [each.weight or each.source for each in study.outcomes.values()]
    of_benchmarks = [
        each.then or each.stretch or each.predictors or "n" in each.rates for each in study.benchmarks.values()
    ]
    of_study = [study.strata, study.rows, study.whole, study.published_outcomes, study.boundary_level]
    if any([*of_study, *of_outcomes, *of_benchmarks]) or study.postcodes is not None:
        return 3
    return 2 if study.levels or study.police is not None else 1


def require_empty(folder: Path) -> None:
    """Refuse a destination that already holds anything."""
    require_not_a_file(folder)
    if folder.exists() and (names := sorted(path.name for path in folder.iterdir() if not is_scratch(path.name))):
        raise refusal(folder, f"It already holds {listed(names, 3)}.", "Choose a new or empty folder.")


def write_settings(settings: dict[str, Any], path: Path) -> None:
    """Write a study.toml, without any top-level settings or sections that are empty."""
    import tomli_w

    path.write_text(tomli_w.dumps(as_data(_given(settings))), encoding="utf-8")


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that are not empty."""
    return {name: value for name, value in settings.items() if value}
