"""A project in brief: the network's state, what is most worth doing, the risks and the assumptions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from distcore.case.model import Case
from distcore.case.profiles import has_profiles
from distcore.project.model import Project, valid_runs
from distcore.results.findings import Action, Findings, Need, Risk
from distcore.results.network_view import network_view_of
from distcore.results.sentences import merged_assumptions, unrated_note
from distcore.studies.base import view_of
from distcore.studies.registry import STUDIES

ORDER = (
    "Limits come first: those broken today, the N-1 criterion, and those that growth will break. Then come savings, "
    "supply after faults, and room for generation. Each gain is against today's network, so gains do not add up."
)


@dataclass(frozen=True)
class Summary:
    state: str  # in one sentence
    state_detail: str
    needs_attention: bool  # today a limit is broken, demand is without supply, or N-1 is not shown to be met
    actions: list[Action]  # in the order that ORDER states
    risks: list[Risk]  # in the same order
    assumptions: list[str]
    unanswered: list[str]  # the names of the studies that have no result for the case as it is now


def summary_of(project: Project) -> Summary:
    """A result that is outdated, or of an earlier state of the case or its options, recommends nothing."""
    findings = {name: view_of(run).findings for name, run in valid_runs(project).items()}
    return summarise(project.case, findings)


def summarise(case: Case, findings: Mapping[str, Findings]) -> Summary:
    """From the findings of the studies that are up to date, by their names."""
    today = network_view_of(case)
    every = {"": today.findings} | {name: findings[name] for name in STUDIES if name in findings}
    actions = _ranked(every)
    risks = [risk._replace(study=name) for name, found in every.items() for risk in found.risks]
    risks.sort(key=lambda risk: risk.need)
    urgent = [risk for risk in risks if risk.need <= Need.CRITERION]
    state = today.headline
    if not today.findings.risks:
        if exception := next((risk.exception for risk in urgent if risk.exception), ""):
            state = f"The network is within its limits at peak demand, but {exception}."
        elif has_profiles(case) and ("timeseries" not in findings or findings["timeseries"].left_out):
            state = "The network is within its limits at peak demand. Not all other hours are checked."
    partial = [
        f"{STUDIES[name].title} {found.left_out}, so it may have missed risks."
        for name, found in every.items()
        if found.left_out
    ]
    broken = (risk.what for risk in urgent if risk.need == Need.LIMITS)
    detail = " ".join(dict.fromkeys(filter(None, [*broken, today.proof, unrated_note(case), *partial])))
    used = {"", *(action.study for action in actions), *(risk.study for risk in risks)}
    assumptions = merged_assumptions(found.assumed for name, found in every.items() if name in used)
    unanswered = [name for name in STUDIES if name not in findings]
    return Summary(state, detail, bool(urgent), actions, risks, assumptions, unanswered)


def _ranked(every: Mapping[str, Findings]) -> list[Action]:
    """Two switchings, or two investment plans, exclude each other, so only the first of each kind is kept.

    Advice on what to plan never takes the place of a checked plan.
    """
    deciders = {found.decides: name for name, found in every.items() if found.decides}
    actions = (action._replace(study=name) for name, found in every.items() for action in found.actions)
    ranked: list[Action] = []
    for action in sorted(actions, key=lambda action: (action.need, not action.is_checked, -action.value)):
        is_overruled = action.is_checked and deciders.get(action.kind, action.study) != action.study
        if not is_overruled and not any(each.is_checked and each.kind and each.kind == action.kind for each in ranked):
            ranked.append(action)
    return ranked
