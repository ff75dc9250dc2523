"""How much more generation each bus can take, and the switching that raises it."""

from distcore.ui.study_page import show_study

show_study("hosting")
