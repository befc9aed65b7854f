"""Where a study's files live, and the record of what each notebook wrote."""

import io
import json
import os
import shutil
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import Image

import simcrime
from compendium.needs import Skipper
from compendium.slips import show_wrong_name
from compendium.studies import folder_name
from simcrime.common import labels
from simcrime.io.drafts import whole
from simcrime.io.files import sha256, write_csv
from simcrime.study import names
from simcrime.study.measurement import listed_outcomes as outcomes
from simcrime.study.names import with_names

PROJECT = Path(__file__).resolve().parents[2]
PHONE, _PHONE_INCHES = "_phone", 3.8  # the end of a narrow figure's name, and its width
_DPI, _PHONE_DPI = 130, 200
_PICTURE = "simcrime.plots.canvas"  # by name, as it is slow to import


def root() -> Path:
    """Return the folder that holds data/ and outputs/. Tests point `SIMCRIME_WORKSPACE` somewhere else."""
    return Path(os.environ.get("SIMCRIME_WORKSPACE") or PROJECT).resolve()


def _choice() -> Path:
    return root() / "data" / "chosen-study.txt"


def chosen_study() -> str:
    return (_choice().read_text(encoding="utf-8").strip() if _choice().exists() else "") or "town"


def choose_study(name: str = "") -> None:
    """Set the study that every lesson opens with, fetching it if need be. With no name, say which it is."""
    work = Workspace(str(name).strip())
    if name:
        work.fetch()  # first, so that a wrong name changes nothing
        with whole(_choice()) as draft:
            draft.write_text(work.name, encoding="utf-8")
    print(f"Every lesson now uses the study {work.name}. In a lesson that is already open, run its cells again.")


def _plainly(number: float) -> str:
    """Show a number without exponents, which few learners read easily, or commas, as it may be an id or a year."""
    return f"{number:z.{4 if abs(number) < 1 else 2}f}".rstrip("0").rstrip(".")


def _for_make(path: str) -> str:
    return path.replace(" ", r"\ ")


def _drawn(figure: Any, dpi: int) -> bytes:
    figure.savefig(image := io.BytesIO(), format="png", dpi=dpi)
    return image.getvalue()


def _on_the_page(figure: Any) -> dict[str, Any]:
    return {"width": min(round(figure.get_figwidth() * 90), 1000), "alt": figure.alt}


def _contents(folder: Path) -> dict[Path, str]:
    """A GeoPackage is left out, as it records when it was written."""
    files = [path for path in folder.rglob("*") if path.suffix in (".csv", ".toml")]
    return {path.relative_to(folder): sha256(path) for path in files}


def _write_example(name: str, folder: Path) -> Path:
    os.environ.setdefault("SIMCRIME_CACHE", str(root() / "data" / "raw" / "_downloads"))
    return simcrime.datasets.write_example(name, folder)


class Workspace:
    """One notebook's view of one study. With no name, that is the study chosen in the index notebook."""

    def __init__(self, study_name: str, step: str = "") -> None:
        self.name = folder_name(study_name or chosen_study(), root() / "data")
        self.step = step
        self.raw, self.processed = (root() / "data" / stage / self.name for stage in ("raw", "processed"))
        self.outputs = root() / "outputs" / self.name
        self.outcome_in_use = ""
        self.written: dict[str, dict[str, Any]] = {}
        pd.set_option("display.float_format", _plainly, "display.max_colwidth", 250, "display.max_columns", 30)
        self._shown: WeakKeyDictionary[Any, bytes] = WeakKeyDictionary()
        if step and (shell := get_ipython()):
            Skipper(self).watch(shell)
            shell.set_custom_exc((KeyError,), show_wrong_name)
            np.set_printoptions(legacy="1.25")  # shows 0.26, and not np.float64(0.26)
            shell.display_formatter.formatters["image/png"].for_type_by_name(_PICTURE, "Picture", self._show)

    def __repr__(self) -> str:
        return f"The study is {self.name}. To change it for every lesson, use the index notebook."

    def fetch(self) -> Path:
        """Return the raw study: generated, or downloaded, if it is not there yet."""
        if not self.raw.exists():
            _write_example(self.name, self.raw)
        return self.raw

    @cached_property
    def bristol(self) -> Path | None:
        """Bristol's study, which has a real survey of its wards; or None, if nothing else needs its downloads."""
        if (self.raw / "quality-of-life.csv").exists():
            return self.raw
        if (self.raw / "nation").exists():
            with suppress(simcrime.InputError):  # there may be no network
                return _write_example("Bristol 2021", self.scratch(f"bristol-for-{self.step}"))
        return None

    @cached_property
    def study(self) -> simcrime.Study:
        """The clean study of lesson 1, which is made now if that lesson has not been run."""
        if not (self.processed / "study").exists():
            print("Lesson 1 has not been run for this study, so its data are being cleaned now.")
            self.save_study(simcrime.load_study(self.fetch()))
        return simcrime.load_study(self.processed / "study")

    @cached_property
    def population(self) -> simcrime.Population:
        """The run of lesson 3, which is made now if that lesson has not been run."""
        if not (self.processed / "run").exists():
            study = self.study
            print("Lesson 3 has not been run for this study, so its zones are being filled now.")
            self.save_population(simcrime.synthesise(study, progress=False))
        population = simcrime.load_run(self.processed / "run")
        self.study = population.adjustment.published  # the same study, so it need not be read again
        return population

    @property
    def wards(self) -> str:
        """The geography that results are summed up by: wards, or else the handiest that holds every zone."""
        study = self.study
        complete = [name for name in names.geographies(study) if study.areas[name].notna().all()]
        return names.main_geography(study, complete) or "all"

    def outcome(self, name: str = "") -> str:
        """Return the named outcome, or else the study's first."""
        outcome = self.study.outcome_name(name or next(iter(outcomes(self.study))))
        self.outcome_in_use = self.outcome_in_use or outcome  # exercises are marked on the lesson's own
        return outcome

    def scratch(self, name: str) -> Path:
        """Return the path for a lesson's practice folder, with nothing there."""
        shutil.rmtree(folder := self.processed / name, ignore_errors=True)
        return folder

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
        image = self._shown.get(figure) or _drawn(figure, _PHONE_DPI if name.endswith(PHONE) else _DPI)
        with whole(self._record(self.path("figures", name, ".png"), alt=figure.alt)) as draft:
            draft.write_bytes(image)
        return Image(image, **_on_the_page(figure))

    def _show(self, figure: Any) -> tuple[bytes, dict[str, Any]]:
        """Drawing is slow, so a figure is saved as it was last shown."""
        self._shown[figure] = _drawn(figure, _DPI)
        return self._shown[figure], _on_the_page(figure)

    def save(self, *groups: dict[str, Any] | None, **named: Any) -> None:
        """Save tables and figures by name. None stands for one that this study could not make."""
        for name, result in (item for group in (*groups, named) for item in (group or {}).items()):
            if isinstance(result, pd.DataFrame | pd.Series):
                self.table(result, name)
            elif result is not None:
                self.figure(result, name)

    def map(self, values: Any, name: str, **options: Any) -> Any:
        """Save a choropleth, if the study has boundaries. With a population, the map is of its error."""
        if self.study.boundaries is None:
            return "The study has no boundaries, so there is no map."
        if isinstance(values, simcrime.Population):
            return self.figure(simcrime.plots.sae_map(values, **options), name)
        return self.figure(simcrime.plots.choropleth(values, self.study, **options), name)

    def for_phones(self, maps: dict[str, Any], **options: Any) -> None:
        """Save narrow copies of maps, for the report to show on a phone."""
        for name, values in maps.items():
            self.map(values, name + PHONE, width=_PHONE_INCHES, names=True, outlines=self.wards, **options)

    def page(self, atlas: Any, name: str) -> None:
        """Save an atlas, or a briefing from one, as a web page."""
        atlas.save(self._record(self.outputs / f"{name}.html"))

    def atlas(self, atlas: Any) -> None:
        """Save the atlas, and what the report repeats from it."""
        self.page(atlas, "atlas")
        self.table(pd.Series(atlas.summary(), name="sentence").rename_axis("topic"), "summary")
        self.table(pd.Series(atlas.method(), name="sentence").rename_axis("point"), "summary_of_method")
        self.table(atlas.table(), "summary_by_area")

    def export(self, table: pd.DataFrame, name: str) -> None:
        """Save a table of zones for a GIS, if the study has boundaries."""
        if self.study.boundaries is not None:
            simcrime.export(table, self._record(self.path("gis", name, ".gpkg")), self.study)

    def save_study(self, study: simcrime.Study) -> None:
        """Save the clean study. A run of it as it was before is removed, so that no lesson shows stale results."""
        with whole(self.processed / "study") as draft:
            simcrime.save_study(study, draft)
            has_changed = _contents(draft) != _contents(self.processed / "study")
        if has_changed and (self.processed / "run").exists():
            shutil.rmtree(self.processed / "run")
            print("The study has changed, so its zones will be filled again.")
        self._record(self.processed / "study" / "study.toml")
        self._record(self.processed / "study" / "survey.csv")

    def save_population(self, population: simcrime.Population) -> None:
        population.save(self.processed / "run")
        self._record(self.processed / "run" / "run.json")
        self._record(self.processed / "run" / "weights.parquet")

    def check(self, exercise: str, answer: Any, against: Any = None) -> Any:
        """Say whether an answer is right, with a hint if it is not."""
        from compendium.exercises import mark

        return mark(exercise, answer, self, against)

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
