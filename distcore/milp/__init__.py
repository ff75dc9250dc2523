"""The boundary to the solver, and the model pieces that studies share."""
