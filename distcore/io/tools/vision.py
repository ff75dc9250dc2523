"""The Excel export of Vision Network Analysis, in English or Dutch: its nodes, lines and units."""

from __future__ import annotations

import math
from collections.abc import Iterator

from distcore.case.model import Case
from distcore.io.elements import ElementTable, Row
from distcore.io.pandapower_json.document import Net
from distcore.io.pandapower_json.network import case_of_net
from distcore.io.tools import vision_words as words
from distcore.io.tools.sheets import Sheets, headers_of, title_of
from distcore.io.tools.vision_transformers import add_three_windings, add_two_windings
from distcore.io.upload import Source
from distcore.words import quoted

_ENDS = ("from.", "to.")
_CUT_IN_M_S, _RATED_M_S, _CUT_OUT_M_S = 3, 14, 25


def read_vision(sheets: Sheets) -> Case | None:
    if not (
        {"number", "unom"} <= _columns(_find(sheets, "nodes")) and "node.number" in _columns(_find(sheets, "sources"))
    ):
        return None
    network = _Network(sheets)
    network.add_branches()
    network.add_demand()
    network.add_generation()
    sheets.pass_over(words.HARMLESS_SHEETS)
    sheets.pass_over(words.SWITCHGEAR_SHEETS, "The kinds of switchgear in {} were not read. The switch states were.")
    for source in sheets.sources:
        if source not in sheets.used and _columns(source) & {"node.number", "from.number"}:
            sheets.used.add(source)
            if any(map(any, source.head[2:])):
                sheets.builder.ask("sheet", source.name, "The equipment in {} cannot be imported.", "Leave it out.")
    return case_of_net(network.net)


def _find(sheets: Sheets, title: str) -> Source | None:
    return next((source for source in sheets.sources if words.SHEETS.get(own := title_of(source), own) == title), None)


def _columns(source: Source | None) -> set[str]:
    return set(map(words.column_name, headers_of(source)))


class _Network:
    def __init__(self, sheets: Sheets) -> None:
        self._sheets, self._builder = sheets, sheets.builder
        self.net = Net({"user_pf_options": {"enforce_q_lims": True}}, sheets.builder)
        self._nodes = self._table("nodes", "node", key="number")
        for node in self._nodes:
            x, y = node.number("gx", 0), node.number("gy", 0)
            geo = {"coordinates": [x, y]} if x or y else None
            self.net.add("bus", node, vn_kv=node.number("unom", positive=True), geo=geo)

    def _table(self, title: str, noun: str, key: str | None = None) -> ElementTable:
        source = _find(self._sheets, title)
        table = self._sheets.table(source, noun, key=key, rename=words.column_name, units=words.UNITS)
        self._sheets.question_columns(table, words.KNOWN_COLUMNS, but_zero=True)
        return table

    def _branches(self, title: str, noun: str) -> ElementTable:
        """Each sheet counts from 1, so a branch without a name is called by its kind and number."""
        table = self._table(title, noun, key="number")
        for row in table:
            row.cells.setdefault("name", f"{noun} {row.index}")
        return table

    def _units(self, title: str, noun: str) -> Iterator[tuple[Row, dict[str, object]]]:
        """Each row, with the cells that connect it."""
        table = self._table(title, noun)
        for row in table:
            row.cells.setdefault("name", f"{noun} {row.text('node.number')}.{row.text('subnumber')}")
        for row in table:
            for column in (column for column in row.cells if column.endswith("profile")):
                if row.text(column).lower() != "default":
                    self._builder.leave_out(
                        "element", row.name, "The export names a profile of {}, without its values."
                    )
            for column in (column for column in row.cells if column.endswith(("p-control", "q-control"))):
                if row.cell(column) and "cos" not in row.text(column).lower():
                    problem = "The export does not give the settings of the control of {}."
                    self._builder.ask("element", row.name, problem, "Keep its power fixed.")
            yield row, {"bus": self._bus(row, "node."), "in_service": _is_on(row, "switch state")}

    def _bus(self, row: Row, end: str) -> object:
        return self.net.index_of(row.refers_to(f"{end}number", self._nodes))

    def _finish_branch(self, row: Row, branch: Row, kind: str, states: dict[str, str]) -> None:
        """Add the open switches, whose columns `states` gives by end, and the failure data."""
        for end in (end for end, column in states.items() if not _is_on(row, column)):
            cells = {"bus": self._bus(row, end), "element": branch.index, "et": kind, "closed": False}
            self.net.add("switch", row, name=f"{row.name} {end.rstrip('.')}", **cells)
        per_km = row.number("length", 0) if row.table.name == "cable" else 1
        if failures := row.number("failure frequency", 0) * per_km:
            branch.extra |= {"failures_per_year": failures, "repair_h": row.optional("repair duration")}

    def add_branches(self) -> None:
        net, states = self.net, {end: f"{end}switch state" for end in _ENDS}
        for title, noun in (("cables", "cable"), ("lines", "line"), ("reactance_coils", "coil"), ("links", "link")):
            for row in self._branches(title, noun):
                default = 0 if noun == "link" else None
                z_ohm, ka = complex(row.number("r", default), row.number("x", default)), row.optional("inom'")
                cells = {"from_bus": self._bus(row, "from."), "to_bus": self._bus(row, "to.")}
                cells["max_i_ka"] = ka or row.optional("inom")
                line = net.add_line(row, z_ohm, row.number("c", 0), row.optional("length"), **cells)
                self._finish_branch(row, line, "l", states)
        for title, noun in (("transformers", "transformer"), ("special_transformers", "special transformer")):
            for row in self._branches(title, noun):
                self._finish_branch(
                    row, add_two_windings(net, row, [self._bus(row, end) for end in _ENDS]), "t", states
                )
        states = {f"node{number}.": f"switch state{number}" for number in "123"}
        for row in self._branches("three_winding_transformers", "three-winding transformer"):
            self._finish_branch(
                row, add_three_windings(net, row, [self._bus(row, end) for end in states]), "t3", states
            )

    def add_demand(self) -> None:
        net = self.net
        for row, connection in self._units("loads", "load"):
            self._add_load(row, connection, "")
        for row, connection in self._units("transformer_loads", "transformer load"):
            bus = net.add("bus", row, name=f"{row.name} low side", vn_kv=row.number("unom2", positive=True)).index
            add_two_windings(net, row, [connection["bus"], bus]).cells["in_service"] = connection["in_service"]
            connection["bus"] = bus
            self._add_load(row, connection, "load.")
            outputs = {"generation": (row.number("generation.p", 0), row.number("generation.q", 0))}
            for kind, (mw, mvar) in (outputs | {"PV": (row.number("pv.pnom", 0), 0)}).items():
                if mw or mvar:
                    net.add("sgen", row, name=f"{row.name} {kind}", **connection, p_mw=mw, q_mvar=mvar)
        for title, sign in (("capacitors", -1), ("reactors", 1)):
            for row, connection in self._units(title, title[:-1]):
                net.add("shunt", row, **connection, q_mvar=sign * row.number("q"), vn_kv=row.optional("unom"))
                if row.cell("control"):
                    self._builder.ask("shunt", row.name, "The control of {} is not imported.", "Keep its state fixed.")

    def _add_load(self, row: Row, connection: dict[str, object], prefix: str) -> None:
        behaviour = (row.text("behaviour") or row.text("load.behaviour")).lower().lstrip("~")
        if behaviour not in words.BEHAVIOURS:
            problem = "The export names a behaviour of {}, but not how the power varies with voltage."
            self._builder.ask("load", row.name, problem, "Take the power as constant.")
        if row.cell("unbalanced"):
            self._builder.convert("asymmetric load", row.name, "The phases of {} were added up, and taken as balanced.")
        current, impedance = words.BEHAVIOURS.get(behaviour, (0, 0))
        node = self._nodes.rows.get(row.text("node.number"))
        load = self.net.add(
            "load",
            row,
            **connection,
            p_mw=row.number(f"{prefix}p"),
            q_mvar=row.number(f"{prefix}q", 0),
            scaling=node.number("simultaneity", 1) if node else 1,
            const_i_percent=100 * current,
            const_z_percent=100 * impedance,
        )
        load.extra["customers"] = sum(row.number(f"#{size} customers", 0) for size in ("large", "generous", "small"))

    def add_generation(self) -> None:
        net = self.net
        for row, connection in self._units("sources", "source"):  # its impedance serves only short circuits
            net.add("ext_grid", row, **connection, vm_pu=row.number("uref"), va_degree=row.number("angle", 0))
        for row, connection in self._units("synchronous_generators", "generator"):
            self._add_machine(row, connection)
        for row, connection in self._units("wind_turbines", "wind turbine"):
            rated_mw, mw = row.number("pnom"), row.optional("pref")
            if mw is None:
                speed = row.number("wind speed") * 3**0.143  # at a hub of 30 m, from the speed at 10 m
                share = min(max(speed - _CUT_IN_M_S, 0) / (_RATED_M_S - _CUT_IN_M_S), 1) ** 3
                mw = rated_mw * share * (speed < _CUT_OUT_M_S)
                proposal = f"Take a cubic curve from {_CUT_IN_M_S} to {_RATED_M_S} m/s at a hub of 30 m."
                self._builder.ask(
                    "wind turbine", row.name, "The export has a wind speed but no curve for {}.", proposal
                )
            net.add("sgen", row, **connection, p_mw=mw, q_mvar=_mvar(row, "cos phi", mw), max_p_mw=rated_mw)
        for row, connection in self._units("pvs", "PV"):
            limit_mw = row.optional("inverter.snom") or row.optional("inverter.pnom") or math.inf
            rated_mw = min(row.number("pnom"), limit_mw)
            # The type is a list such as '0,1 pu: 93 %; 1 pu: 97 %', whose last entry holds at full power.
            last = row.text("inverter.efficiency type").rpartition(":")[2].strip(" %")
            mw = rated_mw * row.number("scaling", 1) * (int(last) / 100 if last.isdecimal() and len(last) < 4 else 1)
            net.add("sgen", row, **connection, p_mw=mw, q_mvar=_mvar(row, "inverter.cos phi", mw), max_p_mw=rated_mw)
            self._builder.convert("PV unit", row.name, "The output of {} is its rating times scaling and efficiency.")

    def _add_machine(self, row: Row, connection: dict[str, object]) -> None:
        mw, control = row.number("pref"), row.text("control").lower()
        rated_mw = row.number("snom", 0) * row.number("cos phi nom", 1)
        cells = connection | {"p_mw": mw, "max_p_mw": rated_mw}
        if row.cell("uref") and "cos" not in control:
            if row.cell("u/q-droop"):
                self._builder.ask("generator", row.name, "The voltage droop of {} is not imported.", "Hold Uref.")
            limits = {"min_q_mvar": row.optional("qmin"), "max_q_mvar": row.optional("qmax")}
            self.net.add("gen", row, **cells, **limits, vm_pu=row.number("uref"))
            return
        mvar = _mvar(row, "cos phi", mw) if row.cell("cos phi") else row.number("qref")
        if (sign := words.REACTIVE_SIGNS.get(row.text("q").lower())) is None and mvar:
            row.reject("q", f"{quoted(row.text('q'))} is not understood.", "Enter supply or absorb.")
        self.net.add("sgen", row, **cells, q_mvar=(sign or 0) * mvar)


def _is_on(row: Row, column: str) -> bool:
    if (state := words.STATES.get(row.text(column).lower())) is None:
        row.reject(column, f"{quoted(row.text(column))} is no switch state.", "Enter in or off.")
    return bool(state)


def _mvar(row: Row, column: str, mw: float) -> float:
    factor = row.number(column, 1)
    if not 1e-3 <= abs(factor) <= 1:
        row.reject(column, f"{factor:g} is no power factor.", "Enter a number above 0, up to 1.")
        return 0
    return mw * math.sqrt(1 - factor**2) / factor
