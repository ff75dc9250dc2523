"""SimBench's CSV files."""

from __future__ import annotations

import math
from collections import Counter

from distcore.case.model import Case
from distcore.io.elements import ElementTable, Row
from distcore.io.pandapower_json.controllers import regulate
from distcore.io.pandapower_json.document import Net
from distcore.io.pandapower_json.network import case_of_net
from distcore.io.tools.sheets import Sheets, headers_of
from distcore.words import quoted

_HERTZ = 50
_UNIT = "node|type|profile|calc_type|dspf|sr|[pq](min|max)"
_COLUMNS = {
    "node": "type|v[ma]setp|vmr|vmmin|vmmax|coordid",
    "coordinates": "x|y",
    "line": "node[ab]|type|length|loadingmax",
    "linetype": "r|x|b|imax|type",
    "switch": "node[ab]|type|cond",
    "transformer": "node[hl]v|type|tappos|autotap|autotapside|loadingmax",
    "transformertype": "sr|vm[hl]v|va0|vmimp|pcu|pfe|inoload|tapable|tapside|dvm|dva|tapneutr|tapmin|tapmax",
    "externalnet": f"{_UNIT}|[pq]extnet|[pq]wardshunt|(r|x|vm)xward",
    "powerplant": f"{_UNIT}|[pq]pp",
    "res": f"{_UNIT}|[pq]res",
    "load": f"{_UNIT}|[pq]load",
    "storage": f"{_UNIT}|[pq]stor|chargelevel|(e|eta|sd)store",
    "shunt": "node|[pq]0|vmr|step",
}
_POWERS = {"externalnet": "extnet", "powerplant": "pp", "res": "res", "load": "load", "storage": "stor"}
_ELEMENTS = {"pq": "sgen", "ward": "ward", "xward": "xward"}  # by calc_type
_ELEMENTS |= dict.fromkeys(("vavm", "vmva", "slack", "sl"), "ext_grid") | dict.fromkeys(("pvm", "vmp", "pv"), "gen")
_PROFILES = {"load": "load", "res": "renewables", "powerplant": "powerplants", "storage": "storage"}
_BRANCH_ENDS = {"line": ("nodea", "nodeb"), "transformer": ("nodehv", "nodelv")}


def read_simbench(sheets: Sheets) -> Case | None:
    nodes, lines = (set(headers_of(sheets.find(title))) for title in ("node", "line"))
    if not ({"id", "vmr"} <= nodes and {"id", "nodea", "nodeb", "type"} <= lines):
        return None
    tables = {name: sheets.table(sheets.find(name), name, key="id") for name in _COLUMNS}
    for name, known in _COLUMNS.items():
        sheets.question_columns(tables[name], f"column 1|id|subnet|voltlvl|substation|{known}")
    for unit in sheets.table(sheets.find("transformer3w"), key="id"):
        unit.reject("id", "Three windings are not read from these files.", "Convert them to pandapower's JSON first.")
    net = Net({}, sheets.builder)
    network = _Network(net, tables)
    network.add_branches({row.index for row in sheets.table(sheets.find("dclinetype"), key="id")})
    network.add_units()
    named = {row.text("profile") for name in _PROFILES for row in tables[name]}
    wanted = [name + ending for name in named for ending in ("", "_pload", "_qload")]
    net.series = {kind: sheets.series(sheets.find(f"{name}profile"), wanted) for name, kind in _PROFILES.items()}
    sheets.pass_over("substation|measurement|nodepfresult|transformer3wtype")
    sheets.pass_over("studycases", "The study cases in {} were not read.")
    return case_of_net(net)


class _Network:
    def __init__(self, net: Net, tables: dict[str, ElementTable]) -> None:
        self._net, self._tables, self._nodes = net, tables, tables["node"]
        self._bays = self._find_bays()
        for node in (node for node in self._nodes if node.index not in self._bays):
            place = tables["coordinates"].rows.get(node.text("coordid"))
            geo = {"coordinates": [place.number("x"), place.number("y")]} if place and place.cell("x") else None
            limits = {"min_vm_pu": node.optional("vmmin"), "max_vm_pu": node.optional("vmmax")}
            net.add("bus", node, vn_kv=node.number("vmr", positive=True), geo=geo, **limits)

    def _find_bays(self) -> dict[object, tuple[Row, str]]:
        """The auxiliary nodes that only join one branch to one switch, with that switch and its other end's column."""
        tables, ends = self._tables, ("nodea", "nodeb")
        branches = Counter(row.text(end) for name, own in _BRANCH_ENDS.items() for row in tables[name] for end in own)
        others = Counter(row.text("node") for name in (*_POWERS, "shunt") for row in tables[name])
        others.update(switch.text(end) for switch in tables["switch"] for end in ends)
        lone = {node.index for node in self._nodes if node.text("type") == "auxiliary"}
        lone = {name for name in lone if branches[str(name)] == others[str(name)] == 1}
        return {
            switch.text(near): (switch, far)
            for switch in tables["switch"]
            for near, far in (ends, ends[::-1])
            if switch.text(near) in lone and switch.text(far) not in lone
        }

    def _node(self, row: Row, column: str) -> Row | None:
        """The node that a row names, or the one beyond the switch if that is a bay."""
        row, column = self._bays.get(row.text(column), (row, column))
        return row.refers_to(column, self._nodes)

    def _bus(self, row: Row, column: str) -> object:
        return self._net.index_of(self._node(row, column))

    def _add_switch(self, switch: Row, **cells: object) -> None:
        self._net.add("switch", switch, closed=bool(switch.number("cond")), type=switch.text("type"), **cells)

    def add_branches(self, dc_types: set[float | str]) -> None:
        for name, ends in _BRANCH_ENDS.items():
            for row in self._tables[name]:
                if name == "line" and row.text("type") in dc_types:
                    row.reject("type", "A DC line cannot be modelled.", "Put a load and a generator in its place.")
                elif kind := row.refers_to("type", self._tables[f"{name}type"]):
                    branch = self._add_line(row, kind) if name == "line" else self._add_transformer(row, kind)
                    for end in (end for end in ends if row.text(end) in self._bays):
                        switch, _ = self._bays[row.text(end)]
                        self._add_switch(switch, bus=self._bus(row, end), element=branch.index, et=name[0])
        in_bays = {switch for switch, _ in self._bays.values()}
        for switch in (switch for switch in self._tables["switch"] if switch not in in_bays):
            self._add_switch(switch, bus=self._bus(switch, "nodea"), element=self._bus(switch, "nodeb"), et="b")

    def _add_line(self, row: Row, kind: Row) -> Row:
        return self._net.add(
            "line",
            row,
            from_bus=self._bus(row, "nodea"),
            to_bus=self._bus(row, "nodeb"),
            std_type=kind.name,
            length_km=row.number("length"),
            r_ohm_per_km=kind.number("r"),
            x_ohm_per_km=kind.number("x"),
            c_nf_per_km=1e3 * kind.number("b", 0) / (2 * math.pi * _HERTZ),
            max_i_ka=(kind.optional("imax") or 0) / 1e3,
            max_loading_percent=row.optional("loadingmax"),
        )

    def _add_transformer(self, row: Row, kind: Row) -> Row:
        mva, neutral = kind.number("sr", positive=True), kind.number("tapneutr", 0)
        unit = self._net.add(
            "trafo",
            row,
            hv_bus=self._bus(row, "nodehv"),
            lv_bus=self._bus(row, "nodelv"),
            sn_mva=mva,
            vn_hv_kv=kind.number("vmhv", positive=True),
            vn_lv_kv=kind.number("vmlv", positive=True),
            vk_percent=kind.number("vmimp"),
            vkr_percent=kind.number("pcu", 0) / (10 * mva),
            pfe_kw=kind.number("pfe", 0),
            i0_percent=kind.number("inoload", 0),
            shift_degree=kind.number("va0", 0),
            max_loading_percent=row.optional("loadingmax"),
            tap_side=kind.text("tapside").lower(),
            tap_pos=row.number("tappos", neutral),
            tap_neutral=neutral,
            tap_min=kind.optional("tapmin"),
            tap_max=kind.optional("tapmax"),
            tap_step_percent=kind.number("dvm", 0),
        )
        if kind.number("dva", 0) and unit.cell("tap_pos") != neutral:
            self._net.builder.ask("transformer", row.name, "The tap of {} turns the phase.", "Leave the angle out.")
        if row.flag("autotap") and kind.flag("tapable", True):
            side = "hv" if row.text("autotapside").lower() == "hv" else "lv"
            nodes = filter(None, (self._nodes.rows.get(row.text(f"node{side}")), self._node(row, f"node{side}")))
            if v_set_pu := next(filter(None, (node.optional("vmsetp") for node in nodes)), None):
                regulate(self._net, unit, side, v_set_pu, None)
            else:
                problem = "autoTap is set for {}, but its node has no vmSetp."
                self._net.builder.ask("transformer", row.name, problem, "Keep the tap where it stands.")
        return unit

    def add_units(self) -> None:
        for name, suffix in _POWERS.items():
            for row in self._tables[name]:
                calculation = row.text("calc_type").lower() or ("vavm" if name == "externalnet" else "pq")
                if not (table := name if name in ("load", "storage") else _ELEMENTS.get(calculation)):
                    row.reject("calc_type", f"{quoted(calculation)} is not understood.", "Enter vavm, pvm or pq.")
                elif node := self._node(row, "node"):
                    self._add_unit(table, row, node, suffix)
        for row in self._tables["shunt"]:
            powers = {"p_mw": row.number("p0", 0), "q_mvar": row.number("q0"), "step": row.number("step", 1)}
            self._net.add("shunt", row, bus=self._bus(row, "node"), vn_kv=row.optional("vmr"), **powers)

    def _add_unit(self, table: str, row: Row, node: Row, suffix: str) -> None:
        mw, mvar = row.number(f"p{suffix}", 0 if table == "ext_grid" else None), row.number(f"q{suffix}", 0)
        cells = {"p_mw": mw, "q_mvar": mvar, "sn_mva": row.optional("sr"), "max_p_mw": row.optional("pmax")}
        cells |= {"min_q_mvar": row.optional("qmin"), "max_q_mvar": row.optional("qmax")}
        if table in ("ext_grid", "gen"):
            cells |= {"vm_pu": node.number("vmsetp"), "va_degree": node.number("vasetp", 0)}
        elif table in ("ward", "xward"):
            cells = {
                "ps_mw": mw,
                "qs_mvar": mvar,
                "pz_mw": row.number("pwardshunt"),
                "qz_mvar": row.number("qwardshunt"),
            }
            cells |= {
                "r_ohm": row.optional("rxward"),
                "x_ohm": row.optional("xxward"),
                "vm_pu": row.optional("vmxward"),
            }
        self._net.add(table, row, bus=self._net.index_of(node), profile=row.text("profile"), **cells)
