"""The immutable, validated case."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.cells import plain_name
from distcore.case.joining import checked_tables
from distcore.case.parsing import SHEET_ROWS, ImportLog, RawTable, parse_settings
from distcore.case.profile_table import PROFILES, TIME, Profiles, profiles_from_frame
from distcore.case.schema import OPENDSS, SETTING_VALUES, TABLES
from distcore.case.supplied import Supplied
from distcore.case.vocabulary import READABLE
from distcore.errors import InputError, ValidationIssue
from distcore.words import listed, quoted

Derived = TypeVar("Derived")
_TABLE_NAMES = (*TABLES, PROFILES)
_NO_TABLE = pd.DataFrame()  # stands for an empty table, and is much quicker to read than one with headers


@dataclass(frozen=True)
class Settings:
    """The case's settings with defaults filled in. `assumed` names those that the case does not give."""

    name: str
    vmin_pu: float
    vmax_pu: float
    interest_rate: float
    energy_price_per_kwh: float
    loss_factor: float
    load_factor: float
    switching_h: float
    currency: str
    assumed: frozenset[str]
    max_loading: float = 1
    emergency_rating: float = 1
    n_1: str = "none"
    remote_switching_h: float = 0.05
    interruption_cost_per_kwh: float | None = None
    start_year: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A network and its planning data: validated and immutable. Make one with `load_case` or `Case.from_tables`.

    Attributes:
        settings: The values for the whole case, such as the voltage limits.
        ignored: Sentences on what the file held that was not imported.
        converted: Sentences on what was converted on import, such as units and header names.
    """

    _given: Mapping[str, pd.DataFrame]
    settings: Settings
    ignored: tuple[str, ...]
    converted: tuple[str, ...]
    _profiles: Profiles | None = None

    @classmethod
    def from_tables(cls, **tables: pd.DataFrame) -> Case:
        """Build a case from data frames.

        Args:
            **tables: Data frames by table name, with the columns of docs/case-format.md. `buses`, `lines` and
                `substations` are required.

        Returns:
            The validated case.

        Raises:
            InputError: A table's name is unknown, or the data is invalid. It lists every issue.
        """
        _require_known("table", tables, _TABLE_NAMES)
        return case_of_frames(tables, "Unnamed case")

    def table(self, name: str) -> pd.DataFrame:
        """A table with all the columns of the schema, and with defaults in place of blanks.

        Args:
            name: The table's name, such as "buses".

        Returns:
            A copy; changing it does not change the case. Yes/no columns hold booleans.

        Raises:
            InputError: There is no such table.
        """
        _require_known("table", [name], _TABLE_NAMES)
        return self.given(name) if name == PROFILES else self._filled(name).copy()

    def given(self, name: str) -> pd.DataFrame:
        """A table as it was given: blanks stay blank, and unused optional columns are left out.

        Args:
            name: The table's name, such as "buses".

        Returns:
            A copy, to edit and pass to `with_tables`.

        Raises:
            InputError: There is no such table.
        """
        _require_known("table", [name], _TABLE_NAMES)
        if name == PROFILES:
            return self._profiles.to_frame() if self._profiles else pd.DataFrame(columns=[TIME])
        frame = self._given[name]
        used = [c.name for c in TABLES[name].columns if c.required or not _blanks(frame[c.name]).all()]
        return frame[used].copy()

    def with_tables(self, **tables: pd.DataFrame) -> Case:
        """Replace whole tables.

        Args:
            **tables: The new data frames, by table name.

        Returns:
            A new, validated case.

        Raises:
            InputError: A table's name is unknown, or the data is invalid. It lists every issue.
        """
        _require_known("table", tables, _TABLE_NAMES)
        frames = {
            name: frame if len(frame) or TABLES[name].required else _NO_TABLE for name, frame in self._given.items()
        }
        frames |= tables
        # A script's model is long, and no check of the other tables reads it.
        kept = {} if OPENDSS.name in tables else {OPENDSS.name: self._given[OPENDSS.name]}
        case = case_of_frames(frames | dict.fromkeys(kept, _NO_TABLE), self.name, self.ignored, self.converted)
        case = replace(case, _given={**case._given, **kept})
        return case if PROFILES in tables else replace(case, _profiles=self._profiles)

    def with_settings(self, **values: float | str) -> Case:
        """Replace settings.

        Args:
            **values: The new values by name, such as `vmin_pu=0.95`.

        Returns:
            A new, validated case.

        Raises:
            InputError: A setting's name is unknown, or a value is out of range.
        """
        _require_known("setting", values, [column.name for column in SETTING_VALUES.columns])
        log = ImportLog()
        merged = dict(self._given["settings"].to_numpy()) | {name: str(value) for name, value in values.items()}
        table, settings = _settings(_settings_table(merged), ".", self.name, log)
        if log.issues:
            raise InputError(ValidationIssue(issue.problem, issue.remedy) for issue in log.issues)
        return replace(self, _given={**self._given, "settings": table}, settings=settings)

    @property
    def name(self) -> str:
        """The setting `name`, which defaults to the name of the file."""
        return self.settings.name

    def __repr__(self) -> str:
        return f"<Case {self.name!r}: {len(self._given['buses'])} buses, {len(self._given['lines'])} lines>"

    def __getstate__(self) -> dict[str, Any]:
        """Leave the cache out when the case is sent to a worker process."""
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    @cached_property
    def _cache(self) -> dict[object, Any]:
        return {}

    def _filled(self, name: str) -> pd.DataFrame:
        """The table with its defaults, worked out at its first use."""
        if name not in self._cache:
            table = _with_defaults(name, self._given[name])
            if name == "lines":
                _fill_from_conductors(table, self._filled("conductors"))
            elif name == "conductors" and len(table):
                table["replace_cost_per_km"] = table["replace_cost_per_km"].fillna(table["cost_per_km"])
            elif name == "generators" and len(table):
                _fill_dispatch_limits(table)
            elif name == "transformers" and len(table):
                _fill_windings(table, self._filled("buses"))
            self._cache[name] = table
        return self._cache[name]


def cached_per_case(function: Callable[[Case], Derived]) -> Callable[[Case], Derived]:
    """Decorator: compute a function of a case once, and keep the result for as long as the case exists."""

    @wraps(function)
    def cached(case: Case) -> Derived:
        if function not in case._cache:
            case._cache[function] = function(case)
        return case._cache[function]

    return cached


def is_blank(cells: pd.Series) -> pd.Series:
    return cells.isna() | (cells == "")


def _blanks(cells: pd.Series) -> Array:
    """In NumPy, since pandas takes far longer over each of a case's many short columns."""
    values = cells.to_numpy()
    return np.isnan(values) if values.dtype == float else pd.isna(values) | (values == "")


def case_of_frames(
    frames: Mapping[str, pd.DataFrame], name: str, ignored: Sequence[str] = (), converted: Sequence[str] = ()
) -> Case:
    raw = {table: RawTable(rows_of(frame)) for table, frame in frames.items() if table != PROFILES}
    case = build_case(raw, name, ignored, converted)
    return replace(case, _profiles=profiles_from_frame(frames[PROFILES])) if PROFILES in frames else case


def build_case(
    raw: Mapping[str, RawTable | ValidationIssue],
    name: str,
    ignored: Sequence[str] = (),
    converted: Sequence[str] = (),
    supplied: Supplied | None = None,
) -> Case:
    """Parse and validate all tables, and raise every issue at once.

    In `raw`, an issue stands for an unreadable table.
    """
    log = ImportLog(ignored=list(ignored), converted=list(converted))
    tables = checked_tables(raw, supplied or Supplied(), log)
    decimal_mark = getattr(raw.get("settings"), "decimal_mark", ".")
    tables["settings"], settings = _settings(tables.get("settings", _settings_table({})), decimal_mark, name, log)
    if log.issues:
        issues = (_with_typed_header(issue, log) for issue in _first_of_each_cell(log.issues))
        raise InputError(_in_its_sheet(issue, raw.get(issue.table)) for issue in issues)
    given = {table_name: frame.reset_index(drop=True) for table_name, frame in tables.items()}
    return Case(given, settings, tuple(dict.fromkeys(log.ignored)), tuple(dict.fromkeys(log.converted)))


def _first_of_each_cell(issues: list[ValidationIssue]) -> list[ValidationIssue]:
    """Keep one issue for each cell. An unreadable cell is treated as blank, which could cause a second one."""
    order = {table: place for place, table in enumerate(READABLE)}
    unique: dict[tuple[int, int, str], ValidationIssue] = {}
    for issue in issues:
        unique.setdefault((order[issue.table], issue.row or 0, issue.column), issue)
    return [unique[place] for place in sorted(unique)]


def _in_its_sheet(issue: ValidationIssue, raw: RawTable | ValidationIssue | None) -> ValidationIssue:
    """Name the sheet, and count rows within it, if the table has several."""
    if not isinstance(raw, RawTable) or not raw.more or issue.row is None:
        return issue
    sheets, (number, row) = (raw, *raw.more), divmod(issue.row, SHEET_ROWS)

    def other_row(match: re.Match[str]) -> str:
        number, row = divmod(int(match[1]), SHEET_ROWS)
        return f"in row {row} of {quoted(sheets[min(number, len(sheets) - 1)].title)}."

    problem = re.sub(r"in row (\d+)\.$", other_row, issue.problem)
    return replace(issue, problem=f"In {quoted(sheets[number].title)}: {problem}", row=row)


def _with_typed_header(issue: ValidationIssue, log: ImportLog) -> ValidationIssue:
    """Add the user's own header to the message, since that is the name they will look for."""
    header = log.headers.get(issue.table, {}).get(issue.column)
    if not header or plain_name(header) == issue.column or quoted(header) in issue.problem:
        return issue
    return replace(issue, problem=f"Under {quoted(header)}: {issue.problem}")


def _settings(table: pd.DataFrame, decimal_mark: str, name: str, log: ImportLog) -> tuple[pd.DataFrame, Settings]:
    given = parse_settings(table, decimal_mark, log)
    values: dict[str, Any] = {column.name: column.default for column in SETTING_VALUES.columns} | {"name": name} | given
    if values["vmin_pu"] >= values["vmax_pu"]:
        problem = f"vmin_pu ({values['vmin_pu']:g}) is not below vmax_pu ({values['vmax_pu']:g})."
        log.error(problem, "Swap or correct the two limits.", "settings", column="value")
    return _settings_table(given), Settings(**values, assumed=frozenset(values.keys() - given.keys()))


def _settings_table(values: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame({"setting": list(values), "value": [str(value) for value in values.values()]}, dtype=object)


def _require_known(kind: str, names: Any, known: Any) -> None:
    for name in names:
        if name not in known:
            raise InputError.of(f"There is no {kind} {quoted(name)}.", f"Choose from {listed(known, 20)}.")


def rows_of(frame: pd.DataFrame) -> list[list[object]]:
    """As a sheet holds it: the header, and then the rows, with None for a blank or for no limit."""
    if frame is _NO_TABLE:
        return []
    cells = frame.to_numpy(object, copy=True)
    cells[pd.isna(cells)] = None
    cells[cells == math.inf] = None
    return [frame.columns.tolist(), *cells.tolist()]


def _with_defaults(name: str, given: pd.DataFrame) -> pd.DataFrame:
    frame = given.copy()
    for column in TABLES[name].columns:
        if column.default is None:
            continue
        cells = frame[column.name]
        filled = np.where(blanks := _blanks(cells), column.default, cells.to_numpy())
        if column.kind == "flag":
            frame[column.name] = filled == "yes"
        elif blanks.any():
            frame[column.name] = pd.Series(filled, frame.index, cells.dtype)
    return frame


def _fill_from_conductors(lines: pd.DataFrame, conductors: pd.DataFrame) -> None:
    conductor = conductors.set_index("conductor").reindex(lines["conductor"]).set_axis(lines.index)
    lines["r_ohm"] = lines["r_ohm"].fillna(conductor["r_ohm_per_km"] * lines["length_km"])
    lines["x_ohm"] = lines["x_ohm"].fillna(conductor["x_ohm_per_km"] * lines["length_km"]).fillna(0 * lines["r_ohm"])
    lines["max_a"] = lines["max_a"].fillna(conductor["max_a"]).fillna(math.inf)


def _fill_windings(transformers: pd.DataFrame, buses: pd.DataFrame) -> None:
    kv = buses.set_index("bus")["kv"]
    for side in ("hv", "lv"):
        transformers[f"{side}_kv"] = transformers[f"{side}_kv"].fillna(
            transformers[f"{side}_bus"].map(kv).astype(float)
        )


def _fill_dispatch_limits(units: pd.DataFrame) -> None:
    units["p_max_kw"] = units["p_max_kw"].fillna(units["p_kw"].clip(lower=0))
    limit_kvar = units["p_max_kw"] * (units["min_pf"] ** -2 - 1) ** 0.5
    present_kvar = units["q_kvar"].clip(units["q_min_kvar"], units["q_max_kvar"])
    units["q_min_kvar"] = units["q_min_kvar"].fillna(-limit_kvar).fillna(present_kvar)
    units["q_max_kvar"] = units["q_max_kvar"].fillna(limit_kvar).fillna(present_kvar)
