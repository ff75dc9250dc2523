"""MATPOWER case files, read as data: `tokens` splits them, `script` works out the values, `network` makes the case.

`mat_file` reads the same values from a binary file.
"""

from distcore.io.matpower.mat_file import read_mat
from distcore.io.matpower.network import read_matpower

__all__ = ["read_mat", "read_matpower"]
