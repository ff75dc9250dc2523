"""pandapower's JSON files of versions 2 and 3, read as data. Nothing that a file names is imported."""

from distcore.io.pandapower_json.network import read_pandapower

__all__ = ["read_pandapower"]
