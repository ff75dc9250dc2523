"""The power flow of every step of the profiles."""

from distcore.ui.study_page import show_study

show_study("timeseries")
