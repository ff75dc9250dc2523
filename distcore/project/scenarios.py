"""A case and its variants side by side: one table of all studies, and a map of the differences."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from distcore.project import comparison
from distcore.project.model import Project, current_runs
from distcore.results.case_changes import changes_sentence
from distcore.results.differences import Difference
from distcore.results.network_view import network_view_of
from distcore.results.view import ResultView
from distcore.studies.base import view_of
from distcore.studies.registry import STUDIES
from distcore.words import unique_name

TODAY, BASE = "today", "Base case"
MAX_VARIANTS = 3  # more columns would not fit a page
GAP_NOTE = f"In brackets, the change against the base case. {comparison.UNPROVED}"


def scenarios_of(project: Project) -> dict[str, Project]:
    """The base case and then its variants, by names that leave out what they share with the base's."""
    taken, prefix = {BASE, "Study", "Figure"}, f"{project.case.name}, "
    return {BASE: project} | {unique_name(v.case.name.removeprefix(prefix), taken): v for v in project.variants}


def studies_of(project: Project) -> dict[str, str]:
    """The titles of what can be compared, by key: the power flow, and each study that some variant was given."""
    tried = {name for variant in project.variants for name in (*variant.internals.runs, *variant.unanswered)}
    return {TODAY: "Power flow"} | {name: study.title for name, study in STUDIES.items() if name in tried}


def view_in(scenario: Project, key: str) -> ResultView | None:
    """None without a result for the case and its options as they are now."""
    if key == TODAY:
        return network_view_of(scenario.case)
    run = current_runs(scenario).get(key)
    return view_of(run) if run else None


def compare_variants(project: Project) -> pd.DataFrame:
    """The key figures of a case and its variants, side by side.

    Args:
        project: From `run_studies` with variants, or from `load_study`.

    Returns:
        The columns `Study` and `Figure`, and one of text for each scenario, with the change from the base case in
        brackets. The numbers themselves are in each scenario's `results`.
    """
    scenarios = scenarios_of(project)
    titles = studies_of(project)
    rows = [[titles[TODAY], "State", *(_state(scenario, titles) for scenario in scenarios.values())]]
    rows += [[title, *row] for key, title in titles.items() for row in _rows(scenarios, key)]
    return pd.DataFrame(rows, columns=["Study", "Figure", *scenarios])


def _state(scenario: Project, keys: Iterable[str]) -> str:
    """That of the power flow, with what the compared studies find at other times."""
    today = network_view_of(scenario.case)
    views = filter(None, (view_in(scenario, key) for key in keys))
    exceptions = dict.fromkeys(risk.exception for view in views for risk in view.risks if risk.exception)
    return (
        f"{today.card.figure}, but {', and '.join(exceptions)}" if exceptions and not today.risks else today.card.figure
    )


def _rows(scenarios: Mapping[str, Project], key: str) -> Iterator[list[str]]:
    views = [view_in(scenario, key) for scenario in scenarios.values()]
    if not all(views):
        states = ("No answer" if key in each.unanswered else "Not solved" for each in scenarios.values())
        yield ["Result", *("Solved" if view else state for view, state in zip(views, states, strict=True))]
    yield from (row for row in comparison.figure_rows(views) if key != TODAY or row[0] != comparison.HAS_ANSWER)


def inputs_of(project: Project) -> Iterator[tuple[str, str]]:
    """For each variant, its name and how its inputs differ from the base case's."""
    for name, variant in list(scenarios_of(project).items())[1:]:
        sentences = [changes_sentence(project.case, variant.case) or "It has the same data."]
        for key in (key for key in project.internals.runs if key in variant.internals.runs):
            if others := comparison.differing_options(
                project.internals.runs[key].request, variant.internals.runs[key].request
            ):
                sentences.append(f"{STUDIES[key].title} was solved with other options ({others}).")
        yield name, " ".join(sentences)


def reasons_of(project: Project) -> Iterator[str]:
    """Why each study that the table lists without an answer has none."""
    for key, title in studies_of(project).items():
        for name, scenario in scenarios_of(project).items():
            if key in scenario.unanswered:
                yield f"{title} has no answer in “{name}”. {scenario.unanswered[key]}"


def difference_in(project: Project, name: str, key: str) -> Difference:
    """The map of how a study's result in this variant differs from the base case's."""
    base, other = view_in(project, key), view_in(scenarios_of(project)[name], key)
    if not base or not other:
        return Difference(None, f"“{name if base else BASE}” has no result of this study, so there is no map.")
    return comparison.difference_of(base, other, BASE, name)
