"""How much more generation each bus can take, and the switching that raises it."""

from distcore.studies.registry import HOSTING as STUDY
from distcore.ui.answers import end_with_todays_map, show_answer, show_details
from distcore.ui.controls import settings_bar
from distcore.ui.maps import map_with_figures
from distcore.ui.session import start_page
from distcore.views.findings import finding_of

workspace = start_page(STUDY.title)
in_view = ["demand_scale", "power_factor", "reactive", "vmax_pu", "max_step_pu", "reverse_flow", "search"]
settings_bar(workspace, STUDY, in_view, solve_button=False)
job, run = show_answer(workspace, STUDY, follows=True)
if not run:
    end_with_todays_map(workspace)
finding = finding_of(run)
map_with_figures(workspace, finding.map, finding.figures)
show_details(workspace, finding, {})
