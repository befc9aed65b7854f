"""One page for each study, for someone who does not code. Every number on it is read from a saved table."""

import base64
import io
import json
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image

import simcrime
from compendium import police
from compendium.manifest import records, write_manifest
from compendium.pages import copy_notebooks, write_page
from compendium.sections import empty_sections
from compendium.workspace import PHONE, Workspace, outcomes, root
from simcrime.io.files import FORMULA
from simcrime.plots.classes import VERDICT_NUMBERS, VERDICTS
from simcrime.plots.police import part_played
from simcrime.plots.web.content import in_words
from simcrime.plots.web.readings import Scale
from simcrime.study import names
from simcrime.study.names import marked_zones, table_in_words

_VERDICTS = {verdict: VERDICTS.labels[number] for verdict, number in VERDICT_NUMBERS.items()}
_ESTIMATORS = {  # lesson 8's names, for readers who have not taken it
    "headline": "The estimates in this report",
    "SimCrime": "Who lives there, and nothing else",
    police.WITH_CONTEXT: "Who lives there, and area context",
    "plain regression": "A plain regression on the census",
    "single draw": "Counting the people placed in each zone",
    "citywide mean": "One figure for everywhere",
    police.INCOME: "Income deprivation alone",
}


def _warnings(work: Workspace) -> list[str]:
    """Return the run's warnings, and those about the raw study, which cleaning it leaves behind."""
    of_run = list(work.population.warnings)
    raw = [each for each in simcrime.check(work.raw).warnings if not any(each.problem in said for said in of_run)]
    return [str(each).replace(f"{work.raw}/", "").replace(f"{root()}/", "") for each in (*of_run, *raw)]


def _say_what_is_empty(work: Workspace) -> None:
    for path in sorted((work.outputs / "notebooks").glob("*.ipynb")):
        for heading in empty_sections(json.loads(path.read_text(encoding="utf-8"))):
            print(f"{work.name}: in {path.stem}, the section '{heading}' shows nothing for this study.")


def write_report(work: Workspace) -> None:
    _say_what_is_empty(work)
    saved = {root() / name: about for step in records(work).values() for name, about in step.items()}

    def table(name: str) -> pd.DataFrame | None:
        """A ward may be called 007, or None."""
        path = work.outputs / "tables" / f"{name}.csv"
        if path not in saved:
            return None
        rows = pd.read_csv(path, converters={0: _as_label}, keep_default_na=False, na_values=[""])
        return rows.set_index(rows.columns[0])

    def picture(name: str) -> dict[str, Any] | None:
        """Return a figure's alt text, and its content for wide and for narrow screens."""
        wide, narrow = (work.path("figures", each, ".png") for each in (name, name + PHONE))
        if wide not in saved:
            return None
        content = _embedded(wide)
        return saved[wide] | {"wide": content, "narrow": _embedded(narrow) if narrow in saved else content}

    population, study = work.population, work.study
    checked = work.outcome()  # lesson 8 sets the study's first outcome against police records, whichever is mapped
    areas = table("summary_by_area")
    steps = [step for benchmark in study.benchmarks.values() for step in benchmark.steps]
    noun = names.noun(study, areas.index.name)
    write_page(
        work.outputs / "report.html",
        "report.html",
        title=f"{study.title or work.name}: estimates for small areas",
        study=study,
        population=population,
        areas=areas,
        noun=noun,
        plural=names.plural(noun),
        verdicts=_VERDICTS,
        estimators=_ESTIMATORS,
        checked=checked,
        checked_label=outcomes(study)[checked],
        crime_score=police.title(work.raw),
        police_verdict=police.verdict,
        marked=marked_zones(study),
        codebook=f"data/raw/{work.name}/codebook.csv" if (work.raw / "codebook.csv").exists() else "",
        warnings=_warnings(work),
        manifest=write_manifest(work),
        notebooks=copy_notebooks(work.outputs / "notebooks"),
        table=table,
        picture=picture,
        is_saved=lambda name: work.outputs / name in saved,
        scale_of=lambda row: Scale.of(study.words.unit(row["unit"]), row["rate"]),
        table_in_words=partial(table_in_words, study),
        change_in_words=in_words,
        part_played=part_played(study, [name for each in steps for name in each.predictors]),
    )


def _embedded(path: Path) -> str:
    """A map has few colours, and a palette of them takes a third of the bytes."""
    with Image.open(path) as image:
        image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(content := io.BytesIO(), "png")
    return base64.b64encode(content.getvalue()).decode()


def _as_label(cell: str) -> str:
    """Take off the mark that keeps a spreadsheet from running a label."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell[1:]) else cell
