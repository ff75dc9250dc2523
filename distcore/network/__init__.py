"""A case as the arrays that the solvers work on: topology, impedances and ratings."""
