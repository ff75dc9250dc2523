"""The setup that every page shares, and the cookie by which a browser finds its session again."""

from __future__ import annotations

import functools
import gc
import threading
import time
from pathlib import Path

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from distcore.kernels.warm_up import warm_up
from distcore.paths import APP_FOLDER
from distcore.ui.state.user_session import UserSession, UserSessions
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import say

_STATIC = Path(__file__).parent / "static"
_USERS, _EXPIRY_CHECK_S = UserSessions(), 5.0


def start_page(title: str) -> Workspace:
    """Set up the page and return the user's workspace. Every page calls this, since a direct link skips app.py."""
    st.set_page_config(page_title=f"{title} · distcore", page_icon=str(_STATIC / "icon.svg"), layout="wide")
    st.logo(str(_STATIC / "logo.svg"), size="large")
    st.html(_STATIC / "style.css")
    _start_server_threads()
    # Cookies do not tell ports apart, and two servers on one machine must not take each other's.
    cookie, context = f"distcore{st.get_option('server.port')}", get_script_run_ctx()
    known = st.session_state["user"].token if "user" in st.session_state else st.context.cookies.get(cookie)
    user = st.session_state["user"] = _USERS.user_for(known, context.session_id if context else "")
    with st.container(key="scripts"):
        st.html(f"<script>{(_STATIC / 'keep_view.js').read_text()}</script>", unsafe_allow_javascript=True)
        _sync_browser(user, cookie)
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


def _sync_browser(user: UserSession, cookie: str) -> None:
    """Run the script that sets the cookie and reports the window's size."""

    def resized() -> None:
        size = st.session_state["browser"].get("window")
        if isinstance(size, list) and [type(pixels) for pixels in size] == [int, int]:
            user.window_px = size[0], size[1]

    script = st.components.v2.component("browser", js=(_STATIC / "browser.js").read_text())
    script(key="browser", data={"cookie": f"{cookie}={user.token}", "window": user.window_px}, on_window_change=resized)


def page_path(name: str) -> Path:
    return APP_FOLDER / "pages" / f"{name}.py"


def go_to(workspace: Workspace, name: str) -> None:
    """Switch to this page on the next run. For callbacks, which cannot switch pages themselves."""
    workspace.memory["go to"] = name


@functools.cache
def _start_server_threads() -> None:
    threading.Thread(target=warm_up, name="distcore warm-up", daemon=True).start()
    if runtime.exists():
        threading.Thread(target=_expire_sessions, args=(runtime.get_instance(),), daemon=True).start()


def _expire_sessions(server: runtime.Runtime) -> None:
    while True:
        time.sleep(_EXPIRY_CHECK_S)
        if _USERS.expire(server.is_active_session, time.monotonic()):
            gc.collect()  # a session and its workspaces refer to each other
