"""The Compare page's view of a case and its variants: one table and one map."""

from __future__ import annotations

import functools

import streamlit as st

from distcore.project import comparison, scenarios
from distcore.project.model import Project
from distcore.results.network_view import network_view_of
from distcore.runner.jobs import Job
from distcore.studies.base import Study
from distcore.ui.controls import bind
from distcore.ui.maps import show_map
from distcore.ui.panels.compare import side_by_side
from distcore.ui.running import poll_s
from distcore.ui.state.scenarios import compare_with, solve_alike, use_options_of
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import headline, say
from distcore.ui.variants import MAP_STUDY, variant_button, variant_form
from distcore.words import counted, listed, unique_name


def pick_variants(base: Workspace) -> None:
    """Any other project can be one. Call it inside a horizontal container."""
    taken, own = set[str](), [each for each in base.user.projects() if each is not base and each.is_project]
    others = {each.reference: each for each in (*own, *base.variants())}
    names = {key: unique_name(each.name.removeprefix(f"{base.name}, "), taken) for key, each in others.items()}

    def picked(keys: list[str]) -> None:
        compare_with(base, [others[key] for key in keys])

    if others:
        chosen = [each.reference for each in base.variants()]
        shown = {"placeholder": "Compare with another of your projects", "label_visibility": "collapsed"}
        widget = bind(st.multiselect, base.key(f"variants {names}"), chosen, picked)
        widget("Variants", names, format_func=names.__getitem__, select_all=False, **shown)
    if base.variants():
        variant_button(base, base.memory.get(MAP_STUDY, ""), "New variant")


def show_scenarios(base: Workspace) -> None:
    if not (variants := base.variants()):
        headline("Make a variant to compare with this case", "Every result has the same form under Variant.")
        left, right = st.columns([2, 3])
        with left:
            variant_form(base)
        with right:
            show_map(base, network_view_of(base.case).map, share=0.6)
        return
    studies = solve_alike(base)
    jobs = [job for each in (base, *variants) for s in studies if (job := each.jobs.get(s.name)) and job.running]
    project = _finished(base, studies, tuple(_finished(each, studies) for each in variants))
    with st.container():
        if jobs:
            st.fragment(_progress, run_every=poll_s())(jobs, len(studies) * (1 + len(variants)))
        else:
            _offer_the_rest([base, *variants], studies)
    titles, table = scenarios.studies_of(project), scenarios.compare_variants(project)
    key = key if (key := base.memory.get(MAP_STUDY, "")) in titles else scenarios.TODAY
    map_share = 0.65 - 0.08 * len(variants)
    left, right = st.columns([1 - map_share, map_share], gap="medium")
    with left, st.container(height=max(base.user.window_px[1] - 150, 420), border=True):
        # The study on the map comes first, so that its figures stand beside it.
        side_by_side(base.name, table.sort_values("Study", key=lambda study: study != titles[key], kind="stable"))
        say(scenarios.GAP_NOTE, "quiet")
        for name, inputs in scenarios.inputs_of(project):
            say(f"{name}: {inputs}", "quiet")
    with right, st.container(gap="xsmall"):
        _offer_same_options(base, studies)
        _map(base, project, key, map_share)


def _finished(workspace: Workspace, studies: list[Study], variants: tuple[Project, ...] = ()) -> Project:
    """The results of the jobs that have ended."""
    project = Project(workspace.case, variants=variants)
    for study in studies:
        job = workspace.jobs.get(study.name)
        if issues := study.lacking(workspace.case):
            project.unanswered[study.name] = issues[0].problem
        elif job and not job.running and (run := workspace.run_of(study)):
            project.internals.runs[study.name] = run
        elif job and not job.running:
            project.unanswered[study.name] = str(job.error)
    return project


def _progress(jobs: list[Job], count: int) -> None:
    if not all(job.running for job in jobs):
        st.rerun()
    titles = listed(dict.fromkeys(job.inputs.study.title for job in jobs))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.progress(1 - len(jobs) / count, f"{counted(len(jobs), 'result')} to go: {titles}")
        if st.button("Stop and keep the best"):
            for job in jobs:
                job.stop.set()


def _offer_the_rest(workspaces: list[Workspace], studies: list[Study]) -> None:
    """Offer to solve what was stopped before it had an answer."""
    pairs = [(each, study, each.jobs.get(study.name)) for each in workspaces for study in studies]
    stopped = [(each, study) for each, study, job in pairs if job and job.stop.is_set() and not each.run_of(study)]
    if stopped and st.button(f"Solve {listed(dict.fromkeys(study.title for _, study in stopped))}"):
        for each, study in stopped:
            each.solve(study)
        st.rerun()


def _offer_same_options(base: Workspace, studies: list[Study]) -> None:
    def same_options() -> None:
        for variant in base.variants():
            use_options_of(base, variant)

    pairs = ((base.request(study), each.request(study)) for study in studies for each in base.variants())
    if titles := listed(dict.fromkeys(own.study.title for own, its in pairs if comparison.differing_options(own, its))):
        with st.container(horizontal=True, vertical_alignment="center"):
            say(f"A variant has other options for {titles}.", "warning")
            st.button("Use the base case's", on_click=same_options)


def _map(base: Workspace, project: Project, key: str, share: float) -> None:
    titles, names = scenarios.studies_of(project), list(scenarios.scenarios_of(project))[1:]
    with st.container(horizontal=True):
        choose = functools.partial(base.memory.__setitem__, MAP_STUDY)
        widget = bind(st.selectbox, f"map study {list(titles)}", key, choose)
        widget("Study on the map", titles, format_func=lambda key: f"Map: {titles[key]}", label_visibility="collapsed")
        name = names[0]
        if len(names) > 1:
            name = st.selectbox("Variant on the map", names, len(names) - 1, label_visibility="collapsed")
    difference = scenarios.difference_in(project, name, key)
    say(difference.sentence, "quiet")
    for scenario_name, scenario in scenarios.scenarios_of(project).items():
        say(f"{scenario_name}: {scenario.unanswered[key]}" if key in scenario.unanswered else "", "error")
    if difference.map:
        show_map(base, difference.map, share=share, above_px=280)
