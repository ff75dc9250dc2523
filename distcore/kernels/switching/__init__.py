"""The local search over radial switch states."""
