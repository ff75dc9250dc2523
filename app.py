"""The dashboard's navigation. The theme is in .streamlit/config.toml."""

from pathlib import Path

import pandas  # noqa: F401  Plotly imports it lazily, which two tabs opening at once can race on.
import streamlit as st

PAGES = Path(__file__).parent / "pages"

pages = [
    st.Page(PAGES / "network.py", title="Network", url_path="network"),
    st.Page(PAGES / "reconfiguration.py", title="Reconfiguration", url_path="reconfiguration"),
    st.Page(PAGES / "restoration.py", title="Restoration", url_path="restoration"),
    st.Page(PAGES / "reliability.py", title="Reliability", url_path="reliability"),
    st.Page(PAGES / "feeders.py", title="Feeders", url_path="feeders"),
    st.Page(PAGES / "expansion.py", title="Expansion", url_path="expansion"),
    st.Page(PAGES / "dg.py", title="DG levels", url_path="dg"),
    st.Page(PAGES / "hosting.py", title="Hosting capacity", url_path="hosting"),
]
# Streamlit gives its default page no address, so the default only forwards and every real page keeps its own.
start = st.Page(lambda: st.switch_page(pages[0]), title="distcore", default=True, visibility="hidden")
st.navigation([start, *pages], position="top").run()
