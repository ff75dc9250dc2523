"""Converts a pandapower network to a case: the buses and their coordinates, and notes on what is not read."""

from __future__ import annotations

import math
import statistics

from distcore.case.model import Case
from distcore.case.size_limits import require_bus_count
from distcore.errors import InputError
from distcore.io.case_builder import CaseBuilder, clean_name
from distcore.io.pandapower_export import SOLVER_OPTIONS
from distcore.io.pandapower_json.branches import add_impedances, add_lines
from distcore.io.pandapower_json.document import Net, Row, parsed
from distcore.io.pandapower_json.injections import add_demand, add_generators, add_shunts, add_supply
from distcore.io.pandapower_json.switches import Switches
from distcore.io.pandapower_json.transformers import add_three_winding, add_two_winding
from distcore.words import listed

Places = dict[float, tuple[float, float]]
_KM_PER_DEGREE = 111.2
# Elements that carry power and cannot be modelled. Leaving one out would change the flows, so it is an error.
_UNSUPPORTED = ("dcline", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
_COMPENSATORS = ("svc", "ssc")


def read_pandapower(content: bytes, name: str) -> Case:
    builder = CaseBuilder(name)
    net = Net(content, builder)
    if isinstance(own_name := net.fields.get("name"), str):
        builder.name = clean_name(own_name) or name
    builder.converted.append("MW became kW, with each element's scaling applied.")
    _add_buses(net)
    add_supply(net)
    _set_voltage_limits(net)
    switches = Switches(net)
    add_lines(net, switches)
    add_two_winding(net, switches)
    add_three_winding(net, switches)
    add_impedances(net, switches)
    switches.add_couplers()
    add_demand(net)
    add_shunts(net)
    add_generators(net)
    _note_unread_data(net)
    return builder.build()


def _add_buses(net: Net) -> None:
    require_bus_count(len(net["bus"].rows))
    places = _places(net)
    axes = ("lon", "lat") if _are_lon_lat(net, places) else ("x", "y")
    if places:
        read_as = "longitude and latitude, as they fit" if axes[0] == "lon" else "a plan; as degrees they do not fit"
        net.builder.converted.append(f"The coordinates were read as {read_as} the lines' lengths.")
    for bus in net["bus"]:
        if bus.in_service:
            place = dict(zip(axes, places.get(bus.index, ()), strict=False))
            kv = bus.number("vn_kv", positive=True)
            net.bus_ids[bus.index] = net.builder.add("buses", bus.origin, bus.name, kv=kv, **place)
        else:
            net.builder.leave_out("bus", bus.name, "Left out, being out of service: {}.")


def _places(net: Net) -> Places:
    """Coordinates by bus index. pandapower 2 has a table of them, and version 3 a column of GeoJSON."""
    return {row.index: place for row in (*net["bus_geodata"], *net["bus"]) if (place := _place(net, row))}


def _place(net: Net, row: Row) -> tuple[float, float] | None:
    geo = row.cell("geo")
    if geo is None and row.table.name == "bus_geodata" and row.cell("x") is not None:
        geo = {"coordinates": [row.cell("x"), row.cell("y")]}
    try:
        geo = parsed(geo) if isinstance(geo, str) else geo
    except InputError:
        geo = "unreadable"
    match geo:
        case None:
            return None
        case {"coordinates": [float(x), float(y), *_]} | {"coordinates": [[float(x), float(y), *_], *_]}:
            if abs(x) < 1e12 and abs(y) < 1e12:
                return x, y
    net.builder.leave_out("bus", row.name, "The coordinates of {} are not readable, and were left out.")
    return None


def _are_lon_lat(net: Net, places: Places) -> bool:
    """Guess whether the coordinates are degrees: then the distances between buses fit the line lengths."""
    if not all(abs(x) <= 180 and abs(y) <= 90 for x, y in places.values()):
        return False
    if all(round(value, 1) == value for place in places.values() for value in place):
        return False
    ratios = []
    for line in net["line"]:
        start, end = (places.get(line.number(column)) for column in ("from_bus", "to_bus"))
        if start and end and start != end and (km := line.number("length_km")) > 0:
            east = (end[0] - start[0]) * math.cos(math.radians(start[1]))
            ratios.append(_KM_PER_DEGREE * math.hypot(east, end[1] - start[1]) / km)
    return bool(ratios) and 0.01 < statistics.median(ratios) < 3


def _set_voltage_limits(net: Net) -> None:
    limits = {}
    for index, name in net.bus_ids.items():
        low, high = (net["bus"].rows[index].optional(column) for column in ("min_vm_pu", "max_vm_pu"))
        limits[name] = (low or math.nan, high or math.nan)
    net.builder.set_voltage_limits(limits)


def _note_unread_data(net: Net) -> None:
    for table in _UNSUPPORTED:
        for row in net[table]:
            if row.in_service:
                remedy = "Put a load and a static generator in its place, or take it out of service."
                row.reject("in_service", "This kind of element cannot be modelled, and power flows through it.", remedy)
            net.builder.leave_out(f"{table} element", row.name, "Left out, being out of service: {}.")
    for table in _COMPENSATORS:
        for row in net[table]:
            net.builder.leave_out(f"{table} element", row.name, "Not modelled, so voltages may differ: {}.")
    unread = [f"net.{clean_name(name)[:60]}" for name in net.unread()]
    if any(line.cell("geo") for line in net["line"]):
        unread.append("the lines' routes")
    if isinstance(options := net.fields.get("user_pf_options"), dict) and options.keys() - SOLVER_OPTIONS.keys():
        unread.append("net.user_pf_options")
    if unread:
        net.builder.ignored.append(f"Not read: {listed(unread, 20)}.")
