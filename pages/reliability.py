"""Every fault in turn (N-1): the weak spots, the ties that matter, and the reliability indices."""

from distcore.ui.study_page import show_study

show_study("reliability")
