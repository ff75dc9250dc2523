"""Reconfiguration by other means, to measure distcore against."""
