"""The largest generator that each bus can take."""
