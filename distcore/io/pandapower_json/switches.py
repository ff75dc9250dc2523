"""Converts pandapower's switches, which sit at a branch end or between two buses, into switchable branches."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from itertools import combinations
from typing import Any

from distcore.io.case_builder import VOLTAGE_LIMITS
from distcore.io.elements import Row
from distcore.io.pandapower_export import ALL_SWITCHES_GIVEN, OPERABLE, hops_from
from distcore.io.pandapower_json.document import Net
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
                switch.reject("et", f"{quoted(switch.text('et'))} is not understood.", "Enter b, l, t or t3.")
            elif (element := switch.refers_to("element", net[table])) and switch.refers_to("bus", net["bus"]):
                (self._couplers if table == "bus" else self._on[element]).append(switch)
                if table != "bus" and switch.cell("bus") not in map(element.cell, _ends(table)):
                    switch.reject("bus", f"The bus is not an end of its {table}.", "Correct bus or element.")
        self.are_modelled = net.fields.get(ALL_SWITCHES_GIVEN) is True or self._any_on_a_closed_line()
        self._hops = self._hops_from_supply()
        if net["line"].rows and self.are_modelled:
            net.builder.converted.append("A line is switchable at the ends where it has a switch.")
        elif net["line"].rows:
            net.builder.ignored.append(
                "No closed line has a switch, so every line was taken as switchable at both ends."
            )

    def connect(
        self, branch: Row, columns: tuple[str, ...], draws_current: bool
    ) -> tuple[list[str], dict[str, Any]] | None:
        """The buses at a branch's ends, and its switching state. None if the branch is left out.

        A branch that is open at one end but draws charging or no-load current from the other stays closed. It ends at a
        new bus, and the open switch becomes a link from that bus.
        """
        net, switches = self._net, self._on.get(branch, [])
        buses = [net.bus(branch, column) for column in columns]
        opened = [[s for s in switches if s.cell("bus") == branch.cell(end) and _is_open(s)] for end in columns]
        is_fed = branch.in_service and any(bus and not gaps for bus, gaps in zip(buses, opened, strict=True))
        stays_live = (
            is_fed and draws_current and not (any(opened) and net.option("neglect_open_switch_branches", False))
        )
        if branch.table.name == "trafo" and not all(bus or gaps for bus, gaps in zip(buses, opened, strict=True)):
            stays_live = False  # pandapower keeps a line to a dead bus energised, but not a transformer
        noun = "line" if branch.table.name == "line" else f"{branch.table.name} element"
        if not all(buses) and not stays_live:
            net.builder.leave_out(noun, branch.name, "Left out, for ending at a bus that is out of service: {}.")
            return None
        ends = [bus or "" for bus in buses]
        for place, bus in enumerate(buses):
            if stays_live and (opened[place] or not bus):
                far_bus = next(filter(None, [*buses[place + 1 :], *buses]))
                ends[place] = self._open_end(branch, columns[place], opened[place], far_bus)
                switches = [switch for switch in switches if switch not in opened[place]]
        is_closed = stays_live or (branch.in_service and not any(opened))
        by_default = not self.are_modelled and (branch.table.name in ("line", "impedance") or not is_closed)
        is_switchable = any(map(_is_operable, switches)) or by_default
        if not branch.in_service:
            kind = "open ties" if is_switchable else "open for good, with no switch"
            net.builder.convert(noun, branch.name, f"Read as {kind}, being out of service: {{}}.")
        state = _state(is_closed, is_switchable, self._is_protected(branch, switches, is_closed))
        sides = [end.removesuffix("_bus") for end in columns if any(map(_is_operable, _at(branch, end, switches)))]
        return ends, state | {"switch_at": sides[0] if len(sides) == 1 and not by_default else None}

    def of_winding(self, unit: Row, side: str, state: dict[str, Any]) -> dict[str, Any]:
        """The state of one arm of a three-winding transformer's star, which has no switch at its star point."""
        if state["status"] == "open":
            return state | {"switch_at": None}
        own = [switch for switch in _at(unit, f"{side}_bus", self._on.get(unit, [])) if not _is_open(switch)]
        is_switchable = any(map(_is_operable, own))
        switch_at = ("hv" if side == "hv" else "lv") if is_switchable else None
        return _state(True, is_switchable, side == "hv" and any(map(_is_breaker, own))) | {"switch_at": switch_at}

    def _is_protected(self, branch: Row, switches: list[Row], is_closed: bool) -> bool:
        """Whether the branch has a breaker or fuse at its supply end. One at the far end cannot clear a fault on it."""
        if not (breakers := list(filter(_is_breaker, switches))):
            return False
        hops = {end: self._hops.get(branch.optional(end), math.inf) for end in _ends(branch.table.name)}
        if not is_closed or (nearest := min(hops.values())) in (0, math.inf):  # a substation has its own breakers
            return True
        opened = list(filter(_is_open, self._on[branch]))
        live = {end: count for end, count in hops.items() if not _at(branch, end, opened)}
        nearest = min(live.values(), default=nearest)
        if all(_at(branch, end, breakers) for end, count in live.items() if count == nearest):
            return True
        sentence = "The breaker or fuse of {} is not at the supply end. It counts as a switch, so faults reach further."
        self._net.builder.leave_out("branch", branch.name, sentence)
        return False

    def _hops_from_supply(self) -> dict[Any, int]:
        """The number of closed branches from each bus, by index, to the nearest supply."""
        net, in_service = self._net, self._net.bus_ids
        links = [(s.optional("bus"), s.optional("element")) for s in self._couplers if not _is_open(s)]
        for branch in (row for table in ("line", "impedance", "trafo", "trafo3w") for row in net[table]):
            opened = list(filter(_is_open, self._on.get(branch, [])))
            ends = [branch.optional(end) for end in _ends(branch.table.name) if not _at(branch, end, opened)]
            links += combinations(ends, 2) if branch.in_service else ()
        supplies = [*net["ext_grid"], *(unit for unit in net["gen"] if unit.flag("slack"))]
        links = [link for link in links if all(bus in in_service for bus in link)]
        return hops_from(in_service.keys() & {row.optional("bus") for row in supplies if row.in_service}, links)

    def add_couplers(self) -> None:
        for switch in self._couplers:
            start, end = self._net.bus(switch), self._net.bus(switch, "element")
            if start and end and start != end:
                self._add_link(switch, start, end, max(switch.number("z_ohm", 0), 0))
                self._net.builder.convert("switch", switch.name, "Read as lines, being between two buses: {}.")
            else:
                self._net.builder.leave_out(
                    "switch", switch.name, "Left out, for not joining two buses in service: {}."
                )

    def _open_end(self, branch: Row, column: str, opened: list[Row], far_bus: str) -> str:
        net, builder = self._net, self._net.builder
        bus, bus_row = net.bus(branch, column), branch.refers_to(column, net["bus"])
        kv = bus_row.number("vn_kv", positive=True) if bus_row else 1
        near, far = builder.buses[bus or far_bus], builder.buses[far_bus]
        axes = [axis for axis in ("x", "y", "lon", "lat") if axis in near]
        place = {axis: near[axis] + _GAP_SHARE * (far.get(axis, near[axis]) - near[axis]) for axis in axes}
        limits = {name: far.get(name) for name in VOLTAGE_LIMITS}
        end = builder.add("buses", branch.origin, f"{branch.name} end", kv=kv, **place, **limits)
        if bus:
            self._add_link(opened[0], end, bus, 0)
            sentence = "Read as open ties to new buses, so that their branches stay live from the other end: {}."
            builder.convert("switch", opened[0].name, sentence)
        else:
            builder.convert("branch", branch.name, "A new bus stands for one that is out of service at the end of {}.")
        return end

    def _add_link(self, switch: Row, start: str, end: str, z_ohm: float) -> None:
        r_over_x = given if isinstance(given := self._net.option("switch_rx_ratio", None), float) else _R_OVER_X
        x_ohm, rating_ka = z_ohm / math.hypot(1, r_over_x), switch.optional("in_ka")
        self._net.builder.add(
            "lines",
            switch.origin,
            switch.name,
            from_bus=start,
            to_bus=end,
            r_ohm=r_over_x * x_ohm,
            x_ohm=x_ohm,
            length_km=0,
            max_a=1e3 * rating_ka if rating_ka else None,
            **_state(not _is_open(switch), _is_operable(switch), _is_breaker(switch)),
        )

    def _any_on_a_closed_line(self) -> bool:
        """Whether the file models its switches. Many files have them only at the open points, or have none."""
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
    if table == "trafo3w":
        return "hv_bus", "lv_bus", "mv_bus"
    return ("hv_bus", "lv_bus") if table == "trafo" else ("from_bus", "to_bus")


def _at(branch: Row, end: str, switches: list[Row]) -> list[Row]:
    return [switch for switch in switches if switch.cell("bus") == branch.cell(end)]


def _is_operable(switch: Row) -> bool:
    return switch.flag(OPERABLE, True)


def _is_breaker(switch: Row) -> bool:
    return switch.text("type").upper() in ("CB", "FUSE")


def _is_open(switch: Row) -> bool:
    return not switch.flag("closed", True)


def _state(is_closed: bool, is_switchable: bool, is_protected: bool) -> dict[str, Any]:
    return {
        "status": "closed" if is_closed else "open",
        "switchable": "yes" if is_switchable else "no",
        "protected": "yes" if is_protected else None,
    }
