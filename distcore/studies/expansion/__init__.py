"""Multistage expansion planning: what to build, where and when."""
