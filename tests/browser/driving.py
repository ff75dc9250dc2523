"""What a user does on the pages."""

import contextlib

from playwright.sync_api import TimeoutError, expect

from distcore.studies.registry import STUDIES

_GROUPS = {study.title: study.group for study in STUDIES.values()} | dict.fromkeys(("Compare", "Projects"), "Your work")
# Streamlit shows that it is running only once the server has answered, which can take long on a busy machine.
# It never answers a poll that comes after its progress bar has gone, so that wait has an end.
WATCH_MESSAGES = """
    window.messages = {sent: 0, isAnswered: true};
    const send = WebSocket.prototype.send, answered = () => (messages.isAnswered = true);
    WebSocket.prototype.send = function (data) {
        this.addEventListener('message', answered);
        Object.assign(messages, {sent: messages.sent + 1, isAnswered: false});
        clearTimeout(messages.timer);
        messages.timer = setTimeout(answered, 4000);
        send.call(this, data);
    };"""
# The script that sets the cookie also reports the window's size, after which the map is drawn again.
_IS_IDLE = """() => document.cookie.includes('distcore') && window.messages?.isAnswered !== false
    && !!document.querySelector('[data-test-script-state=notRunning]')"""
_WHERE_IS = """([chart, start]) => {
    const plot = document.querySelectorAll('.js-plotly-plot')[chart];
    if (!plot?._fullLayout?.xaxis?._length) return null;  // it is being drawn anew
    plot.scrollIntoViewIfNeeded();
    const {xaxis, yaxis} = plot._fullLayout, box = plot.getBoundingClientRect();
    for (const trace of plot._fullData) {
        const texts = [...(trace.hovertext || [])];
        const at = typeof start === 'number' ? start : texts.findIndex(text => text.startsWith(start));
        if (at >= 0)
            return [box.x + xaxis._offset + xaxis.l2p(trace.x[at]), box.y + yaxis._offset + yaxis.l2p(trace.y[at])];
    }
}"""


def settle(page):
    for _ in range(2):  # what one run draws may start another
        page.wait_for_timeout(300)
        page.wait_for_function(_IS_IDLE, polling=100)


def headline(page):
    return page.locator(".dc-headline")


def open_group_of(page, title):
    """It fails if the navigation does not fit the window, since a group is then hidden."""
    if title in _GROUPS:
        page.get_by_test_id("stHeader").get_by_role("button", name=_GROUPS[title]).click()
        page.get_by_role("menuitem", name=title).wait_for()


def go_to(page, title):
    open_group_of(page, title)
    in_header = page.get_by_test_id("stHeader").get_by_role("link", name=title)
    (page.get_by_role("menuitem", name=title) if title in _GROUPS else in_header).click()


def open_tab(page, name):
    settle(page)  # or the click may land on the tabs of the case before
    page.get_by_role("tab", name=name).click()


def choose_case(page, title):
    settle(page)
    page.get_by_role("combobox", name="Case").click()
    page.get_by_role("option", name=title).click()
    expect(headline(page)).to_contain_text(title)


def upload(page, files):
    expect(headline(page)).to_be_visible()
    settle(page)
    payloads = [{"name": name, "mimeType": "application/octet-stream", "buffer": data} for name, data in files.items()]
    page.locator("input[type=file]").set_input_files(payloads)


def enter(page, label, value):
    field = page.get_by_role("spinbutton", name=label)
    field.fill(str(value))
    field.press("Enter")


def press(page, name):
    settle(page)
    page.get_by_role("button", name=name, exact=True).click()


def download(page, name):
    with page.expect_download() as waiting:
        press(page, name)
    return waiting.value.path().read_bytes()


def download_result(page, name):
    """From the Download box beside an answer, which is closed again."""
    settle(page)
    page.get_by_test_id("stPopoverButton").filter(has_text="Download").click()
    content = download(page, name)
    page.keyboard.press("Escape")
    return content


def pin(page, name):
    settle(page)
    page.get_by_test_id("stPopoverButton").filter(has_text="Pin").click()
    page.get_by_role("textbox", name="Keep this result as").fill(name)
    press(page, "Pin it")
    expect(page.get_by_text(f"Pinned as “{name}”")).to_be_visible()
    page.keyboard.press("Escape")


def card(page, question):
    return page.locator(".st-key-cards [class*=st-key-card-]").filter(has_text=question)


def click_point(page, which, chart=0):
    """`which` is the title of a point on the map, such as 'Line 7', or the number of a point in a chart."""
    place = [chart, which if isinstance(which, int) else f"<b>{which}</b>"]
    for _ in range(10):  # a click is lost if the chart moves or is drawn anew at that moment
        settle(page)
        x, y = page.wait_for_function(_WHERE_IS, arg=place).json_value()
        page.mouse.move(x + 1, y)
        page.wait_for_timeout(200)
        if page.evaluate(_WHERE_IS, place) == [x, y] and page.evaluate(_IS_IDLE):
            sent = page.evaluate("messages.sent")
            page.mouse.click(x, y)
            with contextlib.suppress(TimeoutError):
                page.wait_for_function("sent => messages.sent > sent", arg=sent, timeout=10_000)
                return
    raise AssertionError(f"The chart did not take a click on {which}.")


def find(page, title):
    """In the map's search, by keyboard alone."""
    settle(page)
    box = page.get_by_role("combobox", name="Find a bus or line")
    box.fill(title)
    page.get_by_role("option", name=title, exact=True).wait_for()
    box.press("Enter")
    expect(page.locator(".dc-map-found")).to_contain_text(title)


def click_row(page, table, row):
    """Rows count from 0. The grid misses a click that comes before it has seen the pointer."""
    settle(page)
    table.scroll_into_view_if_needed()
    place = {"x": 200, "y": 33 * (row + 1.5)}
    table.hover(position=place)
    page.wait_for_timeout(300)
    table.click(position=place, delay=100)


def click_cell(page, row, x_px):
    """In the table editor, which is a canvas. Rows count from 0."""
    settle(page)
    grid = page.locator("[class*=st-key-grid-] .dvn-scroller")
    grid.click(position={"x": x_px, "y": 33 + 28 * (row + 0.5)})
    page.wait_for_timeout(200)


def paste(page, text):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    page.keyboard.press("Control+V")
