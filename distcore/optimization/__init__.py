"""What the optimising studies share: the solver boundary, branch and cut, formulations and the switching search."""
