"""The edit history of a case. While an edit has errors, the last valid case stays in use."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from distcore.case.cells import as_text
from distcore.case.model import Case, is_blank
from distcore.case.schema import SETTING_VALUES, TABLES
from distcore.errors import InputError, ValidationIssue

_MAX_STEPS, _MIN_STEPS, _BUSES_KEPT = 100, 5, 300_000  # each undo step holds a whole case


@dataclass(frozen=True)
class Version:
    case: Case
    draft: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # edited tables that are not applied yet
    issues: tuple[ValidationIssue, ...] = ()  # the errors that keep them from being applied
    changed: str = ""  # the table whose edit led here

    def table(self, name: str) -> pd.DataFrame:
        """A table as the user typed it, with every column. The settings also have every row."""
        return self.draft[name] if name in self.draft else _in_full(self.case, name)


class Edits:
    """The current version of a case, with undo and redo. Invalid edits are undo steps too."""

    def __init__(self, original: Case) -> None:
        self._original: Case | Callable[[], Case] = original
        self.now = Version(original)
        self.past: list[Version] = []
        self.undone: list[Version] = []

    @classmethod
    def resumed(cls, original: Case | Callable[[], Case], case: Case, draft: Mapping[str, pd.DataFrame]) -> Edits:
        """Edits as they were stored, without their steps. An `original` that is a function is called when needed."""
        edits = cls(case)
        edits._original, edits.now = original, _checked(case, draft)
        return edits

    @property
    def original(self) -> Case:
        if not isinstance(self._original, Case):
            self._original = self._original()
        return self._original

    @property
    def is_changed(self) -> bool:
        return self.now.case is not self._original or bool(self.now.draft)

    def table(self, name: str) -> pd.DataFrame:
        return self.now.table(name)

    def rename(self, name: str) -> None:
        """Give the case another name in every step, so that no undo brings the old one back."""
        named = functools.cache(lambda case: case.with_settings(name=name))

        def renamed(version: Version) -> Version:
            draft = dict(version.draft)
            if (typed := draft.get("settings")) is not None:
                draft["settings"] = typed.assign(value=typed["value"].mask(typed["setting"] == "name", name))
            return replace(version, case=named(version.case), draft=draft)

        self._original, self.now = named(self.original), renamed(self.now)
        for steps in (self.past, self.undone):
            steps[:] = map(renamed, steps)

    def change(self, **tables: pd.DataFrame) -> None:
        tables = {name: _without_empty_rows(table) for name, table in tables.items()}
        if all(table.equals(self.table(name)) for name, table in tables.items()):
            return
        case, draft, changed = self.now.case, self.now.draft, next(iter(tables))
        if "lines" in tables and len(self.table("line_routes")):
            tables["line_routes"] = _routes_following(self.table("line_routes"), self.table("lines"), tables["lines"])
        version = _checked(case, {**draft, **tables}, changed)
        others = {name: table for name, table in draft.items() if name not in tables}
        # A valid change is applied even while other tables have errors.
        if version.issues and others and not (alone := _checked(case, tables, changed)).issues:
            version = Version(alone.case, others, version.issues, changed)
        self._step(version)

    def adopt(self, case: Case) -> None:
        """Take a valid case derived from the current one.

        Pending edits of the tables that it did not change are kept.
        """
        before, draft = self.now.case, self.now.draft
        self._step(_checked(case, {n: t for n, t in draft.items() if case.given(n).equals(before.given(n))}))

    def discard_draft(self) -> None:
        self._step(Version(self.now.case, changed=next(iter(self.now.draft), "")))

    def start_over(self) -> None:
        if self.is_changed:
            self._step(Version(self.original))

    def undo(self) -> str:
        """Undo one step. Like `redo`, it returns the name of the table that changes, if that is known."""
        changed = self.now.changed
        if self.past:
            self.undone.append(self.now)
            self.now = self.past.pop()
        return changed

    def redo(self) -> str:
        if self.undone:
            self.past.append(self.now)
            self.now = self.undone.pop()
        return self.now.changed

    def unfinished_rename(self) -> tuple[str, str, str] | None:
        """The table, old id and new id, if the user has renamed an id that other tables still refer to."""
        for name in ("buses", "conductors", "stages"):
            if name in self.now.draft:
                key = TABLES[name].key[0]
                old, new = set(self.now.case.given(name)[key]), set(map(as_text, self.now.draft[name][key])) - {""}
                if len(old - new) == len(new - old) == 1:
                    rename = name, (old - new).pop(), (new - old).pop()
                    if self._renamed(*rename):
                        return rename
        return None

    def finish_rename(self, name: str, old: str, new: str) -> None:
        self.change(**self._renamed(name, old, new))

    def _renamed(self, name: str, old: str, new: str) -> dict[str, pd.DataFrame]:
        """The tables that refer to the old id, with the new one in its place."""
        targets = (name, "substations") if name == "buses" else (name,)  # a substation goes by its bus
        renamed = {}
        for table in TABLES.values():
            before = self.table(table.name)
            after = before.copy()
            for column in (column.name for column in table.columns if column.refers_to in targets):
                after[column] = after[column].mask(after[column] == old, new)
            if (table.name, name) == ("lines", "conductors"):
                lists = (text.split("|") for text in after["options"])
                options = ["|".join(new if part.strip() == old else part for part in parts) for parts in lists]
                after["options"] = pd.Series(options, dtype=object)
            if not after.equals(before):
                renamed[table.name] = after
        return renamed

    def _step(self, version: Version) -> None:
        steps = min(max(_BUSES_KEPT // len(version.case.given("buses")), _MIN_STEPS), _MAX_STEPS)
        self.past, self.now, self.undone = [*self.past, self.now][-steps:], version, []


def _checked(case: Case, draft: Mapping[str, pd.DataFrame], changed: str = "") -> Version:
    try:
        return Version(case.with_tables(**draft) if draft else case, changed=changed)
    except InputError as error:
        return Version(case, draft, error.faults, changed)


def _routes_following(routes: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """The routes after an edit of the lines: a renamed line keeps its route, and a deleted one loses it."""
    old, new = before["line"].map(as_text), after["line"].map(as_text)
    ends = ["from_bus", "to_bus"]
    gone, come = before.assign(line=old)[~old.isin(new)], after.assign(line=new)[~new.isin(old)]
    renamed = dict(gone.astype(str).merge(come.astype(str), on=ends)[["line_x", "line_y"]].to_numpy().tolist())
    routes = routes.assign(line=[renamed.get(line, line) for line in routes["line"]])
    return routes[~routes["line"].isin(gone["line"])].drop_duplicates("line").reset_index(drop=True)


def _in_full(case: Case, name: str) -> pd.DataFrame:
    given = case.given(name)
    if name == "settings":
        names = pd.Index([column.name for column in SETTING_VALUES.columns], name="setting")
        given = given.set_index("setting").reindex(names).reset_index()
    full = given.reindex(columns=[column.name for column in TABLES[name].columns]).astype(object)
    return full.where(full.notna(), "")


def _without_empty_rows(table: pd.DataFrame) -> pd.DataFrame:
    return table[~is_blank(table).all(axis="columns")].reset_index(drop=True)
