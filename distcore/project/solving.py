"""Runs several studies on a case and its variants, within one time limit."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from distcore.case.model import Case
from distcore.errors import InputError, NoAnswerError
from distcore.kernels.warm_up import warm_up
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.progress import Progress
from distcore.project.model import Project
from distcore.studies.base import Context, Request, Run, Study
from distcore.studies.options import TIME_LIMIT
from distcore.studies.registry import STUDIES
from distcore.words import listed, quoted

_USUAL_S = 20  # for a study that has no time limit among its options


def run_studies(
    case: Case,
    studies: Iterable[str] | None = None,
    *,
    variants: Iterable[Case] = (),
    options: Mapping[str, Mapping[str, Any]] | None = None,
    time_limit_s: float | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Project:
    """Run studies with the dashboard's defaults, for a report, a study file or a comparison of variants.

    Args:
        case: The network.
        studies: Their names, such as "reconfiguration". By default, the quick ones for which the case has data.
        variants: Other versions of the network, as from `make_variant`. Each gets the same studies and options.
        options: By study, the options that differ from the defaults, such as {"restoration": {"lines": ["9"]}}.
        time_limit_s: Shared by all, with at least 1 s for each study of each case. By default each has its own.
        stop: Set it to end the running study with its best answer, and to leave out the rest.
        on_progress: Receives a `Progress` as each study begins, with its `activity` and the `share_done`.

    Returns:
        The case with its results and variants. `unanswered` says why a study has no result.

    Raises:
        InputError: A study or an option is unknown, or a value is out of range.
    """
    if time_limit_s is not None:
        check_effort(time_limit_s, 0)
    chosen = {_study(name).name: _checked(_study(name), case, given) for name, given in (options or {}).items()}
    studies = [studies] if isinstance(studies, str) else studies
    names = usual_studies(case) if studies is None else [_study(name).name for name in studies]
    asked = [study.request(case, chosen.get(name)) for name, study in STUDIES.items() if name in names]
    # The variants get the case's defaults too, since some follow the data, such as the line of the example fault.
    projects = [Project(case, chosen)]
    projects += [Project(variant, {each.study.name: dict(each.options) for each in asked}) for variant in variants]
    usual_s = [request.options.get(TIME_LIMIT, _USUAL_S) for request in asked]
    warm_up()
    clock = Clock(time_limit_s or 0, stop)
    for number, study in enumerate(request.study for request in asked):
        seconds = usual_s[number]
        if time_limit_s is not None:  # what one study does not use goes to the later ones
            seconds = int(min(max(clock.remaining_s * seconds / sum(usual_s[number:]) / len(projects), 1), 3600))
        for place, project in enumerate(projects, number * len(projects)):
            if clock.stopped():
                break
            if on_progress:
                activity = f"{study.title}: {project.case.name}" if len(projects) > 1 else study.title
                on_progress(Progress(clock.elapsed_s, activity=activity, share_done=place / len(asked) / len(projects)))
            request = study.request(project.case, project.internals.chosen.get(study.name))
            _add_result(project, request, seconds, 0 if time_limit_s is None else len(asked), stop)
    projects[0].variants = tuple(projects[1:])
    return projects[0]


def usual_studies(case: Case, also_slow: bool = False) -> list[str]:
    return [name for name, study in STUDIES.items() if (study.is_quick or also_slow) and not study.lacking(case)]


def _study(name: str) -> Study:
    """By its name or its command."""
    if found := next((study for study in STUDIES.values() if name in (study.name, study.command)), None):
        return found
    raise InputError.of(f"There is no study {quoted(name)}.", f"Choose from {listed(STUDIES)}.")


def _checked(study: Study, case: Case, given: Mapping[str, Any]) -> dict[str, Any]:
    offered = {option.name: option for option in study.page_options}
    for name, value in given.items():
        if name not in offered:
            problem = f"{study.title} has no option {quoted(name)}."
            raise InputError.of(problem, f"Choose from {listed(offered, 30)}.")
        if not offered[name].accepts(value) or offered[name].value_in(case, given) != value:
            problem = f"{quoted(value)} is no value for the option {quoted(name)} of {study.title} in this case."
            raise InputError.of(problem, "Check its type, its range and any ids in it.")
    return dict(given)


def _add_result(project: Project, request: Request, seconds: int, sharing: int, stop: threading.Event | None) -> None:
    """`sharing` counts the studies that share a time limit, and is 0 without one."""
    context, has_own_limit = Context(stop), TIME_LIMIT in request.options
    if has_own_limit and seconds != request.options[TIME_LIMIT]:
        request = replace(request, options=request.options | {TIME_LIMIT: seconds})
        # Otherwise the dashboard would take the saved result for one of other options, and call it outdated.
        project.internals.chosen.setdefault(request.study.name, {})[TIME_LIMIT] = seconds
    if sharing or not has_own_limit:
        context = context.ending_after(seconds, has_own_limit, max(sharing, 1))
    try:
        if issues := request.study.lacking(request.case):
            raise InputError(issues)
        result = request.solve(context.stop, context.on_progress)
    except (InputError, NoAnswerError) as error:
        if (result := getattr(error, "nearest", None)) is None:
            project.unanswered[request.study.name] = str(error)
            return
    project.internals.runs[request.study.name] = Run(request, result)
