"""PyPSA's CSV folders and workbooks. `edisgo` adds what the folders of eDisGo and ding0 hold differently."""

from __future__ import annotations

import math
import re

from networkx.utils import UnionFind

from distcore.case.model import Case
from distcore.io.elements import ElementTable, Row
from distcore.io.imported_profiles import Series
from distcore.io.pandapower_json.document import Net
from distcore.io.pandapower_json.network import case_of_net
from distcore.io.pandapower_json.profiles import follow_powers
from distcore.io.tools import edisgo
from distcore.io.tools.sheets import Sheets, has_own_columns, headers_of, title_of
from distcore.io.tools.standard_types import standard_types
from distcore.words import quoted

_HERTZ = 50  # only to pass a susceptance on as a capacitance
# What serves only PyPSA's optimisation, and what it has calculated
_ANY_TABLE = (
    "column 1|name|type|carrier|active|build_year|lifetime|sub_network|location|unit|country|.*_cost(_.*)?|"
    "discount_rate|[spe]_nom_.*|[rxgb]_pu(_eff)?|v_ang_m..|terrain_factor|weight|[pq][01]?|mu_.*|e_sum_m..|committable|ramp_limit.*|"
    "(min_)?(up|down)_time.*|efficiency.*|p_m.._pu|p_init|maint.*"
)
_UNIT = "bus|control|sign|[pq]_set|p_nom"
_BRANCH = "bus[01]|[rxgb]|s_nom|s_max_pu|num_parallel|v_nom"
_COLUMNS = {
    "buses": "v_nom|x|y|v_mag_pu_(set|min|max)|control|generator",
    "lines": f"{_BRANCH}|length",
    "transformers": f"{_BRANCH}|model|tap_(ratio|side|position)|phase_shift(_m..)?",
    "loads": _UNIT,
    "generators": _UNIT,
    "storage_units": f"{_UNIT}|max_hours|.*state_of_charge.*|standing_loss|inflow|p_(dispatch|store)_set",
    "stores": f"{_UNIT}|e_.*|standing_loss",
    "shunt_impedances": "bus|g|b|sign|v_nom",
}
_UNITS = ("loads", "generators", "storage_units", "stores")
_TAKEN_AS_FIXED = (
    ("buses", "v_mag_pu_set"),
    ("lines", "s_max_pu"),
    ("transformers", "s_max_pu"),
    ("transformers", "phase_shift"),
)


def read_pypsa(sheets: Sheets) -> Case | None:
    found = [source for source in sheets.sources if title_of(source) == "buses" and "v_nom" in headers_of(source)]
    if not found:
        return None
    everything = sheets.sources
    if inner := [source for source in found if source.name.endswith("topology/buses.csv")]:
        sheets.keep_to_folder_of(inner[0])
    if not {"bus0", "bus1"} <= set(headers_of(sheets.find("lines", "transformers"))):
        return None
    is_edisgo = bool(sheets.find("transformers_hvmv")) or "peak_load" in headers_of(sheets.find("loads"))
    known = {name: f"{_ANY_TABLE}|{own}" + f"|{edisgo.COLUMNS}" * is_edisgo for name, own in _COLUMNS.items()}
    is_export = is_edisgo or "pypsa_version" in headers_of(sheets.find("network"))
    if not is_export and any(has_own_columns(sheets.find(name), name, known[name]) for name in ("buses", "lines")):
        return None
    tables = {name: _table(sheets, name) for name in _COLUMNS}
    if not is_export:  # in an export, another column is the user's own and has no effect in PyPSA either
        for name, table in tables.items():
            sheets.question_columns(table, known[name])
    network = _Network(sheets, tables, edisgo.open_points(sheets) if is_edisgo else {})
    if is_edisgo:
        edisgo.complete(sheets, network.net, tables, network.units, everything)
    else:
        network.follow_series()
    network.add_supply()
    for link in (link for link in _table(sheets, "links") if link.flag("active", True)):
        sheets.builder.ask("link", link.name, "Power that flows through {} is not modelled.", "Leave it out.")
    if len(_table(sheets, "investment_periods").rows) > 1:
        problem = "Equipment comes and goes with the periods in {}."
        sheets.builder.ask("table", "investment_periods", problem, "Take all of it as built.")
    sheets.pass_over("network|meta|crs|carriers|snapshots|sub_networks.*|global_constraints|shapes|grids")
    sheets.pass_over(f"({'|'.join([*_COLUMNS, 'links'])})_({_ANY_TABLE}|v_mag_pu|v_ang|marginal_.*|st.*|e|spill|p_.*)")
    for name in [name for name in sheets.upload.networks if re.search(r"(^|/)(meta|crs|configs)\.json$", name)]:
        del sheets.upload.networks[name]
    return case_of_net(network.net)


def _table(sheets: Sheets, title: str) -> ElementTable:
    source = sheets.find(title)
    return sheets.table(source, "bus" if title == "buses" else title, key="name" if "name" in headers_of(source) else 0)


class _Network:
    def __init__(self, sheets: Sheets, tables: dict[str, ElementTable], open_points: dict[str, Row]) -> None:
        self._sheets, self._tables, self._open_points = sheets, tables, open_points
        self.net = net = Net({}, sheets.builder)
        self.units: dict[Row, Row] = {}  # pandapower's element for each load, generator and store
        ends = {row.text(end) for name in ("lines", "transformers") for row in tables[name] for end in ("bus0", "bus1")}
        for bus in (bus for bus in tables["buses"] if bus.index not in open_points):
            if bus.text("carrier") == "DC" and bus.index in ends:
                bus.reject("carrier", "A DC network cannot be modelled.", "Take it out.")
            x, y = bus.number("x", 0), bus.number("y", 0)
            net.add(
                "bus",
                bus,
                vn_kv=bus.number("v_nom", 1, positive=True),
                in_service=bus.text("carrier") in ("", "AC") or bus.index in ends,
                geo={"coordinates": [x, y]} if x or y else None,
                min_vm_pu=bus.optional("v_mag_pu_min"),
                max_vm_pu=bus.optional("v_mag_pu_max"),
            )
        for name, add in (("line", self._add_line), ("transformer", self._add_transformer)):
            own = _table(sheets, f"{name}_types")
            for row in tables[f"{name}s"]:
                add(row, self._type(row, name, own))
        for row in tables["shunt_impedances"]:
            mva = -row.number("sign", -1) * complex(row.number("g", 0), -row.number("b", 0)) * self._kv(row, "bus") ** 2
            net.add("shunt", row, **self._connection(row), p_mw=mva.real, q_mvar=mva.imag)
        for row in (row for name in _UNITS for row in tables[name]):
            self.units[row] = self._add_unit(row)

    def _bus_row(self, row: Row, column: str) -> Row | None:
        if switch := self._open_points.get(row.text(column)):
            row, column = switch, "bus_closed"
        return row.refers_to(column, self._tables["buses"])

    def _bus(self, row: Row, column: str) -> object:
        return self.net.index_of(self._bus_row(row, column))

    def _kv(self, row: Row, column: str) -> float:
        return bus.number("v_nom", 1, positive=True) if (bus := self._bus_row(row, column)) else 1

    def _connection(self, row: Row) -> dict[str, object]:
        return {"bus": self._bus(row, "bus"), "in_service": row.flag("active", True)}

    def _type(self, row: Row, kind: str, own: ElementTable) -> Row | None:
        """The type that overrides a branch's own values. eDisGo and ding0 have such names only as remarks."""
        if not (name := row.text("type")) or "type_info" in row.table.headers:
            return None
        if name not in own.rows and name in standard_types(f"pypsa {kind}"):
            own.add(name, standard_types(f"pypsa {kind}")[name], row.origin)
        if name not in own.rows:
            row.reject("type", f"{quoted(name)} is not a standard type of PyPSA.", f"Add it to {kind}_types.")
        return own.rows.get(name)

    def _add_line(self, row: Row, kind: Row | None) -> None:
        km, ka = row.number("length", 0), row.number("s_nom", 0) / (math.sqrt(3) * self._kv(row, "bus0"))
        # An export leaves out a column of zeros, but never a single cell.
        z_ohm = complex(*(row.number(part, None if part in row.table.headers and not kind else 0) for part in "rx"))
        c_nf = 1e9 * row.number("b", 0) / (2 * math.pi * _HERTZ)
        if kind:
            count = row.number("num_parallel", 1, positive=True)
            z_ohm = complex(kind.number("r_per_length"), kind.number("x_per_length")) * km / count
            c_nf = kind.number("c_per_length", 0) * km * count * kind.number("f_nom", _HERTZ) / _HERTZ
            ka = ka or count * kind.number("i_nom", 0)
        cells = self._branch_cells(row) | {"max_i_ka": ka, "g_us_per_km": 1e6 * row.number("g", 0) / (km or 1)}
        ends = {"from_bus": self._bus(row, "bus0"), "to_bus": self._bus(row, "bus1")}
        line = self.net.add_line(row, z_ohm, c_nf, km, **ends, **cells)
        for end in (end for end in ("bus0", "bus1") if row.text(end) in self._open_points):
            switch = self._open_points[row.text(end)]
            self.net.add("switch", switch, bus=self._bus(row, end), element=line.index, et="l", closed=False)

    def _add_transformer(self, row: Row, kind: Row | None) -> None:
        """PyPSA takes the buses' voltages as the rated ones, even for a standard type."""
        if kind:
            mva, count = kind.number("s_nom", positive=True), row.number("num_parallel", 1, positive=True)
            vk, vkr, iron_kw, i0 = (kind.number(column, 0) for column in ("vsc", "vscr", "pfe", "i0"))
            tap_percent = (row.number("tap_position", 0) - kind.number("tap_neutral", 0)) * kind.number("tap_step", 0)
        else:
            mva, count = row.number("s_nom", positive=True), 1
            r, x, g, b = (row.number(column, 0) for column in "rxgb")
            vk, vkr, iron_kw = math.copysign(100 * math.hypot(r, x), x), 100 * r, 1e3 * g * mva
            i0, tap_percent = 100 * math.hypot(g, min(b, 0)), 100 * (row.number("tap_ratio", 1) or 1) - 100
            for end in ("bus0", "bus1") if b > 0 and row.flag("active", True) else ():
                self.net.add("shunt", row, bus=self._bus(row, end), q_mvar=-b * mva / 2)
        hv, lv = sorted(("bus0", "bus1"), key=lambda end: -self._kv(row, end))
        self.net.add(
            "trafo",
            row,
            hv_bus=self._bus(row, hv),
            lv_bus=self._bus(row, lv),
            vn_hv_kv=self._kv(row, hv),
            vn_lv_kv=self._kv(row, lv),
            sn_mva=mva,
            parallel=count,
            vk_percent=vk,
            vkr_percent=vkr,
            pfe_kw=iron_kw,
            i0_percent=i0,
            shift_degree=(kind or row).number("phase_shift", 0) * (1 if hv == "bus0" else -1),
            tap_side="hv" if ("bus1" if (kind or row).flag("tap_side") else "bus0") == hv else "lv",
            tap_pos=1,
            tap_neutral=0,
            tap_step_percent=tap_percent,
            **self._branch_cells(row),
        )

    def _branch_cells(self, row: Row) -> dict[str, object]:
        if row.optional("s_nom_opt") not in (None, 0, row.optional("s_nom")) and row.flag("s_nom_extendable"):
            self.net.builder.leave_out("branch", row.name, "The rating of {} is s_nom, and not the optimised one.")
        return {"in_service": row.flag("active", True), "max_loading_percent": 100 * row.number("s_max_pu", 1)}

    def _add_unit(self, row: Row) -> Row:
        table = {"loads": "load", "generators": "sgen"}.get(row.table.name, "storage")
        powers = {"p_mw": _sign(row) * row.number("p_set", 0), "q_mvar": _sign(row) * row.number("q_set", 0)}
        return self.net.add(table, row, **self._connection(row), **powers, max_p_mw=row.optional("p_nom"))

    def _series(self, table: str, attribute: str) -> Series:
        """Since PyPSA 0.28 a series has row numbers, and its times are in snapshots."""
        series = self._sheets.series(self._sheets.find(f"{table}_{attribute}"), map(str, self._tables[table].rows))
        if len(series.times) < 2 or series.times != [str(step) for step in range(len(series.times))]:
            return series
        snapshots = list(self._sheets.table(self._sheets.find("snapshots")))
        if len(snapshots) != len(series.times):
            return series
        if len(hours := {row.optional("generators") for row in snapshots}) == 1 and hours != {1}:
            self.net.builder.profiles.step_h = hours.pop()
        return series._replace(times=[row.text("snapshot") or row.text("timestep") or row.index for row in snapshots])

    def follow_series(self) -> None:
        builder = self.net.builder
        for name in _UNITS:
            active, reactive, available = (self._series(name, part) for part in ("p_set", "q_set", "p_max_pu"))
            for row in self._tables[name]:
                given = [("p_mw", active, _sign(row)), ("q_mvar", reactive, _sign(row))]
                is_open = name == "generators" and not row.cell("p_set") and active.values(row.name) is None
                if is_open and available.values(row.name) is not None and row.text("control") != "Slack":
                    problem = "The output of {} is left to PyPSA's optimisation."
                    builder.ask("generator", row.name, problem, "Take all that is available: p_nom times p_max_pu.")
                    given[0] = ("p_mw", available, row.number("p_nom", 0))
                for column, series, factor in given:
                    if (values := series.values(row.name)) is not None:
                        follow_powers(self.net, self.units[row], column, factor * values, series.times, False)
        for name, attribute in _TAKEN_AS_FIXED:
            series = self._series(name, attribute)
            for row in self._tables[name]:
                if (values := series.values(row.name)) is None:
                    continue
                if name == "buses":
                    row.cells[attribute] = float(values.mean() if values.std() else values[0])
                if (values != row.number(attribute, float(attribute != "phase_shift"))).any():
                    proposal = "Take its mean." if name == "buses" else "Leave that series out."
                    builder.ask("element", row.name, f"The {attribute} of {{}} varies over time.", proposal)

    def add_supply(self) -> None:
        """As in PyPSA, the first slack of each island supplies it, and any other holds its voltage."""
        net = self.net
        active = (row for row in self._tables["generators"] if row.flag("active", True))
        units = {row: bus for row in active if (bus := self._bus_row(row, "bus"))}
        slacks = self._slacks(units)
        net.builder.raise_issues()
        links = [(row.cell("from_bus"), row.cell("to_bus")) for row in net["line"] if row.in_service]
        links += [(row.cell("hv_bus"), row.cell("lv_bus")) for row in net["trafo"] if row.in_service]
        islands = UnionFind()
        for ends in links:
            islands.union(*ends)
        supplied = {islands[grid.cell("bus")] for grid in net["ext_grid"]}
        for row, bus in slacks.items():
            index = net.index_of(bus)
            if islands[index] not in supplied or (row is bus and bus.name in net.builder.options.source):
                supplied.add(islands[index])
                limit_mw = None if row.flag("p_nom_extendable") else row.optional("p_nom")
                net.add("ext_grid", row, bus=index, vm_pu=bus.number("v_mag_pu_set", 1), max_p_mw=limit_mw)
        held = {grid.cell("bus") for grid in net["ext_grid"]}
        for row, bus in units.items():
            unit = self.units[row]
            holds_voltage = (row in slacks or row.text("control") == "PV") and unit.cell("bus") not in held
            if holds_voltage:
                net.add("gen", row, **unit.cells, vm_pu=bus.number("v_mag_pu_set", 1)).extra = unit.extra
            if holds_voltage or row in slacks:
                del net["sgen"].rows[unit.index]

    def _slacks(self, units: dict[Row, Row]) -> dict[Row, Row]:
        """The generators and buses that are meant to supply the network, each with its bus."""
        builder = self.net.builder
        buses = {bus.name: bus for bus in self._tables["buses"] if bus.index not in self._open_points}
        slacks = {buses[name]: buses[name] for name in builder.named_sources(buses)}
        slacks |= {row: bus for row, bus in units.items() if row.text("control") == "Slack"}
        slacks |= {bus: bus for bus in buses.values() if bus.text("control") == "Slack"}
        if slacks or self.net["ext_grid"].rows or not buses:
            return slacks
        row = next(iter(units or buses.values()))
        problem = (
            f"No generator is marked as the slack. PyPSA would take the first {'one' if units else 'bus'}, at {{}}."
        )
        builder.ask("bus", units.get(row, row).name, problem, "Supply the network there. --source names another bus.")
        return {row: units.get(row, row)}


def _sign(row: Row) -> float:
    """The factor from PyPSA's power to pandapower's, which counts loads and storage as demand."""
    return row.number("sign", -1 if row.table.name == "loads" else 1) * (1 if row.table.name == "generators" else -1)
