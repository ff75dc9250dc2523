"""A real server and a real Chromium. Set DISTCORE_CHROMIUM if the browser is not on the PATH."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from distcore.kernels.warm_up import warm_up
from tests.browser.driving import WATCH_MESSAGES

PATIENCE_MS = 90_000


def chromium_path():
    names = (os.environ.get("DISTCORE_CHROMIUM", "chromium"), "chromium-browser", "google-chrome", "msedge")
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    return (pytest.fail if os.environ.get("DISTCORE_REQUIRE_BROWSER") else pytest.skip)("Chromium is not installed")


@contextlib.contextmanager
def serving(command, folder, home=None, port=None):
    """Runs the command, with a port as its last word, yields the address, and kills it.

    By default it gets a free port, and a temporary folder for its projects.
    """
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = port or probe.getsockname()[1]
    temporary = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    words, variables = [sys.executable, "-m", *command, str(port)], {"DISTCORE_HOME": str(home or temporary.name)}
    process = subprocess.Popen(words, cwd=folder, env=os.environ | variables, stdout=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            assert process.poll() is None, "the server ended at once"
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()
        temporary.cleanup()


@pytest.fixture(scope="session")
def browser():
    path = chromium_path()
    warm_up()
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-gpu"]
        )


@pytest.fixture(scope="session")
def address(browser, tmp_path_factory):
    with serving(["distcore", "app", "--no-browser", "--port"], tmp_path_factory.mktemp("elsewhere")) as url:
        yield url


def _own_browser(browser):
    """Fails the test if the page shows an exception or asks another host for anything."""
    # Without a graphics card, drawing the animations costs as much as all the rest of a page.
    context, outside = browser.new_context(viewport={"width": 1366, "height": 1500}, reduced_motion="reduce"), []
    context.route(
        lambda url: "//127.0.0.1:" not in url, lambda route: (outside.append(route.request.url), route.abort())
    )
    context.add_init_script(WATCH_MESSAGES)
    page = context.new_page()
    page.set_default_timeout(PATIENCE_MS)
    yield page
    exceptions = page.get_by_test_id("stException").all_inner_texts()
    context.close()
    assert (exceptions, outside) == ([], [])


page, colleague = (pytest.fixture(_own_browser, name=name) for name in ("page", "colleague"))
