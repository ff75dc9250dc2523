"""What a script sees of a project, before and after it is saved."""

from distcore import Project, make_variant, run_studies
from distcore.project.study_file import read_study, write_study
from distcore.project.summary import summary_of
from distcore.report import report_html
from tests.networks import case
from tests.results.runs import solved


def reopened(project):
    return read_study(write_study(project), "a.distcore")


def test_a_project_has_only_the_attributes_that_a_script_needs():
    public = {name for name in dir(Project(case())) if not name.startswith("_")} - {"internals"}
    assert public == {"case", "results", "outdated", "unanswered", "variants"}


def test_a_study_file_keeps_why_a_study_had_no_answer():
    before = run_studies(case(), ["expansion", "dg"], variants=[make_variant(case(), more_demand_percent=-100)])
    after = reopened(before)
    assert list(after.unanswered) == ["expansion"] and after.unanswered == before.unanswered
    assert after.variants[0].unanswered["dg"].startswith("No supplied bus has demand")
    assert "No supplied bus has demand" in report_html(after)


def test_a_result_of_an_earlier_state_is_not_among_the_results():
    project = reopened(Project(case().with_settings(vmin_pu=0.95), runs={"hosting": solved("hosting", case())}))
    assert project.results == {} and "before a change" in project.outdated["hosting"]


def test_a_saved_result_that_still_holds_takes_the_prices_of_the_case_as_it_is_now():
    runs = {"reconfiguration": solved("reconfiguration", case())}
    project = reopened(Project(case().with_settings(energy_price_per_kwh=1, currency="EUR"), runs=runs))
    result = project.results["reconfiguration"]
    saving = round((result.losses_before_kw - result.losses_kw) * 0.35 * 8760, -2)
    assert summary_of(project).actions[0].gain.startswith(f"{saving:,.0f} EUR a year")
