"""What more distributed generation does, level by level."""

from distcore.ui.study_page import show_study

show_study("dg")
