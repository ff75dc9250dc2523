"""Which primary feeders should join the substations."""

from distcore.ui.study_page import show_study

show_study("feeders")
