"""The parts of the Reconfiguration page that react to the planner or to a running study."""

from __future__ import annotations

import streamlit as st

from distcore.case.branches import branches_of
from distcore.errors import NoAnswerError
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.studies.reconfiguration.result import Reconfiguration
from distcore.ui import widgets
from distcore.ui.jobs import Job
from distcore.ui.reconfiguration_controls import curve_job
from distcore.ui.running import Request, show_progress, show_waiting, solve_again
from distcore.ui.session import Workspace
from distcore.ui.text import say
from distcore.views import palette
from distcore.views import reconfiguration as view
from distcore.views.charts import proof_chart, saving_chart
from distcore.views.network_map import Element, Mark, change_marks
from distcore.views.sentences import flow_sentence, limits_sentence


def progress_panel(job: Job) -> None:
    def describe(job: Job) -> tuple[str, str, float]:
        done = job.elapsed_s / job.inputs.options["time_limit_s"]
        return *view.progress_sentences(job.progress), done

    show_progress(
        job,
        describe,
        drawn=lambda job: job.progress.best.losses_kw if job.progress and job.progress.best else None,
        chart=lambda job: proof_chart(job.history, 170) if job.progress and job.progress.losses_kw else None,
    )


def map_panel(workspace: Workspace, request: Request, answer: PowerFlow | None) -> None:
    """The answer, today's state, or a switching made by hand. A click locks a switch, or by hand operates it."""
    case, lines = workspace.case, branches_of(workspace.case)
    open_today = list(lines["line"][lines["status"] == "open"])
    by_hand: set[str] = workspace.about_shape().setdefault("by_hand", set(open_today))
    with st.container(horizontal=True, vertical_alignment="center"):
        views = ["Answer", "Today", "Try by hand"]
        shown = st.segmented_control(
            "Show", views, default="Answer", required=True, label_visibility="collapsed", key="shown"
        )
        options = widgets.map_options(case)
        if shown == "Try by hand":
            for label, start in (
                ("Start from today", open_today),
                ("Start from the answer", answer and answer.open_lines),
            ):
                st.button(
                    label,
                    on_click=workspace.about_shape().update,
                    kwargs={"by_hand": set(start or ())},
                    disabled=start is None,
                )
        verb = "open or close" if shown == "Try by hand" else "lock or unlock"
        say(workspace.memory.pop("hint", f"Click the middle of a line to {verb} it."), "quiet")

    def clicked(element: Element, row: int) -> None:
        if element == "bus":
            return
        line = lines["line"][row]
        if not lines["switchable"][row]:
            workspace.memory["hint"] = f"Line {line} has no switch."
        elif shown == "Try by hand":
            by_hand.symmetric_difference_update({line})
        else:
            workspace.memory["locked"] = sorted(set(request.options["locked"]) ^ {line})

    flow, opened = answer, sorted(by_hand) if shown == "Try by hand" else open_today
    if shown != "Answer" or not answer:
        try:
            flow = power_flow(case, open_lines=opened)
            sound = flow.radial and not flow.violations and not flow.unserved_kw
            at = "" if case.table("levels").empty else "At the demand in the table buses, not at a load level. "
            say(f"{at}{flow_sentence(flow)} {limits_sentence(flow)}", "info" if sound else "warning")
        except NoAnswerError as error:
            flow = None
            say(str(error), "error")
    marks = change_marks(open_today, opened if shown == "Try by hand" or not answer else answer.open_lines)
    marks.append(Mark("Locked", "line", request.options["locked"], "diamond", palette.NEUTRAL))
    widgets.show_map(workspace, flow, options, marks, clicked, opened)


def curve_panel(workspace: Workspace, request: Request, result: Reconfiguration) -> None:
    job = curve_job(workspace, request)
    if job.running:
        return show_waiting(job, "Searching for the best plan at each number of operations…")
    if not job.result:
        return say(str(job.error or "No switching was found that keeps all limits."), "quiet")

    def pick(point: dict) -> None:
        st.session_state[workspace.key("most")] = int(point["x"])
        solve_again(workspace, "reconfiguration")

    say("The best plan found for each number of operations. Click one to solve and prove it.", "quiet")
    widgets.chart(
        saving_chart(job.result, view.comparable_losses_kw(result), result.operations), workspace.key("curve"), pick
    )
    return None
