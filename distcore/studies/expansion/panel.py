"""The Expansion page."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import plotly.graph_objects as go
import streamlit as st

from distcore.io.loading import DEFAULT_CASE
from distcore.results.charts import convergence_chart
from distcore.results.network_map import escape_html
from distcore.runner.jobs import Job
from distcore.studies.base import view_of
from distcore.studies.expansion import presentation
from distcore.studies.expansion.business_case import BY_YEAR, NOTHING_BUILT, REASONS
from distcore.studies.expansion.charts import reliability_chart
from distcore.studies.expansion.comparisons import compare_expansion
from distcore.studies.expansion.interruptions import rate_reliability
from distcore.studies.expansion.options import EXPANSION
from distcore.studies.expansion.reserve_ties import reliability_curve
from distcore.studies.expansion.result import Expansion, added_ties, rated_reliability
from distcore.studies.expansion.security_panel import backups_panel, security_panel
from distcore.studies.expansion.security_report import BACKUPS
from distcore.studies.expansion.view import ExpansionView
from distcore.ui import widgets
from distcore.ui.answers import end_with_todays_map, proof_panel, show_answer, show_details, show_part
from distcore.ui.case_picker import example_button, open_as_case
from distcore.ui.controls import bind, settings_bar
from distcore.ui.corridors import corridors_button, edit_corridors_if_open
from distcore.ui.maps import map_with_figures
from distcore.ui.planning import forecast_box, offer_defaults, prices_box
from distcore.ui.running import ProgressText, show_progress, side_result
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import headline, say


class _ViewSoFar(ExpansionView):
    is_final = False


def page(workspace: Workspace) -> None:
    if EXPANSION.lacking(workspace.case):
        offer_stages(workspace)
        end_with_todays_map(workspace)
    edit_corridors_if_open(workspace, then=lambda: workspace.solve(EXPANSION))
    boxes = {
        "Stages and demand": lambda: forecast_box(workspace, EXPANSION),
        "Prices": lambda: prices_box(workspace, EXPANSION),
    }
    settings_bar(workspace, EXPANSION, boxes=boxes, after=lambda: corridors_button(workspace))
    with st.container():
        offer_defaults(workspace, is_needed=False)
    job, run = show_answer(
        workspace, EXPANSION, drawn=lambda job: job.progress and job.progress.total_cost, chart=proof_chart
    )
    so_far = job.progress.best if job.running and job.progress else None
    view = view_of(run) if run else _ViewSoFar(job.inputs.case, so_far) if so_far else None
    if not isinstance(view, ExpansionView):
        end_with_todays_map(workspace)
    map_panel(workspace, view)
    tabs: dict[str, Callable[[], object] | None] = {
        "Stages": lambda: with_charts(view, "Stages", "Spending", "Substation loading", "Lowest voltage"),
        **dict.fromkeys([NOTHING_BUILT, REASONS, BY_YEAR]),
        "Business case": (lambda: business_panel(workspace, view, job)) if view.has_business_case else None,
    }
    if job.result and BACKUPS in view.tables:
        tabs[BACKUPS] = lambda: backups_panel(workspace, view)
    if job.result:
        tabs["Cost of security"] = lambda: security_panel(workspace, job.result)
        tabs["Reserve ties"] = lambda: reliability_panel(workspace, job)
        tabs["Other forecasts"] = lambda: forecasts_panel(workspace, job.result)
    if job.result and job.history:
        tabs["Proof"] = lambda: proof_panel(proof_chart(job, 300))
    show_details(workspace, view, tabs, charts=False)


def offer_stages(workspace: Workspace) -> None:
    """Offer default stages to a case that has none."""
    case = workspace.case
    headline("This case has no stages to plan", f"{case.name}. A plan needs stages: its periods and their budgets.")
    offer_defaults(workspace)
    with st.container(horizontal=True):
        for name in (DEFAULT_CASE, "vaziri5"):
            example_button(workspace, name)


def with_charts(view: ExpansionView, table: str, *titles: str) -> None:
    """A table, with its charts side by side below it."""
    show_part(view, table)
    charts = [view.charts[title] for title in titles if title in view.charts]
    widgets.chart_grid(charts, table, len(charts))


def business_panel(workspace: Workspace, view: ExpansionView, plan_job: Job) -> None:
    """Its three tables. It also rates the energy not supplied, if the study had no time left for that."""
    for title in (title for title in (NOTHING_BUILT, REASONS) if title in view.tables):
        say(title, "title")
        show_part(view, title)
    say(BY_YEAR, "title")
    plan = view.result
    if plan is plan_job.result and plan.stages.index[-1] not in rated_reliability(plan).ens_kwh:
        job = workspace.side_job("energy not supplied", plan, rate_reliability, plan)
        if rated := side_result(job, "Rating the energy not supplied: every fault is restored", 20):
            plan_job.picked = rated
            st.rerun()
    with_charts(view, BY_YEAR, "Yearly spending")


def proof_chart(job: Job, height: int = 130) -> go.Figure | None:
    if not (job.progress and job.progress.best):
        return None
    return convergence_chart(job.history, f"Cost ({escape_html(job.inputs.case.settings.currency)})", height)


def map_panel(workspace: Workspace, view: ExpansionView) -> None:
    """The map at the end of the plan with all investments, or of one stage with its own."""
    stages = list(view.result.stages.index)
    stage = workspace.memory.get("stage") if workspace.memory.get("stage") in stages else ""
    by_works = st.session_state.get("by works", True)
    shown = view.cached(stage, lambda: view.map_at(stage)) if stage else view.map

    def tools() -> None:
        bind(st.selectbox, workspace.key("stage"), stage, lambda stage: workspace.memory.update(stage=stage))(
            "Stage",
            ["", *stages],
            format_func=lambda stage: presentation.stage_name(stage) if stage else "The whole plan",
            label_visibility="collapsed",
            width=170,
        )
        about = "Every page then works on the network as it is in this stage. The Overview leads back."
        st.button("Open as a case", help=about, on_click=open_as_case, args=(workspace, shown.case))
        st.toggle("Colour by investment", True, key="by works", persist_state="session")

    if not by_works:
        shown = replace(shown, shading=None, strokes=[stroke for stroke in shown.strokes if stroke.label])
    map_with_figures(workspace, shown, view.figures, tools=tools)


def reliability_panel(workspace: Workspace, plan_job: Job) -> None:
    """Cost against energy not supplied. The point that the user picks becomes the result, also in saved files."""
    answer: Expansion = plan_job.result
    stages, key = list(answer.stages.index), workspace.key
    stage = st.selectbox("Ties are built and rated in stage", stages, len(stages) - 1, key=key("ties"), width=280)
    job = workspace.side_job("reserve ties", (answer, stage), reliability_curve, answer, stage)
    if job.running:
        text = "Rating reserve ties: each is tried on every fault"
        show_progress(job, lambda job: ProgressText(text, "", job.elapsed_s / 20), drawn=lambda job: job.progress)
    if not (points := job.progress):
        return say("" if job.running else str(job.error or presentation.NO_CURVE), "warning")

    def pick(point: dict) -> None:
        plan_job.picked, workspace.memory["stage"] = points[point["point_index"]].plan, stage

    say(presentation.curve_sentence(points), "info")
    if len(points) > 1:
        say("Click a point to add its ties to the plan: the map, tables and downloads follow.", "quiet")
        ties = added_ties(plan_job.picked or answer)
        chosen = next((number for number, point in enumerate(points) if added_ties(point.plan) == ties), -1)
        left, right = st.columns([3, 2])
        with left:
            widgets.chart(reliability_chart(points, chosen), key("reliability"), pick)
        with right:
            widgets.table(presentation.curve_table(points), workspace.case.settings.currency)
    return say(" ".join([*points[0].assumed, presentation.assumed(answer, "load_factor", "switching_h")]), "quiet")


def forecasts_panel(workspace: Workspace, result: Expansion) -> None:
    about = "Demand grows this much slower and faster than forecast, to the end of each stage."
    label = "Lower and higher growth (% a year)"
    spread = workspace.memory.get("spread", 0.5)
    bind(st.number_input, "spread", spread, lambda spread: workspace.memory.update(spread=spread))(
        label, 0.1, 20.0, step=0.25, help=about, width=280
    )
    job = workspace.side_job("forecasts", (result, spread), compare_expansion, result, spread=spread / 100)
    if found := side_result(job, "Planning each stage on its own, and for lower and higher growth", 15):
        say(presentation.foresight_sentence(found), "info")
        widgets.table(presentation.plans_table(found), workspace.case.settings.currency)
        say(presentation.growth_sentence(found), "info")
        if len(works := presentation.first_works_table(found)):
            widgets.table(works, height="content")
        say("The other plans are checked in AC and have no bound. Plans of near-equal cost can differ.", "quiet")
