"""The pages' scripts without a browser, which cannot type into a table: edits go in through the workspace."""

import pytest
from streamlit.testing.v1 import AppTest

from distcore.paths import APP_FOLDER
from distcore.studies import registry
from tests.networks import RING, files
from tests.ui.test_edits import type_in

STUDIES = ("reconfiguration", "restoration", "reliability", "dg", "hosting")


def visit(app, page):
    app.switch_page(f"pages/{page}.py").run()
    while running := [job for job in app.session_state["user"].current.jobs.values() if job.running]:
        running[0].wait(120)
        app.run()
    assert not app.run().exception
    return " ".join(element.proto.body for element in app.get("html"))


def upload(app, uploaded):
    visit(app, "network")
    app.file_uploader[0].set_value([(name, content, "text/csv") for name, content in uploaded.items()]).run()
    return app.session_state["user"].current


@pytest.fixture
def app():
    app = AppTest.from_file(str(APP_FOLDER / "app.py"), default_timeout=120)
    upload(app, files())
    return app


def test_a_result_is_outdated_by_a_valid_edit_only_and_current_again_after_undo(app):
    edits = app.session_state["user"].current.edits
    visit(app, "reconfiguration")
    type_in(edits, "lines", {0: {"r_ohm": "-1"}})
    text = visit(app, "reconfiguration")
    assert "not applied" in text and "Outdated" not in text
    assert "not applied" in visit(app, "overview")
    type_in(edits, "lines", {0: {"r_ohm": "2"}})
    assert "Outdated" in visit(app, "reconfiguration")
    edits.undo()
    assert "Outdated" not in visit(app, "reconfiguration")


def test_no_page_holds_on_to_buses_and_lines_that_are_gone(app):
    workspace = app.session_state["user"].current
    workspace.memory |= {"selected": ("line", "cb"), "by hand": {"cb"}}
    workspace.choose(registry.STUDIES["dg"], "placement", "buses")
    workspace.choose(registry.STUDIES["dg"], "buses", ["A", "C"])
    workspace.choose(registry.STUDIES["restoration"], "lines", ["sa", "sc"])
    workspace.choose(registry.STUDIES["restoration"], "locked", ["ab", "cb"])
    for page in STUDIES:
        visit(app, page)
    type_in(workspace.edits, "buses", deleted=[3])
    type_in(workspace.edits, "lines", deleted=[2, 3])
    assert ["Outdated" in visit(app, page) for page in (*STUDIES, "network")] == [True] * 3 + [False] * 3
    visit(app, "overview")
    jobs = workspace.jobs
    assert all(job.inputs.case is workspace.case and not job.error for job in jobs.values())
    assert jobs["reconfiguration"].inputs.options["locked"] == ["ab"]
    assert (jobs["dg"].inputs.options["buses"], jobs["restoration"].inputs.options["lines"]) == (["A"], ["sa"])


def test_the_overview_offers_assumed_data_only_where_that_is_enough(app):
    assert "The case has no profiles. Add the table profiles" in visit(app, "overview")
    assert [button.key for button in app.button if "assume" in button.key] == ["assume timeseries", "assume expansion"]
    app.button("assume timeseries").click().run()
    assert "assumed, synthetic profiles" in visit(app, "overview")
    app.button("map reliability ").click().run()
    assert "Reliability. Colours show" in visit(app, "overview")


def test_a_failed_upload_leaves_the_case_and_its_results(app):
    visit(app, "reconfiguration")
    workspace = app.session_state["user"].current
    before = workspace.case, workspace.jobs["reconfiguration"]
    for bad in (files(buses="bus,kv; S,high"), {"grid.json": b"{"}, {"nodes.csv": b"a,b\n1,2"}):
        after = upload(app, bad)
        assert after.memory["upload"].outcome.issues and not app.exception
        assert (after.case, after.jobs["reconfiguration"]) == before


def test_edits_outlive_a_look_at_another_case(app):
    type_in(app.session_state["user"].current.edits, "buses", {1: {"p_kw": "77"}})
    app.run().selectbox[0].set_value("baran33").run()
    assert app.selectbox[0].options[0].endswith("(edited)")
    app.selectbox[0].select_index(0).run()
    assert app.session_state["user"].current.case.given("buses")["p_kw"][1] == 77


def test_a_proposal_is_corrected_in_place_and_then_remembered(app):
    def choose(label, value):
        next(box for box in app.selectbox if box.label == label).set_value(value).run()

    def use():
        return next(button for button in app.button if button.label == "Use this network")

    def demand():
        return app.session_state["user"].current.case.given("buses")[["kv", "p_kw"]].to_numpy().tolist()

    lines = b"cc,dd,ee\nS,A,0.5\nA,B,0.4"
    before = upload(app, {"one.csv": b"aa,bb\nS,0\nA,400\nB,900", "two.csv": lines}).case
    assert use().disabled  # the voltage cannot be told from ohms and kW
    assert app.multiselect[0].value == ["S"]
    app.number_input[0].set_value(11).run()
    assert not use().disabled
    choose("Unit of bb", "W")
    app.pills[0].set_value("two.csv").run()
    choose("Unit of ee", "Ω")
    assert app.session_state["user"].current.case is before
    use().click().run()
    assert demand() == [[11, 0], [11, 0.4], [11, 0.9]]
    upload(app, {"one.csv": b"aa,bb\nS,0\nA,500\nB,800", "two.csv": lines})
    assert demand() == [[11, 0], [11, 0.5], [11, 0.8]]


def test_restoration_without_a_fault_asks_for_one(app):
    app.session_state["user"].current.choose(registry.STUDIES["restoration"], "lines", [])
    text = visit(app, "restoration")
    assert "Choose where the fault is" in text and "No answer" not in text


def test_an_overload_that_no_switching_cures_can_be_allowed_in_one_click(app):
    buses = RING["buses"] + "; D,11,500,0"
    lines = RING["lines"].replace("status;", "status,max_a;").replace("closed", "closed,").replace("open", "open,")
    workspace = upload(app, files(buses=buses, lines=lines + "; sd,S,D,0.1,0.1,closed,10"))
    assert "The nearest to an answer" in visit(app, "reconfiguration")
    (button,) = (button for button in app.button if "no worse" in button.label)
    button.click().run()
    assert "The nearest to an answer" not in visit(app, "reconfiguration")
    assert workspace.request(registry.STUDIES["reconfiguration"]).options["allow_existing"]
    assert not any("no worse" in button.label for button in app.button)
