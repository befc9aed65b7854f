"""Loading a study from a plain folder, a study.toml or a 2006 model file.

`read_study` tells which it has been given. A plain folder has no study.toml, so `folders` makes up the settings from
the names of its files. `_Loader.load` then reads, in order, the survey, the tables, the totals, the areas and any
published rates, makes the `Study`, and adds its boundaries, postcodes and police counts.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simcrime.common import conditions, labels
from simcrime.common.arguments import as_path
from simcrime.common.recodes import cross, recode
from simcrime.errors import Findings, InputError, refusal
from simcrime.io import folders
from simcrime.io.boundaries import BoundaryFile
from simcrime.io.files import require_file, sha256
from simcrime.io.lookups import load_lookup
from simcrime.io.model2006 import load_model
from simcrime.io.postcodes import load_postcodes
from simcrime.io.rates import RatesReader
from simcrime.io.settings import FIELDS, SCHEMA, STUDY_FORMAT, checked, place_for, read_toml
from simcrime.io.surveys import ONE_ROW, load_survey
from simcrime.io.tables import load_table
from simcrime.study.census import recognised_levels
from simcrime.study.contents import LARGER, Study
from simcrime.study.outcomes import BASES, Benchmark, Outcome, benchmark_role, chained
from simcrime.study.postcodes import postcodes_by_zone
from simcrime.study.respondents import RESERVED

_FEW_ZONES = 100  # too few to show how far wards differ
_SURVEY_OPTIONS = ("value_labels", "missing", "sheet", "decimal", "encoding")
_TABLE_OPTIONS = ("zone", "columns", "keep", "across", "zero", "sheet", "decimal", "encoding")


def read_study(path: str | Path) -> Study:
    """Read a plain folder, a study.toml (or its folder), or a 2006 model file."""
    path = as_path(path, "study")
    if (path / "study.toml").is_file():
        path = path / "study.toml"
    if path.is_dir():
        return _loaded(_Loader(path, str(path)), folders.plain_settings(path), finds_police=True)
    require_file(path)
    if path.suffix.lower() == ".toml":
        study = _loaded(_Loader(path.parent, str(path)), read_toml(path), finds_police=False)
    elif path.suffix.lower() in set(folders.DATA_ENDINGS) - {".txt"}:  # the paper's model file ends .txt
        raise refusal(path, "This is a data file, not a study.", "Give the folder that holds it, or a study.toml.")
    else:
        study = load_model(path)
    study.input_hashes[path.name] = sha256(path)
    return study


def _loaded(loader: "_Loader", settings: dict[str, Any], *, finds_police: bool) -> Study:
    """Load a study. If it is refused, name first any file with two rows of headings, as that may be the cause."""
    try:
        return loader.load(settings, finds_police=finds_police)
    except InputError as error:
        causes = [note for note in loader.notes.warnings if note.remedy == ONE_ROW]
        others = [finding for finding in error.findings if finding not in causes]
        error.findings = (*(replace(cause, level="error") for cause in causes), *others)
        raise


class _Loader:
    """Reads the files that settings name. It goes on after a problem, so that all are reported together.

    Attributes:
        folder: What the settings' paths start from.
        where: What messages call the settings.
        files: Each file that has been read, by its role, such as "survey", or by its table's name.
        headings: The headings in each table's file, which help to show its level.
        benchmark_in: The outcome whose benchmark is in each part of a file.
    """

    def __init__(self, folder: Path, where: str) -> None:
        self.folder = folder
        self.where = where
        self.notes = Findings()
        self.files: dict[str, Path] = {}
        self.headings: dict[str, list[str]] = {}
        self.benchmark_in: dict[str, str] = {}

    def load(self, settings: dict[str, Any], *, finds_police: bool) -> Study:
        """Return the study that the settings describe.

        Args:
            finds_police: Whether to use police records that the folder holds and the settings do not name.
        """
        if isinstance(settings.get("format"), int) and settings["format"] > STUDY_FORMAT:
            raise refusal(self.where, "It was written for a newer SimCrime.", "Upgrade SimCrime.")
        settings = checked(settings, SCHEMA["study"], self.where, place_for=place_for)
        about_survey = self.section(settings.get("survey", {}), "survey")
        geography = self.section(settings.get("geography", {}), "geography")
        about_tables = {name: self.section(each, "tables", name) for name, each in settings.get("tables", {}).items()}

        survey = totals = areas = None
        if "survey" in settings or not about_tables or (self.folder / "survey.csv").exists():
            with self.notes.catching():
                survey = self.survey(about_survey, settings.get("recode", {}), about_tables)
        is_plain = not about_tables  # with none listed, the tables are found by the names of their files
        if is_plain and survey is not None:
            named = map(self.path, _texts(settings | {"totals": None}))  # a table's own file may give the totals
            about_tables = folders.tables_beside(self.folder, survey, taken := [self.files["survey"], *named])
        levels = _by_table(about_tables, "level")
        zones = self.zones(settings.get("zones"), geography, about_tables, survey)
        tables = self.tables(about_tables, survey, zones)
        all_tables = tables["people"] | tables["households"]
        with self.notes.catching():
            totals = self.totals(settings.get("totals"), about_tables, tables["people"], zones)
        if "areas" in geography:
            with self.notes.catching():
                if is_plain:
                    levels = self.recognised(geography["areas"], tables["people"], totals)
                areas = self.areas(geography["areas"], all_tables, totals, levels.values())
        outcomes, benchmarks, larger = {}, {}, {}
        for role in LARGER:
            if role in settings and not self.notes.errors:
                with self.notes.catching():
                    larger[role] = self.larger(role, settings, about_tables, survey)
        rates = RatesReader(_columns_of_groups(survey, areas, larger.get("wider")), self.notes)
        for name, each in settings.get("outcomes", {}).items():
            with self.notes.catching():
                outcomes[name] = self.outcome(name, each, rates)
        for name, each in settings.get("benchmarks", {}).items():
            with self.notes.catching():
                steps = enumerate(each if isinstance(each, list) and each else [each])
                benchmarks[name] = chained([self.benchmark(name, step, at, rates) for at, step in steps], self.where)
        if not finds_police:  # a plain folder leaves nothing unnamed
            folders.report_unnamed(self.folder, [*settings, *geography], self.files.values(), self.notes)
        if survey is not None and is_plain:
            folders.report_unused(self.folder, survey, [*taken, *self.files.values()], self.notes)
        elif survey is not None:
            others = [column for column in survey if labels.lookup(column, about_tables) is None]
            folders.report_unlisted(self.folder, others, self.files.values(), self.notes)
        if not tables["people"]:  # with any table, `Study` adds its own errors to these, and reports them all
            self.notes.raise_errors()

        study = Study(
            survey,
            tables["people"],
            household_tables=tables["households"],
            totals=totals,
            importance=_by_table(about_tables, "importance"),
            fills=_by_table(about_tables, "fills"),
            areas=areas,
            outcomes=outcomes,
            sources={role: str(path) for role, path in self.files.items()},
            notes=self.notes,
            benchmarks=benchmarks,
            wider=larger.get("wider"),
            words=self.section(settings.get("words", {}), "words"),
            levels={name: level for name, level in levels.items() if name in all_tables},
            **_field_arguments({"study": settings, "survey": about_survey, "geography": geography}),
        )
        self.notes, study.whole = study.notes, larger.get("whole")  # what is read from here on is noted in the study
        if "zones" in settings and not study.whole and len(study.zones) < _FEW_ZONES:
            with suppress(InputError):  # the files' other zones are then the whole, if they can be read
                study.whole = self.larger("whole", settings | {"whole": "."}, about_tables, survey).around(study.zones)
        study.questions = folders.questions(self.folder, self.files.get("survey"))
        if "boundaries" in geography:
            study = study.replace(_boundaries=self.boundaries(geography, study.polygon_codes))
        if "postcodes" in geography:
            path = self.file("postcodes", geography["postcodes"])
            lookup = load_postcodes(path, study.coded_areas, self.notes)
            study.postcodes = postcodes_by_zone(lookup, study.coded_areas, str(path), self.notes)
        if "police" in settings:
            about_police = self.section(settings["police"], "police")
            study.police = folders.named_police(about_police, self.folder, study, self.place("police"))
        elif finds_police:
            study.police = folders.found_police(self.folder, study, self.files.values())
        study.input_hashes = self.hashes(study)
        return study

    def survey(self, settings: dict[str, Any], recodes: dict[str, Any], tables: dict[str, Any]) -> pd.DataFrame:
        """Read the survey, keep the respondents who are wanted, and add the recoded and crossed columns."""
        path = self.file("survey", settings.get("file") or folders.default_file(self.folder, "survey"))
        options = _only(settings, _SURVEY_OPTIONS)
        roles = _only(settings, RESERVED)
        codes = [settings.get("id", "id"), *_only(settings, ["zone"]).values()]
        survey = load_survey(path, self.notes, roles=roles, as_text=codes, **options)
        for role, name in roles.items():
            column = conditions.column(survey, name, str(path))
            survey[labels.lookup(role, survey.columns) or role] = column
        kept = conditions.select(survey, settings.get("keep"), f"{self.where}, [survey] keep", self.notes)
        if not kept.all():
            self.notes.note(path, f"`keep` left out {(~kept).sum():,} of {len(kept):,} respondents.")
        survey = recode(survey, recodes, f"{self.where}, recode", self.notes, kept)[kept]
        for name, about in tables.items():
            if "variables" in about:
                separator = about.get("separator", "_")
                crossed = cross(survey, about["variables"], separator, self.place("tables", name))
                survey[labels.lookup(name, survey.columns) or name] = crossed
        return survey

    def zones(self, chosen: Any, geography: dict[str, Any], about_tables: dict[str, Any], survey: Any) -> Any:
        """Return the codes of the zones to keep, which may be chosen by a condition on the lookup's columns."""
        if not isinstance(chosen, dict):
            return chosen
        place = f"{self.where}, zones"
        if "areas" not in geography:
            raise refusal(place, "There is no lookup to choose them from.", "Name one as `areas`, under [geography].")
        quiet = _Loader(self.folder, self.where)  # for a first look, whose notes would otherwise be given twice
        of_zones = [name for name, about in about_tables.items() if "level" not in about]
        first = {name: quiet.table(name, about_tables[name], _categories(survey, name), None) for name in of_zones[:1]}
        areas = quiet.areas(geography["areas"], first, None)
        zones = areas.index[conditions.select(areas.reset_index(names="zone"), chosen, place, self.notes)]
        if zones.empty:
            raise refusal(place, "No zone meets the condition.", "Compare it with the lookup.")
        return zones.tolist()

    def tables(self, settings: dict[str, Any], survey: Any, zones: Any) -> dict[str, dict[str, pd.DataFrame]]:
        """Return the tables of people, and of households."""
        tables: dict[str, dict[str, pd.DataFrame]] = {base: {} for base in BASES}
        for name, about in settings.items():
            with self.notes.catching():
                base = labels.find(about.get("base", "people"), BASES, "base", self.place("tables", name))
                tables[base][name] = self.table(name, about, _categories(survey, name), zones)
        return tables

    def table(self, name: str, settings: dict[str, Any], categories: Any, zones: Any) -> pd.DataFrame:
        """Read one table. `zones` chooses rows, so does not apply to a table of larger areas."""
        path = self.file(name, settings.get("file") or folders.default_file(self.folder, name))
        options = _only(settings, _TABLE_OPTIONS)
        if labels.key(settings.get("level", "zone")) != "zone":
            return load_table(path, self.notes, level=settings["level"], categories=categories, **options)
        headings = self.headings.setdefault(name, [])
        return load_table(path, self.notes, zones=zones, categories=categories, headings=headings, **options)

    def totals(self, settings: Any, declared: dict[str, Any], tables: dict[str, pd.DataFrame], zones: Any) -> Any:
        """Return the name of the table that sets the zones' sizes, or the sizes from a file."""
        if settings is None:
            return None
        if isinstance(settings, str) and not Path(settings).suffix:
            name = labels.find(settings, declared, "table", f"{self.where}, totals")
            return name if name in tables else None
        return self.table("totals", self.section(settings, "totals"), (), zones).sum(axis=1)

    def areas(self, name: str, tables: dict[str, pd.DataFrame], totals: Any, codes: Iterable[str] = ()) -> pd.DataFrame:
        """Read the lookup from zones to larger areas. The columns named in `codes` are kept as text."""
        return load_lookup(self.file("areas", name), self.notes, _codes(tables, totals), codes)

    def recognised(self, name: str, tables: dict[str, pd.DataFrame], totals: Any) -> dict[str, str]:
        """Return the level of each table that its codes show to be for larger areas."""
        indexes = _codes(tables, totals)
        if all(index.equals(indexes[0]) for index in indexes):
            return {}
        quiet = _Loader(self.folder, self.where)  # for a first look, whose notes would otherwise be given twice
        columns = quiet.areas(name, tables, totals).columns
        as_text = quiet.areas(name, tables, totals, columns)
        levels = recognised_levels(tables, as_text, totals, self.headings)
        for table, level in levels.items():
            self.notes.note(self.files[table], f"Its codes are those of '{level}' in {name}, so it is for those areas.")
        return levels

    def outcome(self, name: str, settings: Any, rates: RatesReader) -> Outcome:
        """Return the Outcome that a section describes. The section may be just a label."""
        settings = self.section({"label": settings} if isinstance(settings, str) else settings, "outcomes", name)
        path = self.file(f"rates of {name}", settings["file"]) if "file" in settings else None
        return rates.outcome(path, settings, self.place("outcomes", name))

    def benchmark(self, name: str, settings: Any, number: int, rates: RatesReader) -> Benchmark:
        """Read one of an outcome's benchmarks. Two may not read the same figures, which would surely be a slip."""
        settings, place = self.section(settings, "benchmarks", name), self.place("benchmarks", name)
        if "file" not in settings and not isinstance(settings.get("rate", ""), str):
            return rates.benchmark(None, settings, place)
        path = self.file(benchmark_role(name, number), settings.get("file", "benchmark.csv"))
        figures = repr([path, *map(settings.get, ("sheet", "keep", "rate"))])
        if figures in self.benchmark_in:
            problem = f"It reads {path.name}, which has the rates for '{self.benchmark_in[figures]}'."
            raise refusal(place, problem, "Give it a `file` of its own, or choose other rows with `keep`.")
        self.benchmark_in[figures] = name
        return rates.benchmark(path, settings, place)

    def larger(self, role: str, settings: dict[str, Any], about_tables: dict[str, Any], survey: Any) -> Study:
        """Read the `wider` or the `whole` area: files of the same names in another folder.

        They are read with the study's own settings. Their warnings would only repeat the study's, so are dropped.
        """
        there = _Loader(self.folder / as_path(settings[role]), self.where)
        shared = {
            name: about
            for name, about in about_tables.items()
            if there.path(about.get("file") or folders.default_file(there.folder, name)).exists()
        }
        if not shared:
            remedy = "Give it the study's tables, under the same file names; or remove it and any benchmarks."
            raise refusal(f"{self.where}, {role}", f"{there.folder} has none of the tables.", remedy)
        by_base = there.tables(shared, survey, None)
        tables = by_base["people"] | by_base["households"]
        there.notes.raise_errors()
        totals = there.totals(settings.get("totals"), about_tables, by_base["people"], None)
        lookup = settings.get("geography", {}).get("areas", "areas.csv")
        # Its zones may be larger than the study's, so its levels are worked out afresh.
        levels = there.recognised(lookup, tables, totals) if _by_table(shared, "level") else {}
        areas = there.areas(lookup, tables, totals, levels.values())
        sources = {name: str(path) for name, path in there.files.items()}
        geography = {"totals": totals, "areas": areas, "levels": levels}
        larger = Study(None, by_base["people"], household_tables=by_base["households"], sources=sources, **geography)
        larger.input_hashes = {path.name: sha256(path) for path in there.files.values()}
        return larger

    def boundaries(self, geography: dict[str, Any], zones: pd.Index) -> BoundaryFile:
        """Check that the boundaries exist. They are not read until they are needed."""
        path = self.file("boundaries", geography["boundaries"])
        if not path.is_dir():
            require_file(path)
        return BoundaryFile(path, zones, **_only(geography, ["code", "layer", "crs"]))

    def hashes(self, study: Study) -> dict[str, str]:
        """Return the hash of each input, so that a run's record can show exactly what it was made from."""
        hashes = {path.name: sha256(path) for path in self.files.values() if path.is_file()}
        if study.police is not None:  # the counts stand in for the police files, which may be many, and huge
            hashes["police counts"] = hashlib.sha256(study.police.to_csv().encode()).hexdigest()
        for role, larger in study.larger.items():
            hashes |= {f"{role}/{name}": each for name, each in larger.input_hashes.items()}
        return hashes

    def section(self, settings: Any, kind: str, *name: str) -> dict[str, Any]:
        """Check a section's settings. One that names a file may be just that name."""
        if isinstance(settings, str) and "file" in SCHEMA[kind]:
            settings = {"file": settings}
        return checked(settings, SCHEMA[kind], self.place(kind, *name), place_for=place_for)

    def place(self, *section: str) -> str:
        """Return what messages call a section, as in "study.toml, [tables.age]"."""
        return f"{self.where}, [{'.'.join(section)}]"

    def file(self, role: str, name: str) -> Path:
        """Return a file's path, and record its role in the study."""
        self.files[role] = self.path(name)
        return self.files[role]

    def path(self, name: str) -> Path:
        return folders.path_in(self.folder, name)


def _field_arguments(sections: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the arguments of `Study` that are in `FIELDS`, from the settings of each section."""
    given = [field for field in FIELDS if field.setting in sections[field.section]]
    return {field.attribute: sections[field.section][field.setting] for field in given}


def _columns_of_groups(survey: Any, areas: Any, wider: Study | None) -> dict[str, pd.Series]:
    """Return the columns by which published rates may be given. An area's rate needs the whole of that area."""
    ours = () if areas is None else areas.columns
    of_areas = {name: column for name, column in wider.areas.items() if name in ours} if wider else {}
    return of_areas | ({} if survey is None else dict(survey.items()))


def _texts(settings: Any) -> list[str]:
    """Return every text among some settings, and so the name of each file that they give a use."""
    if not isinstance(settings, dict | list):
        return [settings] if isinstance(settings, str) else []
    return [text for each in (settings.values() if isinstance(settings, dict) else settings) for text in _texts(each)]


def _only(settings: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: settings[name] for name in names if name in settings}


def _by_table(tables: dict[str, dict[str, Any]], setting: str) -> dict[str, Any]:
    """Return one setting's value for each table that has it."""
    return {name: about[setting] for name, about in tables.items() if setting in about}


def _codes(tables: dict[str, pd.DataFrame], totals: Any) -> list[pd.Index]:
    """Return the row codes of each table, and of the totals if they came from a file."""
    return [table.index for table in tables.values()] + ([totals.index] if isinstance(totals, pd.Series) else [])


def _categories(survey: pd.DataFrame | None, table: str) -> Any:
    """Return the answers in a table's survey column, if there is one."""
    if survey is None or (column := labels.lookup(table, survey.columns)) is None:
        return ()
    return survey[[column]].iloc[:, 0].dropna().unique()  # a heading may be repeated; Study reports that
