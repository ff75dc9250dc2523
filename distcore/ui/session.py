"""The frame of every page, and the cookie by which a browser finds its desk again."""

from __future__ import annotations

import functools
import gc
import threading
import time
from pathlib import Path

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from distcore.paths import APP_FOLDER
from distcore.studies.registry import warm_up
from distcore.ui.state.user_session import UserSession, UserSessions
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say

_STATIC = Path(__file__).parent / "static"
_USERS, _TIDY_S = UserSessions(), 5.0


def start_page(title: str) -> Workspace:
    """Every page begins with this, since a link can lead to it without passing app.py."""
    st.set_page_config(page_title=f"{title} · distcore", page_icon=str(_STATIC / "icon.svg"), layout="wide")
    st.logo(str(_STATIC / "logo.svg"), size="large")
    st.html(_STATIC / "style.css")
    _start_server_threads()
    # Cookies do not tell ports apart, and two servers on one machine must not take each other's.
    cookie, context = f"distcore{st.get_option('server.port')}", get_script_run_ctx()
    known = st.session_state["desk"].token if "desk" in st.session_state else st.context.cookies.get(cookie)
    user = st.session_state["desk"] = _USERS.user_for(known, context.session_id if context else "")
    with st.container(key="scripts"):
        st.html(f"<script>{(_STATIC / 'keep_view.js').read_text()}</script>", unsafe_allow_javascript=True)
        _meet_browser(user, cookie)
    workspace = user.current
    workspace.page = title
    if target := workspace.memory.pop("go to", ""):
        st.switch_page(page_path(target))
    with st.container():
        if isinstance(known, str) and known != user.token:
            say("Your earlier work is no longer on the server: it has expired, or the server was restarted.", "info")
        say(user.notice, "info")
        user.notice = ""
    return workspace


def _meet_browser(user: UserSession, cookie: str) -> None:
    def resized() -> None:
        size = st.session_state["browser"].get("window")
        if isinstance(size, list) and [type(pixels) for pixels in size] == [int, int]:
            user.window_px = size[0], size[1]

    script = st.components.v2.component("browser", js=(_STATIC / "browser.js").read_text())
    script(key="browser", data={"cookie": f"{cookie}={user.token}", "window": user.window_px}, on_window_change=resized)


def page_path(name: str) -> Path:
    return APP_FOLDER / "pages" / f"{name}.py"


def go_to(workspace: Workspace, name: str) -> None:
    """For a callback, which cannot change the page itself."""
    workspace.memory["go to"] = name


@functools.cache
def _start_server_threads() -> None:
    threading.Thread(target=_warm_up, name="distcore warm-up", daemon=True).start()
    if runtime.exists():
        threading.Thread(target=_keep_tidy, args=(runtime.get_instance(),), daemon=True).start()


def _warm_up() -> None:
    time.sleep(1.5)  # so that the first page's own power flow is compiled first
    warm_up()


def _keep_tidy(server: runtime.Runtime) -> None:
    while True:
        time.sleep(_TIDY_S)
        if _USERS.tidy(server.is_active_session, time.monotonic()):
            gc.collect()  # a desk and its workspaces refer to each other
