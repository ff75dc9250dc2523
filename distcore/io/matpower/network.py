"""MATPOWER's matrices as a case."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distcore.case.cells import as_text
from distcore.case.model import Case
from distcore.case.size_limits import require_bus_count
from distcore.errors import InputError, ValidationIssue
from distcore.io.case_builder import CaseBuilder, Origin, clean_name
from distcore.io.encodings import decoded
from distcore.io.matpower.columns import BRANCH, BUS, BUS_TYPES, EXTENSIONS, GEN
from distcore.io.matpower.script import Value, assigned_values
from distcore.io.matpower.tokens import NotUnderstood
from distcore.io.options import ImportOptions
from distcore.words import listed, quoted

Rows = list[tuple[Origin, dict[str, float]]]
_ASSUMED_KV = 10.0
_READ = ("version", "baseMVA", "bus", "branch", "gen", "bus_name")
# matrix: its columns, the last one that must be there, those that may be infinite, and its names for our columns
# fmt: off
_MATRICES = {
    "bus": (BUS, "BASE_KV", ("VMAX", "VMIN"),
            {"kv": "BASE_KV", "p_kw": "PD", "q_kvar": "QD", "shunt_kvar": "BS", "v_pu": "VM"}),
    "gen": (GEN, "GEN_STATUS", ("QMAX", "QMIN", "PMAX", "PMIN", "MBASE"), {"p_kw": "PG", "q_kvar": "QG", "v_pu": "VG"}),
    "branch": (BRANCH, "BR_STATUS", ("RATE_A", "RATE_B", "RATE_C", "ANGMIN", "ANGMAX"),
               {"r_ohm": "BR_R", "vkr_percent": "BR_R", "x_ohm": "BR_X", "vk_percent": "BR_X", "b_us": "BR_B",
                "max_a": "RATE_A", "rating_kva": "RATE_A", "tap_percent": "TAP", "shift_deg": "SHIFT",
                "to_bus": "T_BUS", "lv_bus": "T_BUS"}),
}
# fmt: on


def read_matpower(content: bytes, name: str, options: ImportOptions | None = None) -> Case:
    """Read a MATPOWER case file. The file is parsed, never executed."""
    return case_of_matrices(_fields(content), CaseBuilder(name, options))


def case_of_matrices(
    fields: Mapping[str, Value], builder: CaseBuilder, origins: Mapping[str, list[Origin]] | None = None
) -> Case:
    """`origins` gives the place of each row, for the matrices that come from sheets."""
    base = fields.get("baseMVA")
    if not (isinstance(base, np.ndarray) and base.size == 1 and 1e-9 <= base.item() <= 1e9):
        raise InputError.of("It is missing, or not a number above 0.", "Set the base power.", "mpc.baseMVA")
    buses, units, branches = (
        list(_rows(fields, matrix, builder, origins or {})) for matrix in ("bus", "gen", "branch")
    )
    _check_references(builder, buses, units, branches)
    builder.raise_issues()
    builder.converted.append(
        f"MW became kW, and per unit on {base.item():g} MVA became ohms. Branches are named by row."
    )
    ids = _add_buses(builder, buses, fields.get("bus_name"))
    _add_supply(builder, buses, units, ids)
    limits = {ids[n]: (bus["VMIN"], bus["VMAX"]) for _, bus in buses if "VMIN" in bus and (n := bus["BUS_I"]) in ids}
    builder.set_voltage_limits(limits)
    _add_branches(builder, branches, ids, 1e3 * base.item())
    _note_unread_data(builder, fields, branches)
    return builder.build()


def _fields(content: bytes) -> dict[str, Value]:
    source = decoded(content).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    try:
        fields = assigned_values(source)
    except NotUnderstood as error:
        problem, line = error.args
        text = clean_name(source.split("\n", line)[line - 1 :][0][:200]) if line <= source.count("\n") + 1 else ""
        remedy = "Correct the line, or load the case in MATPOWER and write it out again with savecase."
        raise InputError.of(f"Line {line}, {quoted(text)}: {problem}", remedy) from None
    if "bus" not in fields:
        raise InputError.of("The file does not set mpc.bus.", "Give a MATPOWER case file, such as savecase writes.")
    return fields


def _rows(
    fields: Mapping[str, Value], name: str, builder: CaseBuilder, origins: Mapping[str, list[Origin]]
) -> Iterator[tuple[Origin, dict[str, float]]]:
    columns, last, unbounded, own_names = _MATRICES[name]
    matrix = fields.get(name, np.zeros((0, 0)) if name == "gen" else None)
    if not isinstance(matrix, np.ndarray) or (len(matrix) and matrix.shape[1] < columns[last]):
        problem = f"It is missing, or is not a matrix of at least {columns[last]} columns."
        raise InputError.of(problem, f"Give the columns up to {last}.", f"mpc.{name}")
    require_bus_count(len(matrix) if name == "bus" else 0)
    for number, values in enumerate(matrix[:, : 10 if name == "gen" else 13].tolist(), 1):
        origin = origins[name][number - 1] if name in origins else Origin(f"mpc.{name}", number)
        origin, row = replace(origin, columns=own_names), dict(zip(columns, values, strict=False))
        for column, value in row.items():
            if not abs(value) <= 1e12 and column not in unbounded:
                builder.issues.append(origin.issue(f"{value:g} is not a usable number.", "Correct it.", column))
        yield origin, row


def _check_references(builder: CaseBuilder, buses: Rows, units: Rows, branches: Rows) -> None:
    rows: dict[float, int | None] = {}
    for origin, bus in buses:
        if rows.setdefault(bus["BUS_I"], origin.row) != origin.row:
            problem = f"Bus {as_text(bus['BUS_I'])} is already in row {rows[bus['BUS_I']]}."
            builder.issues.append(origin.issue(problem, "Renumber one of the two.", "BUS_I"))
        if bus["BUS_TYPE"] not in BUS_TYPES.values():
            builder.issues.append(origin.issue(f"{bus['BUS_TYPE']:g} is no type of bus.", "Enter 1 to 4.", "BUS_TYPE"))
        if bus["BASE_KV"] and bus["BASE_KV"] < 1e-6:
            builder.issues.append(origin.issue(f"{bus['BASE_KV']:g} is no voltage.", "Enter it in kV.", "BASE_KV"))
    for origin, row in (*units, *branches):
        for column in ("GEN_BUS", "F_BUS", "T_BUS"):
            if column in row and row[column] not in rows:
                problem = f"Bus {as_text(row[column])} is not in mpc.bus."
                builder.issues.append(origin.issue(problem, "Add it there, or correct the number.", column))
        if row.get("TAP") and not 0.5 <= row["TAP"] <= 1.5:
            builder.issues.append(origin.issue(f"{row['TAP']:g} is out of range.", "Enter 0, or 0.5 to 1.5.", "TAP"))
    if not any(bus["BUS_TYPE"] == BUS_TYPES["REF"] for _, bus in buses):
        by_number = {as_text(bus["BUS_I"]): bus for _, bus in buses}
        for number in builder.named_sources(by_number):
            by_number[number]["BUS_TYPE"] = BUS_TYPES["REF"]
        if not builder.options.source:
            remedy = "Give type 3 to the bus that supplies the network, or name it with --source."
            builder.issues.append(ValidationIssue("There is no reference bus.", remedy, "mpc.bus", column="BUS_TYPE"))


def _add_buses(builder: CaseBuilder, buses: Rows, given_names: Value | None) -> dict[float, str]:
    """The ids by bus number, of all buses that are in service."""
    names = [clean_name(name) for name in given_names if isinstance(name, str)] if isinstance(given_names, list) else []
    if names and len(set(names) - {""}) == len(names) == len(buses):
        builder.converted.append("Buses are named by mpc.bus_name.")
    else:
        names = [as_text(bus["BUS_I"]) for _, bus in buses]
        if given_names is not None:
            builder.ignored.append("mpc.bus_name does not give each bus a name of its own, so the numbers are used.")
    ids = {}
    for (origin, bus), name in zip(buses, names, strict=True):
        if bus["BUS_TYPE"] == BUS_TYPES["NONE"]:
            builder.leave_out("isolated bus", name, "Left out, with all that is connected there: {}.")
            continue
        if not (kv := bus["BASE_KV"] or builder.options.kv):
            sentence = f"BASE_KV is 0 at {{}}; {_ASSUMED_KV:g} kV stands in. Ohms and amperes there mean nothing."
            builder.leave_out("bus", name, sentence)
        ids[bus["BUS_I"]] = name = builder.add("buses", origin, name, kv=kv or _ASSUMED_KV)
        builder.add_demand(name, 1e3 * complex(bus["PD"], bus["QD"]))
        builder.add_shunt(name, 1e3 * complex(bus["GS"], -bus["BS"]))
        if bus["GS"]:
            builder.convert("bus", name, "The shunt conductance at {} became demand of constant impedance.")
    if all(_is_phase_voltage(bus["BASE_KV"]) for _, bus in buses):
        builder.ignored.append(
            "BASE_KV looks like the voltage of one phase. It was read as it stands, as MATPOWER does, so if the file "
            "holds one phase, then all kW are a third of the network's."
        )
    return ids


def _is_phase_voltage(kv: float) -> bool:
    line_kv = kv * math.sqrt(3)
    return kv > 0 and math.isclose(line_kv, round(line_kv, 2), rel_tol=1e-9)


def _add_supply(builder: CaseBuilder, buses: Rows, units: Rows, ids: Mapping[float, str]) -> None:
    kinds, angles = ({bus["BUS_I"]: bus[column] for _, bus in buses} for column in ("BUS_TYPE", "VA"))
    # As in MATPOWER, the last generator at a bus sets its voltage, and a PV bus stands in for a dead reference bus.
    held_pu = {unit["GEN_BUS"]: unit["VG"] for _, unit in units if unit["GEN_STATUS"] > 0}
    holding = [number for number, kind in kinds.items() if number in held_pu and kind == BUS_TYPES["PV"]]
    if holding and not any(kinds[number] == BUS_TYPES["REF"] for number in held_pu):
        kinds[holding[0]] = BUS_TYPES["REF"]
        builder.leave_out("bus", ids[holding[0]], "No reference bus has a generator in service, so {} is the supply.")
    supplied = set()
    for row, (origin, unit) in enumerate(units, 1):
        name, number = f"G{row}", unit["GEN_BUS"]
        if unit["GEN_STATUS"] <= 0 or number not in ids:
            builder.leave_out("generator", name, "Left out, being out of service: {}.")
        elif kinds[number] == BUS_TYPES["REF"]:
            supplied.add(number)
            builder.add_substation(origin, ids[number], held_pu[number], angles[number])
            sentence = "A substation without a limit stands for {} at a reference bus."
            builder.convert("generator", name, sentence)
        else:
            cells: dict[str, Any] = {"bus": ids[number], "p_kw": 1e3 * unit["PG"], "q_kvar": 1e3 * unit["QG"]}
            if 0 <= unit.get("PMAX", -1) < 1e9:
                cells["p_max_kw"] = 1e3 * unit["PMAX"]
            for column, limit in (("q_min_kvar", "QMIN"), ("q_max_kvar", "QMAX")):
                cells[column] = 1e3 * unit[limit] if abs(unit[limit]) < 1e9 else None
            builder.add_generator(origin, name, held_pu[number] if kinds[number] == BUS_TYPES["PV"] else None, **cells)
    references = [(origin, bus) for origin, bus in buses if bus["BUS_TYPE"] == BUS_TYPES["REF"]]
    for origin, bus in ((origin, bus) for origin, bus in references if bus["BUS_I"] not in supplied):
        name = ids[bus["BUS_I"]]
        if supplied:
            builder.leave_out("reference bus", name, "Without a generator in service, {} supplies nothing.")
        else:
            builder.add_substation(origin, name, bus["VM"], bus["VA"])
            builder.convert("reference bus", name, "Without a generator in service, {} is held at its VM.")


def _add_branches(builder: CaseBuilder, branches: Rows, ids: Mapping[float, str], base_kva: float) -> None:
    builder.ignored.append("MATPOWER has no switches, so every branch was taken to have one at each end.")
    for row, (origin, branch) in enumerate(branches, 1):
        name, is_closed = str(row), branch["BR_STATUS"] > 0
        if branch["F_BUS"] not in ids or branch["T_BUS"] not in ids:
            builder.leave_out("branch", name, "Left out, for ending at an isolated bus: {}.")
            continue
        if not is_closed:
            builder.convert("branch", name, "Read as open ties, being out of service: {}.")
        builder.add_per_unit_branch(
            origin,
            name,
            (ids[branch["F_BUS"]], ids[branch["T_BUS"]]),
            complex(branch["BR_R"], branch["BR_X"]),
            base_kva,
            b_pu=branch["BR_B"],
            tap=branch["TAP"] or 1,
            shift_deg=branch["SHIFT"],
            rating_kva=1e3 * branch["RATE_A"] if 0 < branch["RATE_A"] < 1e9 else None,
            status="closed" if is_closed else "open",
            switchable="yes",
        )


def _note_unread_data(builder: CaseBuilder, fields: Mapping[str, Value], branches: Rows) -> None:
    for name in EXTENSIONS:
        if not isinstance(matrix := fields.get(name), np.ndarray):
            continue
        if np.nan_to_num(matrix[:, 2:3] if name == "dcline" else matrix).any():  # the third column is the status
            builder.ask("table", f"mpc.{name}", "The equipment in {} is not modelled.", "Leave it out.")
    unread = [f"mpc.{name[:60]}" for name, value in fields.items() if name not in _READ and len(value)]
    unread += [name for name in ("RATE_B", "RATE_C") if any(row[name] not in (0, row["RATE_A"]) for _, row in branches)]
    if any(0 < abs(row.get(name, 0)) < 360 for _, row in branches for name in ("ANGMIN", "ANGMAX")):
        unread.append("the limits on angles")
    if unread:
        builder.ignored.append(f"Not read: {listed(unread)}.")
