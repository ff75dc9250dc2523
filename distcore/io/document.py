"""The document in a study file, as typed records. docs/study-file.md describes it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

from msgspec import UNSET, Meta, UnsetType, field
from msgspec.structs import replace

from distcore.io.records import Location, Position, Record

FORMAT = "distcore study"
MAX_RESULTS = 500


class Header(Record):
    """What every version of the file begins with."""

    format: str
    version: Annotated[int, Meta(ge=1, le=10**6)]


class SavedProfiles(Record):
    start: str | None  # None if the times are hours from 0
    step_s: Annotated[int, Meta(ge=60, le=10**9)]
    names: Annotated[tuple[str, ...], Meta(min_length=1)]
    digest: Annotated[str, Meta(max_length=64)]  # it names the member of the zip that has the values
    table: Any = UNSET  # the Profiles themselves, in memory only


class SavedCase(Record):
    name: str
    ignored: tuple[str, ...]
    converted: tuple[str, ...]
    tables: dict[str, dict[str, list[str | float | None]]]  # by table and column: the cells as they were given
    profiles: SavedProfiles | UnsetType = UNSET


class SavedRun(Record):
    study: str
    case: Position  # in the document's cases
    options: dict[str, Any]
    result: Any  # its study's saved.py declares the form
    from_release: bool = False  # it came from a version 1 file
    checksum: str = ""


class SavedPin(Record):
    name: str
    run: SavedRun


class SavedVariant(Record):
    case: Position
    chosen: dict[str, dict[str, Any]]
    runs: dict[str, SavedRun]
    unanswered: dict[str, str] = field(default_factory=dict)


class Document(Header):
    case: Position  # of the current one
    chosen: dict[str, dict[str, Any]]  # by study: the options that the user set
    runs: dict[str, SavedRun]  # by study: its latest run
    pins: list[SavedPin]
    cases: Annotated[list[SavedCase], Meta(max_length=MAX_RESULTS + 1)]
    variants: Annotated[tuple[SavedVariant, ...], Meta(max_length=20)] = ()
    unanswered: dict[str, str] = field(default_factory=dict)  # by study: why it ran and has no result

    def all_runs(self, at: Location) -> list[tuple[SavedRun, Location]]:
        """The latest runs and then the pinned ones, each with its location."""
        latest = [(run, at["runs"][study]) for study, run in self.runs.items()]
        for position, variant in enumerate(self.variants, 1):
            latest += [(run, at["variants"][position]["runs"][study]) for study, run in variant.runs.items()]
        return latest + [(pin.run, at["pins"][position]["run"]) for position, pin in enumerate(self.pins, 1)]

    def with_each_run(self, change: Callable[[SavedRun], SavedRun]) -> Document:
        def changed(runs: dict[str, SavedRun]) -> dict[str, SavedRun]:
            return {study: change(run) for study, run in runs.items()}

        variants = tuple(replace(variant, runs=changed(variant.runs)) for variant in self.variants)
        pins = [SavedPin(pin.name, change(pin.run)) for pin in self.pins]
        return replace(self, runs=changed(self.runs), pins=pins, variants=variants)
