"""What a report holds and in which order, for its page and its workbook alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from distcore.case.model import Case
from distcore.case.schema import SETTING_VALUES
from distcore.project import scenarios
from distcore.project.comparison import option_words
from distcore.project.model import Project
from distcore.project.summary import Summary, summary_of
from distcore.results.case_changes import are_related, changes_sentence, setting_words
from distcore.results.differences import Difference
from distcore.results.network_view import network_view_of
from distcore.results.view import ResultView
from distcore.studies.base import Run, Study, view_of
from distcore.studies.registry import STUDIES

_MAX_SIDE_BY_SIDE = 4


class Chapter(NamedTuple):
    key: str
    title: str
    question: str
    view: ResultView
    origin: str = ""  # says so if the result is not of the case as it is now


class Omission(NamedTuple):
    study: Study
    reason: str
    was_tried: bool


class RunInputs(NamedTuple):
    """The inputs of one result."""

    title: str
    case_number: int
    options: dict[str, str]


@dataclass(frozen=True)
class Contents:
    chapters: list[Chapter]  # today's network first
    omissions: list[Omission]
    comparisons: list[tuple[str, dict[str, Run]]]  # with their titles
    cases: list[Case]  # each state that a result came from, the present one first
    sources: list[RunInputs]
    summary: Summary
    differences: list[tuple[str, Difference]]  # for each variant, the map of each study, with its title


def contents_of(project: Project) -> Contents:
    case, unanswered = project.case, project.unanswered
    runs = {name: project.internals.runs[name] for name in STUDIES if name in project.internals.runs}
    chapters = [Chapter("today", "The network today", "Does it keep its limits?", network_view_of(case))]
    for name, run in runs.items():
        study = run.request.study
        chapters.append(Chapter(name, study.title, study.question, view_of(run), origin_of(run, case)))
    omissions = [
        Omission(study, unanswered.get(name) or _why_not_run(study, case), name in unanswered)
        for name, study in STUDIES.items()
        if name not in runs
    ]
    titled = [(run.request.study.title, run) for run in runs.values()]
    titled += [(f"{run.request.study.title}, pinned as “{name}”", run) for name, run in project.internals.pins.items()]
    cases, sources = [case, *(variant.case for variant in project.variants)], []
    for title, run in titled:
        own = run.request.case
        same = (n for n, known in enumerate(cases) if known.name == own.name and not changes_sentence(known, own))
        if (number := next(same, len(cases))) == len(cases):
            cases.append(own)
        sources.append(RunInputs(title, number + 1, option_words(run.request)))
    differences = [
        (f"{title}: “{name}” against the base case", scenarios.difference_in(project, name, key))
        for name in list(scenarios.scenarios_of(project))[1:]
        for key, title in scenarios.studies_of(project).items()
    ]
    return Contents(chapters, omissions, _comparisons(project), cases, sources, _summary(project), differences)


def origin_of(run: Run, case: Case) -> str:
    """A sentence on how the run's case differs from this one. Empty if they hold the same data."""
    own = run.request.case
    if not (changes := changes_sentence(case, own)):
        return ""
    if not are_related(case, own):
        return f"This result is of another network, {own.name}."
    return f"This result came from an earlier state of the case. {changes}"


def _why_not_run(study: Study, case: Case) -> str:
    return " ".join(issue.problem for issue in study.lacking(case)) or "It was not run."


def _comparisons(project: Project) -> list[tuple[str, dict[str, Run]]]:
    """Group the pins by study. A lone pin is compared with its study's latest result, or else with other lone pins."""
    groups, alone = [], dict[str, Run]()
    for name, study in STUDIES.items():
        pins = {n: run for n, run in project.internals.pins.items() if run.request.study is study}
        latest = project.internals.runs.get(name)
        if len(pins) == 1 and latest and "Latest result" not in pins:
            (pin,) = pins.values()
            if pin.request != latest.request or changes_sentence(pin.request.case, latest.request.case):
                pins["Latest result"] = latest
        if len(pins) > 1:
            groups.append((study.title, pins))
        else:
            alone |= pins
    if alone:
        groups.append(("Other pinned results" if groups else "Pinned results", alone))
    fitting = []
    for title, runs in groups:  # few columns fit a page, so split a long group and repeat its first run
        first, *others = runs.items()
        for start in range(0, max(len(others), 1), _MAX_SIDE_BY_SIDE - 1):
            part = dict([first, *others[start : start + _MAX_SIDE_BY_SIDE - 1]])
            fitting.append((f"{title}, continued" if start else title, part))
    return fitting


def _summary(project: Project) -> Summary:
    """The Overview's, with the currency as its first assumption."""
    summary, settings = summary_of(project), project.case.settings
    currency = [
        f"Money is in {settings.currency}.",
        *["The case names no currency."] * ("currency" in settings.assumed),
    ]
    others = [sentence for sentence in summary.assumptions if sentence not in currency]
    return replace(summary, assumptions=[" ".join(currency), *others])


def settings_table(case: Case) -> pd.DataFrame:
    assumed = {column.label for column in SETTING_VALUES.columns if column.name in case.settings.assumed}
    rows = [(label, value, "Assumed" if label in assumed else "Given") for label, value in setting_words(case).items()]
    return pd.DataFrame(rows, columns=["Setting", "Value", "Source"])
