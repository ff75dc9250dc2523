"""Reconfiguration and restoration by trying every switch state, judged by the AC flow of the case as given.

The rules are written here afresh from the case's tables. Only the power flow is the product's, without any folding.
"""

import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np

from distcore.case.branches import branches_of
from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.optimization.formulations.tap_changers import hunts_above_ceiling
from distcore.powerflow.flow import try_flow

GRID = -1


class Wiring:
    """Buses and lines are numbered as in the tables. A state is an array of the closed lines."""

    def __init__(self, case):
        self.network = network = unfold(network_of(case))
        self.table = branches_of(case).query("status != 'candidate'").reset_index(drop=True)
        self.ends = list(zip(network.graph.from_bus.tolist(), network.graph.to_bus.tolist(), strict=True))
        self.sources, self.today = network.source_bus.tolist(), network.closed
        self.kv = case.table("buses")["kv"].tolist()
        is_link = network.impedance == 0
        self.busbar = self.parts(self.today & is_link)
        for source, voltage in zip(self.sources, network.source_voltage, strict=True):
            first = self.sources[np.flatnonzero(np.angle(network.source_voltage) == np.angle(voltage))[0]]
            self.busbar = [self.busbar[first] if bar == self.busbar[source] else bar for bar in self.busbar]
        self.circuits = self.grouped(self.today & ~is_link & ~network.is_transformer, frozenset)
        usable = network.is_transformer & (self.today | network.switchable)
        banks = self.grouped(usable, lambda ends: (self.busbar[ends[0]], self.busbar[ends[1]]))
        self.banks = [bank for bank in banks if self.today[bank].any()]
        self.backfed_today = self.fed(self.today) - self.fed(self.today, set())

    def grouped(self, lines, key):
        groups = {}
        for line in np.flatnonzero(lines).tolist():
            groups.setdefault(key(self.ends[line]), []).append(line)
        return [group for group in groups.values() if len(group) > 1]

    def parts(self, closed):
        joined = nx.utils.UnionFind()
        for ends in itertools.compress(self.ends, closed):
            joined.union(*ends)
        return [joined[bus] for bus in range(len(self.kv))]

    def fed(self, closed, may_backfeed=None, sources=None):
        """The live buses. With `may_backfeed`, no other bus is fed from a lower voltage."""
        live = set(self.sources if sources is None else sources)
        steps = [step for ends in itertools.compress(self.ends, closed) for step in (ends, ends[::-1])]
        if may_backfeed is not None:
            steps = [(near, far) for near, far in steps if self.kv[far] <= self.kv[near] or far in may_backfeed]
        while more := {far for near, far in steps if near in live} - live:
            live |= more
        return live

    def on_loops(self, closed, sources):
        graph = nx.Graph()
        for line in np.flatnonzero(closed).tolist():  # a node in its middle, so that parallel lines stay apart
            graph.add_edges_from(
                (GRID if bus in sources else bus, ("line", line, end)) for end, bus in enumerate(self.ends[line])
            )
            graph.add_edge(("line", line, 0), ("line", line, 1))
        bridges = {frozenset(bridge) for bridge in nx.bridges(graph)}
        return {
            n for n in np.flatnonzero(closed).tolist() if frozenset((("line", n, 0), ("line", n, 1))) not in bridges
        }

    def loop_count(self, closed, live, sources):
        return sum(start in live for start, _ in itertools.compress(self.ends, closed)) - len(live) + len(sources)

    def states(self, start, groups):
        """Each group of lines is switched as a whole."""
        for choice in itertools.product([False, True], repeat=len(groups)):
            closed = start.copy()
            closed[[line for group in itertools.compress(groups, choice) for line in group]] ^= True
            yield closed


def excesses(flow):
    """By how much each element is beyond its limit, and 0 within it."""
    network, magnitude = flow.network, np.abs(flow.voltage)
    capacity = np.zeros(len(magnitude))
    capacity[network.source_bus] = np.abs(flow.source_power) / network.source_capacity - 1
    low, high = (network.lowest - magnitude) * flow.live, magnitude - network.highest
    return np.r_[low, high, flow.end_current / network.rating - 1, capacity].clip(min=0)


def holds(flow, tolerated=0.0):
    return flow is not None and (excesses(flow) <= tolerated * (1 + 1e-6) + 1e-6).all()


def radial_states(case, max_operations=None, allow_dark=False):
    """Every state that feeds radially all that must be fed. Banks and circuits are no loops."""
    wiring = Wiring(case)
    network, today, sources = wiring.network, wiring.today, wiring.sources
    in_banks = np.isin(np.arange(len(today)), [unit for bank in wiring.banks for unit in bank]) & today
    is_link = today & (network.impedance == 0)
    couplers = (
        {line for line in wiring.on_loops(in_banks | is_link, sources) if is_link[line]} if in_banks.any() else set()
    )
    groups = {line: [line] for line in np.flatnonzero(network.switchable).tolist() if line not in couplers}
    for circuit in wiring.circuits:
        switches = [groups.pop(line) for line in circuit if line in groups]
        if len(switches) == len(circuit):
            groups[circuit[0]] = circuit
    usable = today.copy()
    usable[list(groups)] = True
    reachable = wiring.fed(usable, wiring.backfed_today)
    if any(network.load[bus].real > 0 for bus in set(range(len(network.load))) - reachable):
        return
    needed = {bus for bus in reachable if not (allow_dark and network.is_transfer_bus[bus])}
    for closed in wiring.states(today, list(groups.values())):
        is_too_many = max_operations is not None and (closed != today).sum() > max_operations
        if is_too_many or closed.sum() < len(needed) - len(sources):
            continue
        live = wiring.fed(closed)
        if not needed <= live:
            continue
        single, busbar = closed.copy(), wiring.parts(closed & is_link)
        for group in (*wiring.circuits, *wiring.banks):
            members = [line for line in group if closed[line]]
            is_bank = network.is_transformer[group[0]]
            for side in {busbar[wiring.ends[line][1]] if is_bank else 0 for line in members}:
                single[[line for line in members if not is_bank or busbar[wiring.ends[line][1]] == side][1:]] = False
        if not wiring.loop_count(single, live, sources) and live == wiring.fed(closed, wiring.backfed_today):
            yield closed


def least_losses_kw(case, outputs=None, allow_existing=False, without_dg=False, **options):
    """Over the generator outputs given too. Infinite if nothing keeps the limits."""
    network, levels = unfold(network_of(case)), case.table("levels")
    scales = levels[["demand_scale", "dg_scale"]].to_numpy().tolist() if len(levels) else [(1, 1)]
    weights = list(levels["hours"] / levels["hours"].sum()) if len(levels) else [1]

    def conditions(output):
        off = [network.with_output(0 * output).scaled(demand, 1) for demand, _ in scales] if without_dg else []
        return [network.with_output(output).scaled(*scale) for scale in scales] + off

    today = [try_flow(condition, network.closed) for condition in conditions(network.unit_output)]
    tolerated = [excesses(flow) if allow_existing and flow else 0.0 for flow in today]
    least = math.inf
    for closed, output in itertools.product(radial_states(case, **options), outputs or [network.unit_output]):
        flows = [try_flow(condition, closed) for condition in conditions(output)]
        if all(map(holds, flows, tolerated)) and not any(map(hunts_above_ceiling, flows)):
            least = min(least, sum(weight * flow.losses_kw for weight, flow in zip(weights, flows, strict=False)))
    return least


class Outage:
    """A fault by the rules of the docs: `isolated` is the state after isolation, and `interrupted` are buses."""

    def __init__(self, case, faulted, failed, strict=False, keep_supplied=False, ride_through=False, remote_only=False):
        self.wiring = wiring = Wiring(case)
        network, today = wiring.network, wiring.today
        self.ride_through, before = ride_through, try_flow(network, today)
        self.tolerated = 0.0 if strict else excesses(before)
        faulted, failed = network.line_ids.get_indexer(faulted).tolist(), network.bus_ids.get_indexer(failed).tolist()
        self.faulted, standing = faulted, ~np.isin(network.source_bus, failed)
        self.sources = network.source_bus[standing].tolist()
        left = {name: getattr(network, name)[standing] for name in ("source_bus", "source_voltage", "source_capacity")}
        self.network, buses = replace(network, **left), case.table("buses")
        self.weight_kw = (buses["p_kw"].abs() * buses["priority"]).to_numpy()
        self.live_before = wiring.fed(today)

        def has_fuse(line, end):
            bus, other = wiring.ends[line][end], wiring.ends[line][1 - end]
            is_supply_end = (before.forest.depth[bus], end) < (before.forest.depth[other], 1 - end)
            return network.busbar[bus] or (
                wiring.table["protected"][line] and is_supply_end and not network.busbar[other]
            )

        def has_switch(line, end):
            is_there = wiring.table["switch_at"][line] in ("both", ("from", "to")[end])
            if not may_operate[line]:
                return has_fuse(line, end) and tripped[line]
            return has_fuse(line, end) or (network.switchable[line] and is_there)

        after_trip = self._without_section(has_fuse, failed)[0]
        still_live = wiring.fed(after_trip, None, self.sources)
        tripped = today & ~after_trip & [bool(still_live & set(ends)) for ends in wiring.ends]
        self.interrupted, self.by_hand = self.live_before - still_live, ~np.array(wiring.table["remote"], bool)
        may_operate = ~(self.by_hand & remote_only)
        self.isolated, self.dead = self._without_section(has_switch, failed)
        self.isolated &= may_operate | ~tripped
        from_above = wiring.fed(self.isolated, wiring.backfed_today, self.sources)
        for line, (high, low) in enumerate(wiring.ends):
            if network.is_transformer[line] and network.busbar[[high, low]].all() and low in from_above:
                self.isolated[line] &= high in from_above
        with_spares = today.copy()
        with_spares[[unit for bank in wiring.banks for unit in bank]] = True
        self.may_loop = wiring.on_loops(with_spares, wiring.sources)
        in_circuits = {line for circuit in wiring.circuits for line in circuit}
        kept = {n for n in wiring.on_loops(self.isolated, self.sources) if not network.is_transformer[n]} - in_circuits
        self.switches = [
            line
            for line in np.flatnonzero(network.switchable & may_operate & (self.isolated == today)).tolist()
            if line not in kept and not self.dead & set(wiring.ends[line])
        ]
        operable = self.isolated.copy()
        operable[self.switches] = True
        still_possible = wiring.on_loops(operable & np.isin(np.arange(len(today)), list(self.may_loop)), self.sources)
        self.keeps_supply = self.isolated | np.isin(np.arange(len(today)), list(still_possible))
        has_customers = set(np.flatnonzero((buses["p_kw"] != 0) | (buses["customers"] > 0)).tolist())
        left_supplied = wiring.fed(self.isolated, None, self.sources) - self.interrupted
        self.must_stay = has_customers & left_supplied if keep_supplied else set()

    def _without_section(self, has_device, failed):
        """Today's state without the lines that no device separates from the fault, and the buses among them."""
        graph = nx.Graph([("fault", ("line", line)) for line in self.faulted] + [("fault", bus) for bus in failed])
        for line in np.flatnonzero(self.wiring.today).tolist():
            graph.add_edges_from(
                (("line", line), self.wiring.ends[line][end]) for end in (0, 1) if not has_device(line, end)
            )
        section = nx.node_connected_component(graph, "fault")
        dead = {node for node in section if isinstance(node, int)}
        is_out = [("line", line) in section or bool(dead & set(ends)) for line, ends in enumerate(self.wiring.ends)]
        return self.wiring.today & ~np.array(is_out), dead

    def lost_supply(self, closed):
        return self.interrupted | (self.live_before - self.wiring.fed(closed & self.keeps_supply, None, self.sources))

    def has_allowed_shape(self, closed):
        """No new loop, and nothing fed from a lower voltage level."""
        wiring = self.wiring
        live = wiring.fed(closed, None, self.sources)
        if live != wiring.fed(closed, wiring.backfed_today, self.sources):
            return False
        in_use = closed & np.array([start in live for start, _ in wiring.ends])
        return (
            not wiring.loop_count(closed, live, self.sources) or wiring.on_loops(in_use, self.sources) <= self.may_loop
        )

    def is_valid(self, closed):
        wiring, network = self.wiring, self.network
        if not self.has_allowed_shape(closed):
            return False
        never_off = wiring.fed(closed & self.keeps_supply, None, self.sources)
        if not self.must_stay <= never_off:
            return False
        all_buses = set(range(len(self.weight_kw)))
        offs = [set()] if self.ride_through else [set(), self.interrupted, self.interrupted | (all_buses - never_off)]
        outputs = {tuple(network.unit_output * ~np.isin(network.unit_bus, list(off))) for off in offs}
        return all(holds(try_flow(network.with_output(np.array(o, complex)), closed), self.tolerated) for o in outputs)

    def best(self, with_manual=False):
        """The least weighted unserved kW, the fewest operations at that and, if asked, the fewest of them by hand."""

        def rank(closed):
            live = self.wiring.fed(closed, None, self.sources)
            unserved_kw = self.weight_kw.sum() - self.weight_kw[list(live)].sum()
            operated = closed != self.isolated
            return (round(unserved_kw, 5), int(operated.sum()), int(operated[self.by_hand].sum()))[: 2 + with_manual]

        states = sorted(self.wiring.states(self.isolated, [[line] for line in self.switches]), key=rank)
        return next((rank(closed) for closed in states if self.is_valid(closed)), (math.inf, 0))
