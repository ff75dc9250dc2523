"""The part of a page that gives the open case profiles."""

from streamlit.testing.v1 import AppTest

from distcore.case.profiles import names_in_use, profiles_of
from distcore.ui.state.storage import UPLOADED
from tests.networks import case


def page():
    from distcore.ui.panels.profiles import profiles_panel
    from distcore.ui.session import start_page

    profiles_panel(start_page("Profiles"))


def test_a_case_takes_synthetic_profiles_and_then_an_upload():
    app = AppTest.from_function(page, default_timeout=60).run()
    workspace = app.session_state["user"].open_case(case(), UPLOADED)
    app.run().button[0].click().run()
    assert profiles_of(workspace.case).assumed == ("synthetic_mixed",)

    app.file_uploader[0].set_value([("a.csv", b"time,mine\n0,1\n1,0.5\n3,1\n4,1", "text/csv")]).run()
    assert any("row 4" in element.proto.body for element in app.get("html")) and len(workspace.edits.past) == 1
    app.file_uploader[0].set_value([("a.csv", b"time,mine\n0,1\n1,0.5", "text/csv")]).run()
    app.selectbox[1].set_value("mine").run()
    assert names_in_use(workspace.case) == ["mine"] and not profiles_of(workspace.case).assumed
