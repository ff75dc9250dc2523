"""Explains why a reconfiguration has no answer."""

from __future__ import annotations

import numpy as np

from distcore.errors import NoAnswerError
from distcore.kernels.graph import grow_forest
from distcore.network.banks import unfold
from distcore.network.model import BASE_KVA
from distcore.network.phases import backfed
from distcore.optimization.switching.problem import SwitchingProblem
from distcore.powerflow.flow import solve_flow
from distcore.powerflow.limits import violations, worst_of_each_kind
from distcore.studies.reconfiguration.result import Reconfiguration, is_proved_infeasible, plans_behind, worst_first
from distcore.words import counted, listed, named_buses


def refuse_forced_backfeeding(problem: SwitchingProblem) -> None:
    """Raises NoAnswerError for a closed transformer that could be supplied only from its low-voltage side.

    The search and the models leave out what cannot be supplied, so they would miss every plan that opens it.
    """
    network = unfold(problem.network)
    usable = network.closed | problem.switchable
    live = grow_forest(network.graph, usable, network.source_bus).root >= 0
    above, below = network.graph.ends
    lines = usable & backfed(network, usable, live)[above] & problem.reachable[below]
    if lines.any():
        raise NoAnswerError(
            f"Supplying {named_buses(network.bus_ids[np.unique(below[lines])])} would feed "
            f"{listed(network.line_ids[lines])} from the low-voltage side, since no substation reaches the other side. "
            "Set the status of each such transformer to open, or connect its high-voltage side."
        )


def nothing_found(problem: SwitchingProblem) -> NoAnswerError:
    try:
        for level in problem.levels:
            solve_flow(level.network, problem.nearest_radial())
    except NoAnswerError as collapse:
        return NoAnswerError(f"No radial switching was found that carries the load. {collapse}")
    if problem.max_operations is None:
        fault = "feeds a transformer from its low-voltage side"
        if problem.network.by_phase:
            fault += ", feeds a regulator backwards or leaves a phase without supply"
        return NoAnswerError(f"Every radial switching that was found {fault}.")
    return NoAnswerError(f"No radial switching was found within {counted(problem.max_operations, 'operation')}.")


def why_infeasible(nearest: Reconfiguration) -> str:
    proved = is_proved_infeasible(nearest)
    problem, plan, *_ = plans_behind(nearest)
    network, cut_off, reasons = problem.network, problem.cut_off, []
    if len(cut_off):
        demand_kw = network.load.real[cut_off].sum() * BASE_KVA
        reasons.append(
            f"No switching can feed {counted(len(cut_off), 'bus')} with {demand_kw:,.0f} kW of demand "
            f"({listed(network.bus_ids[cut_off])}): no path of built lines that may be closed leads "
            "there. Add or unlock a line, or take that demand out."
        )
    at_levels = list(zip(problem.levels, plan.flows, strict=True))
    with_dg, without_dg = (
        [
            (found, level.name)
            for level, flow in at_levels
            if level.generators_off == is_off
            for found in violations(flow, level.limits)
        ]
        for is_off in (False, True)
    )
    if not plan.feasible:
        broken = sorted(with_dg or without_dg, key=lambda pair: worst_first(pair[0]))
        worst = worst_of_each_kind([found for found, _ in broken])
        times = {id(found): f" ({name})" if plan.series else "" for found, name in broken}
        causes = listed(f"{found}{times[id(found)]}" for found in worst)
        remedy = f"{causes}. Relax that limit, or reinforce the network."
        budget = "" if problem.max_operations is None else f" within {counted(problem.max_operations, 'operation')}"
        also_off = " with the generators on and off" if problem.levels[-1].generators_off else ""
        also_off = f" in every step{also_off}" if plan.series else also_off
        verdict = (
            f"keeps all limits{also_off}." if proved else f"was found that keeps all limits{also_off}; one may exist."
        )
        reasons.append(f"No radial switching{budget} {verdict}")
        reasons.append(
            f"In the nearest found, with {counted(nearest.operations, 'operation')}"
            f"{'' if with_dg else ' and the generators off'}, "
            f"{remedy if worst else 'a tap changer hunts above its band. Widen the bands of the controls.'}"
        )
        if nearest.breaks_limits_today and not problem.levels[0].tolerated:
            reasons.append(
                "Limits are broken today too. To solve with those no worse than today, use --allow-existing."
            )
    return " ".join(reasons)
