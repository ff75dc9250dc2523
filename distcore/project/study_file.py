"""From a Project to the document in a study file, and back."""

from __future__ import annotations

import functools
import json
import os
from dataclasses import replace
from pathlib import Path

from distcore.case.model import Case
from distcore.errors import DistcoreError, InputError
from distcore.io.document import FORMAT, Document, SavedCase, SavedPin, SavedRun, SavedVariant
from distcore.io.loading import read_file
from distcore.io.migrations import latest_version
from distcore.io.records import Location
from distcore.io.saving import write_file
from distcore.io.study_file import STUDY_ENDING, case_from_record, case_to_record, packed, to_json_value, unpacked
from distcore.project.model import Project
from distcore.studies.base import Run, Study
from distcore.studies.options import Options
from distcore.studies.registry import STUDIES
from distcore.words import quoted


def save_study(project: Project, path: str | os.PathLike[str]) -> None:
    """Write a study file, which the dashboard and `load_study` open without solving again.

    Args:
        project: From `run_studies` or `load_study`.
        path: It ends in .distcore. An earlier file is replaced.

    Raises:
        InputError: The path has another extension or cannot be written, or the study is too large to open again.
    """
    if Path(path).suffix.lower() != STUDY_ENDING:
        raise InputError.of(f"A study cannot be saved as {quoted(Path(path).name)}.", f"End it in {STUDY_ENDING}.")
    write_file(Path(path), write_study(project))


def load_study(path: str | os.PathLike[str]) -> Project:
    """Open a study file. Each result is checked again by AC power flow, without a search.

    Args:
        path: A .distcore file of this release or an earlier one.

    Returns:
        Its case, options, results, pins and variants.

    Raises:
        InputError: The file cannot be read, is damaged, or was saved by a later release.
    """
    return read_study(read_file(Path(path)), Path(path).name)


def write_study(project: Project) -> bytes:
    """Raises an InputError rather than write options or sizes that `read_study` would refuse."""
    return packed(to_document(project))


def read_study(content: bytes, name: str) -> Project:
    """Each result is worked out again by AC power flow, without a search. `name` is the file's, for an InputError."""
    return from_document(unpacked(content, name), Location(name))


def to_document(project: Project) -> Document:
    cases: list[SavedCase] = []

    @functools.cache
    def position_of(case: Case) -> int:
        if (record := case_to_record(case)) not in cases:
            cases.append(record)
        return cases.index(record) + 1

    def saved_run(run: Run) -> SavedRun:
        return run_to_record(run, position_of(run.request.case))

    def saved(own: Project) -> SavedVariant:
        chosen = {name: _options_to_record(options, STUDIES[name]) for name, options in own.internals.chosen.items()}
        position = position_of(own.case)
        runs = {name: saved_run(run) for name, run in own.internals.runs.items()}
        return SavedVariant(position, chosen, runs, own.unanswered)

    base, pins = saved(project), [SavedPin(name, saved_run(run)) for name, run in project.internals.pins.items()]
    variants = tuple(map(saved, project.variants))
    return Document(FORMAT, latest_version(), base.case, base.chosen, base.runs, pins, cases, variants, base.unanswered)


def run_to_record(run: Run, case_position: int) -> SavedRun:
    study = run.request.study
    content = run.as_saved or {
        "options": _options_to_record(run.request.options, study),
        "result": study.module("saved").to_record(run.result),
    }
    return SavedRun(study.name, case_position, **to_json_value(content), from_release=run.from_release)


def _options_to_record(options: Options, study: Study) -> Options:
    return _checked_options(json.loads(json.dumps(options)), study, Location("The study")[study.name])


def from_document(document: Document, at: Location) -> Project:
    @functools.cache
    def case_at(position: int) -> Case:
        return case_from_record(document.cases[position - 1], at["cases"][position])

    known: dict[str, Run] = {}  # a pin is often the latest result too, and is then worked out only once

    def run_from(saved: SavedRun, studies: list[str], at_run: Location) -> Run:
        at_run["study"].require_one_of(saved.study, studies)
        if (key := repr(saved)) not in known:
            known[key] = run_from_record(saved, case_at(saved.case), at_run)
        return known[key]

    def project_from(saved: Document | SavedVariant, at: Location) -> Project:
        for entry, names in (("chosen", saved.chosen), ("runs", saved.runs), ("unanswered", saved.unanswered)):
            for name in names:
                at[entry].require(name in STUDIES, f"There is no study {quoted(name)}.")
        case = case_at(saved.case)
        return Project(
            case,
            {name: _checked_options(each, STUDIES[name], at["chosen"][name]) for name, each in saved.chosen.items()},
            {name: _repriced(run_from(run, [name], at["runs"][name]), case) for name, run in saved.runs.items()},
            unanswered={name: reason for name, reason in saved.unanswered.items() if name not in saved.runs},
        )

    at["pins"].require_distinct(pin.name for pin in document.pins)
    project = project_from(document, at)
    for number, pin in enumerate(document.pins, 1):
        project.internals.pins[pin.name] = run_from(pin.run, list(STUDIES), at["pins"][number]["run"])
    project.variants = tuple(project_from(each, at["variants"][n]) for n, each in enumerate(document.variants, 1))
    return project


def _repriced(run: Run, case: Case) -> Run:
    """An answer that holds for the case as it is now is shown with that case's prices and currency."""
    request = replace(run.request, case=case)
    return replace(run, request=request) if case is not run.request.case and request == run.request else run


def _checked_options(options: Options, study: Study, at: Location) -> Options:
    offered = {option.name: option for option in study.page_options}
    for name, value in options.items():
        at.require(name in offered, f"There is no option {quoted(name)}.")
        at[name].require(
            offered[name].accepts(value), f"{quoted(value)} is no value for {quoted(offered[name].label)}."
        )
    return options


def run_from_record(saved: SavedRun, case: Case, at: Location) -> Run:
    """A result of version 1 is never refused: it is marked outdated, and left without figures if need be."""
    study = STUDIES[saved.study]
    request = study.request(case, _checked_options(saved.options, study, at["options"]))
    form, at_result = study.module("saved"), Location(at.file, at["result"].path, saved.from_release)
    result = None
    try:
        result = form.from_record(at_result.read(saved.result, form.RECORD), request, at_result)
    except DistcoreError as error:
        names_its_place = isinstance(error, InputError) and error.faults[0].table.startswith(quoted(at.file))
        if saved.from_release:
            problem = error.faults[0].problem if isinstance(error, InputError) else error
            at_result.outdate(f"Today's checks refuse it: {problem}")
        elif names_its_place:
            raise
        else:
            raise at.error(f"This result cannot come from its case and options. ({error})") from None
    as_saved = {"options": saved.options, "result": saved.result} if saved.from_release else None
    return Run(request, result, tuple(at_result.outdated), saved.from_release, as_saved)
