"""The studies, in the order of the navigation and the report. This is the only shared code that names one."""

from __future__ import annotations

from importlib import import_module

from distcore.studies.base import Study

_FOLDERS = (
    "timeseries",
    "reconfiguration",
    "restoration",
    "reliability",
    "dg",
    "hosting",
    "feeders",
    "expansion",
)
STUDIES: dict[str, Study] = {
    name: getattr(import_module(f"{__package__}.{name}.options"), name.upper()) for name in _FOLDERS
}
