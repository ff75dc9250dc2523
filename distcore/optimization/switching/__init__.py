"""Radial switch states: what may change, their AC judgement, and the compiled search. Shared by the studies."""
