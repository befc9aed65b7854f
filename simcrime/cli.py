"""The `simcrime` command."""

import argparse
import atexit
import gc
import json
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from contextvars import copy_context
from pathlib import Path
from typing import Any

from simcrime import __version__
from simcrime.adjust import ADJUSTMENTS
from simcrime.api import load_study
from simcrime.checks import check, examine
from simcrime.common import labels
from simcrime.common.arguments import as_path, checked_number, checked_seed
from simcrime.common.workers import ALLOWS_BARS, arithmetic_on, checked_threads
from simcrime.errors import Findings, InputError, listed, refusal
from simcrime.estimation.options import Options
from simcrime.estimation.rates import with_best
from simcrime.fitting import dask
from simcrime.fitting.evaluate import describe
from simcrime.fitting.synthesise import Job
from simcrime.io.boundaries import are_polygons, read_areas
from simcrime.io.drafts import is_scratch, locked
from simcrime.methods import METHODS
from simcrime.runs.format import ATLAS, NOTES, require_free
from simcrime.runs.resumable import Reporter, run_to_folder
from simcrime.runs.workbook import Workbook
from simcrime.study.areas import Areas
from simcrime.study.contents import Study
from simcrime.study.measurement import listed_outcomes

BAD_INPUT, INTERRUPTED = 2, 130
_STUDY = "a plain folder, a study.toml or a 2006 model file"
_YEAR = "the census: 2021, with today's districts and police forces, or 2011 (the default)"
_BY = "write a workbook of rates, verdicts and ranks: by ward, say, or for a file of polygons; may be repeated"
_TOP = 5
_MOST_NOTES = 12  # that are all printed; a real place has up to 70
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_HIDDEN_OR_REPLICATE = re.compile(r"\..*|seed-\d+.*")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="simcrime", description="Fill small areas with survey respondents.")
    parser.add_argument("--version", action="version", version=f"simcrime {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    example = commands.add_parser("example", help="write a ready study")
    example.add_argument("name", nargs="+", help='"town", or real places such as Leeds; `simcrime places` lists them')
    example.add_argument("folder", type=as_path, help="a new or empty folder")
    example.add_argument("--seed", type=int, default=0, help="for the town (default 0)")
    example.add_argument("--year", type=int, help=_YEAR)
    example.add_argument("--zones", metavar="Z", help="lsoa (the default), or for 2021 oa, for output areas")
    example.set_defaults(command=_example)

    archive = commands.add_parser("archive", help="write one zip of all that some places need, for SIMCRIME_MIRROR")
    archive.add_argument("name", nargs="+", help="real places, such as Leeds")
    archive.add_argument("zip", type=as_path, help="a new file, such as leeds.zip")
    archive.add_argument("--year", type=int, action="append", help=f"{_YEAR}; may be repeated")
    archive.add_argument("--zones", metavar="Z", help="as for `example`; an archive of 2021 serves both kinds")
    archive.set_defaults(command=_archive)

    places = commands.add_parser("places", help="list the real places that `example` accepts")
    places.add_argument("word", nargs="*", help="list only the names that have this in them")
    places.add_argument("--year", type=int, help=_YEAR)
    places.set_defaults(command=_places)

    checking = commands.add_parser("check", help="say what is wrong or risky, without fitting")
    checking.add_argument("study", type=as_path, help=_STUDY)
    checking.set_defaults(command=_check)

    run = commands.add_parser("run", help="fit a study and write the results")
    add = run.add_argument
    add("study", type=as_path, help=_STUDY)
    add("--out", type=as_path, required=True, metavar="FOLDER", help="new, empty, or holding an earlier run")
    add("--method", default="anneal", metavar="M", help=f"{', '.join(METHODS)} (default anneal)")
    add("--seed", type=int, default=0, metavar="N", help="default 0")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--adjust", default="margins", metavar="A", help=f"{', '.join(ADJUSTMENTS)} (default margins)")
    add("--outcome", action="append", default=[], metavar="COLUMN", help="estimate it; may be repeated")
    add("--context", action="store_true", help="sharpen estimates with the study's area context")
    add("--neighbourhood", action="store_true", help="let an area's make-up act on risk; needs a clustered survey")
    add("--benchmark", action="store_true", help="bring estimates into line with the study's published rates")
    add("--best", action="store_true", help="use all of those three that the study supports, with fuller intervals")
    add("--area-sd", type=float, metavar="SD", help="unexplained spread between zones, if the survey has no clusters")
    add("--atlas", action="store_true", help="write atlas.html, a map to hand on; by default of every outcome")
    add("--by", action="append", default=[], metavar="AREAS", help=_BY)
    add("--by-name", metavar="COLUMN", help="the column of that file with the polygons' names, if it is not found")
    add("--by-layer", metavar="LAYER", help="the layer of that file, if it has several")
    add("--top", type=int, metavar="N", help=f"the workbook gives each area's chance of the top N (default {_TOP})")
    add("--expand", action="store_true", help="write people.csv, with a row a person, which agrees with the estimates")
    add("--iterations", type=int, metavar="N", help="for the methods that iterate")
    add("--integerise", metavar="RULE", help="turn fractional weights into people, such as trs")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="any option of the method")
    add("--replicates", type=int, metavar="N", help="run N seeds, into FOLDER/seed-0 and so on")
    add("--scheduler", metavar="ADDRESS", help="spread the work over a Dask cluster")
    add("--restart", action="store_true", help="discard an unfinished run rather than resume it")
    add("--quiet", action="store_true", help="show no progress bar or notes")
    run.set_defaults(command=_run)
    return parser


def _example(arguments: argparse.Namespace) -> int:
    from simcrime.datasets import is_town, write_example
    from simcrime.datasets.real_places import stated_years

    name = " ".join(arguments.name)
    study = write_example(name, arguments.folder, seed=arguments.seed, year=arguments.year, zones=arguments.zones)
    print(f'Wrote {study}, a study of {name}. Next: simcrime run "{study}" --out results --best --atlas')
    if not is_town(name) and not stated_years(name, arguments.year):
        _tell(
            "note: This is the place as it was in 2011. For the 2021 Census, add --year 2021 or end its name in -2021."
        )
    return 0


def _archive(arguments: argparse.Namespace) -> int:
    from simcrime.datasets import write_archive
    from simcrime.datasets.real_places import with_year

    name = " ".join(arguments.name)
    path = write_archive(name, arguments.zip, year=arguments.year, zones=arguments.zones)
    places = " and ".join("{} in {}".format(*with_year(name, year)) for year in arguments.year or [None])
    print(f"Wrote {path} ({path.stat().st_size / 1e6:,.1f} MB), for {places}. Other districts need their own.")
    print("With SIMCRIME_MIRROR set to its path, `simcrime example` and `make all` download no data.")
    _tell("note: It holds a survey. Read the terms in its README.txt before you pass it on.")
    return 0


def _places(arguments: argparse.Namespace) -> int:
    from simcrime.datasets.real_places import advice, list_places, with_year

    word, year = with_year(" ".join(arguments.word), arguments.year)
    places = list_places(word, year=year)
    if places.empty:
        raise refusal(word, f"No place of {year} has this in its name.", advice(word, year))
    width = places["name"].str.len().max()
    for name, kind, code in places.itertuples(index=False):
        print(f"{name:{width}}  {kind:8}  {code}")
    if arguments.year is None:
        _tell(f"These are places of {year}. --year chooses 2011, or 2021 with today's districts and police forces.")
    return 0


def _check(arguments: argparse.Namespace) -> int:
    findings = check(arguments.study)
    findings.raise_errors()
    print(repr(findings))
    if findings and not any("cannot run" in finding.problem for finding in findings):
        print("Nothing here stops a run.")
    return 0


def _run(arguments: argparse.Namespace) -> int:
    if not arguments.by and (arguments.by_name or arguments.by_layer or arguments.top is not None):
        raise refusal("--by", "There are options for a workbook, but no areas.", "Add --by ward, or --by FILE.")
    if _has_model(arguments) and not (arguments.outcome or arguments.atlas or arguments.by or arguments.expand):
        raise refusal("--outcome", "A model is chosen, but there is nothing to estimate.", "Add --outcome COLUMN.")
    with locked(arguments.out), arithmetic_on(checked_threads(arguments.threads)):
        destinations = _destinations(arguments)
        for folder in destinations.values():
            require_free(folder)
        _fit(arguments, destinations)
    return 0


def _has_model(arguments: argparse.Namespace) -> bool:
    return arguments.best or arguments.neighbourhood or arguments.benchmark


def _fit(arguments: argparse.Namespace, destinations: dict[int, Path]) -> None:
    study = _checked_study(arguments)
    progress = not arguments.quiet
    with dask.connect(arguments.scheduler) if arguments.scheduler else nullcontext() as client:
        method_options = _method_options(arguments)
        job = Job(study, arguments.method, arguments.adjust, arguments.threads, client, method_options, progress)
        model = {name: getattr(arguments, name) for name in ("context", "neighbourhood", "benchmark", "area_sd")}
        has_verdicts = bool(arguments.atlas or arguments.by)
        options = Options(**model, progress=progress, held_out=has_verdicts or None)
        outcomes = arguments.outcome or list(listed_outcomes(study) if has_verdicts or _has_model(arguments) else [])
        workbooks = _workbooks(job.study, arguments)
        reporter = Reporter(job, outcomes, options, expand=arguments.expand, best=arguments.best, workbooks=workbooks)
        write_atlas = _atlas_writer(job, reporter) if arguments.atlas else None
        _say_what_is_known(job, reporter, arguments, next(iter(destinations.values())))
        for seed, folder in destinations.items():
            with nullcontext() if folder == arguments.out else locked(folder):
                zones, areas = run_to_folder(
                    job, seed, folder, reporter, restart=arguments.restart, progress=progress, write_atlas=write_atlas
                )
            _warn([*job.warnings_of_fit(zones), *dict.fromkeys(doubt for each in workbooks for doubt in each.doubts)])
            print(f"{describe(zones, areas)} Saved in {folder if folder.name else folder.resolve()}.")
            for workbook in workbooks:
                print(f"Open {folder / workbook.file} in a spreadsheet.")
            if write_atlas:
                print(f"Open {folder / ATLAS} in a browser.")


def _say_what_is_known(job: Job, reporter: Reporter, arguments: argparse.Namespace, folder: Path) -> None:
    """Print every warning. Print the notes too, but if there are many, only those that bear on using the results."""
    already_said = tuple(f"{finding.problem} {finding.remedy}".strip() for finding in job.notes.warnings)
    caveats = [caveat for caveat in reporter.caveats if not caveat.endswith(already_said)]
    _warn([*job.notes.warnings, *caveats])
    notes = [*(str(each) for each in job.notes if each.level == "note"), *reporter.notes]
    if len(notes) > _MOST_NOTES:
        warnings = [f"warning: {each}" for each in [*job.notes.warnings, *caveats]]
        reporter.all_notes = "\n".join([*warnings, *(f"note: {each}" for each in notes)])
        marks = [str(each) for each in job.notes if each.level == "note" and each.where.startswith("mark ")]
        rest = f"All {len(notes)} notes, with each source and assumption, will be in {folder / NOTES}."
        notes = [*filter(None, [job.study.credit]), *reporter.in_brief, *marks, rest]
    is_best = all(with_best(job.study, each.outcome, each.options) == each.options for each in reporter.estimators)
    if (arguments.atlas or arguments.by) and not is_best:
        made = "atlas" if arguments.atlas else "workbook"
        notes.append(f"Add --best for the fullest model that this study supports, before you hand the {made} on.")
    for note in [] if arguments.quiet else notes:
        _tell(f"note: {note}")


def _workbooks(study: Study, arguments: argparse.Namespace) -> list[Workbook]:
    """Whatever is wrong with the areas is found now, before any fitting."""
    top = _TOP if arguments.top is None else checked_number(arguments.top, "--top", 1, whole=True)
    workbooks = []
    for by in dict.fromkeys(arguments.by):
        if are_polygons(by, study):
            polygons = read_areas(as_path(by), arguments.by_name, arguments.by_layer)
            workbooks.append(Workbook(Areas.drawn(study, polygons, by), Path(by).stem, top))
        else:
            workbooks.append(Workbook(Areas.of(study, study.groups(by)), labels.lookup(by, study.areas) or by, top))
    if repeats := labels.repeats([each.file for each in workbooks]):
        raise refusal("--by", f"Two workbooks would be called {listed(repeats)}.", "Leave one out, or rename its file.")
    return workbooks


def _atlas_writer(job: Job, reporter: Reporter) -> Callable[[Any, list[str], Path], None]:
    """Whatever would stop an atlas is found now, before any fitting."""
    from simcrime.plots.web import Atlas
    from simcrime.plots.web.layers import Geography
    from simcrime.plots.web.readings import Residents

    geography = Geography(job.study)
    if geography.notice:
        _warn([f"atlas: {geography.notice}"])

    def write(by_kind: Any, warnings: list[str], path: Path) -> None:
        residents = Residents(job.study, reporter.kinds, by_kind, job.name, tuple(warnings))
        Atlas(residents, reporter.fitted, geography).save(path)

    return write


def _destinations(arguments: argparse.Namespace) -> dict[int, Path]:
    """Return the folder for each seed."""
    out = arguments.out
    first_seed = checked_seed(arguments.seed, "--seed")
    if arguments.replicates is None:
        return {first_seed: out}
    names = [path.name for path in out.iterdir()] if out.is_dir() else []
    if others := [name for name in names if not (_HIDDEN_OR_REPLICATE.fullmatch(name) or is_scratch(name))]:
        raise refusal(out, f"It holds other files: {listed(others, 3)}.", "Choose a new or empty folder.")
    replicates = checked_number(arguments.replicates, "--replicates", 1, 1_000_000, whole=True)
    folders = {seed: out / f"seed-{seed}" for seed in range(first_seed, first_seed + replicates)}
    earlier = {name for name in names if re.fullmatch(r"seed-\d+", name)} - {each.name for each in folders.values()}
    if earlier:
        _warn([f"{out}: It also holds {listed(sorted(earlier), 3)} from an earlier run, whose options may differ."])
    return folders


def _checked_study(arguments: argparse.Namespace) -> Study:
    """Return the study, with all that checking it found among its notes."""
    settings = copy_context()
    settings.run(ALLOWS_BARS.set, not arguments.quiet)
    study = settings.run(load_study, arguments.study)
    adjustment_reports_margins = labels.key(arguments.adjust) == "margins"
    findings = examine(study, margins=not adjustment_reports_margins)
    findings.raise_errors()
    return study.replace(notes=findings)


def _method_options(arguments: argparse.Namespace) -> dict[str, Any]:
    flags = {"iterations": arguments.iterations, "integerise": arguments.integerise}
    options = {name: value for name, value in flags.items() if value is not None}
    for option in arguments.option:
        name, sign, text = option.partition("=")
        if not sign:
            raise refusal("--option", f"'{option}' has no value.", "Write NAME=VALUE, as in effort=5.")
        options[name.replace("-", "_")] = _value(text)
    return options


def _value(text: str) -> Any:
    """Read true, false, a number, a list with commas, or else plain text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return json.loads(text)
    except ValueError:
        return text.split(",") if "," in text else text


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


def _warn(messages: Sequence[object]) -> None:
    for message in messages:
        _tell(f"warning: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        return arguments.command(arguments)
    except InputError as error:
        _tell(repr(Findings(error.findings)))
        return BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        _tell(f"error: {error.filename or 'a file'}: {error.strerror or error}. Check the path and its permissions.")
        return BAD_INPUT
    except KeyboardInterrupt:
        _tell("Interrupted. Earlier results are as they were; the same command resumes from any finished batches.")
        return INTERRUPTED


def console() -> None:
    """Run as a process of its own."""
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.showwarning = lambda message, *_, **__: _warn([message])  # a line of code means nothing to users
    # The libraries make hundreds of thousands of lasting objects. Python's collector of garbage would look through them
    # again and again, and once more at the end, which takes a tenth of a district's run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    sys.exit(main())
