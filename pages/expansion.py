"""What to build, where and when."""

from distcore.ui.study_page import show_study

show_study("expansion")
