"""The usual mixed-integer conic model of reconfiguration, with big-M switches, in SCIP. For constant-power loads."""

from __future__ import annotations

import time

from pyscipopt import Model, quicksum

from benchmarks.rivals.answer import Answer
from distcore import Case
from distcore.network.building import network_of


def solve_textbook(case: Case, gap: float, seconds: float) -> Answer:
    started, network, model = time.perf_counter(), network_of(case), Model()
    graph, sources = network.graph, dict(zip(network.source_bus, abs(network.source_voltage) ** 2, strict=True))
    big, span = 1.5 * abs(network.zip_load.power).sum(), network.vmax**2 - network.vmin**2
    v = [
        model.addVar(lb=sources.get(bus, network.vmin**2), ub=sources.get(bus, network.vmax**2))
        for bus in range(len(network.load))
    ]
    p_in, q_in, parents, losses = [[] for _ in v], [[] for _ in v], [[] for _ in v], []
    statuses = []
    for start, end, z, rating in zip(graph.from_bus, graph.to_bus, network.impedance, network.rating, strict=True):
        forwards, backwards = model.addVar(vtype="B"), model.addVar(vtype="B")
        p, q, square = model.addVar(lb=-big, ub=big), model.addVar(lb=-big, ub=big), model.addVar()
        statuses.append(closed := forwards + backwards)
        drop = v[start] - v[end] - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * square
        model.addCons(closed <= 1)
        model.addCons(square <= min(rating, big) ** 2 * closed)
        model.addCons(p * p + q * q <= square * v[start])
        for sign in (1, -1):
            model.addConss([sign * p <= big * closed, sign * q <= big * closed, sign * drop <= span * (1 - closed)])
        for into, flow, ohms in ((p_in, p, z.real), (q_in, q, z.imag)):
            into[start].append(-flow)
            into[end].append(flow - ohms * square)
        parents[end].append(forwards)
        parents[start].append(backwards)
        losses.append(1000 * z.real * square)
    for bus, power in enumerate(network.zip_load.power):
        model.addCons(quicksum(parents[bus]) == int(bus not in sources))
        if bus not in sources:
            model.addConss([quicksum(p_in[bus]) == power.real, quicksum(q_in[bus]) == power.imag])
    model.setObjective(quicksum(losses))
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": max(seconds - (time.perf_counter() - started), 0)})
    model.optimize()
    if not model.getNSols():
        return Answer(None, model.getDualbound())
    return Answer(list(network.line_ids[[model.getVal(closed) < 0.5 for closed in statuses]]), model.getDualbound())
