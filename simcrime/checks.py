"""Looking a study over before it is fitted.

`check` says what is wrong or risky in it. `review` shows its raw files, and what its study.toml does to them.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcrime.adjust.household_sizes import report_household_sizes
from simcrime.adjust.larger_areas import report_margins
from simcrime.adjust.margins import shared_margins
from simcrime.api import load_study
from simcrime.common import labels
from simcrime.common.arguments import as_list, as_path
from simcrime.common.conditions import likely_missing_codes
from simcrime.common.recodes import recode
from simcrime.errors import Finding, Findings, InputError, counted, listed, refusal
from simcrime.io.binary import codes_of
from simcrime.io.delimited import read_grid
from simcrime.io.settings import read_toml
from simcrime.io.surveys import read_survey
from simcrime.study import respondents
from simcrime.study.contents import Study
from simcrime.study.kinds import household_kinds, person_kinds
from simcrime.study.measurement import Measurement
from simcrime.study.names import marked, marked_zones
from simcrime.study.outcomes import Benchmark, benchmark_role
from simcrime.study.zones import has_polygon

# A category is thin if fewer respondents than this each stand for many people, and it is more than a sliver.
THIN_RESPONDENTS, THIN_PEOPLE_EACH, THIN_SHARE = 5, 10, 0.01
_MANY_ZONES = 20  # fewer may well be a worked example, with 100 people in each


def check(study: Study | str | Path) -> Findings:
    """Return every error, warning and note about a study, or about the files at a path."""
    try:
        study = study if isinstance(study, Study) else load_study(study)
    except InputError as error:
        return Findings(error.findings)
    findings = examine(study, margins=True)
    if study.household_tables and len(study.survey):
        try:
            household_kinds(study)
        except InputError as error:  # only a warning, because every other method can run
            findings += [replace(finding, level="warning") for finding in error.findings]
    return findings


def examine(study: Study, *, margins: bool) -> Findings:
    """Check a study. Shared margins may be left to an adjustment that will find and report them itself."""
    findings = Findings(study.notes)
    for test in (
        _totals,
        report_household_sizes,
        _survey,
        _margins,
        _thin_categories,
        _outcomes,
        _polygons,
        _context,
        _benchmarks,
        _assumptions,
    ):
        if margins or test is not _margins:
            with findings.catching():
                test(study, findings)
    return findings


def _totals(study: Study, findings: Findings) -> None:
    totals = [table.sum(axis=1) for table in study.zone_tables.values()]
    sums = pd.concat([study.sizes, *totals], axis=1)
    spread = sums.max(axis=1) - sums.min(axis=1)
    if spread.any():
        problem = f"Totals disagree in {counted((spread > 0).sum(), 'zone')}, by up to {spread.max():,}"
        findings.note("the tables", f"{problem} (zone '{spread.idxmax()}').", "Adjustment will make them agree.")
    for name in study.levels:
        sizes = study.area_sizes(name)
        if sizes is not None and (gap := abs(study.all_tables[name].sum(axis=1) - sizes)).any():
            problem = (
                f"Its totals disagree with the zones' in {counted((gap > 0).sum(), 'area')}, by up to {gap.max():,}"
            )
            findings.note(study.sources[name], f"{problem} ('{gap.idxmax()}').", "Adjustment will make them agree.")
    if study.totals is None and len(sums) >= _MANY_ZONES and (sums == 100).all(axis=None):
        remedy = "If the tables hold percentages, give the people in each zone with `totals`."
        findings.warn("the tables", "Every zone adds up to exactly 100.", remedy)
    empty = study.zones[sums.max(axis=1) == 0]
    if len(empty):
        findings.note("the tables", f"Nobody lives in {listed(empty)}.", "An empty zone gets no people and no rate.")


def _survey(study: Study, findings: Findings) -> None:
    if study.survey.empty:
        findings.warn("the study", "There is no survey.", 'Only "simleeds1" and "simleeds3" can run.')


def _margins(study: Study, findings: Findings) -> None:
    if study.survey.empty:
        return
    if study.zone_tables:
        kinds = person_kinds(study, study.zone_tables)
        counts = kinds.targets(study)
        for margin in shared_margins(kinds):
            margin.report(counts, study.survey, findings)
    report_margins(study, findings)


def _thin_categories(study: Study, findings: Findings) -> None:
    if study.survey.empty:
        return
    for name, table in study.all_tables.items():
        asked = np.einsum("v,vc->c", respondents.by_value(study.survey[name]), study.patterns(name))
        people = table.sum().to_numpy()
        has_few = (asked > 0) & (asked < THIN_RESPONDENTS)
        matters = (people > THIN_SHARE * people.sum()) & (people > THIN_PEOPLE_EACH * asked)
        thin = table.columns[has_few & matters]
        if len(thin):
            problem = f"Under {THIN_RESPONDENTS} respondents stand for each of {listed(thin)}."
            findings.warn(study.sources[name], problem, "Estimates will lean on them. Merge categories if you can.")


def _outcomes(study: Study, findings: Findings) -> None:
    for name in study.outcomes:
        with findings.catching():
            measurement = Measurement(study, name)
            findings.extend(measurement.doubts)
            if unknown := int((~measurement.known).sum()):
                findings.note(f"outcome '{name}'", f"It is missing for {counted(unknown, 'respondent')}.")
    if not study.outcomes:
        for name in _flags_with_strays(study):
            findings.extend(Measurement(study, name).doubts)


def _flags_with_strays(study: Study) -> list[str]:
    """Where a study lists no outcome, its columns of 0 and 1 are taken for them. Return those with other codes too."""
    columns = study.survey.drop(columns=list(respondents.RESERVED), errors="ignore").select_dtypes("number")
    names = []
    for name in columns:
        answers = labels.as_numbers(columns[name])
        codes = likely_missing_codes(answers)
        if codes and set(answers[np.isfinite(answers)]) == {0, 1, *codes}:
            names.append(name)
    return names


def _polygons(study: Study, findings: Findings) -> None:
    shapes = study.polygons
    if shapes is None:
        return
    absent = study.zones[~has_polygon(shapes)[study.polygon_rows]]
    if len(absent):
        problem = f"There is no polygon for {counted(len(absent), 'zone')}: {listed(absent)}."
        findings.warn(study.sources.get("boundaries", "boundaries"), problem, "Maps will list them as missing.")


def _context(study: Study, findings: Findings) -> None:
    """Warn of values that are wildly out. A fit needs no context, so what would stop an estimate is left until then."""
    doubts = Findings()
    for name in study.context:
        from simcrime.estimation.terms import Context

        with doubts.catching():
            Context(study, name, doubts).of_zones(study)
    findings.extend(doubts.warnings)


def _benchmarks(study: Study, findings: Findings) -> None:
    """A fit needs no published rates, so what is wrong with them is only a warning here."""
    stated = Findings()
    for name in study.published_outcomes:
        _published_rates(study, name, stated)
    for name, benchmark in study.benchmarks.items():
        assumed = []
        for number, step in enumerate(benchmark.steps):
            doubts = Findings()
            assumed += [step.about(study.words), *_frame(study, name, step, doubts)]
            for doubt in doubts:
                stated.warn(study.sources.get(benchmark_role(name, number), doubt.where), *_as_warning(doubt))
        stated.note(f"benchmark for '{name}'", f"It is used only with --best or --benchmark. Then: {' '.join(assumed)}")
    _add_once(stated, study, findings)


def _as_warning(doubt: Finding) -> tuple[str, str]:
    return doubt.problem + " That will stop an estimate that uses it." * (doubt.level == "error"), doubt.remedy


def _published_rates(study: Study, name: str, findings: Findings) -> None:
    from simcrime.estimation.published import Published

    doubts = Findings()
    with doubts.catching():
        fit = Published(study, Measurement(study, name))
        doubts += fit.doubts
        findings.note(fit.groups.place, fit.about)
        for benchmark in fit.groups.benchmarks:
            _frame(study, name, benchmark, doubts)
    for doubt in doubts:
        findings.warn(doubt.where, *_as_warning(doubt))


def _frame(study: Study, name: str, benchmark: Benchmark, doubts: Findings) -> list[str]:
    """Record any doubts about one benchmark, and return what is assumed of its areas."""
    from simcrime.estimation.frames import Frame

    with doubts.catching():
        frame = Frame(study, benchmark)
        frame.check(Measurement(study, name, benchmark.where), doubts, study.tables)
        return frame.extent
    return []


def _assumptions(study: Study, findings: Findings) -> None:
    stated = Findings()
    for assumption in study.assumptions:
        stated.note("assumption", assumption)
    for name, has_mark in marked(study).items():
        if has_mark.any():
            problem = f"{study.marks[name]}, in {counted(has_mark.sum(), 'zone')}: {listed(study.zones[has_mark])}."
            stated.note(f"mark '{name}'", problem, "Maps and exports mark them. Treat their estimates with care.")
    _add_once(stated, study, findings)


def _add_once(stated: Findings, study: Study, findings: Findings) -> None:
    findings.extend(finding for finding in stated if finding not in study.notes)  # a saved run has them already


class Review:
    """A study's folder as it came. A plain folder has no recipe, and needs none.

    Attributes:
        survey: As it is in its file, before any recode.
        study: As `load_study` gives it.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.recipe_file = folder, folder / "study.toml"
        self.recipe: dict[str, Any] = read_toml(self.recipe_file) if self.recipe_file.exists() else {}
        self.study = load_study(folder)
        about = self.recipe.get("survey", {})
        about = {} if isinstance(about, str) else about
        options = {name: about[name] for name in ("value_labels", "sheet", "decimal", "encoding") if name in about}
        self.survey = read_survey(self.study.sources["survey"], **options)

    @property
    def text(self) -> str:
        """The recipe, as it was written."""
        return self.recipe_file.read_text(encoding="utf-8") if self.recipe else "A plain folder: files match by name."

    def codebook(self) -> pd.DataFrame:
        """Return the question and codes of each variable that the recipe recodes.

        They come from the folder's codebook.csv. Without one, the codes are those found in the survey.
        """
        path = self.folder / "codebook.csv"
        book = _as_written(path) if path.exists() else codes_of(self.survey, {}, {})
        used = [name for rule in self.recipe.get("recode", {}).values() for name in as_list(rule.get("from"))]
        if used and "variable" in book:
            book = book[labels.positions(book["variable"], used) >= 0]
        return book.iloc[:, 3:].set_axis(pd.MultiIndex.from_frame(book.iloc[:, :3]))  # headings may be blank

    def recodes(self) -> pd.DataFrame:
        """Return each new label, the old values that became it, and how many respondents have it."""
        rows, survey = [], self.survey
        for name, rule in self.recipe.get("recode", {}).items():
            sources = as_list(rule["from"]) if "from" in rule else [c for test in rule["values"].values() for c in test]
            old = survey[[labels.lookup(source, survey.columns) for source in dict.fromkeys(sources)]]
            survey = recode(survey, {name: rule})
            new = labels.as_text(survey[labels.lookup(name, survey.columns)]).fillna("(missing)")
            for label, group in old.groupby(new):
                words = "; ".join(f"{column}: {_values(group[column])}" for column in group)
                rows.append((name, label, words, len(group)))
        return pd.DataFrame(rows, columns=["variable", "label", "made from", "respondents"]).set_index("variable")

    def categories(self) -> pd.DataFrame:
        """Return each table's categories, with their shares in the census and in the weighted survey."""
        study, blocks = self.study, {}
        for name, table in study.tables.items():
            fills = study.filter_matrix([name])[name]
            in_survey = study.design_weights @ fills / study.design_weights.sum()
            columns = {
                "people": table.sum(),
                "respondents": fills.sum(),
                "census %": 100 * table.sum() / table.sum().sum(),
            }
            blocks[name] = pd.DataFrame(columns | {"survey %": 100 * in_survey})
        return pd.concat(blocks, names=["table", "category"])

    def findings(self) -> pd.DataFrame:
        """Return what `check` says, but for the assumptions, with paths given from the study's folder."""
        findings = [finding for finding in check(self.study) if finding.problem not in self.study.assumptions]
        rows = [(f.level, f.where.replace(f"{self.folder}/", ""), f.problem, f.remedy) for f in findings]
        return pd.DataFrame(rows, columns=["level", "where", "finding", "remedy"]).set_index("level")

    def marked(self) -> pd.DataFrame:
        """Return a row for each zone whose estimates need care, with the reason."""
        return marked_zones(self.study)


def review(folder: str | Path) -> Review:
    """Open a study's folder, to see what its recipe does: `codebook()`, `recodes()`, `categories()` and more."""
    folder = as_path(folder, "folder")
    if not folder.is_dir():
        raise refusal(folder, "It is not a folder.", "Give the folder that holds the study's files.")
    return Review(folder)


def _as_written(path: Path) -> pd.DataFrame:
    grid = read_grid(path.read_bytes(), str(path))
    return pd.DataFrame(grid.text(grid.codes[1:]), columns=grid.row(0), dtype="str")


def _values(column: pd.Series) -> str:
    found = [labels.text(value) for value in sorted(column.dropna().unique())]
    found = [f"{found[0]} to {found[-1]}"] if len(found) > 6 else found
    return ", ".join(found + ["blank"] * bool(column.isna().any()))
