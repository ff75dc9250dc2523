"""The setup that every page shares, and the cookie by which a browser finds its projects again."""

from __future__ import annotations

import functools
import gc
import hashlib
import os
import re
import secrets
import threading
import time
from pathlib import Path
from typing import Any, TypeGuard

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from distcore.paths import APP_FOLDER
from distcore.ui.case_list import case_list
from distcore.ui.no_lookups import prevent_address_lookups
from distcore.ui.running import note_activity
from distcore.ui.state.user_session import UserSession
from distcore.ui.state.users import UserSessions
from distcore.ui.state.workers import start_workers
from distcore.ui.state.workspace import Workspace
from distcore.ui.text import escape_markdown, say
from distcore.words import quoted

HEADER_VARIABLE, _COOKIE = "DISTCORE_USER_HEADER", "distcore"
_STATIC = Path(__file__).parent / "static"
_USERS, _EXPIRY_CHECK_S = UserSessions(), 5.0


class PageEnd(Exception):
    """Ends a study's page early.

    After `st.stop`, Streamlit keeps the fragments of the page before. A late poll or zoom then draws one into a place
    that has gone, and the browser's whole window turns blank.
    """


def start_page(title: str, before_case: str = "Case") -> Workspace:
    """Set up the page and return the user's workspace. Every page calls this, since a direct link skips app.py."""
    st.set_page_config(page_title=f"{title} · distcore", page_icon=str(_STATIC / "icon.svg"), layout="wide")
    st.logo(str(_STATIC / "logo.svg"), size="large")
    st.html(_STATIC / "style.css")
    _start_server_threads()
    context = get_script_run_ctx()
    owner, token = _identity()
    user = st.session_state["user"] = _USERS.user_for(owner, context.session_id if context else "")
    user.synchronise()
    note_activity(user)
    with st.container(key="scripts"):
        _sync_browser(user, token)
    workspace = user.current
    workspace.page = title
    if target := workspace.memory.pop("go to", ""):
        st.switch_page(page_path(target))
    case_list(user, before_case)
    with st.container(key="notices"):
        _show_store_error(user)
        _show_switch_by_other_tab(user)
        say(user.notice_to_show(), "warning")
    return workspace


# Streamlit runs a page again when its tab reconnects only if the page has a fragment on a timer. That run makes the tab
# count as present again, and renews its downloads.
@st.fragment(run_every=60)
def _show_store_error(user: UserSession) -> None:
    if user.store_error:
        remedy = "Until then, keep your work with Save study on the Overview."
        say(f"Your latest work is not stored, and a restart would lose it. {user.store_error} {remedy}", "error")


def _show_switch_by_other_tab(user: UserSession) -> None:
    """A user's tabs share the open project, so one can find another case on its page without having chosen it."""
    now = user.current.id
    if st.session_state.get("project", now) != now == user.last_shown:
        text = f"Another tab has opened {quoted(user.current.name)}, so this tab now shows it too."
        st.toast(escape_markdown(text), icon=":material/warning:", duration="long")
    st.session_state["project"] = user.last_shown = now


def _identity() -> tuple[str, str]:
    """The owner of this tab's work, and the token for its cookie. The store holds only a hash of the token."""
    if header := os.environ.get(HEADER_VARIABLE):
        if not (name := st.context.headers.get(header, "").strip()):
            say(f"The proxy did not name a user in the header {header}. Log in, or tell the administrator.", "error")
            st.stop()  # noqa: TID251  Nothing has been drawn for this user.
        return f"user {name}", ""
    # Any token of this form is taken, so that servers on other ports of one host share the cookie and never replace it.
    token = st.session_state.get("token") or st.context.cookies.get(_COOKIE)
    token = st.session_state["token"] = token if _is_token(token) else secrets.token_hex(24)
    return f"browser {hashlib.sha256(token.encode()).hexdigest()}", token


def _is_token(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{48}", value))


def _sync_browser(user: UserSession, token: str) -> None:
    """Run the script that sets the cookie and reports the window's size."""

    def resized() -> None:
        size = st.session_state["browser"].get("window")
        if isinstance(size, list) and [type(pixels) for pixels in size] == [int, int]:
            user.window_px = size[0], size[1]

    def found_cookie() -> None:
        if _is_token(held := st.session_state["browser"].get("token")):
            st.session_state["token"] = held

    script = st.components.v2.component("browser", js=(_STATIC / "browser.js").read_text())
    data = {"cookie": _COOKIE, "token": token, "window": user.window_px}
    script(key="browser", data=data, on_window_change=resized, on_token_change=found_cookie)


def page_path(name: str) -> Path:
    return APP_FOLDER / "pages" / f"{name}.py"


def link_to(name: str, label: str, icon: str = "arrow_forward", **more: Any) -> None:
    st.page_link(page_path(name), label=label, icon=f":material/{icon}:", **more)


def go_to(workspace: Workspace, name: str) -> None:
    """Switch to this page on the next run. For callbacks, which cannot switch pages themselves."""
    workspace.memory["go to"] = name


@functools.cache
def _start_server_threads() -> None:
    prevent_address_lookups()  # `distcore app` has done these two, but `streamlit run` has not
    start_workers()
    if runtime.exists():
        threading.Thread(target=_expire_sessions, args=(runtime.get_instance(),), daemon=True).start()


def _expire_sessions(server: runtime.Runtime) -> None:
    while True:
        time.sleep(_EXPIRY_CHECK_S)
        if _USERS.expire(server.is_active_session, time.monotonic()):
            gc.collect()  # a session and its workspaces refer to each other
