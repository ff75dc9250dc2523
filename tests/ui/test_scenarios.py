import pytest
from streamlit.testing.v1 import AppTest

from distcore import make_variant
from distcore.paths import APP_FOLDER
from distcore.project.study_file import read_study, write_study
from distcore.studies.restoration.options import RESTORATION
from distcore.ui.state.project_actions import delete, open_study
from distcore.ui.state.scenarios import add_variant, base_of
from distcore.ui.state.user_session import UserSession
from tests.networks import files
from tests.ui.test_pages_after_edits import upload, visit

pytestmark = pytest.mark.usefixtures("home")


def test_a_variant_is_made_from_a_result_and_gets_the_same_studies_with_the_same_options():
    app = AppTest.from_file(str(APP_FOLDER / "app.py"), default_timeout=120)
    base = upload(app, files())
    base.choose(RESTORATION, "lines", ["ab"])
    visit(app, "restoration")
    next(field for field in app.number_input if field.label == "More demand (%)").set_value(50)
    next(button for button in app.button if button.label == "Make and compare").click().run()
    (variant,) = base.variants()
    app.switch_page("pages/compare.py").run()
    for job in (*base.jobs.values(), *variant.jobs.values()):
        job.wait(120)
    text = visit(app, "compare")
    assert base.user.current is base and variant.jobs.keys() == base.jobs.keys()
    assert variant.run_of(RESTORATION).request.options["lines"] == ["ab"]
    assert "(+1,050 kW)" in text  # half of the 2,100 kW that this fault interrupts
    base.choose(RESTORATION, "lines", ["sc"])
    assert "other options for Restoration" in visit(app, "compare")
    next(button for button in app.button if button.label == "Use the base case's").click().run()
    assert variant.request(RESTORATION).options["lines"] == ["sc"]


def test_a_variant_outlasts_a_restart_and_travels_in_the_study_file():
    user = UserSession("me")
    name = add_variant(user.current, make_variant(user.current.case, vmin_pu=0.96)).name
    again = UserSession("me")
    (variant,) = again.current.variants()
    assert (variant.name, variant.case.settings.vmin_pu, base_of(variant)) == (name, 0.96, again.current)
    opened = open_study(UserSession("colleague"), read_study(write_study(again.current.project()), "study"))
    assert [each.name for each in opened.variants()] == [name]
    delete(opened)
    (orphan,) = [each for each in UserSession("colleague").projects() if each.name == name]
    assert base_of(orphan) is orphan and orphan.case.settings.vmin_pu == 0.96
    delete(variant)
    assert not again.current.variants()
