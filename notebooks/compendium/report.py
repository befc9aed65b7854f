"""One page for each study, for someone who does not code. Every number on it is read from a saved table."""

import base64

import pandas as pd

from compendium.manifest import records, write_manifest
from compendium.pages import copy_notebooks, write_page
from compendium.workspace import Workspace, root
from simcrime.plots.canvas import as_shown


def write_report(work: Workspace) -> None:
    saved = {root() / name: about for step in records(work).values() for name, about in step.items()}

    def table(name: str) -> pd.DataFrame | None:
        path = work.outputs / "tables" / f"{name}.csv"
        return pd.read_csv(path, index_col=0) if path in saved else None

    def pictures(start: str) -> list[tuple[str, str]]:
        """Return the alt text and content of each figure whose name starts so."""
        paths = (path for path in saved if path.name.startswith(start) and path.suffix == ".png")
        return [(saved[path]["alt"], base64.b64encode(path.read_bytes()).decode()) for path in paths]

    population = work.population
    write_page(
        work.outputs / "report.html",
        "report.html",
        title=f"{work.study.title or work.name}: small-area estimates",
        study=work.study,
        population=population,
        manifest=write_manifest(work),
        notebooks=copy_notebooks(work.outputs / "notebooks"),
        table=table,
        pictures=pictures,
        as_shown=as_shown,
    )
