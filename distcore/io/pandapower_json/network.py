"""Converts a pandapower network to a case: the buses and their coordinates, and notes on what is not read."""

from __future__ import annotations

import math
import statistics

from distcore.case.model import Case
from distcore.case.size_limits import require_bus_count
from distcore.errors import InputError
from distcore.io.case_builder import CaseBuilder, clean_name
from distcore.io.elements import Key, Row
from distcore.io.options import ImportOptions
from distcore.io.pandapower_json.branches import add_impedances, add_lines
from distcore.io.pandapower_json.controllers import apply_controllers
from distcore.io.pandapower_json.document import Net, parsed, read_fields
from distcore.io.pandapower_json.injections import add_demand, add_generators, add_shunts, add_supply
from distcore.io.pandapower_json.profiles import follow_profiles
from distcore.io.pandapower_json.switches import Switches
from distcore.io.pandapower_json.transformers import add_three_winding, add_two_winding
from distcore.words import listed

Places = dict[Key, tuple[float, float]]
_KM_PER_DEGREE = 111.2
# Elements that carry power and cannot be modelled. Leaving one out would change the flows, so it is an error.
UNSUPPORTED = ("dcline", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
COMPENSATORS = ("svc", "ssc")
# The options that would change the result and are not followed, with pandapower's defaults. The rest steer its solver.
_OTHER_RESULTS = {"tdpf": False, "distributed_slack": False, "enforce_p_lims": False, "trafo3w_losses": "hv"}


def read_pandapower(content: bytes, name: str, options: ImportOptions | None = None) -> Case:
    return case_of_net(Net(read_fields(content), CaseBuilder(name, options)))


def case_of_net(net: Net) -> Case:
    builder = net.builder
    builder.raise_issues()
    if isinstance(own_name := net.fields.get("name"), str):
        builder.name = clean_name(own_name) or builder.name
    builder.converted.append("MW became kW, with each element's scaling applied.")
    follow_profiles(net)
    apply_controllers(net)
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
    if geo is None and row is net["bus_geodata"].rows.get(row.index) and row.cell("x") is not None:
        geo = {"coordinates": [row.cell("x"), row.cell("y")]}
    try:
        for _ in range(2):  # a workbook holds the text of the GeoJSON as JSON again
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


def _has_effect(net: Net, option: str) -> bool:
    """Whether the network has anything for this option to act on."""

    def active(*tables: str) -> list[Row]:
        return [row for table in tables for row in net[table] if row.in_service]

    if option == "tdpf":
        return any(line.cell("tdpf") for line in active("line"))
    if option == "distributed_slack":
        sharing = [row for row in active("gen", "sgen", "load", "xward") if row.cell("slack_weight")]
        return len(active("ext_grid")) + len(sharing) > 1
    if option == "enforce_p_lims":
        units = active("gen", "sgen", "load", "storage")
        return any(unit.optional(column) is not None for unit in units for column in ("min_p_mw", "max_p_mw"))
    return any(unit.cell("pfe_kw") or unit.cell("i0_percent") for unit in active("trafo3w"))


def _note_unread_data(net: Net) -> None:
    for table in UNSUPPORTED:
        for row in net[table]:
            if row.in_service:
                remedy = "Put a load and a static generator in its place, or take it out of service."
                row.reject("in_service", "This kind of element cannot be modelled, and power flows through it.", remedy)
            net.builder.leave_out(f"{table} element", row.name, "Left out, being out of service: {}.")
    for row in (row for table in COMPENSATORS for row in net[table] if row.in_service):
        problem = "A static compensator is not modelled, and the file has {}."
        net.builder.ask(f"{row.table.name} element", row.name, problem, "Leave it out, although voltages will differ.")
    for name, default in _OTHER_RESULTS.items():
        if net.option(name, default) != default and _has_effect(net, name):
            net.builder.ask("option", name, "net.user_pf_options sets {}, which is not modelled.", "Leave it out.")
    unread = [f"net.{clean_name(name)[:60]}" for name in net.unread()]
    if any(line.cell("geo") not in (None, "null") for line in net["line"]):
        unread.append("the lines' routes")
    if unread:
        net.builder.ignored.append(f"Not read: {listed(unread, 20)}.")
