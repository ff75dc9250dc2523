"""Text that may hold a user's ids, shown as typed. Streamlit's own text elements would read it as Markdown."""

from __future__ import annotations

import html
import re
from typing import Literal

import streamlit as st

from distcore.results.glossary import jargon_in
from distcore.results.sentences import WITH_UNIT

Tone = Literal["text", "title", "quiet", "info", "warning", "error"]


def headline(text: str, detail: str = "") -> None:
    st.html(f'<h2 class="dc-headline">{unbroken(text)}</h2><p class="dc-quiet">{with_terms(detail)}</p>')


def say(text: str, tone: Tone = "text") -> None:
    if text:
        classes = f"dc-{tone}" if tone in ("text", "title", "quiet") else f"dc-note dc-{tone}"
        st.html(f'<p class="{classes}">{with_terms(text)}</p>')


def with_terms(text: str) -> str:
    """The text as HTML, with a tooltip on the first mention of each glossary term."""
    parts = jargon_in(text)
    return "".join(
        f'<abbr title="{html.escape(why)}">{html.escape(t)}</abbr>' if why else unbroken(t) for t, why in parts
    )


def unbroken(text: str) -> str:
    """As HTML, in which each number stays on one line with its unit."""
    return WITH_UNIT.sub(r'<span class="dc-whole">\g<0></span>', html.escape(text))


def escape_markdown(text: str) -> str:
    """Escape text for the labels and values that Streamlit reads as Markdown."""
    # Streamlit makes symbols of -> and :material/x: even when escaped, unless an invisible joiner breaks them up.
    text = re.sub(r"(?<!\S)(?=(<?->|<-|--|[<>~]=)(?!\S))|(?<=:)(?=material[/_]|streamlit:)", "\u2060", text)
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", text)
