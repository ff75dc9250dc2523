"""The dashboard's navigation. The theme is in .streamlit/config.toml."""

import pandas  # noqa: F401  Plotly imports it lazily, which two tabs opening at once can race on.
import streamlit as st

from distcore.studies.registry import STUDIES
from distcore.ui.session import page_path

titles = {"": {"overview": "Overview", "network": "Network"}}
for name, study in STUDIES.items():
    titles.setdefault(study.group, {})[name] = study.title
titles["Your work"] = {"compare": "Compare", "projects": "Projects"}
groups = {
    group: [st.Page(page_path(name), title=title, url_path=name) for name, title in its_titles.items()]
    for group, its_titles in titles.items()
}
# Streamlit gives its default page no address, so the default only forwards and every real page keeps its own.
start = st.Page(lambda: st.switch_page(groups[""][0]), title="distcore", default=True, visibility="hidden")
groups[""].append(start)
st.navigation(groups, position="top").run()
