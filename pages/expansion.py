"""What to build, where and when."""

from distcore.studies.registry import EXPANSION as STUDY
from distcore.ui import widgets
from distcore.ui.answers import end_with_todays_map, proof_panel, show_answer, show_details
from distcore.ui.controls import settings_bar
from distcore.ui.panels import expansion as panels
from distcore.ui.session import start_page
from distcore.views.findings import finding_of
from distcore.views.findings.planning import ExpansionFinding

workspace = start_page(STUDY.title)
if STUDY.lacking(workspace.case):
    panels.offer_stages(workspace)
    end_with_todays_map(workspace)
settings_bar(
    workspace,
    STUDY,
    ["growth", "interest_rate", "energy_price_per_kwh"],
    ["vmin_pu", "vmax_pu", "loss_factor", "without_dg", "method", "time_limit_s", "gap"],
    boxes={
        "Stages and budgets": lambda: panels.stages_box(workspace),
        "Conductors and prices": lambda: panels.prices_box(workspace),
    },
)
job, run = show_answer(
    workspace, STUDY, drawn=lambda job: job.progress and job.progress.total_cost, chart=panels.proof_chart
)
so_far = job.progress.best if job.running and job.progress else None
finding = finding_of(run) if run else ExpansionFinding(job.inputs.case, so_far) if so_far else None
if not isinstance(finding, ExpansionFinding):
    end_with_todays_map(workspace)
panels.map_panel(workspace, finding)
charts = finding.charts
tabs = {"Spending, loading and voltage": lambda: widgets.chart_grid(list(charts.values()), "by stage")}
if job.result:
    tabs["Reserve ties"] = lambda: panels.reliability_panel(workspace, job)
    tabs["Other forecasts"] = lambda: panels.forecasts_panel(workspace, job.result)
if job.result and job.history:
    tabs["Proof"] = lambda: proof_panel(panels.proof_chart(job, 300))
show_details(workspace, finding, tabs, charts=False)
