"""Distributed generation: penetration levels side by side, and hosting capacity."""
