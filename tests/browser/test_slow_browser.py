from playwright.sync_api import expect

from tests.browser.driving import go_to, headline, upload
from tests.project.examples import VERSION_1


def test_a_late_message_does_not_switch_back_to_the_case_before(page, address):
    sent, servers = [], []

    def record(socket):
        servers.append(server := socket.connect_to_server())
        socket.on_message(lambda message: (sent.append(message), server.send(message)))

    page.route_web_socket("**/_stcore/stream", record)
    page.goto(address)
    upload(page, {"plan.distcore": VERSION_1.read_bytes()})
    expect(headline(page)).to_contain_text("Hamlet")
    page.wait_for_timeout(2000)
    servers[-1].send([message for message in sent if b"Alderford" in message][-1])
    page.wait_for_timeout(1000)
    go_to(page, "Network")
    expect(page.get_by_role("tab", name="Edit tables")).to_be_visible()
    assert "Hamlet" in headline(page).inner_text()
