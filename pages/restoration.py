"""One fault: how to isolate it and bring supply back, step by step."""

from distcore.ui.study_page import show_study

show_study("restoration")
