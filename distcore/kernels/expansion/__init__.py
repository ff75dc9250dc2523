"""The annealing search for an expansion plan."""
