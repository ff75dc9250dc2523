"""From a Dossier to the document in a study file, and back."""

from __future__ import annotations

import functools
import json
from dataclasses import replace

from distcore.case.model import Case
from distcore.errors import DistcoreError, InputError
from distcore.io.entries import Entry
from distcore.io.study_file import Stored, case_from, packed, stored_case, unpacked
from distcore.project.model import Project
from distcore.studies.base import Run, Study
from distcore.studies.options import Options
from distcore.studies.registry import STUDIES
from distcore.words import quoted


def write_study(project: Project) -> bytes:
    """Raises an InputError rather than write options or sizes that `read_study` would refuse."""
    cases: list[Stored] = []

    @functools.cache
    def number_of(case: Case) -> int:
        if (stored := stored_case(case)) not in cases:
            cases.append(stored)
        return cases.index(stored) + 1

    def checked(study: Study, options: Options) -> Options:
        return _options(Entry(json.loads(json.dumps(options)), "The study", (study.name,)), study)

    def stored_run(run: Run) -> Stored:
        study, store = run.request.study, run.request.study.module("saved").stored
        content = run.as_saved or {"options": checked(study, run.request.options), "result": store(run.result)}
        return {"study": study.name, "case": number_of(run.request.case), "from_release": run.from_release, **content}

    return packed(
        {
            "case": number_of(project.case),
            "chosen": {name: checked(STUDIES[name], options) for name, options in project.chosen.items()},
            "runs": {name: stored_run(run) for name, run in project.runs.items()},
            "pins": [{"name": name, "run": stored_run(run)} for name, run in project.pins.items()],
            "cases": cases,
        }
    )


def read_study(content: bytes, name: str) -> Project:
    """Each result is rebuilt by AC power flow, without a search. `name` is the file's, for an InputError."""
    document = unpacked(content, name)
    cases = document["cases"].each()
    case_at = functools.cache(lambda number: case_from(cases[number - 1]))
    rebuilt: dict[str, Run] = {}  # a pin is often the latest result too

    def run_from(stored: Entry, studies: list[str]) -> Run:
        study, case = STUDIES[stored["study"].choice(studies)], case_at(stored["case"].whole(1, len(cases)))
        if (key := json.dumps(stored.value)) not in rebuilt:
            rebuilt[key] = _run(stored, study, case)
        return rebuilt[key]

    pins = document["pins"].each()
    document["pins"].require_distinct(pin["name"].text() for pin in pins)
    return Project(
        case_at(document["case"].whole(1, len(cases))),
        {key: _options(entry, STUDIES[key]) for key, entry in document["chosen"].named(STUDIES, "study").items()},
        {key: run_from(entry, [key]) for key, entry in document["runs"].named(STUDIES, "study").items()},
        {pin["name"].text(): run_from(pin["run"], list(STUDIES)) for pin in pins},
    )


def _options(stored: Entry, study: Study) -> Options:
    entries = stored.named([option.name for option in study.page_options], "option")
    for name, entry in entries.items():
        option = study.option(name)
        entry.require(option.accepts(entry.value), f"{quoted(entry.value)} is no value for {quoted(option.label)}.")
    return {name: entry.value for name, entry in entries.items()}


def _run(stored: Entry, study: Study, case: Case) -> Run:
    request, rebuild = study.request(case, _options(stored["options"], study)), study.module("saved").rebuilt
    entry, result = replace(stored["result"], from_release=stored["from_release"].flag(), outdated=[]), None
    try:
        result = rebuild(entry, request)
    except DistcoreError as error:
        is_placed = isinstance(error, InputError) and error.faults[0].table.startswith(quoted(stored.file))
        if entry.from_release:
            problem = error.faults[0].problem if isinstance(error, InputError) else error
            entry.outdate(f"Today's checks refuse it: {problem}")
        elif is_placed:
            raise
        else:
            raise stored.refused(f"This result cannot come from its case and options. ({error})") from None
    as_saved = {name: stored[name].value for name in ("options", "result")} if entry.from_release else None
    return Run(request, result, tuple(entry.outdated), entry.from_release, as_saved)
