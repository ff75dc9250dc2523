"""What the folders of eDisGo and ding0 add to PyPSA's: the station, the switches, and powers that are only ratings."""

from __future__ import annotations

import math

from distcore.io.elements import ElementTable, Row
from distcore.io.pandapower_json.document import Net
from distcore.io.pandapower_json.profiles import follow_powers
from distcore.io.tools.sheets import Sheets
from distcore.io.upload import Source

COLUMNS = "type_info|kind|peak_load|[ml]v_grid_id|in_building"
# eDisGo's default configuration
_POWER_FACTORS = {"mv": 0.9, "lv": 0.95}
_AT_UNITY = ("charging_point", "heat_pump")


def open_points(sheets: Sheets) -> dict[str, Row]:
    """The switches, by their `bus_open`. A line ends at that spare bus while its switch is open."""
    return {switch.text("bus_open"): switch for switch in sheets.table(sheets.find("switches"), "switch", key=0)}


def complete(
    sheets: Sheets, net: Net, tables: dict[str, ElementTable], units: dict[Row, Row], everything: list[Source]
) -> None:
    """Add the supply and the powers. `everything` has the sheets of the other folders too."""
    _add_station(net, sheets.table(sheets.find("transformers_hvmv"), key=0), tables["buses"])
    topology = sheets.sources
    sheets.sources = [source for source in everything if "timeseries/" in source.name]
    for name in ("loads", "generators", "storage_units"):
        sign = -1 if name == "storage_units" else 1
        ids = list(map(str, tables[name].rows))
        active, reactive = (sheets.series(sheets.find(f"{name}_{kind}_power"), ids) for kind in ("active", "reactive"))
        for row in tables[name]:
            unit, powers = units[row], active.values(row.name)
            if customers := row.optional("number_households"):
                unit.extra["customers"] = customers
            if powers is not None:
                follow_powers(net, unit, "p_mw", sign * powers, active.times, False)
                if (powers := reactive.values(row.name)) is not None:
                    follow_powers(net, unit, "q_mvar", sign * powers, reactive.times, False)
            elif name == "loads":
                _set_peak_demand(net, row, unit, tables["buses"])
            elif row.text("control") != "Slack":
                sentence = "Without a time series, the output of {} is 0, as in eDisGo's load case. The rating is kept."
                net.builder.leave_out("unit", row.name, sentence)
    if len(topology) < len(everything):  # the other folders hold results, and data from which eDisGo makes the series
        sheets.used.update(source for source in everything if source not in topology and "/" in source.name)
    sheets.sources = topology


def _add_station(net: Net, transformers: ElementTable, buses: ElementTable) -> None:
    """eDisGo holds the voltage at the station's low side, so its transformers only limit the power."""
    ratings_mva: dict[Row, float] = {}
    for unit in transformers:
        ends = [buses.rows[unit.text(end)] for end in ("bus1", "bus0") if unit.text(end) in buses.rows]
        if bus := min(ends, key=lambda bus: bus.number("v_nom"), default=None) or unit.refers_to("bus1", buses):
            ratings_mva[bus] = ratings_mva.get(bus, 0) + (unit.optional("s_nom") or 0)
    for bus, mva in ratings_mva.items():
        net.add("ext_grid", bus, bus=net.index_of(bus), vm_pu=bus.number("v_mag_pu_set", 1), max_p_mw=mva)


def _set_peak_demand(net: Net, row: Row, unit: Row, buses: ElementTable) -> None:
    unit.cells["p_mw"] = mw = row.number("peak_load" if "peak_load" in row.cells else "p_set")
    if "q_set" not in row.cells and row.text("type") not in _AT_UNITY and (bus := buses.rows.get(row.text("bus"))):
        unit.cells["q_mvar"] = mw * math.tan(math.acos(_POWER_FACTORS["mv" if bus.number("v_nom") > 1 else "lv"]))
        proposal = "Take eDisGo's default power factors, {mv} at medium and {lv} at low voltage.".format(
            **_POWER_FACTORS
        )
        net.builder.ask("load", row.name, "The files give no reactive power for {}.", proposal)
