"""The transformers of Vision's Excel export."""

from __future__ import annotations

import math
import re

from distcore.io.elements import Row
from distcore.io.pandapower_json.controllers import regulate
from distcore.io.pandapower_json.document import Net

_DEGREES_PER_HOUR = 30
_LEAST_UK = 0.001


def add_two_windings(net: Net, row: Row, buses: list[object]) -> Row:
    kv, mva = [row.number(f"unom{number}", positive=True) for number in "12"], row.number("snom", positive=True)
    sides = ["hv", "lv"] if kv[0] >= kv[1] else ["lv", "hv"]
    vkr = _at_tap(row, "pk") / mva
    if re.search("quadrat|dwars", row.text("sort"), re.IGNORECASE):
        net.builder.ask("transformer", row.name, "The tap of {} turns the phase.", "Take it as changing the ratio.")
    unit = net.add(
        "trafo",
        row,
        **{f"{side}_bus": bus for side, bus in zip(sides, buses, strict=True)},
        **{f"vn_{side}_kv": own for side, own in zip(sides, kv, strict=True)},
        sn_mva=mva,
        vk_percent=100 * max(_at_tap(row, "uk"), vkr, _LEAST_UK),
        vkr_percent=100 * vkr,
        pfe_kw=1e3 * row.number("po", 0),
        i0_percent=100 * row.number("io", 0) * math.sqrt(3) * kv[1] / mva,
        shift_degree=_lags_deg(net, row)[1] * (1 if sides[0] == "hv" else -1),
        max_loading_percent=100 * row.number("snom'", 0) / mva,
        **_tap(row, "tap", "", sides, kv),
    )
    _add_control(net, row, unit, sides)
    return unit


def add_three_windings(net: Net, row: Row, buses: list[object]) -> Row:
    kv, mva = ([row.number(f"{name}{number}", positive=True) for number in "123"] for name in ("unom", "snom"))
    order, lags = sorted(range(3), key=lambda place: -kv[place]), _lags_deg(net, row)
    sides = [("hv", "mv", "lv")[order.index(place)] for place in range(3)]
    cells: dict[str, object] = {}
    for rank, place in enumerate(order):
        side, other = sides[place], order[(rank + 1) % 3]
        pair, smaller_mva = "".join(sorted(f"{place + 1}{other + 1}")), min(mva[place], mva[other])
        tested_mva = max(row.number(f"sat{pair}", 0), 0) or smaller_mva  # the power at which uk and Pk were measured
        vkr = row.number(f"pk{pair}") / max(tested_mva, 1e-9)
        percent = 100 * smaller_mva / tested_mva
        cells |= {
            f"vk_{side}_percent": percent * max(row.number(f"uk{pair}"), vkr),
            f"vkr_{side}_percent": percent * vkr,
        }
        cells |= {f"{side}_bus": buses[place], f"vn_{side}_kv": kv[place], f"sn_{side}_mva": mva[place]}
        cells[f"shift_{side}_degree"] = lags[place] - lags[order[0]]
    if any(row.number(f"snom{place + 1}'", 0) not in (0, mva[place]) for place in range(3)):
        net.builder.ask(
            "transformer", row.name, "The windings of {} have ratings of their own.", "Take the nameplate's."
        )
    cells |= {"pfe_kw": 1e3 * row.number("po", 0)}
    cells |= {"i0_percent": 100 * row.number("io", 0) * math.sqrt(3) * kv[order[2]] / mva[order[0]]}
    unit = net.add("trafo3w", row, **cells, **_tap(row, "tap", " a", sides, kv), **_tap(row, "tap2", " c", sides, kv))
    _add_control(net, row, unit, sides)
    return unit


def _lags_deg(net: Net, row: Row) -> list[float]:
    """The lag of each winding behind the first, from a vector group such as Dyn5yn7."""
    if any(row.cell(f"phase shift{pair}") for pair in ("", "12", "13")):
        net.builder.ask(
            "transformer", row.name, "A phase shift beside the vector group is given for {}.", "Leave it out."
        )
    hours = re.findall("[0-9]{1,2}", row.text("connection") or row.text("clock number"))
    return [0, *(_DEGREES_PER_HOUR * int(hour) for hour in hours), 0, 0]


def _side(row: Row, column: str, count: int) -> int:
    """The place of the winding that a column names by its number."""
    if (number := row.number(column)) not in range(1, count + 1):
        row.reject(column, f"There is no winding {number:g}.", f"Enter 1 to {count}.")
        return 0
    return int(number) - 1


def _tap(row: Row, tap: str, suffix: str, sides: list[str], kv: list[float]) -> dict[str, object]:
    """A tap in pandapower's columns. Tap min gives the lowest voltage, even where it is the highest number."""
    if not (size_kv := row.number(f"tap size{suffix}", 0)):
        return {}
    place = _side(row, f"tap side{suffix}", len(sides))
    position, lowest, neutral, highest = (row.number(f"tap{part}{suffix}") for part in ("", " min", " nom", " max"))
    step_percent = 100 * size_kv / kv[place] * (1 if highest >= lowest else -1)
    values = {"side": sides[place], "pos": position, "neutral": neutral, "min": lowest, "max": highest}
    return {f"{tap}_{name}": value for name, value in (values | {"step_percent": step_percent}).items()}


def _at_tap(row: Row, name: str) -> float:
    """uk or Pk. A special transformer gives each for its lowest, nominal and highest tap."""
    if f"{name}nom" not in row.cells:
        return row.number(name)
    nominal, neutral = row.number(f"{name}nom"), row.number("tap nom", 0)
    for end in ("min", "max"):
        reach = row.number(f"tap {end}", neutral) - neutral
        if reach and (share := (row.number("tap", neutral) - neutral) / reach) > 0:
            return nominal + share * (row.number(f"{name}{end}", nominal) - nominal)
    return nominal


def _add_control(net: Net, row: Row, unit: Row, sides: list[str]) -> None:
    if not row.cell("control"):
        return
    side = sides[_side(row, "measuring side", len(sides))]
    bus = net["bus"].rows.get(unit.cell(f"{side}_bus"))
    kv = bus.number("vn_kv", positive=True) if bus else 1
    v_set_pu = row.number("uset") / kv
    if not 0.5 <= v_set_pu <= 1.5:
        problem = "Uset of {} does not fit the voltage on its measuring side."
        net.builder.ask("transformer", row.name, problem, "Keep the tap where it stands.")
        return
    regulate(net, unit, side, v_set_pu, row.number("uband", 0) / kv or None)
    if "v_set_pu" in unit.extra and any(map(row.cell, ("rc", "xc", "umin", "umax"))):
        problem = "The setpoint of {} depends on its load, which is not modelled."
        net.builder.ask("transformer", row.name, problem, "Hold Uset at every load.")
