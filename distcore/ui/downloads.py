"""Download buttons whose file is made on the click."""

from __future__ import annotations

import contextlib
import mimetypes
import queue
import re
import threading
from collections.abc import Callable
from typing import Any

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import add_script_run_ctx, get_script_run_ctx

from distcore.errors import InputError
from distcore.ui.text import say

Content = Callable[[], bytes | str]
_WRITING_S = 120


def file_stem(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")[-80:] or "case"


def download(label: str, content: Content, file_name: str, **more: Any) -> bool:
    """A download button that calls `content` when clicked. It does not rerun the page unless `on_click` says so."""
    media_type = mimetypes.guess_type(file_name)[0] or "application/octet-stream"
    context = get_script_run_ctx()

    def make() -> bytes:
        data = made.encode() if isinstance(made := content(), str) else made
        # Streamlit deletes a generated file after two reruns of any user's page, and a running study reruns every
        # 0.4 s. Registering the file with this session keeps it, but only a thread of the session may do that.
        entry = data, media_type, f"download {file_name}", file_name, True
        keeper = threading.Thread(target=runtime.get_instance().media_file_mgr.add, args=entry)
        add_script_run_ctx(keeper, context).start()
        keeper.join()
        return data

    usual: dict[str, Any] = {"on_click": "ignore", "width": "stretch"}
    return st.download_button(label, make, file_name, media_type, **usual | more)


@st.fragment
def download_or_error(label: str, content: Content, file_name: str, **more: Any) -> None:
    """A download button that shows the message of an InputError. Streamlit would only say that the download failed."""
    messages: queue.SimpleQueue[str] = st.session_state.setdefault(f"refusals of {label}", queue.SimpleQueue())

    def make() -> bytes | str:
        message = ""
        try:
            return content()
        except InputError as error:
            message = str(error)
            raise
        finally:
            messages.put(message)

    if download(label, make, file_name, on_click="rerun", **more):
        with contextlib.suppress(queue.Empty):
            if message := messages.get(timeout=_WRITING_S):
                st.dialog("The file was not written")(say)(message, "error")
