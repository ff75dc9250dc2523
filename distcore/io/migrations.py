"""How a study file of an earlier version becomes one of the next."""

from __future__ import annotations

from typing import Any

from distcore.io.entries import Entry

# By study: the options that version 1 lacked, with the values that give its behaviour.
VERSION_1_OPTIONS: dict[str, dict[str, Any]] = {
    "reconfiguration": {"keep_active_output": False, "without_dg": False},
    #
    "restoration": {},
    #
    "reliability": {},
    #
    "dg": {},
    #
    "hosting": {},
    #
    "feeders": {},
    #
    "expansion": {},
}


def to_version_2(document: Entry) -> dict[str, Any]:
    """The options that the user chose stay as they are, so that solving again takes today's defaults."""

    def marked(run: Entry) -> dict[str, Any]:
        options = {name: entry.value for name, entry in run["options"].named().items()}
        return run.value | {"from_release": True, "options": VERSION_1_OPTIONS.get(run["study"].text(), {}) | options}

    return document.value | {
        "runs": {name: marked(run) for name, run in document["runs"].named().items()},
        "pins": [{"name": pin["name"].value, "run": marked(pin["run"])} for pin in document["pins"].each()],
    }
