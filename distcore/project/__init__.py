"""A case with its options, results and pins, and the study file that stores them."""
