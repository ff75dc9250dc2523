"""What pandapower connects to one bus: grids, loads, shunts and generators."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from distcore.errors import ValidationIssue
from distcore.io.case_builder import Cells, Origin
from distcore.io.elements import Row
from distcore.io.pandapower_json.document import Net


def add_supply(net: Net) -> None:
    grids = list(_connected(net, "ext_grid"))
    slacks = [(unit, bus) for unit in net["gen"] if unit.flag("slack") and unit.in_service and (bus := net.bus(unit))]
    for row, bus in (*grids, *slacks):
        limit_kva = 1e3 * mw if (mw := row.optional("max_p_mw") or 0) > 0 and row.table.name == "ext_grid" else None
        held = row.number("vm_pu", 1), row.number("va_degree", 0)
        net.builder.add_substation(row.origin, bus, *held, capacity_kva=limit_kva)
        if limit_kva:
            net.builder.convert("external grid", row.name, "The highest power of {} became its capacity in kVA.")
    if not grids and not slacks:
        for bus in net.builder.named_sources(net.builder.buses):
            net.builder.add_substation(Origin("--source"), bus, 1, 0)
        if not net.builder.options.source:
            remedy = "Add one at the supply, or name its bus with --source."
            net.builder.issues.append(ValidationIssue("No external grid is in service.", remedy, net["ext_grid"].label))
    for grid, _ in grids:
        if any(grid.optional(column) is not None for column in ("min_p_mw", "min_q_mvar", "max_q_mvar")):
            sentence = "The limits on export and kvar of {} were left out. A substation has one capacity, in kVA."
            net.builder.leave_out("external grid", grid.name, sentence)


def add_demand(net: Net) -> None:
    builder = net.builder
    mixes: defaultdict[str, set[tuple[float, ...]]] = defaultdict(set)
    for load, bus in _connected(net, "load"):
        kva = _power_kva(load)
        shares = tuple(_share(load, kind, part) for kind in "iz" for part in "pq")
        shares = shares if net.option("voltage_depend_loads", True) else (0, 0, 0, 0)
        current = complex(kva.real * shares[0], kva.imag * shares[1])
        impedance = complex(kva.real * shares[2], kva.imag * shares[3])
        builder.add_demand(bus, kva - current - impedance, current, impedance, _profiles(load))
        mixes[bus].add(shares)
        if customers := load.extra.get("customers"):
            builder.buses[bus]["customers"] = builder.buses[bus].get("customers", 0) + customers
    for unit in (unit for table in ("sgen", "storage") for unit in net[table]):
        if unit.in_service and _power_kva(unit) and (at := net.bus(unit)):
            mixes[at].add((0, 0, 0, 0))
    for bus in (bus for bus, mix in mixes.items() if len(mix) > 1):
        sentence = "At {}, each element keeps its own voltage dependence; pandapower applies the loads' mean to all."
        builder.convert("bus", bus, sentence)
    for motor, bus in _connected(net, "motor"):
        shaft_kw = 1e3 * motor.number("pn_mech_mw") * motor.number("scaling", 1) * motor.number("loading_percent", 100)
        kw = shaft_kw / motor.number("efficiency_percent", 100, positive=True)
        builder.add_demand(bus, complex(kw, kw * math.tan(math.acos(min(motor.number("cos_phi", positive=True), 1)))))
        builder.convert("motor", motor.name, "Read as demand: {}.")
    for load, bus in _connected(net, "asymmetric_load"):
        builder.add_demand(bus, _power_kva(load))
        builder.convert("asymmetric load", load.name, "The phases of {} were added up, and taken as balanced.")
    for ward, bus in (*_connected(net, "ward"), *_connected(net, "xward")):
        builder.add_demand(bus, 1e3 * complex(ward.number("ps_mw"), ward.number("qs_mvar")))
        builder.add_shunt(bus, 1e3 * complex(ward.number("pz_mw"), ward.number("qz_mvar")))
        builder.convert("ward equivalent", ward.name, "Read as demand and shunts: {}.")
        if ward.table.name == "xward":
            inner = builder.add_bus_beside(ward.origin, bus, f"{ward.name} source")
            ohms = {"r_ohm": ward.number("r_ohm"), "x_ohm": ward.number("x_ohm")}
            builder.add("lines", ward.origin, ward.name, from_bus=bus, to_bus=inner, switchable="no", **ohms)
            builder.add_generator(ward.origin, ward.name, ward.number("vm_pu"), bus=inner, p_kw=0, q_kvar=0)


def add_shunts(net: Net) -> None:
    table = net["shunt_characteristic_table"]
    steps = {(row.optional("id_characteristic"), row.optional("step")): row for row in table}
    for shunt, bus in _connected(net, "shunt"):
        data, count = shunt, shunt.number("step", 1)
        if shunt.flag("step_dependency_table"):
            data, count = steps.get((shunt.optional("id_characteristic_table"), count), shunt), 1
            if data is shunt:
                shunt.reject("step", "net.shunt_characteristic_table has no row for this step.", "Add one.")
        kv = net.builder.buses[bus]["kv"]
        kva = 1e3 * complex(data.number("p_mw", 0), data.number("q_mvar"))
        kva *= (kv / shunt.number("vn_kv", kv, positive=True)) ** 2
        if shunt.extra and "switched_kvar" not in net.builder.buses[bus]:
            most = shunt.number("max_step", 1)
            switched = {"switched_kvar": -most * kva.imag, "switched_steps": most, "switched_steps_on": count}
            net.builder.buses[bus] |= switched | shunt.extra
            continue
        if shunt.extra:
            net.builder.ask("shunt", shunt.name, "A bus has one switched bank, and {} is a second.", "Keep it fixed.")
        net.builder.add_shunt(bus, count * kva)
        if count * kva.real:
            net.builder.convert("shunt", shunt.name, "The losses of {} became demand of constant impedance.")


def add_generators(net: Net) -> None:
    builder = net.builder
    for unit, bus in (pair for table in ("sgen", "asymmetric_sgen", "gen") for pair in _connected(net, table)):
        holds_voltage = unit.table.name == "gen"
        if holds_voltage and unit.flag("slack"):
            continue
        kva = _power_kva(unit)
        if holds_voltage and (solved := net["res_gen"].rows.get(unit.index)):
            kva = complex(kva.real, 1e3 * (solved.optional("q_mvar") or 0))
        cells: Cells = {"p_kw": kva.real, "q_kvar": kva.imag, "p_max_kw": max(_installed_kw(unit), kva.real, 0)}
        for side in ("min", "max"):
            cells[f"q_{side}_kvar"] = None if (mvar := unit.optional(f"{side}_q_mvar")) is None else 1e3 * mvar
        cells["dispatchable"] = "yes" if unit.flag("controllable") and not holds_voltage else "no"
        v_set_pu, keeps_limits = unit.number("vm_pu") if holds_voltage else None, net.option("enforce_q_lims", False)
        if keeps_limits and not holds_voltage:  # pandapower then also cuts a fixed output to its limits
            for bound, limit in ((max, cells["q_min_kvar"]), (min, cells["q_max_kvar"])):
                cells["q_kvar"] = cells["q_kvar"] if limit is None else bound(cells["q_kvar"], limit)
        name = builder.add_generator(
            unit.origin, unit.name, v_set_pu, keeps_limits=keeps_limits, bus=bus, **cells | unit.extra
        )
        if keeps_limits and unit.flag("reactive_capability_curve"):
            builder.ask("generator", name, "The capability curve of {} is not read.", "Take its fixed reactive limits.")
        if unit.table.name == "asymmetric_sgen":
            builder.convert("asymmetric generator", name, "The phases of {} were added up, and taken as balanced.")
    for store, bus in _connected(net, "storage"):
        kva = 0 - _power_kva(store)
        name = builder.add(
            "generators", store.origin, store.name, bus=bus, p_kw=kva.real, q_kvar=kva.imag, **store.extra
        )
        builder.convert("storage unit", name, "Read as generators of fixed output, which is negative in charging: {}.")


def _connected(net: Net, table: str) -> Iterator[tuple[Row, str]]:
    for row in net[table]:
        if (bus := net.bus(row)) and row.in_service:
            yield row, bus
        else:
            noun = "load" if table == "load" else f"{table} element"
            net.builder.leave_out(noun, row.name, "Left out, being out of service or at a bus that is: {}.")


def _power_kva(row: Row) -> complex:
    phases = ("_a", "_b", "_c") if row.table.name.startswith("asymmetric") else ("",)
    mva = sum(complex(row.number(f"p{phase}_mw"), row.number(f"q{phase}_mvar", 0)) for phase in phases)
    return 1e3 * mva * row.number("scaling", 1)


def _profiles(row: Row) -> tuple[str, str]:
    return row.extra.get("profile", ""), row.extra.get("q_profile", "")


def _installed_kw(unit: Row) -> float:
    """A unit's installed power. pandapower's `scaling` sets only its present output."""
    return 1e3 * (unit.optional("max_p_mw") or unit.optional("p_mw") or unit.optional("sn_mva") or 0)


def _share(load: Row, kind: str, part: str) -> float:
    """A load's constant-current or constant-impedance share. Later versions give it separately for kW and kvar."""
    return load.number(f"const_{kind}_{part}_percent", load.number(f"const_{kind}_percent", 0)) / 100
