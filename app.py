"""The dashboard's navigation. The theme is in .streamlit/config.toml."""

import pandas  # noqa: F401  Plotly imports it lazily, which two tabs opening at once can race on.
import streamlit as st

from distcore.studies.registry import STUDIES
from distcore.ui.session import page_path

titles = {"overview": "Overview", "network": "Network"}
titles |= {name: study.title for name, study in STUDIES.items()} | {"compare": "Compare", "projects": "Projects"}
pages = [st.Page(page_path(name), title=title, url_path=name) for name, title in titles.items()]
# Streamlit gives its default page no address, so the default only forwards and every real page keeps its own.
start = st.Page(lambda: st.switch_page(pages[0]), title="distcore", default=True, visibility="hidden")
st.navigation([start, *pages], position="top").run()
