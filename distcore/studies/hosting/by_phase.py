"""The capacity of each bus of a three-phase case, in the unbalanced flow."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.phases import PHASES
from distcore.network.banks import switched
from distcore.optimization.clock import Clock
from distcore.powerflow.flow import solve_flow
from distcore.powerflow.phase_rules import checked_network
from distcore.powerflow.result import PowerFlow
from distcore.powerflow.unbalanced import solver_of
from distcore.studies.hosting.phase_check import Fit, PhaseCheck, Unit, critical_steps, least_fits, step_conditions
from distcore.studies.hosting.question import Question
from distcore.studies.hosting.result import COLUMNS, PHASE_COLUMNS, Hosting, HostingInternals, Rows

_UNLIMITED_KW = 1e6
_MOST_UNITS = 96  # in one request: each idle one slows every flow, and each request has the engine's matrix built
_UNIT_NODES = 250_000  # units times nodes in one request, so that a stop takes effect soon


class PhaseSites:
    """As `Sites`. The unit is on all the phases of its bus, or with `single_phase` on each of them in turn."""

    def __init__(self, question: Question, open_lines: Iterable[str] | None) -> None:
        self._question, self._solver = question, solver_of(question.case)
        network, closed = switched(checked_network(question.case), open_lines)
        network, nothing = replace(network, closed=closed), np.zeros(len(network.load))
        self.steps = steps = question.steps(network) if question.profiles else None
        self._when: list[tuple[int | None, float]]  # by condition: its step, and a unit's output per kW
        if steps:
            numbers = critical_steps(steps)
            self._conditions, shown = step_conditions(steps, numbers, nothing), steps.year.peak_step
            self._when = [(number % len(steps.year), steps.scale[number]) for number in numbers]
            self.flow = solve_flow(step_conditions(steps, [shown], nothing)[0].network, closed)
        else:
            self._conditions = question.conditions(network, nothing[None])
            self._when = [(None, 1)] * len(self._conditions)
            self.flow = solve_flow(network.scaled(question.demand_scale, 1), closed)
        if question.load:  # the conditions that are likeliest to set the limit come first
            self._conditions, self._when = self._conditions[::-1], self._when[::-1]
        self._checks = [PhaseCheck(condition, closed) for condition in self._conditions]
        self._live = self._solver.state(network.in_service(closed)).live

    def capacities(self, wanted: Array, clock: Clock, on_rows: Callable[[Rows], None] | None = None) -> pd.DataFrame:
        """A row for each wanted bus that there is time for. `on_rows` receives those that are done."""
        units = {bus: self._units(bus) for bus in self._from_the_ends() if wanted[bus]}
        rows = {bus: {"kw": 0.0, "limit": "dark"} for bus in np.flatnonzero(wanted).tolist() if not units.get(bus)}
        buses = [bus for bus in units if units[bus]]
        size = min(max(_UNIT_NODES // len(self._live), 12), _MOST_UNITS) // (3 if self._question.single_phase else 1)
        for first in range(0, len(buses), size):
            if clock.is_over():
                break
            batch = [unit for bus in buses[first : first + size] for unit in units[bus]]
            batch.sort(key=lambda unit: unit.phases)  # so that each search follows one like it
            found = dict(zip(batch, self._fits(batch, np.full(len(batch), _UNLIMITED_KW)), strict=True))
            rows |= {bus: self._row({unit: found[unit] for unit in units[bus]}) for bus in buses[first : first + size]}
            if on_rows:
                on_rows(rows)
        return self.table(rows)

    def table(self, rows: Rows) -> pd.DataFrame:
        done = sorted(rows)
        index, columns = self.flow.network.bus_ids[done].rename("bus"), [*COLUMNS, "phases", "place", *PHASE_COLUMNS]
        table = pd.DataFrame([[rows[bus].get(name) for name in columns] for bus in done], index, columns)
        return table.astype({"step": "Int64"} | dict.fromkeys(["kw", *PHASE_COLUMNS], float))

    def overstated(self, table: pd.DataFrame) -> str | None:
        """A bus of a saved table whose figure does not fit."""
        ids, claims = self.flow.network.bus_ids, dict[Unit, float]()
        for bus, row in zip(ids.get_indexer(table.index).tolist(), table.to_dict("records"), strict=True):
            if not (units := self._units(bus)) and row["kw"]:
                return ids[bus]
            for unit in units:
                claims[unit] = min(np.fmax(row["kw"], row[f"kw_{unit.phases[0]}"]), _UNLIMITED_KW)
        found = self._fits(list(claims), np.array(list(claims.values())), is_saved=True)
        pairs = zip(claims.items(), found, strict=True)
        return next((ids[unit.bus] for (unit, kw), (fit, _) in pairs if kw > 1.01 * fit.kw + 1), None)

    def result(self, table: pd.DataFrame, seconds: float) -> Hosting:
        """`table` is as from `capacities`."""
        question = self._question
        buses = table[["kw", "limit", "element", "place", "phases", *(PHASE_COLUMNS if question.single_phase else ())]]
        limiting = table[["condition", "generators", *(["step"] if self.steps else [])]]
        internals = HostingInternals(self._conditions, self.steps)
        return Hosting(buses, PowerFlow(self.flow), seconds, None, limiting, question.demands, internals, question.load)

    def _fits(self, units: Sequence[Unit], most_kw: Array, is_saved: bool = False) -> list[tuple[Fit, int]]:
        def pattern(check: int, row: int) -> list[Unit]:
            return [units[row]._replace(share=self._question.shape * self._when[check][1])]

        return least_fits(self._checks, pattern, most_kw, is_saved)

    def _units(self, bus: int) -> list[Unit]:
        """Without a neutral, a single-phase unit lies between two phases."""
        nodes = self._solver.rows.own_nodes[bus]
        phases = "".join(phase for phase, node in zip(PHASES, nodes, strict=True) if self._live[node])
        if not phases or not self._question.single_phase:
            return [Unit(bus, phases)] if phases else []
        is_three_wire = self._solver.rows.conductors.is_three_wire[nodes].any() and len(phases) > 1
        return [Unit(bus, each) for each in (("ab", "bc", "ca") if is_three_wire else PHASES) if {*each} <= {*phases}]

    def _row(self, found: Mapping[Unit, tuple[Fit, int]]) -> dict[str, Any]:
        """The bus's own figure is that of its weakest phase."""
        kws = {unit: math.inf if fit.limit == "none" else fit.kw for unit, (fit, _) in found.items()}
        fit, check = found[unit := min(kws, key=kws.__getitem__)]
        row = fit._asdict() | {"kw": kws[unit], "phases": unit.phases}
        if fit.limit != "none":
            condition = self._conditions[check]
            row |= {"condition": condition.name, "generators": condition.generators, "step": self._when[check][0]}
        return row | ({f"kw_{each.phases[0]}": kw for each, kw in kws.items()} if self._question.single_phase else {})

    def _from_the_ends(self) -> list[int]:
        """The supplied buses, each after those that it feeds. Capacity changes little from one to the next."""
        forest, children, order = self.flow.forest, defaultdict(list), []
        waiting = self.flow.network.source_bus.tolist()
        for bus in forest.order[len(waiting) :].tolist():
            children[forest.parent[bus]].append(bus)
        while waiting:
            order.append(waiting.pop())
            waiting += children[order[-1]]
        return order[::-1]
