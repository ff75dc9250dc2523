"""MATPOWER case files, read as data: `tokens` splits them, `script` works out the values, `network` makes the case."""

from distcore.io.matpower.network import read_matpower

__all__ = ["read_matpower"]
