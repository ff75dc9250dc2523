"""pandapower's lines and impedances."""

from __future__ import annotations

import math

from distcore.errors import ValidationIssue
from distcore.io.elements import Row
from distcore.io.pandapower_export import UNLIMITED_KA
from distcore.io.pandapower_json.document import Net, plain
from distcore.io.pandapower_json.switches import Switches

MERGED = "A fault on {} takes out all that runs in parallel there. Give each its own row to have one fail alone."
_DEFAULT_ALPHA = 0.004  # pandapower's, per kelvin
_ENDS = ("from_bus", "to_bus")


def add_lines(net: Net, switches: Switches) -> None:
    builder, hertz = net.builder, _hertz(net)
    conductors: dict[str, tuple[float, float, float]] = {}
    for line in net["line"]:
        km, count = line.number("length_km"), line.number("parallel", 1, positive=True)
        per_km = complex(line.number("r_ohm_per_km") * _warming(net, line), line.number("x_ohm_per_km"))
        z_ohm, b_us = per_km * km / count, 2e-3 * math.pi * hertz * line.number("c_nf_per_km", 0) * km * count
        if line.cell("from_bus") == line.cell("to_bus") is not None:
            builder.leave_out("line", line.name, "Left out, for ending where it starts: {}.")
            continue
        if not (connected := switches.connect(line, _ENDS, b_us != 0)):
            continue
        (start, end), state = connected
        if line.number("g_us_per_km", 0) and line.in_service:
            builder.ask("line", line.name, "The leakage of {} is not modelled.", "Leave it out, with its losses.")
        if count != 1:
            builder.convert("line", line.name, "The parallel circuits of {} were merged.")
            builder.leave_out("line", line.name, MERGED)
        one_ka = line.optional("max_i_ka")
        one_a = 1e3 * one_ka if one_ka and one_ka < UNLIMITED_KA else None
        max_a = one_a and one_a * count * allowed_share(line)
        kv = builder.buses[start]["kv"]
        if b_us < 0 or not math.isclose(kv, builder.buses[end]["kv"], rel_tol=1e-7):
            rating_kva = max_a and math.sqrt(3) * kv * max_a
            per_unit = {"b_pu": b_us * 1e-6 * kv**2, "rating_kva": rating_kva}
            builder.add_per_unit_branch(line.origin, line.name, (start, end), z_ohm / kv**2, 1e3, **per_unit, **state)
            continue
        if (kind := line.text("std_type")) and one_a and count == 1 and min(per_km.real, per_km.imag, one_a) >= 0:
            data = (per_km.real, per_km.imag, one_a)
            if kind not in conductors:
                builder.add("conductors", line.origin, kind, r_ohm_per_km=data[0], x_ohm_per_km=data[1], max_a=one_a)
            state["conductor"] = kind if conductors.setdefault(kind, data) == data else None
        electrical = {
            "r_ohm": z_ohm.real,
            "x_ohm": z_ohm.imag,
            "b_us": b_us,
            "max_a": max_a,
            "length_km": km,
        } | line.extra
        builder.add("lines", line.origin, line.name, from_bus=start, to_bus=end, **electrical, **state)


def _warming(net: Net, line: Row) -> float:
    """The factor on a line's resistance at 20 °C."""
    rise = line.number("temperature_degree_celsius", 20) - 20
    if rise and net.option("consider_line_temperature", False):
        net.builder.convert("line", line.name, "The resistance of {} was corrected for the temperature.")
        return 1 + rise * line.number("alpha", 0 if "alpha" in line.cells else _DEFAULT_ALPHA)
    if rise:
        sentence = (
            "The temperature of {} has no effect, as in pandapower, because consider_line_temperature is not set."
        )
        net.builder.leave_out("line", line.name, sentence)
    return 1


def add_impedances(net: Net, switches: Switches) -> None:
    for row in net["impedance"]:
        z_pu = complex(row.number("rft_pu"), row.number("xft_pu"))
        if abs(z_pu - complex(row.number("rtf_pu", z_pu.real), row.number("xtf_pu", z_pu.imag))) > 1e-6 * abs(z_pu):
            row.reject("rtf_pu", "An impedance that differs by direction cannot be modelled.", "Make the two equal.")
        if not (connected := switches.connect(row, _ENDS, False)):
            continue
        (start, end), state = connected
        base_kva = 1e3 * row.number("sn_mva", positive=True)
        net.builder.add_per_unit_branch(row.origin, row.name, (start, end), z_pu, base_kva, **state)
        for bus, side in ((start, "f"), (end, "t")) if row.in_service else ():
            net.builder.add_shunt(bus, base_kva * complex(row.number(f"g{side}_pu", 0), -row.number(f"b{side}_pu", 0)))


def allowed_share(branch: Row) -> float:
    """The usable share of a branch's rating: its derating factor times its loading limit."""
    return branch.number("df", 1, positive=True) * (branch.optional("max_loading_percent") or 100) / 100


def _hertz(net: Net) -> float:
    value = plain(net.fields.get("f_hz", 50.0))
    try:
        if 0 < float(value) < 1e4:
            return float(value)
    except (TypeError, ValueError):
        pass
    net.builder.issues.append(ValidationIssue("This is not a frequency.", "Enter 50 or 60.", "net.f_hz"))
    return 50
