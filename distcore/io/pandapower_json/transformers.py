"""Converts pandapower's transformers, with their taps fixed at the present position."""

from __future__ import annotations

import cmath
import math
from typing import Any

from distcore.io.elements import Row
from distcore.io.pandapower_json.branches import MERGED, allowed_share
from distcore.io.pandapower_json.document import Net
from distcore.io.pandapower_json.switches import Switches

_SIDES = ("hv", "mv", "lv")
Steps = dict[tuple[float | None, float | None], Row]


def add_two_winding(net: Net, switches: Switches) -> None:
    steps = _steps(net)
    for unit in net["trafo"]:
        count = unit.number("parallel", 1, positive=True)
        iron_kw, i0_percent = count * unit.number("pfe_kw", 0), abs(unit.number("i0_percent", 0))
        if not (connected := switches.connect(unit, ("hv_bus", "lv_bus"), bool(iron_kw or i0_percent))):
            continue
        (hv_bus, lv_bus), cells = connected
        if count != 1:
            net.builder.convert("transformer", unit.name, "The parallel units of {} were merged.")
            net.builder.leave_out("transformer", unit.name, MERGED)
        step = _step(net, unit, steps)
        ratios = {side: _ratio(net, unit, side, step) for side in ("hv", "lv")}
        rated_kv = {side: unit.number(f"vn_{side}_kv", positive=True) for side in ratios}
        net.builder.add_transformer(
            unit.origin,
            unit.name,
            _impedance_percent(step or unit, ""),
            hv_bus=hv_bus,
            lv_bus=lv_bus,
            rating_kva=1e3 * count * unit.number("sn_mva", positive=True),
            iron_kw=iron_kw,
            i0_percent=i0_percent,
            max_loading_percent=100 * allowed_share(unit),
            **_windings(rated_kv, ratios, unit.number("shift_degree", 0)) | cells | unit.extra,
        )


def add_three_winding(net: Net, switches: Switches) -> None:
    """Add each three-winding transformer as a star of three, with the iron losses in the high-voltage arm."""
    builder, steps = net.builder, _steps(net)
    for unit in net["trafo3w"]:
        if not (connected := switches.connect(unit, ("hv_bus", "mv_bus", "lv_bus"), True)):
            continue
        buses, state = connected
        builder.convert("three-winding transformer", unit.name, "Read as a star of three transformers: {}.")
        star = builder.add_bus_beside(unit.origin, buses[0], f"{unit.name} star")
        step = _step(net, unit, steps)
        ratings = [1e3 * unit.number(f"sn_{side}_mva", positive=True) for side in _SIDES]
        arms = _star_arms(net, unit, step, ratings)
        for place, side in enumerate(_SIDES):
            outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
            ratio = _ratio(net, unit, side, step)
            ratios = {outer: 1, inner: 1 / ratio} if unit.flag("tap_at_star_point") else {outer: ratio, inner: 1}
            rated_kv = {"hv": unit.number("vn_hv_kv", positive=True), "lv": unit.number(f"vn_{side}_kv", positive=True)}
            cells = _windings(rated_kv, ratios, unit.number(f"shift_{side}_degree", 0))
            cells |= switches.of_winding(unit, side, state)
            cells |= {f"{outer}_bus": buses[place], f"{inner}_bus": star, "rating_kva": ratings[place]}
            cells["max_loading_percent"] = 100 * allowed_share(unit)
            if side == "hv":
                cells |= {"iron_kw": unit.number("pfe_kw", 0), "i0_percent": abs(unit.number("i0_percent", 0))}
            builder.add_transformer(unit.origin, f"{unit.name} {side}", arms[place] * ratings[place], **cells)


def _star_arms(net: Net, unit: Row, step: Row | None, ratings_kva: list[float]) -> list[complex]:
    """The impedances of the star equivalent, in percent per kVA.

    pandapower gives each short-circuit voltage from one winding to the next, on the smaller of their ratings.
    """
    pairs = [
        _impedance_percent(step or unit, f"_{side}") / min(ratings_kva[place], ratings_kva[(place + 1) % 3])
        for place, side in enumerate(_SIDES)
    ]
    arms = [sum(pairs) / 2 - pairs[(place + 1) % 3] for place in range(3)]
    if min(arm.real for arm in arms) < 0:
        sentence = (
            "A negative resistance in the star of {} was shared among the other arms, so results differ a little."
        )
        net.builder.leave_out("three-winding transformer", unit.name, sentence)
        moved = min(0, arms[1].real, arms[2].real)  # keeps the resistance from the high side to each of the others
        arms = [arms[0] + moved, arms[1] - moved, arms[2] - moved]
    return [complex(max(arm.real, 0), arm.imag) for arm in arms]


def _impedance_percent(row: Row, infix: str) -> complex:
    vk, vkr = row.number(f"vk{infix}_percent"), row.number(f"vkr{infix}_percent", 0)
    if abs(vkr) > abs(vk):
        row.reject(f"vkr{infix}_percent", "It is above the whole of which it is a part.", "Swap or correct the two.")
    return complex(vkr, math.copysign(math.sqrt(abs(vk**2 - vkr**2)), vk))


def _windings(rated_kv: dict[str, float], ratios: dict[str, complex], shift_deg: float) -> dict[str, Any]:
    """The rated voltages, tap and shift.

    The schema has one tap, so a second is folded into its side's rated voltage.
    """
    side, other = ("lv", "hv") if ratios["hv"] == 1 and ratios["lv"] != 1 else ("hv", "lv")
    shift_deg += math.degrees(cmath.phase(ratios["hv"] / ratios["lv"]))
    return {
        f"{side}_kv": rated_kv[side],
        f"{other}_kv": rated_kv[other] * abs(ratios[other]),
        "tap_side": side,
        "tap_percent": round(100 * abs(ratios[side]) - 100, 12),
        "shift_deg": math.fmod(shift_deg, 360),
    }


def _steps(net: Net) -> Steps:
    return {(row.optional("id_characteristic"), row.optional("step")): row for row in net["trafo_characteristic_table"]}


def _step(net: Net, unit: Row, steps: Steps) -> Row | None:
    """The row that gives ratio and impedance at the present tap, for a transformer that has such a table."""
    if unit.flag("tap_dependent_impedance"):
        problem = "The impedance of {} varies with the tap, by a curve that is not read."
        net.builder.ask("transformer", unit.name, problem, "Take the impedance at the neutral tap.")
    if not unit.flag("tap_dependency_table"):
        return None
    step = steps.get((unit.optional("id_characteristic_table"), unit.optional("tap_pos")))
    if step is None:
        unit.reject("tap_pos", "net.trafo_characteristic_table has no row for this tap.", "Add one.")
    return step


def _ratio(net: Net, unit: Row, side: str, step: Row | None) -> complex:
    """The complex factor by which this side's tap changers multiply its winding's voltage."""
    ratio = 1 + 0j
    for tap in (tap for tap in ("tap", "tap2") if unit.text(f"{tap}_side") == side):
        position, neutral = unit.optional(f"{tap}_pos"), unit.optional(f"{tap}_neutral")
        steps = 0 if position is None or neutral is None else position - neutral
        rise = steps * unit.number(f"{tap}_step_percent", 0) / 100
        angle = math.radians(unit.number(f"{tap}_step_degree", 0))
        kind = "Ideal" if unit.flag(f"{tap}_phase_shifter") else "Ratio"
        if f"{tap}_changer_type" in unit.cells or (tap == "tap2" and "tap_changer_type" in unit.cells):
            kind = unit.text(f"{tap}_changer_type")
        if step and tap == "tap":
            ratio *= cmath.rect(step.number("voltage_ratio"), math.radians(step.number("angle_deg", 0)))
        elif kind == "Ideal":
            ratio *= cmath.rect(1, steps * angle if angle else 2 * math.asin(max(-1, min(rise / 2, 1))))
        elif kind in ("Ratio", "Symmetrical"):
            ratio *= 1 + cmath.rect(rise, angle)
        elif rise:
            sentence = f"The tap of {{}} has no effect, as in pandapower, because {tap}_changer_type is not set."
            net.builder.leave_out("transformer", unit.name, sentence)
    if not 0.5 <= abs(ratio) <= 1.5:
        unit.reject("tap_pos", "The tap changes the voltage by more than half.", "Correct it, or its step.")
        return 1
    return ratio
