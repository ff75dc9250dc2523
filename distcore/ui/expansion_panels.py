"""The parts of the Expansion page that react to the planner or to a running study."""

from __future__ import annotations

import plotly.graph_objects as go
import streamlit as st

from distcore.paths import APP_FOLDER
from distcore.powerflow.result import power_flow
from distcore.studies.expansion.comparisons import compare_expansion
from distcore.studies.expansion.reserve_ties import reliability_curve
from distcore.studies.expansion.result import NEW_LINE, Expansion
from distcore.ui import widgets
from distcore.ui.jobs import Job
from distcore.ui.running import following_job, show_progress, show_waiting
from distcore.ui.session import Workspace, choose_planned
from distcore.ui.text import say, unmarked
from distcore.views import expansion as view
from distcore.views import expansion_charts as charts
from distcore.views.charts import closing_in_chart
from distcore.views.colouring import ColourBy
from distcore.views.network_map import literal
from distcore.views.sentences import assumptions


def proof_chart(job: Job, height: int = 300) -> go.Figure | None:
    if not (job.progress and job.progress.best):
        return None
    history = [(progress.seconds, progress.total_cost, progress.bound) for progress in job.history]
    return closing_in_chart(history, f"Cost ({literal(view.currency_of(job.progress.best))})", height)


def progress_panel(job: Job) -> None:
    show_progress(
        job,
        lambda job: (*view.progress_sentences(job.progress), job.elapsed_s / job.inputs.options["time_limit_s"]),
        drawn=lambda job: job.progress and job.progress.total_cost,
        chart=lambda job: proof_chart(job, 170),
    )


def map_panel(workspace: Workspace, result: Expansion) -> None:
    """The network in one stage. With new lines, all stages are laid out as the last, so that it grows in place."""
    stages = list(result.stages.index)
    with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
        stage = stages[0]
        if len(stages) > 1:
            key = workspace.key(f"stage-{stages}")
            stage = st.select_slider(
                "Stage",
                stages,
                format_func=lambda stage: unmarked(view.stage_name(stage)),
                key=key,
                persist_state="session",
                label_visibility="collapsed",
                width=260,
            )
        with st.container():
            say(view.stage_sentence(result, stage))
        by_works = st.toggle("Colour by works", True, key="by_works", persist_state="session")
        case = result.case_at(stage)
        about = "Every page then works on the network as it is in this stage. The Network page leads back."
        if st.button("Open this stage as a case", help=about):
            choose_planned(case)
            st.switch_page(APP_FOLDER / "pages" / "network.py")
    with st.container(horizontal=True):
        options: tuple[ColourBy, bool] = ("Feeder", False) if by_works else widgets.map_options(workspace.case)
    marks, strokes, shading = charts.works_on_map(result, stage)
    widgets.show_map(
        workspace,
        power_flow(case),
        options,
        marks,
        strokes=strokes if by_works else [stroke for stroke in strokes if stroke.label],
        shading=shading if by_works else None,
        case=case,
        laid_out_as=result.case_at(stages[-1])
        if (result.works["work"] == NEW_LINE).any()
        else result._plan.problem.case,
    )


def stages_panel(result: Expansion) -> None:
    figures = (charts.spending_chart(result), charts.loading_chart(result), charts.voltage_chart(result))
    for number, (column, figure) in enumerate(zip(st.columns(3), figures, strict=True)):
        with column:
            widgets.chart(figure, f"by-stage-{number}")
    widgets.table(view.stage_table(result), height="content")


def with_chosen_ties(workspace: Workspace, answer: Expansion) -> Expansion:
    """The point that the planner has picked on this answer's reliability curve, else the answer."""
    picked_on, plan = workspace.memory.get("reserve ties", (None, None))
    return plan if picked_on is answer else answer


def reliability_panel(workspace: Workspace, answer: Expansion) -> None:
    stages, key = list(answer.stages.index), workspace.key
    stage = st.selectbox("Ties are built and rated in stage", stages, len(stages) - 1, key=key("ties"), width=280)

    def work(job: Job) -> object:
        return reliability_curve(answer, stage, stop=job.stop, on_progress=job.report)

    job = following_job(workspace, "reserve ties", (answer, stage), work)
    if job.running:
        text = "Rating reserve ties: each is tried on every fault"
        show_progress(job, lambda job: (text, "", job.elapsed_s / 20), drawn=lambda job: job.progress)
    if not (points := job.progress):
        return say("" if job.running else str(job.error or view.NO_CURVE), "warning")

    def pick(point: dict) -> None:
        workspace.memory["reserve ties"] = answer, points[point["point_index"]].plan
        st.session_state[key(f"stage-{stages}")] = stage

    say(view.curve_sentence(points), "info")
    if len(points) > 1:
        say("Click a point to add its ties to the plan: the map, the works and the downloads follow.", "quiet")
        shown = with_chosen_ties(workspace, answer)
        chosen = next((number for number, point in enumerate(points) if point.plan is shown), -1)
        left, right = st.columns([3, 2])
        with left:
            widgets.chart(charts.reliability_chart(points, chosen), key("reliability"), pick)
        with right:
            widgets.table(view.curve_table(points))
    return say(" ".join([*points[0].assumed, assumptions(workspace.case, "load_factor", "switching_h")]), "quiet")


def comparisons_panel(workspace: Workspace, result: Expansion) -> None:
    about = "Demand grows this much slower and faster than forecast, to the end of each stage."
    label = "Lower and higher growth (% a year)"
    spread = st.number_input(label, 0.1, 20.0, 0.5, 0.25, key="spread", help=about, persist_state="session", width=280)

    def work(job: Job) -> object:
        return compare_expansion(result, spread=spread / 100, stop=job.stop)

    job = following_job(workspace, "expansion comparisons", (result, spread), work)
    if job.running:
        return show_waiting(job, "Planning each stage on its own, and for lower and higher growth: up to 15 s…")
    if job.error:
        return say(str(job.error), "error")
    say(view.foresight_sentence(job.result), "info")
    widgets.table(view.plans_table(job.result))
    say(view.growth_sentence(job.result), "info")
    if len(works := view.first_works_table(job.result)):
        widgets.table(works, height="content")
    return say("The other plans are checked in AC and have no bound. Plans of near-equal cost can differ.", "quiet")
