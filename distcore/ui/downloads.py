"""Upload boxes, download buttons whose file is made on the click, and the sign that either is at work."""

from __future__ import annotations

import contextlib
import mimetypes
import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from distcore.case.size_limits import MAX_PROFILES_MB
from distcore.errors import DistcoreError
from distcore.ui.state.user_session import UserSession
from distcore.ui.state.workers import is_large
from distcore.ui.text import escape_markdown, say
from distcore.words import listed

Content = Callable[[], bytes | str]
_WRITING_S, _HANDOVER_S, _KEPT_S = 120, 2, 30


@dataclass
class _File:
    """What passes from the thread that makes a button's file to the page."""

    data: bytes | None = None
    error: str = ""
    made_at: float = 0.0
    is_made: threading.Event = field(default_factory=threading.Event)
    is_held: threading.Event = field(default_factory=threading.Event)


def file_stem(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")[-80:] or "case"


@contextlib.contextmanager
def _busy(key: str, text: str, place: Any = st) -> Iterator[None]:
    with place.container(key=f"busy {key}"), st.spinner(escape_markdown(text), show_time=True):
        yield


def uploader(label: str, user: UserSession, read: Callable[[dict[str, bytes]], None], **more: Any) -> None:
    """An upload box that calls `read` with the files by name. It is renewed after each drop, so that a corrected file
    never mixes with the one before.
    """
    state, counter = st.session_state, f"uploads {label}"
    count = state.setdefault(counter, 0)

    def dropped() -> None:
        files = {file.name: file.getvalue() for file in state.get(f"{counter} {count}") or ()}
        if files and count == state[counter]:  # on a busy server the old box can fire a second time
            state[counter] += 1
            text = f"Reading {listed(files, 2)}, {sum(map(len, files.values())) / 1e6:,.1f} MB"
            # An element that a callback put on the page itself would move all the others.
            with _busy("upload", text, st.bottom) if is_large(files) else contextlib.nullcontext(), user.action():
                read(files)

    st.file_uploader(
        label,
        accept_multiple_files=True,
        max_upload_size=MAX_PROFILES_MB,  # the readers hold other files to less
        key=f"{counter} {count}",
        on_change=dropped,
        **more,
    )


def download(label: str, content: Content, file_name: str, width: Any = "stretch", **more: Any) -> None:
    """A download button that calls `content` when clicked, and shows that it is at work or why it has failed."""
    with st.container(width=width):
        _button(label, content, file_name, width="content" if width == "content" else "stretch", **more)


@st.fragment
def _button(label: str, content: Content, file_name: str, **more: Any) -> None:
    media_type = mimetypes.guess_type(file_name)[0] or "application/octet-stream"
    name = more.get("key") or f"{label} {file_name}"
    files: dict[str, _File] = st.session_state.setdefault("downloads", {})
    file = files.setdefault(name, _File())
    for other in files.values():
        other.data = other.data if time.monotonic() - other.made_at < _KEPT_S else None

    def make() -> bytes:
        file.is_held.clear()
        try:
            data = made.encode() if isinstance(made := content(), str) else made
            file.made_at, file.data, file.error = time.monotonic(), data, ""
        except DistcoreError as error:  # Streamlit would only say that the download failed
            file.error = str(error)
            raise
        finally:
            file.is_made.set()
        file.is_held.wait(_HANDOVER_S)
        return data

    if st.download_button(label, make, file_name, media_type, **more):
        with _busy(name, f"Writing {file_name}"):
            file.is_made.wait(_WRITING_S)
        if file.error:
            st.dialog("The file was not written")(say)(file.error, "error")
    file.is_made.clear()
    if file.data is not None:
        # Streamlit deletes a generated file after two runs of any user's page, which can be before the browser has
        # fetched it. It keeps a file that a button holds, and the same content gets the same address.
        with st.container(key=f"unseen {name}"):
            st.download_button("Held", file.data, file_name, media_type, key=f"held {name}", on_click="ignore")
        file.is_held.set()
