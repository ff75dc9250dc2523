"""Pinned results side by side."""

import streamlit as st

from distcore.project import comparison
from distcore.results.network_view import network_view_of
from distcore.ui.maps import show_map
from distcore.ui.panels import compare as panels
from distcore.ui.session import start_page
from distcore.ui.text import headline, say

workspace = start_page("Compare")
runs = panels.chosen_pins(workspace.user)
if len(runs) < 2:
    verb = "Choose" if len(workspace.user.pins) > 1 else "Pin"
    how = "Press Pin beside any answer, change a setting or the case, solve again, and pin that too."
    headline(f"{verb} {'one more result' if runs else 'two results'} to compare them", how)
    panels.links_to_studies()
    show_map(workspace, network_view_of(workspace.case).map)
    st.stop()

first, *others = runs
left, right = st.columns([3, 2], gap="large") if len(runs) == 2 else (st.container(), st.container())
with left:
    panels.side_by_side("Key figures", comparison.figure_table(runs))
with right:
    inputs = comparison.input_table(runs)
    panels.side_by_side("Inputs that differ", inputs)
    if inputs.empty:
        say("They were solved from the same inputs.", "quiet")
with st.container(gap="xsmall"):
    other = st.selectbox("On the map, against the first", others, width=480) if len(others) > 1 else others[0]
    say(comparison.difference_sentence(runs, first, other))
    if view := comparison.difference_map(runs, first, other):
        show_map(workspace, view)
panels.answers(runs)
