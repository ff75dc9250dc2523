"""A project in brief: the network's state, what is most worth doing, the risks and the assumptions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from distcore.case.model import Case
from distcore.case.profiles import has_profiles
from distcore.project.model import Project, valid_runs
from distcore.results.findings import SWITCHING, Action, Findings, Need, Risk
from distcore.results.network_view import network_view_of, within_limits_words
from distcore.results.sentences import merged_assumptions, unrated_note
from distcore.studies.base import view_of
from distcore.studies.registry import STUDIES
from distcore.words import listed

ORDER = (
    "Limits come first: those broken today, the N-1 criterion, and those that growth will break. Then come savings, "
    "supply after faults, and room for generation. Each gain is against today's network, so gains do not add up."
)


@dataclass(frozen=True)
class Summary:
    state: str  # the headline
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
    risks = [risk._replace(study=name) for name, found in every.items() for risk in found.risks]
    risks.sort(key=lambda risk: risk.need)
    actions = _ranked(every, any(risk.need == Need.CRITERION for risk in risks))
    urgent = [risk for risk in risks if risk.need <= Need.CRITERION]
    broken = [risk.what for risk in urgent if risk.need == Need.LIMITS]
    if broken and not any(action.need == Need.LIMITS for action in actions):
        broken.append("No study so far offers a remedy.")
    gaps = [f"{STUDIES[name].title} {found.left_out}" for name, found in every.items() if found.left_out]
    partial = f"Risks may be missing, since {listed(gaps, len(STUDIES))}." if gaps else ""
    detail = " ".join(dict.fromkeys(filter(None, [*broken, today.proof, unrated_note(case), partial])))
    used = {"", *(action.study for action in actions), *(risk.study for risk in risks)}
    assumptions = merged_assumptions(found.assumed for name, found in every.items() if name in used)
    unanswered = [name for name in STUDIES if name not in findings]
    return Summary(_state(case, findings, urgent), detail, bool(urgent), actions, risks, assumptions, unanswered)


def _state(case: Case, findings: Mapping[str, Findings], urgent: list[Risk]) -> str:
    today = network_view_of(case)
    if today.risks:
        return " ".join([today.headline, *(f"It {r.exception}." for r in urgent if r.need == Need.CRITERION)])
    if exceptions := dict.fromkeys(risk.exception for risk in urgent if risk.exception):
        return f"{within_limits_words(case)}, but {', and '.join(exceptions)}."
    unchecked = []
    if has_profiles(case) and ("timeseries" not in findings or findings["timeseries"].left_out):
        unchecked.append("Not all other hours are checked.")
    if case.settings.n_1 != "none" and "reliability" not in findings:
        unchecked.append("Its N-1 criterion is not checked.")
    return " ".join([f"{within_limits_words(case)}.", *unchecked]) if unchecked else today.headline


def _ranked(every: Mapping[str, Findings], fails_n_1: bool) -> list[Action]:
    """Each action ranks by the most urgent need that it serves, and that no action before it has met.

    Two switchings, or two investment plans, exclude each other, so only the first of each kind is kept. Advice on what
    to plan never takes the place of a checked plan. `fails_n_1` says that today's network is not shown to meet N-1.
    """
    deciders = {found.decides: name for name, found in every.items() if found.decides}
    waiting = [
        action._replace(study=name)
        for name, found in every.items()
        for action in found.actions
        if not (action.is_checked and deciders.get(action.kind, name) != name)
    ]
    met: set[Need] = set()

    def need_of(action: Action) -> Need:
        served = {action.need, Need.CRITERION} if fails_n_1 and Need.CRITERION in action.meets else {action.need}
        return min(served - met, default=Need.GROWTH)

    ranked: list[Action] = []
    while waiting:
        waiting.remove(action := min(waiting, key=lambda each: (need_of(each), not each.is_checked, -each.value)))
        is_excluded = action.kind and any(each.is_checked and each.kind == action.kind for each in ranked)
        is_harmful = action.need == Need.SAVING and action.fails_n_1 and (Need.CRITERION in met or not fails_n_1)
        if not (is_excluded or is_harmful) and (action.is_checked or action.need not in met):
            ranked.append(_following(ranked, action._replace(need=need_of(action))))
            met.update(action.meets)
    return ranked


def _following(earlier: list[Action], action: Action) -> Action:
    """Says so if an earlier action changes the network that this one was found for."""
    changes = (each.kind == SWITCHING or (each.is_checked and each.kind and not each.is_later) for each in earlier)
    numbers = [str(number) for number, is_change in enumerate(changes, 1) if is_change]
    if not numbers:
        return action
    sentence = f"It is for today's network, so study it again after action{'s' * (len(numbers) > 1)} {listed(numbers)}."
    if action.kind:  # its own switching may undo the earlier one's
        return action._replace(caution=f"{sentence} {action.caution}".strip())
    return action._replace(basis=f"{action.basis} {sentence}")
