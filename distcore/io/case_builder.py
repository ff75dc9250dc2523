"""Builds a case from another tool's file. Each row remembers its origin, so that errors point into that file."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from distcore.case.cells import as_text
from distcore.case.model import Case, case_of_frames
from distcore.case.profile_table import Profiles
from distcore.case.profiles import with_profiles
from distcore.case.schema import TABLES
from distcore.case.size_limits import TooLarge
from distcore.case.voltage_limits import split_voltage_limits
from distcore.errors import InputError, ValidationIssue
from distcore.io.held_voltages import NO_LIMIT_KVAR, without_exceeded_limits
from distcore.io.imported_profiles import ImportedProfiles
from distcore.io.options import GUESSED, ImportOptions
from distcore.words import counted, counted_names, quoted

Cells = dict[str, Any]
Demand = dict[tuple[str, str], complex]  # kVA, by the profiles of kW and kvar
NO_LOADING_LIMIT_PERCENT = 1e6
VOLTAGE_LIMITS = ("vmin_pu", "vmax_pu")
_NEGLIGIBLE_PERCENT = 1e-4
_SHARE_ID_SPACE = {"transformers": "lines"}


@dataclass(frozen=True)
class Origin:
    """A place in the other tool's file. `columns` maps our column names to that tool's."""

    table: str
    row: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)

    def issue(self, problem: str, remedy: str, column: str = "") -> ValidationIssue:
        return ValidationIssue(problem, remedy, self.table, self.row, column)


class CaseBuilder:
    """Collects the rows, issues and notes of an import. `build` turns them into a validated case."""

    def __init__(self, name: str, options: ImportOptions | None = None) -> None:
        self.name, self.options = name, options or ImportOptions()
        self.profiles = ImportedProfiles()
        self.issues: list[ValidationIssue] = []
        self.ignored: list[str] = []
        self.converted: list[str] = []
        self.buses: dict[str, Cells] = {}
        self._unenforced: list[str] = []  # generators whose reactive limits the other tool would not keep
        self._rows: dict[str, list[tuple[Origin, Cells]]] = {name: [] for name in TABLES}
        self._taken: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._demand: defaultdict[str, list[Demand]] = defaultdict(lambda: [{}, {}, {}])
        self._questions: defaultdict[tuple[str, str, str], list[str]] = defaultdict(list)
        self._remarks: defaultdict[tuple[bool, str, str], list[str]] = defaultdict(list)

    def add(self, table: str, origin: Origin, wanted_id: str, **cells: Any) -> str:
        """Add a row and return its id, which is `wanted_id` unless another row has that."""
        taken = self._taken[_SHARE_ID_SPACE.get(table, table)]
        row_id = wanted_id = clean_name(wanted_id)
        while taken[row_id]:
            taken[wanted_id] += 1
            row_id = f"{wanted_id} ({taken[wanted_id]})"
        taken[row_id] = 1
        self._rows[table].append((origin, row := {TABLES[table].key[0]: row_id} | cells))
        if table == "buses":
            self.buses[row_id] = row
        return row_id

    def leave_out(self, noun: str, name: str, sentence: str) -> None:
        """Note an element that is not imported in full.

        Elements with the same sentence are listed together at its {}.
        """
        self._remarks[True, noun, sentence].append(name)

    def convert(self, noun: str, name: str, sentence: str) -> None:
        """Note an element that is imported in another form, with a sentence as for `leave_out`."""
        self._remarks[False, noun, sentence].append(name)

    def ask(self, noun: str, name: str, problem: str, proposal: str) -> None:
        """Put to the user what the file leaves open, and go on as proposed. `problem` is a sentence as for `leave_out`.

        The import fails with the question, unless the user accepts the proposals.
        """
        self._questions[noun, problem, proposal].append(name)

    def named_sources(self, buses: Container[str]) -> list[str]:
        """The buses that the user has named as the supply."""
        for name in (name for name in self.options.source if name not in buses):
            self.issues.append(ValidationIssue(f"The source {quoted(name)} is not a bus.", "Correct --source."))
        return [name for name in self.options.source if name in buses]

    def add_substation(self, origin: Origin, bus: str, v_pu: float, angle_deg: float, **cells: Any) -> None:
        if not self._taken["substations"][bus]:
            self.add("substations", origin, bus, v_pu=v_pu, angle_deg=math.fmod(angle_deg, 360) or None, **cells)

    def add_generator(
        self, origin: Origin, wanted_id: str, v_set_pu: float | None, *, keeps_limits: bool = True, **cells: Any
    ) -> str:
        """Add a generator. With `v_set_pu` it holds that voltage, and a reactive limit that is None is no limit."""
        limits = {name: cells.pop(name, None) for name in ("q_min_kvar", "q_max_kvar")}
        low, high = limits.values()
        if v_set_pu is not None:
            cells |= {"v_set_pu": v_set_pu, "q_min_kvar": -NO_LIMIT_KVAR, "q_max_kvar": NO_LIMIT_KVAR}
        if (v_set_pu is not None and None in (low, high)) or (None not in (low, high) and low <= high):
            cells |= {name: kvar for name, kvar in limits.items() if kvar is not None}
        name = self.add("generators", origin, wanted_id, **cells)
        if v_set_pu is not None and cells["q_max_kvar"] == -cells["q_min_kvar"] == NO_LIMIT_KVAR:
            sentence = "No reactive limits are given for {}, so the voltage there is held whatever that takes."
            self.leave_out("generator", name, sentence)
        elif v_set_pu is not None:
            self.convert("generator", name, "The voltage at {} is held, within reactive limits.")
            self._unenforced += [] if keeps_limits else [name]
        return name

    def add_bus_beside(self, origin: Origin, bus: str, wanted_id: str) -> str:
        """Add a bus with the voltage, position and limits of `bus`."""
        like = {name: self.buses[bus].get(name) for name in ("kv", "x", "y", "lon", "lat", *VOLTAGE_LIMITS)}
        return self.add("buses", origin, wanted_id, **like)

    def add_demand(
        self,
        bus: str,
        power_kva: complex = 0,
        current_kva: complex = 0,
        impedance_kva: complex = 0,
        profiles: tuple[str, str] = ("", ""),
    ) -> None:
        """Add a ZIP load: its constant-power, constant-current and constant-impedance parts at nominal voltage."""
        for demand, part in zip(self._demand[bus], (power_kva, current_kva, impedance_kva), strict=True):
            demand[profiles] = demand.get(profiles, 0j) + part

    def add_shunt(self, bus: str, drawn_kva: complex) -> None:
        if drawn_kva.real:
            self.add_demand(bus, impedance_kva=drawn_kva.real)
        if drawn_kva.imag:
            self.buses[bus]["shunt_kvar"] = self.buses[bus].get("shunt_kvar", 0) - drawn_kva.imag

    def add_transformer(self, origin: Origin, wanted_id: str, z_percent: complex, **cells: Any) -> str:
        """Add a transformer. A negative reactance, which a nameplate cannot express, becomes a line in series."""
        if z_percent.imag < 0:
            lv_bus = cells["lv_bus"]
            tap = 1 + cells["tap_percent"] / 100 if cells["tap_side"] == "lv" else 1
            base_ohm = ((cells.get("lv_kv") or self.buses[lv_bus]["kv"]) * tap) ** 2 * 1e3 / cells["rating_kva"]
            cells["lv_bus"] = inner = self.add_bus_beside(origin, lv_bus, f"{wanted_id} inside")
            series = {"r_ohm": 0, "x_ohm": (z_percent.imag - _NEGLIGIBLE_PERCENT) / 100 * base_ohm, "switchable": "no"}
            self.add("lines", origin, f"{wanted_id} reactance", from_bus=inner, to_bus=lv_bus, **series)
            self.convert("transformer", wanted_id, "The negative reactance of {} became a line in series.")
            z_percent = complex(z_percent.real, _NEGLIGIBLE_PERCENT)
        vk_percent = max(math.hypot(z_percent.real, z_percent.imag), _NEGLIGIBLE_PERCENT / 100)
        return self.add("transformers", origin, wanted_id, vk_percent=vk_percent, vkr_percent=z_percent.real, **cells)

    def add_per_unit_branch(
        self,
        origin: Origin,
        wanted_id: str,
        ends: tuple[str, str],
        z_pu: complex,
        base_kva: float,
        *,
        b_pu: float = 0,
        tap: float = 1,
        shift_deg: float = 0,
        rating_kva: float | None = None,
        **cells: Any,
    ) -> None:
        """Add a pi section with a tap at its first end: as a line if possible, otherwise as a transformer."""
        start, end = ends
        start_kv, end_kv = self.buses[start]["kv"], self.buses[end]["kv"]
        is_line = math.isclose(start_kv, end_kv, rel_tol=1e-7) and tap == 1 and not shift_deg
        if b_pu < 0 or (b_pu and not is_line):
            if cells["status"] == "closed":
                self.add_shunt(start, -0.5j * b_pu * base_kva / tap**2)
                self.add_shunt(end, -0.5j * b_pu * base_kva)
                self.convert("branch", wanted_id, "The susceptance of {} became shunts at the ends.")
            else:
                self.leave_out("open branch", wanted_id, "The susceptance of {} was left out.")
        if is_line:
            base_ohm = start_kv**2 * 1e3 / base_kva
            cells |= {"r_ohm": z_pu.real * base_ohm, "x_ohm": z_pu.imag * base_ohm}
            cells |= {"b_us": b_pu / base_ohm * 1e6 if b_pu > 0 else None}
            max_a = rating_kva and rating_kva / (math.sqrt(3) * start_kv)
            self.add("lines", origin, wanted_id, from_bus=start, to_bus=end, max_a=max_a, **cells)
            return
        self.convert("branch", wanted_id, "Read as transformers, for a tap, a shift or two voltages: {}.")
        if rating_kva is None:
            self.convert("transformer", wanted_id, "For {} without a rating, the base power stands in, with no limit.")
            cells["max_loading_percent"] = NO_LOADING_LIMIT_PERCENT
        steps_down = start_kv >= end_kv
        cells |= {"hv_bus": start, "lv_bus": end} if steps_down else {"hv_bus": end, "lv_bus": start}
        cells["switch_at"] = {"from": "hv" if steps_down else "lv", "to": "lv" if steps_down else "hv"}.get(
            cells.get("switch_at", "")
        )
        cells |= {"tap_percent": 100 * tap - 100, "tap_side": "hv" if steps_down else "lv"}
        cells |= {"shift_deg": shift_deg if steps_down else 0 - shift_deg, "rating_kva": rating_kva or base_kva}
        self.add_transformer(origin, wanted_id, 100 * z_pu * cells["rating_kva"] / base_kva, **cells)

    def set_voltage_limits(self, limits: Mapping[str, tuple[float, float]]) -> None:
        """Set the limits by bus. Call this after adding the substations, and before `add_bus_beside`."""
        found = split_voltage_limits(limits, {bus for bus, count in self._taken["substations"].items() if count})
        for name, value in found.settings.items():
            self.add("settings", Origin("voltage limits"), name, value=value)
        for bus, own in found.own.items():
            self.buses[bus] |= own
        self.converted += found.converted
        self.ignored += found.ignored

    def raise_issues(self) -> None:
        if self.issues:
            raise InputError(dict.fromkeys(self.issues))

    def build(self) -> Case:
        self._put_questions()
        self.raise_issues()
        self._write_demand()
        profiles = self._profile_table()
        for (is_ignored, noun, sentence), names in self._remarks.items():
            notes = self.ignored if is_ignored else self.converted
            notes.append(sentence.replace("{}", counted_names(names, noun)))
        frames = {name: _frame(name, (cells for _, cells in rows)) for name, rows in self._rows.items()}
        try:
            case = case_of_frames(frames, clean_name(self.name), self.ignored, self.converted)
        except InputError as error:
            raise InputError(dict.fromkeys(map(self._at_origin, error.faults))) from None
        case = with_profiles(case, profiles)
        return without_exceeded_limits(case, self._unenforced) if self._unenforced else case

    def _put_questions(self) -> None:
        for (noun, problem, proposal), names in self._questions.items():
            problem = problem.replace("{}", counted_names(names, noun))
            self.ignored.append(f"{GUESSED}{problem} {proposal}")

    def _profile_table(self) -> Profiles | None:
        """The profiles. A fault in them leaves the network usable, so it is a warning."""
        if self.profiles:
            try:
                table = self.profiles.table()
            except TooLarge:
                raise
            except InputError as error:
                self.ignored.append(f"The time series were left out. {error.faults[0]}")
            else:
                self.converted.append(f"The time series became {counted(len(table.names), 'profile')} of {table.span}.")
                if table.start is None and not self.profiles.step_h:
                    self.ignored.append("The time series have no times, so each step was assumed to be an hour.")
                return table
        for _, cells in (*self._rows["buses"], *self._rows["generators"]):
            cells |= {"profile": None, "q_profile": None}
        return None

    def _write_demand(self) -> None:
        """Write the ZIP loads to their buses.

        A bus has one set of shares for both kW and kvar. Where that cannot express a load, its constant-current and
        constant-impedance parts each get a linked bus.
        """
        origins = {cells["bus"]: origin for origin, cells in self._rows["buses"]}
        for bus, parts in self._demand.items():
            shares = _shares([sum(part.values(), 0j) for part in parts])
            self.buses[bus] |= self._demand_cells(bus, parts[:1] if shares is None else parts) | (shares or {})
            if shares is None:
                self.convert("bus", bus, "At {}, demand that varies with voltage got a linked bus of its own.")
                for part, share, word in ((parts[1], "i_share", "current"), (parts[2], "z_share", "impedance")):
                    if sum(part.values()):
                        own = self.add_bus_beside(origins[bus], bus, f"{bus} constant {word}")
                        self.buses[own] |= self._demand_cells(own, [part]) | {share: 1}
                        self.add(
                            "lines", origins[bus], own, from_bus=bus, to_bus=own, r_ohm=0, x_ohm=0, switchable="no"
                        )

    def _demand_cells(self, bus: str, parts: list[Demand]) -> Cells:
        kw, kvar = defaultdict[str, float](float), defaultdict[str, float](float)
        for (profile, q_profile), kva in (item for part in parts for item in part.items()):
            kw[profile] += kva.real
            kvar[q_profile or profile] += kva.imag
        cells: Cells = {"p_kw": sum(kw.values()), "q_kvar": sum(kvar.values())}
        if any((*kw, *kvar)):
            cells |= {"profile": self.profiles.mixed(bus, kw), "q_profile": self.profiles.mixed(f"{bus} kvar", kvar)}
        return cells

    def _at_origin(self, issue: ValidationIssue) -> ValidationIssue:
        """The issue, moved to the place in the other tool's file that its row came from."""
        rows = self._rows.get(issue.table, [])
        if issue.row is None or not 0 <= issue.row - 2 < len(rows):
            return issue
        origin, _ = rows[issue.row - 2]  # below the header, and counted from 1
        problem = f"Read as {issue.column} of {issue.table}: {issue.problem}"
        return replace(
            issue, problem=problem, table=origin.table, row=origin.row, column=origin.columns.get(issue.column, "")
        )


def clean_name(name: object) -> str:
    return as_text(re.sub(r"[\x00-\x1f\ud800-\udfff\ufeff\u200b]", " ", as_text(name)))


def _shares(parts: list[complex]) -> dict[str, float] | None:
    """The constant-current and constant-impedance shares of a ZIP load. None if they differ between kW and kvar."""
    if not (parts[1] or parts[2]):
        return {}
    ratios = [part / total for part in parts] if (total := sum(parts)) else [1j]
    if any(abs(ratio.imag) > 1e-12 or ratio.real < -1e-12 for ratio in ratios):
        return None
    return {"i_share": min(abs(ratios[1].real), 1), "z_share": min(abs(ratios[2].real), 1)}


def _frame(table: str, rows: Iterable[Cells]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), dtype=object)
    return frame if len(frame) else pd.DataFrame(columns=[column.name for column in TABLES[table].columns])
