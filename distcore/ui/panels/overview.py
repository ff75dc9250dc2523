"""The Overview's cards: the actions most worth doing, then each study's finding or what is needed to get one."""

from __future__ import annotations

import functools
import html
import itertools
from collections.abc import Iterator

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from distcore.errors import ValidationIssue
from distcore.project.comparison import other_options
from distcore.project.summary import ORDER, Summary
from distcore.results.findings import Action, Card, Findings, Sketch
from distcore.results.network_view import network_view_of
from distcore.runner.jobs import Job
from distcore.studies.base import Study, view_of
from distcore.studies.registry import STUDIES
from distcore.ui.maps import show_map
from distcore.ui.running import poll_s, progress_text
from distcore.ui.session import link_to
from distcore.ui.state.storage import was_interrupted
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import headline, say, unbroken, with_terms
from distcore.words import listed

Running = dict[str, tuple[Job, bool]]  # by study: its job, and whether that has sent a result
Bars = dict[Job, DeltaGenerator | None]  # where each job's progress goes, unless its card shows a finding
_MOST_ACTIONS, _ACROSS = 3, 2
_ON_MAP = "on the Overview's map"  # in the workspace's memory: a study's name, and its action's words if one is meant


def start_previews(workspace: Workspace) -> None:
    for study in STUDIES.values():
        if study.is_quick and not study.lacking(workspace.case) and not workspace.storage.findings_of(study):
            workspace.preview(study)


def current_findings(workspace: Workspace) -> dict[str, Findings]:
    return {name: found for name, study in STUDIES.items() if (found := _findings(workspace, study))}


def _findings(workspace: Workspace, study: Study) -> Findings | None:
    if stored := workspace.storage.findings_of(study):
        return stored
    run = workspace.run_of(study)
    return view_of(run).findings if run and workspace.is_current(study) else None


def show_state(workspace: Workspace, summary: Summary) -> None:
    headline(summary.state, f"{workspace.case.name}. {summary.state_detail}")
    figures = network_view_of(workspace.case).figures
    pairs = (f"<div><dt>{html.escape(each.label)}</dt><dd>{unbroken(each.text)}</dd></div>" for each in figures)
    st.html(f'<dl class="dc-state">{"".join(pairs)}</dl>')


def show_finding_on_map(workspace: Workspace) -> None:
    """The finding of the chosen card, or else today's network."""
    name, action = workspace.memory.get(_ON_MAP, ("", ""))
    run = workspace.run_of(STUDIES[name]) if name and workspace.is_current(STUDIES[name]) else None
    view = view_of(run) if run else network_view_of(workspace.case)
    shown = view.action_map if action else view.map
    with st.container(horizontal=True, vertical_alignment="center"):
        say(f"{STUDIES[name].title}. {shown.caption}" if run else shown.caption, "quiet")
        if run:
            st.button("Back to today", type="tertiary", on_click=workspace.memory.pop, args=(_ON_MAP, None))
    show_map(workspace, shown, share=0.5, above_px=290)


def running_studies(workspace: Workspace) -> Running:
    jobs = ((name, job) for name, job in list(workspace.jobs.items()) if name in STUDIES and job.running)
    return {name: (job, job.first_result is not None) for name, job in jobs}


def show_cards(workspace: Workspace, summary: Summary, findings: dict[str, Findings], running: Running) -> None:
    """`running` must be from before the findings were read, so that no study's end goes unnoticed."""
    bars: Bars = {job: None for job, _ in running.values()}
    with st.container(key="actions", gap="xsmall"):
        say("Most worth doing", "title")
        for number, action in enumerate(summary.actions[:_MOST_ACTIONS], 1):
            with st.container(border=True, gap=None, key=f"card-action-{number}"):
                _action_card(workspace, number, action)
        _small(_about_actions(workspace, summary, running))
    with st.container(key="cards", gap="xsmall"):
        for group, members in itertools.groupby(STUDIES.values(), lambda study: study.group):
            say(group, "title")
            for study, column in zip(members, _cells(), strict=False):
                with column, st.container(border=True, gap=None, height="stretch", key=f"card-{study.name}"):
                    _study_card(workspace, study, findings.get(study.name), bars)
    if summary.assumptions:
        with st.expander("Assumptions"):
            say("\n".join(summary.assumptions), "quiet")
    # It stays without a timer, for a poll that is already on its way.
    st.fragment(_poll, run_every=poll_s() if bars else None)(workspace, running, bars)


def _poll(workspace: Workspace, running: Running, bars: Bars) -> None:
    """Until there is a new finding, only the bars move. Drawing all the cards would take a core from the studies."""
    if running_studies(workspace) != running:
        st.rerun()
    for job, place in bars.items():
        if place is not None:
            title, detail, done = progress_text(job)
            with place:
                _small(f"{title}. {detail}".replace("..", "."))
                st.progress(min(done, 1.0))


def _cells() -> Iterator[DeltaGenerator]:
    while True:
        yield from st.columns(_ACROSS, gap="xsmall")


def _about_actions(workspace: Workspace, summary: Summary, running: Running) -> str:
    missing = [STUDIES[name] for name in summary.unanswered if not STUDIES[name].lacking(workspace.case)]
    coming = listed(study.title for study in missing if study.name in running)
    unsolved = listed(study.title for study in missing if study.name not in running)
    lead = ORDER if summary.actions else "" if coming else "No study so far has found anything worth doing."
    return " ".join(
        filter(
            None, [lead, coming and f"Still to come: {coming}.", unsolved and f"Not included until solved: {unsolved}."]
        )
    )


def _action_card(workspace: Workspace, number: int, action: Action) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.html(f'<p class="dc-need"><b>{number}</b>{action.need.words}</p>')
        link_to(action.study, STUDIES[action.study].title, icon_position="right")
        _map_button(workspace, action.study, action.what)
    terms = f"<dt>Gain</dt><dd>{with_terms(action.gain)}</dd><dt>Cost</dt><dd>{with_terms(action.cost)}</dd>"
    st.html(f'<p class="dc-what">{unbroken(action.what)}</p><dl class="dc-terms">{terms}</dl>')
    _small(action.basis)
    _small(action.caution, "dc-attention")


def _study_card(workspace: Workspace, study: Study, found: Findings | None, bars: Bars) -> None:
    with st.container(
        horizontal=True, gap="xsmall", horizontal_alignment="distribute", vertical_alignment="center", wrap=False
    ):
        link_to(study.name, study.question, icon_position="right")
        if found:
            _map_button(workspace, study.name)
    if found and study.name not in workspace.jobs:  # it is stored, and has not been opened
        _body(found.card, found.sketch)
        return
    job, run = workspace.job_of(study), workspace.run_of(study)
    if issues := study.lacking(workspace.case):
        _offer_data(workspace, study, issues)
    elif found and run:
        other = other_options(run.request, workspace.request(study))
        if job and was_interrupted(job):
            other = f"Interrupted: this is the best answer so far. {other}"
        _body(found.card._replace(sentence=f"{found.card.sentence} {other}".strip()), found.sketch)
        if run.outdated or other:
            st.button("Solve again", key=f"solve {study.name}", on_click=workspace.solve, args=(study,))
    elif job and (job.running or job in bars):
        bars[job] = st.container(gap=None)
    elif job and job.inputs == workspace.request(study):
        _body(Card("No answer", str(job.error).splitlines()[0], True))
    else:
        seconds = workspace.request(study).options.get("time_limit_s")
        what = "The case or the settings have changed." if job else study.run_on_demand
        _body(Card("Outdated" if run else "", f"{what} Solving takes up to {seconds} s." if seconds else what, True))
        st.button("Solve", key=f"solve {study.name}", type="primary", on_click=workspace.solve, args=(study,))


def _offer_data(workspace: Workspace, study: Study, issues: list[ValidationIssue]) -> None:
    """Say what to add. Default data is offered if it is all that is missing."""
    default = study.default_data
    unmet = [issue for issue in issues if not default or issue.table not in default.tables]
    first = (unmet or issues)[0]
    _body(Card("Needs data", f"{first.problem} {first.remedy.partition('. ')[0].removesuffix('.')}."))
    if default and not unmet and st.button(f"Use {default.words}", key=f"assume {study.name}", help=default.about):
        with workspace.user.action():
            workspace.edits.adopt(default.fill(workspace.case))
            if not study.is_quick and not study.lacking(workspace.case):
                workspace.solve(study)
        st.rerun()


def _map_button(workspace: Workspace, name: str, action: str = "") -> None:
    is_shown = workspace.memory.get(_ON_MAP) == (name, action)
    with st.container(width="content", key=f"{'shown' if is_shown else 'show'}-{name} {action}"):
        show = functools.partial(workspace.memory.update, {_ON_MAP: (name, action)})
        st.button("Map", key=f"map {name} {action}", type="tertiary", icon=":material/map:", on_click=show)


def _small(text: str, tone: str = "dc-quiet") -> None:
    if text:
        st.html(f'<p class="dc-text dc-card {tone}">{with_terms(text)}</p>')


def _body(card: Card, sketch: Sketch | None = None) -> None:
    if card.figure:
        figure = f'<p class="dc-figure{" dc-attention" * card.needs_attention}">{unbroken(card.figure)}</p>'
        st.html(f'<div class="dc-finding">{figure}{_drawn(sketch) if sketch else ""}</div>')
    _small(card.sentence)


def _drawn(sketch: Sketch) -> str:
    bars = "".join(
        f'<i class="{"dc-marked" * is_marked}" style="height: {height:.0%}"></i>'
        for height, is_marked in zip(sketch.heights, sketch.marked, strict=True)
    )
    return f'<figure class="dc-sketch"><div>{bars}</div><figcaption>{html.escape(sketch.caption)}</figcaption></figure>'
