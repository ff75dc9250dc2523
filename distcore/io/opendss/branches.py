"""The cells of the balanced line or transformer that stands for a group of elements between two buses."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from statistics import fmean

import numpy as np

from distcore.io.opendss.levels import PHASES, fits, numbers, winding_kv
from distcore.opendss.language import is_yes
from distcore.opendss.model import Element, Model
from distcore.opendss.stored import Cells
from distcore.opendss.survey import Part

_METRES = {"mi": 1609.344, "kf": 304.8, "km": 1000, "m": 1, "me": 1, "ft": 0.3048, "in": 0.0254, "cm": 0.01, "mm": 1e-3}
# The properties that name where a line's conductors are described, with the class of what they name.
_TAKES_FROM = {"linecode": "linecode", "geometry": "linegeometry", "wire": "wiredata", "wires": "wiredata"}
_TAKES_FROM |= {"cncable": "cndata", "cncables": "cndata", "tscable": "tsdata", "tscables": "tsdata"}
Group = list[tuple[Element, Part]]


def phase_text(nodes: Iterable[int]) -> str:
    return "".join(PHASES[node] for node in sorted(PHASES.keys() & nodes))


def phase_conductors(part: Part) -> list[int]:
    """The conductors of a line that are on a phase at both ends. The others are neutrals."""
    return [place for place, nodes in enumerate(zip(*part.nodes, strict=True)) if PHASES.keys() >= set(nodes)]


def line_cells(model: Model, group: Group) -> Cells:
    """Per phase, with equal currents in its phases. `branches_of` allows for a line that has fewer than three."""
    ohm, siemens, nodes = 0j, 0.0, []
    for _, part in group:
        places, width = np.array(phase_conductors(part)), len(part.nodes[0])
        series = -part.admittance[np.ix_(places, places + width)]
        own = [part.nodes[0][place] for place in places]
        current = np.exp(-2j * np.pi / 3 * np.array(own))
        ohm += current.conj() @ _inverse(series) @ current
        siemens += 2 * (current.conj() @ (part.admittance[np.ix_(places, places)] - series) @ current).imag
        nodes += own
    ohm /= len(nodes)
    element, part = group[0]
    cells: Cells = {"r_ohm": max(ohm.real, 0), "x_ohm": ohm.imag, "b_us": max(round(siemens / len(nodes) * 1e6, 4), 0)}
    stated = [float(own.values["normamps"]) for each, own in group if _states(model, each, "normamps")]
    if amperes := min((each for each in stated if each > 0), default=0):
        cells["max_a"] = amperes
    if element.kind == "line":
        length = abs(float(part.values["length"]))
        code = model.by_label.get(f"linecode.{element.get('linecode')}", element)
        if metres := _METRES.get((element.get("units") or code.get("units"))[:2]):
            cells["length_km"] = length * metres / 1000
        if _states(model, element, "faultrate"):
            rate, permanent, repair_h = (float(part.values[name]) for name in ("faultrate", "pctperm", "repair"))
            cells |= {"failures_per_year": rate * length * permanent / 100, "repair_h": repair_h}
    return cells | {"phases": phase_text(nodes)}


def _inverse(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


def _states(model: Model, element: Element, name: str) -> bool:
    """Whether the script gives this property to the element or to its conductors. The engine's default is no data."""
    return bool(element.get(name)) or any(
        _states(model, other, name)
        for reference, value in element.properties
        if reference in _TAKES_FROM and (other := model.by_label.get(f"{_TAKES_FROM[reference]}.{value.split()[0]}"))
    )


def transformer_cells(group: Group, far_bus: str, kv: Mapping[str, float], controls: list[Element]) -> Cells:
    """For the units of a bank, from the bus of their first winding to `far_bus`. The tap is the mean of theirs."""
    parts = [part for _, part in group]
    first, values = parts[0], parts[0].values
    far = first.buses.index(far_bus)
    near_bus, rated = first.buses[0], winding_kv(first)
    scale = 1 if fits(rated[0], kv[near_bus]) else kv[near_bus] / rated[0]
    kva = sum(numbers(part.values["kvas"])[0] for part in parts)
    resistances = numbers(values["%rs"])
    r_percent = (resistances[0] + resistances[far] / first.buses.count(far_bus)) / scale**2
    x_percent = float(values.get("xhl") or values["xhx"]) if far == 1 else float(values["xht"])
    near_tap, far_tap = (fmean(numbers(part.values["taps"])[winding] for part in parts) for winding in (0, far))
    is_down = rated[0] >= 0.98 * rated[far]
    if controls and abs(rated[0] / rated[far] - 1) < 0.02:  # the side that a regulator watches is its output
        is_down = any(control.get("winding", "1") != "1" for control in controls)
    kvas = numbers(values["kvas"])
    own_share = kvas[far] / kvas[0] if len(set(first.buses)) > 2 else 1  # of a winding that has a row to itself
    near_side, far_side = ("hv", "lv") if is_down else ("lv", "hv")
    is_near_tapped = far_tap == 1 and near_tap != 1
    cells: Cells = {
        f"{near_side}_bus": near_bus,
        f"{far_side}_bus": far_bus,
        f"{near_side}_kv": rated[0] * scale * (1 if is_near_tapped else near_tap),
        f"{far_side}_kv": rated[far] * scale,
        "tap_side": near_side if is_near_tapped else far_side,
        "tap_percent": 100 * ((near_tap if is_near_tapped else far_tap) - 1),
        "rating_kva": kva,
        "vk_percent": max(math.hypot(r_percent, x_percent / scale**2), 1e-6),
        "vkr_percent": r_percent,
        "iron_kw": kva * float(values["%noloadloss"]) / 100 * (far == 1),
        "i0_percent": math.hypot(float(values["%noloadloss"]), float(values["%imag"])) * (far == 1),
        "max_loading_percent": own_share * (100 * float(values["normhkva"]) / kvas[0] or 100),
        "phases": phase_text(node for part in parts for node in part.nodes[0]),
    }
    is_delta = [word.startswith("d") for word in values["conns"].lower().strip("[] ").replace(",", " ").split()]
    if first.phase_count == 3 and is_delta[0] != is_delta[far]:
        cells["shift_deg"] = -30.0 if values["leadlag"].lower() in ("lead", "euro") else 30.0
    if controls and all(is_yes(control.get("reversible")) for control in controls):
        cells["bidirectional"] = "yes"
    return cells
