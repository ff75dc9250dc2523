from playwright.sync_api import expect

from distcore.project.study_file import read_study
from tests.browser.conftest import serving
from tests.browser.driving import click_cell, download, go_to, headline, open_tab, paste, pin, upload
from tests.networks import files

COMMAND = ["distcore", "app", "--no-browser", "--port"]


def test_an_upload_its_edits_results_and_pins_outlive_a_killed_server(page, colleague, tmp_path):
    with serving(COMMAND, tmp_path, home=tmp_path) as address:
        page.goto(f"{address}/network")
        upload(page, files(settings="setting,value; name,North"))
        expect(headline(page)).to_have_text("North")
        open_tab(page, "Edit tables")
        click_cell(page, 3, 60)
        paste(page, "C\t11\t700")
        expect(page.get_by_text("Today the network")).to_contain_text("2,800 kW")
        go_to(page, "Reconfiguration")
        expect(page.get_by_text("Proved optimal").first).to_be_visible()
        answer = headline(page).inner_text()
        pin(page, "Mine")
        go_to(page, "Projects")
        expect(headline(page)).to_have_text("You have 1 project")
        export = page.get_by_role("button", name="Export")
    expect(export).to_be_disabled()  # the tab has lost its connection

    with serving(COMMAND, tmp_path, home=tmp_path, port=int(address.rpartition(":")[2])):
        expect(export).to_be_enabled()  # it reconnects by itself, and its downloads work
        project = read_study(download(page, "Export"), "north.distcore")
        assert (project.case.table("buses")["p_kw"].sum(), list(project.internals.pins)) == (2800, ["Mine"])
        before, after = (
            run.result for run in (project.internals.pins["Mine"], project.internals.runs["reconfiguration"])
        )
        assert before.seconds == after.seconds  # it was not solved again

        colleague.goto(f"{address}/projects")
        expect(headline(colleague)).to_have_text("You have no projects yet")
        # A browser that is closed and started again has only its lasting cookies.
        colleague.context.add_cookies([cookie for cookie in page.context.cookies() if cookie["expires"] > 0])
        colleague.goto(f"{address}/reconfiguration")
        expect(headline(colleague)).to_have_text(answer)
