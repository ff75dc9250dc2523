"""How a study file of an earlier version becomes one of the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from distcore.io.document import Document, SavedRun

# By study: the options that version 1 lacked, with the values that give its behaviour.
_VERSION_1_OPTIONS: dict[str, dict[str, Any]] = {"reconfiguration": {"keep_active_output": False, "without_dg": False}}


def _to_version_2(document: Document) -> Document:
    """The options that the user chose stay as they are, so that solving again takes today's defaults."""

    def marked(run: SavedRun) -> SavedRun:
        return replace(run, from_release=True, options=_VERSION_1_OPTIONS.get(run.study, {}) | run.options)

    return document.with_each_run(marked)


# The first turns a document of version 1 into one of version 2, and so on. None is ever changed or taken out.
MIGRATIONS: list[Callable[[Document], Document]] = [_to_version_2]


def latest_version() -> int:
    return len(MIGRATIONS) + 1


def migrated(document: Document) -> Document:
    for migrate in MIGRATIONS[document.version - 1 :]:
        document = migrate(document)
    return replace(document, version=latest_version())
