"""A case and its variants, or pinned results, side by side."""

import streamlit as st

from distcore.ui.controls import bind
from distcore.ui.panels.compare import show_pins
from distcore.ui.panels.scenarios import pick_variants, show_scenarios
from distcore.ui.session import start_page
from distcore.ui.state.scenarios import base_of
from distcore.ui.variants import PINS, SCENARIOS, SHOWN

workspace = start_page("Compare")
base = base_of(workspace)
shown = base.memory.get(SHOWN, PINS if workspace.user.pins and not base.variants() else SCENARIOS)
with st.container(horizontal=True, vertical_alignment="center"):
    choose = bind(st.segmented_control, "compared kind", shown, lambda kind: base.memory.update({SHOWN: kind}))
    choose("What to compare", [SCENARIOS, PINS], required=True, label_visibility="collapsed")
    if shown == SCENARIOS:
        pick_variants(base)
if shown == SCENARIOS:
    show_scenarios(base)
else:
    show_pins(workspace)
