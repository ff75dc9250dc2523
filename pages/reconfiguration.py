"""Which switches should be open."""

from distcore.ui.study_page import show_study

show_study("reconfiguration")
