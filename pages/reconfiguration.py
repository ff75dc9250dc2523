"""Which switches should be open."""

from distcore.studies.registry import RECONFIGURATION as STUDY
from distcore.ui.answers import proof_panel, show_answer, show_details
from distcore.ui.controls import settings_bar
from distcore.ui.panels import reconfiguration as panels
from distcore.ui.session import start_page
from distcore.views.charts import proof_chart
from distcore.views.findings import finding_of

workspace = start_page(STUDY.title)
settings_bar(
    workspace,
    STUDY,
    ["max_operations", "vmin_pu", "vmax_pu", "energy_price_per_kwh"],
    [
        "locked",
        "without_dg",
        "allow_existing",
        "dispatch",
        "keep_active_output",
        "allow_dark",
        "method",
        "time_limit_s",
        "gap",
    ],
    boxes={"Load levels": lambda: panels.load_levels(workspace)},
)
job, run = show_answer(workspace, STUDY, drawn=panels.losses_so_far, chart=panels.live_chart)
if run and not job.running:
    panels.offer_to_allow_existing(workspace, run)
panels.map_panel(workspace, job, run)
if run:
    solved, has_proof = run, job.history and not job.error
    show_details(
        workspace,
        finding_of(run),
        {
            "Saving against operations": lambda: panels.curve_panel(workspace, solved),
            "Proof": (lambda: proof_panel(proof_chart(job.history))) if has_proof else None,
        },
    )
