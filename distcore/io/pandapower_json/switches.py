"""pandapower's switches sit at one end of a branch, or between two buses. Ours are the branches themselves."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any

from distcore.io.pandapower_json.document import Net, Row
from distcore.words import quoted

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "bus"}
_R_OVER_X = 2  # pandapower's, for a switch with an impedance
_GAP_SHARE = 0.25  # of the way to the other end, where an open end is drawn


class Switches:
    def __init__(self, net: Net) -> None:
        self._net = net
        self._couplers: list[Row] = []
        self._on: defaultdict[Row, list[Row]] = defaultdict(list)
        for switch in net["switch"]:
            table = _SWITCHED_TABLES.get(switch.text("et"))
            if table is None:
                switch.refuse("et", f"{quoted(switch.text('et'))} is not understood.", "Enter b, l, t or t3.")
            elif (element := switch.refers_to("element", net[table])) and switch.refers_to("bus", net["bus"]):
                (self._couplers if table == "bus" else self._on[element]).append(switch)
                if table != "bus" and switch.cell("bus") not in map(element.cell, _ends(table)):
                    switch.refuse("bus", f"The bus is not an end of its {table}.", "Correct bus or element.")
        self.are_drawn = self._any_on_a_closed_line()
        if net["line"].rows:
            net.draft.converted.append(
                "A line is switchable if it has a switch, and then opens at both ends."
                if self.are_drawn
                else "No closed line has a switch, so every line was taken as switchable."
            )

    def wire(
        self, branch: Row, columns: tuple[str, ...], draws_current: bool
    ) -> tuple[list[str], dict[str, Any]] | None:
        """The buses at these ends, and the branch's state. None if it is left out.

        A branch that is open at one end and draws current from another ends at a bus of its own, and the switch becomes
        an open link from there.
        """
        net, switches = self._net, self._on.get(branch, [])
        buses = [net.bus(branch, column) for column in columns]
        opened = [[s for s in switches if s.cell("bus") == branch.cell(end) and _is_open(s)] for end in columns]
        is_fed = branch.in_service and any(bus and not gaps for bus, gaps in zip(buses, opened, strict=True))
        stays_live = is_fed and draws_current
        noun = "line" if branch.table.name == "line" else f"{branch.table.name} element"
        if not all(buses) and not stays_live:
            net.draft.leave_out(noun, branch.name, "Left out, for ending at a bus that is out of service: {}.")
            return None
        ends = [bus or "" for bus in buses]
        for place, bus in enumerate(buses):
            if stays_live and (opened[place] or not bus):
                far_bus = next(filter(None, [*buses[place + 1 :], *buses]))
                ends[place] = self._open_end(branch, columns[place], opened[place], far_bus)
                switches = [switch for switch in switches if switch not in opened[place]]
        is_closed = stays_live or (branch.in_service and not any(opened))
        by_default = not self.are_drawn and (branch.table.name in ("line", "impedance") or not is_closed)
        is_switchable = bool(switches) or by_default
        if not branch.in_service:
            kind = "open ties" if is_switchable else "open for good, with no switch"
            net.draft.convert(noun, branch.name, f"Read as {kind}, being out of service: {{}}.")
        return ends, _state(is_closed, is_switchable, switches)

    def add_couplers(self) -> None:
        for switch in self._couplers:
            start, end = self._net.bus(switch), self._net.bus(switch, "element")
            if start and end and start != end:
                self._add_link(switch, start, end, max(switch.number("z_ohm", 0), 0))
                self._net.draft.convert("switch", switch.name, "Read as lines, being between two buses: {}.")
            else:
                self._net.draft.leave_out("switch", switch.name, "Left out, for not joining two buses in service: {}.")

    def _open_end(self, branch: Row, column: str, opened: list[Row], far_bus: str) -> str:
        net, draft = self._net, self._net.draft
        bus, bus_row = net.bus(branch, column), branch.refers_to(column, net["bus"])
        kv = bus_row.number("vn_kv", positive=True) if bus_row else 1
        near, far = draft.buses[bus or far_bus], draft.buses[far_bus]
        axes = [axis for axis in ("x", "y", "lon", "lat") if axis in near]
        place = {axis: near[axis] + _GAP_SHARE * (far.get(axis, near[axis]) - near[axis]) for axis in axes}
        end = draft.add("buses", branch.origin, f"{branch.name} end", kv=kv, **place)
        if bus:
            self._add_link(opened[0], end, bus, 0)
            sentence = "Read as open ties to new buses, so that their branches stay live from the other end: {}."
            draft.convert("switch", opened[0].name, sentence)
        else:
            draft.convert("branch", branch.name, "A new bus stands for one that is out of service at the end of {}.")
        return end

    def _add_link(self, switch: Row, start: str, end: str, z_ohm: float) -> None:
        x_ohm, rating_ka = z_ohm / math.hypot(1, _R_OVER_X), switch.optional("in_ka")
        self._net.draft.add(
            "lines",
            switch.origin,
            switch.name,
            from_bus=start,
            to_bus=end,
            r_ohm=_R_OVER_X * x_ohm,
            x_ohm=x_ohm,
            length_km=0,
            max_a=1e3 * rating_ka if rating_ka else None,
            **_state(not _is_open(switch), True, [switch]),
        )

    def _any_on_a_closed_line(self) -> bool:
        """Many files have switches only where the network is open, or none. That does not say that no other exists."""
        lines = [line for line in self._net["line"] if line.in_service]
        closed = [line for line in lines if not any(map(_is_open, self._on.get(line, [])))]
        # In a model with every bay drawn, a line ends at a bus that has only its switch.
        ends = Counter(line.number(column) for line in lines for column in _ends("line"))
        ends.update(unit.number(column) for unit in self._net["trafo"] for column in _ends("trafo"))
        ends.update(load.number("bus") for load in self._net["load"])
        bays = {s.number(column) for s in self._couplers if not _is_open(s) for column in ("bus", "element")}
        lone = {bus for bus in bays if ends[bus] == 1}
        return any(line in self._on or any(line.number(end) in lone for end in _ends("line")) for line in closed)


def _ends(table: str) -> tuple[str, ...]:
    return ("from_bus", "to_bus") if table == "line" else ("hv_bus", "lv_bus", "mv_bus")[: 2 + (table == "trafo3w")]


def _is_open(switch: Row) -> bool:
    return not switch.flag("closed", True)


def _state(is_closed: bool, is_switchable: bool, switches: list[Row]) -> dict[str, Any]:
    return {
        "status": "closed" if is_closed else "open",
        "switchable": "yes" if is_switchable else "no",
        "protected": "yes" if any(switch.text("type").upper() in ("CB", "FUSE") for switch in switches) else None,
    }
