"""The Reconfiguration page."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import cast

import plotly.graph_objects as go
import streamlit as st

from distcore.case.branches import branches_of
from distcore.case.profiles import has_profiles
from distcore.errors import NoAnswerError
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.results import palette
from distcore.results.charts import convergence_chart
from distcore.results.map_view import MapView
from distcore.results.network_map import Element, Mark, change_marks
from distcore.results.network_view import network_view_of
from distcore.results.sentences import Figure, flow_sentence, kilowatts, limits_sentence
from distcore.results.view import limit_figures
from distcore.runner.jobs import Job
from distcore.studies.base import Run, view_of
from distcore.studies.reconfiguration.options import CURVE_OPTIONS, RECONFIGURATION
from distcore.studies.reconfiguration.presentation import SHORT_PLAN, saving_chart
from distcore.studies.reconfiguration.solve import saving_curve
from distcore.studies.reconfiguration.view import ReconfigurationView
from distcore.ui import widgets
from distcore.ui.answers import proof_panel, show_answer, show_details
from distcore.ui.controls import fields, settings_bar
from distcore.ui.editor import table_editor
from distcore.ui.maps import map_with_figures
from distcore.ui.running import side_result
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say
from distcore.words import named

_ANSWER, _TODAY, _BY_HAND = "Answer", "Today", "Try by hand"


def page(workspace: Workspace) -> None:
    is_yearly = workspace.request(RECONFIGURATION).options.get("profiles")
    settings_bar(workspace, RECONFIGURATION, boxes={} if is_yearly else {"Load levels": lambda: load_levels(workspace)})
    job, run = show_answer(workspace, RECONFIGURATION, drawn=losses_so_far, chart=live_chart)
    if run and not job.running:
        offer_to_allow_existing(workspace, run)
    map_panel(workspace, job, run)
    if run:
        solved, has_proof = run, job.history and not job.error
        show_details(
            workspace,
            view_of(run),
            {
                "Saving against operations": lambda: curve_panel(workspace, solved),
                "Proof": (lambda: proof_panel(convergence_chart(job.history, _losses_label(job), 300)))
                if has_proof
                else None,
            },
        )


def load_levels(workspace: Workspace) -> None:
    say("Add rows to minimise a whole year's losses, within the limits at every level.", "quiet")
    table_editor(workspace, "levels")
    if workspace.case.table("levels").empty:
        fields(workspace, RECONFIGURATION, ["loss_factor"], 200)


def losses_so_far(job: Job) -> float | None:
    return job.progress.best.losses_kw if job.progress and job.progress.best else None


def _losses_label(job: Job) -> str:
    return "Mean losses (kW)" if job.inputs.options.get("profiles") else "Losses (kW)"


def live_chart(job: Job) -> go.Figure | None:
    return convergence_chart(job.history, _losses_label(job), 130) if job.progress and job.progress.losses_kw else None


def offer_to_allow_existing(workspace: Workspace, run: Run) -> None:
    """Offer to tolerate today's violations, so that one that no switching can remove does not block the study."""

    def allow() -> None:
        workspace.choose(RECONFIGURATION, "allow_existing", True)
        workspace.solve(RECONFIGURATION)

    result = run.result
    if result.status == "infeasible" and result.breaks_limits_today and not run.request.options["allow_existing"]:
        st.button("Solve with today's broken limits no worse than they are", type="primary", on_click=allow)


def map_panel(workspace: Workspace, job: Job, run: Run | None) -> None:
    """The map of the answer, of today, or of a manual switching. A click locks a switch, or operates it by hand."""
    lines, key = branches_of(workspace.case).set_index("line"), workspace.key("shown")
    shown, open_today = st.session_state.get(key, _ANSWER), set(lines.index[lines["status"] == "open"])
    answer = run.result.after if run else job.progress.best if job.running and job.progress else None
    solved = cast(ReconfigurationView, view_of(run)) if run else None
    short = solved.short if solved else None
    switches = set(lines.index[lines["switchable"] & (lines["status"] != "candidate")])
    operated = workspace.memory.get("by hand", set()) & switches

    def start_from(flow: PowerFlow | None) -> None:
        workspace.memory["by hand"] = open_today.symmetric_difference(flow.open_lines) if flow else set()

    def tools() -> None:
        widgets.choice("Show", [_ANSWER, *[SHORT_PLAN] * bool(short), _TODAY, _BY_HAND], key=key)
        if shown == _BY_HAND:
            with st.popover("Start from"):
                st.button("Today's switching", on_click=start_from, args=(None,), width="stretch")
                st.button("The answer", on_click=start_from, args=(answer,), disabled=not answer, width="stretch")

    def clicked(element: Element, line: str) -> None:
        if element == "line" and line not in switches:
            workspace.memory["hint"] = f"{named('Line', line)} has no switch."
        elif element == "line" and shown == _BY_HAND:
            workspace.memory["by hand"] = operated ^ {line}
        elif element == "line":
            workspace.toggle(RECONFIGURATION, "locked", line)

    with st.container():
        if solved and short and shown in (_ANSWER, SHORT_PLAN):  # it is what the Overview recommends
            lead = short.headline if shown == SHORT_PLAN else f"A shorter plan is under “{SHORT_PLAN}”."
            say(f"{lead} {solved.short_sentence()}")
        if shown == _BY_HAND:
            view, figures = _by_hand(workspace, open_today, open_today ^ operated)
        elif shown == _TODAY or not answer:
            view, figures = network_view_of(workspace.case).map, network_view_of(workspace.case).figures
        elif shown == SHORT_PLAN and short:
            view, figures = short.map, short.figures
        elif run:
            view, figures = view_of(run).map, view_of(run).figures
        else:
            view = MapView(job.inputs.case, answer, change_marks(open_today, answer.open_lines))
            figures = _flow_figures(answer)
    locked = workspace.request(RECONFIGURATION).options["locked"]
    if list(next((mark.ids for mark in view.marks if mark.label == "Locked"), ())) != locked:
        marks = [mark for mark in view.marks if mark.label != "Locked"]
        view = replace(view, marks=[*marks, Mark("Locked", "line", locked, "diamond", palette.NEUTRAL)])
    verbs = "open or close" if shown == _BY_HAND else "lock or unlock"
    hint = f"Click the middle of a line to {verbs} it."
    map_with_figures(workspace, view, figures, clicked, hint, tools, click_labels={"line": f"{verbs.capitalize()} it"})


def _flow_figures(flow: PowerFlow) -> list[Figure]:
    figures = [Figure.plain("Losses", flow.losses_kw, kilowatts), *limit_figures(flow)]
    return [figure for figure in figures if figure.after is not None]


def _by_hand(workspace: Workspace, open_today: Collection[str], opened: set[str]) -> tuple[MapView, list[Figure]]:
    case, marks = workspace.case, change_marks(open_today, opened)
    try:
        flow = power_flow(case, open_lines=opened)
    except NoAnswerError as error:
        say(str(error), "error")
        return MapView(case, None, marks, sorted(opened)), []
    is_feasible = flow.radial and not flow.violations and not flow.unserved_kw
    at = "" if case.table("levels").empty else "At peak demand, not at a load level. "
    at = "At the demand in the table of buses, not over the profiles. " if has_profiles(case) else at
    say(f"{at}{flow_sentence(flow)} {limits_sentence(flow)}", "info" if is_feasible else "warning")
    return MapView(case, flow, marks), _flow_figures(flow)


def curve_panel(workspace: Workspace, run: Run) -> None:
    """The curve does not depend on the maximum operations or the solver's settings, so it is kept when they change."""
    options = {name: value for name, value in run.request.options.items() if name in CURVE_OPTIONS}
    inputs = replace(run.request, options=options)
    job = workspace.side_job("curve", inputs, saving_curve, inputs.case, **options)

    def pick(point: dict) -> None:
        workspace.choose(RECONFIGURATION, "max_operations", int(point["x"]))
        workspace.solve(RECONFIGURATION)

    if plans := side_result(job, "Searching for the best plan at each number of operations", 5):
        say("The best plan found for each number of operations. Click one to solve and prove it.", "quiet")
        figure = saving_chart(plans, run.result)
        widgets.chart(figure, workspace.key("curve"), pick)
    elif plans is not None:
        say("No switching was found that keeps all limits.", "quiet")
