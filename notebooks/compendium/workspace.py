"""Where a study's files live, and the record of what each notebook wrote."""

import json
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import simcrime
import simcrime.methods
from simcrime.common import labels
from simcrime.datasets.spelling import plain
from simcrime.errors import listed, refusal
from simcrime.io.drafts import whole
from simcrime.io.files import write_csv
from simcrime.study import places
from simcrime.study.measurement import listed_outcomes as outcomes
from simcrime.study.naming import with_names

PROJECT = Path(__file__).resolve().parents[2]
PHONE, _PHONE_INCHES = "_phone", 3.8  # the end of a narrow figure's name, and its width


def root() -> Path:
    """Return the folder that holds data/ and outputs/. Tests point `SIMCRIME_WORKSPACE` somewhere else."""
    return Path(os.environ.get("SIMCRIME_WORKSPACE") or PROJECT).resolve()


def folder_name(study_name: str) -> str:
    """Return a study's folder, whatever the case and punctuation of its name. The Makefile does the same."""
    stages = [root() / "data" / stage for stage in ("raw", "processed")]
    if any((stage / study_name).is_dir() for stage in stages):
        return study_name
    words = study_name.replace("&", " and ").lower().replace(" ", "-")
    new = re.sub("-+", "-", re.sub("[^a-z0-9_-]", "", words)).strip("-")
    present = sorted(path.name for path in stages[0].glob("[!_.]*") if path.is_dir())
    alike = [name for name in present if plain(name) == plain(study_name)]
    return alike[0] if alike and new not in alike else new or study_name


def _plainly(number: float) -> str:
    """Show a number without exponents, which few learners read easily."""
    return f"{number:z,.{4 if abs(number) < 1 else 2}f}".rstrip("0").rstrip(".")


def _for_make(path: str) -> str:
    return path.replace(" ", r"\ ")


class Workspace:
    """One notebook's view of one study."""

    def __init__(self, study_name: str, step: str = "") -> None:
        self.name, self.step = folder_name(study_name), step
        self.raw, self.processed = (root() / "data" / stage / self.name for stage in ("raw", "processed"))
        self.outputs = root() / "outputs" / self.name
        self.written: dict[str, dict[str, Any]] = {}
        pd.set_option("display.float_format", _plainly, "display.max_colwidth", 250, "display.max_columns", 30)

    def fetch(self) -> Path:
        """Return the raw study: generated, or downloaded, if it is not there yet."""
        if not self.raw.exists():
            os.environ.setdefault("SIMCRIME_CACHE", str(root() / "data" / "raw" / "_downloads"))
            simcrime.datasets.write_example(self.name, self.raw)
        return self.raw

    def _require(self, path: Path, notebook: str) -> Path:
        if not path.exists():
            remedy = f"Run {notebook}.ipynb first, with the same study_name, or `make all STUDY={self.name}`."
            raise refusal(f"study '{self.name}'", "An earlier step has not been run.", remedy)
        return path

    @cached_property
    def study(self) -> simcrime.Study:
        return simcrime.load_study(self._require(self.processed / "study", "01_data_cleaning"))

    def for_zones_alone(self) -> simcrime.Study:
        """Return the study without its tables of larger areas, which the older methods cannot fit, and say so."""
        study = self.study
        if left_out := [name for name in study.tables if name in study.levels]:
            print(f"Left out, as they are for larger areas and not for zones: {listed(left_out)}.")
        return study.select(tables=study.zone_tables or study.tables)

    def for_method(self, method: str) -> simcrime.Study:
        """Return as much of the study as a method can fit."""
        return self.study if simcrime.methods.takes_levels(method) else self.for_zones_alone()

    @cached_property
    def population(self) -> simcrime.Population:
        self._require(self.processed / "study", "01_data_cleaning")
        population = simcrime.load_run(self._require(self.processed / "run", "03_model_runs"))
        self.study = population.adjustment.published  # the same study, so it need not be read again
        return population

    @property
    def wards(self) -> str:
        """The geography that results are summed up by: wards, or else the handiest that holds every zone."""
        study = self.study
        complete = [name for name in places.geographies(study) if study.areas[name].notna().all()]
        return places.main_geography(study, complete) or "all"

    def outcome(self, name: str = "") -> str:
        """Return the named outcome, or else the study's first."""
        return self.study.column(name or next(iter(outcomes(self.study))), "outcome")

    def _record(self, path: Path, **about: Any) -> Path:
        self.written[path.relative_to(root()).as_posix()] = about
        return path

    def path(self, folder: str, name: str, suffix: str) -> Path:
        return self.outputs / folder / (labels.file_names([name])[name].replace(" ", "_") + suffix)

    def table(self, table: pd.DataFrame | pd.Series, name: str, *, timed: bool = False) -> pd.DataFrame:
        """Save a table, and return it to be shown. A `timed` one differs from build to build."""
        frame = table.to_frame() if table.ndim == 1 else table
        flat = with_names(frame, self.study) if "study" in vars(self) else frame  # some lessons never load the study
        if frame.columns.nlevels > 1:
            flat = frame.set_axis([": ".join(map(str, column)) for column in frame.columns], axis=1)
        write_csv(flat, self._record(self.path("timings" if timed else "tables", name, ".csv")), float_format="%.6g")
        return frame

    def figure(self, figure: Any, name: str) -> Any:
        """Save a figure, and return it to be shown."""
        from IPython.display import Image

        with whole(path := self._record(self.path("figures", name, ".png"), alt=figure.alt)) as draft:
            figure.savefig(draft, dpi=200 if name.endswith(PHONE) else 130)
        return Image(path.read_bytes(), width=min(round(figure.get_figwidth() * 90), 1000), alt=figure.alt)

    def map(self, values: Any, name: str, **options: Any) -> Any:
        """Save a choropleth, if the study has boundaries. With a population, the map is of its error."""
        if self.study.boundaries is None:
            return "The study has no boundaries, so there is no map."
        if isinstance(values, simcrime.Population):
            return self.figure(simcrime.plots.sae_map(values, **options), name)
        return self.figure(simcrime.plots.choropleth(values, self.study, **options), name)

    def report_map(self, values: Any, name: str, **options: Any) -> Any:
        """Save a map with its wards named, and a narrow copy of it for the report to show on a phone."""
        named = {"names": True, "outlines": self.wards, **options}
        self.map(values, name + PHONE, width=_PHONE_INCHES, **named)
        return self.map(values, name, **named)

    def atlas(self, atlas: Any) -> None:
        """Save the atlas, and what the report repeats from it."""
        atlas.save(self._record(self.outputs / "atlas.html"))
        self.table(pd.Series(atlas.summary(), name="sentence").rename_axis("topic"), "summary")
        self.table(pd.Series(atlas.method(), name="sentence").rename_axis("point"), "summary_of_method")
        self.table(atlas.table(), "summary_by_area")

    def export(self, table: pd.DataFrame, name: str) -> None:
        """Save a table of zones for a GIS, if the study has boundaries."""
        if self.study.boundaries is not None:
            simcrime.export(table, self._record(self.path("gis", name, ".gpkg")), self.study)

    def save_study(self, study: simcrime.Study) -> None:
        with whole(self.processed / "study") as draft:
            simcrime.save_study(study, draft)
        self._record(self.processed / "study" / "study.toml")
        self._record(self.processed / "study" / "survey.csv")

    def save_population(self, population: simcrime.Population) -> None:
        population.save(self.processed / "run")
        self._record(self.processed / "run" / "run.json")
        self._record(self.processed / "run" / "weights.parquet")

    def check(self, exercise: str, answer: Any) -> Any:
        """Say whether an answer is right, with a hint if it is not."""
        from compendium.exercises import mark

        return mark(exercise, answer, self)

    def finish(self) -> None:
        """List what was saved. Make reads the list, to run this step again if one of its files goes or changes."""
        with whole(self.outputs / "records" / f"{self.step}.json") as draft:
            draft.write_text(json.dumps(self.written, indent=1), encoding="utf-8")
        notebook = f"outputs/{self.name}/notebooks/{self.step}.ipynb"
        files = " ".join(map(_for_make, self.written))
        with whole(self.outputs / "records" / f"{self.step}.mk") as draft:
            rules = f"{_for_make(notebook)}: {files}\n{files}:\n"
            draft.write_text(rules if files else "", encoding="utf-8")
        print("\n".join(["Saved:", *self.written]) if files else "This notebook saves nothing.")
