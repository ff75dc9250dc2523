"""All code that Numba compiles. `compiler` has the rules for writing it, and `warm_up` compiles it."""
