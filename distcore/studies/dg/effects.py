"""What each DG level does to the other studies."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import pandas as pd

from distcore.case.model import Case
from distcore.errors import InputError, NoAnswerError
from distcore.network.model import BASE_KVA
from distcore.optimization.clock import Clock
from distcore.runner.parallel_map import ParallelMap
from distcore.studies.dg.result import DgComparison
from distcore.studies.expansion.solve import expand
from distcore.studies.feeders.solve import plan_feeders
from distcore.studies.hosting.conditions import PEAK
from distcore.studies.reliability.solve import contingency

_STUDY_S = 3.0


def case_at(comparison: DgComparison, penetration: float) -> Case:
    """The case with a level's generation as rows of its table generators."""
    network, case = comparison.internals.tabulated[PEAK].at(penetration, 0), comparison.internals.case
    output, own = network.unit_output * BASE_KVA, case.given("generators")
    units = {
        "generator": network.unit_ids,
        "bus": network.bus_ids[network.unit_bus],
        "p_kw": output.real,
        "q_kvar": output.imag,
    }
    if comparison.counts_own_generators or own.empty:
        return case.with_tables(generators=pd.DataFrame(units)[output != 0])
    return case.with_tables(generators=pd.concat([own, pd.DataFrame(units)[len(own) :]]))


def _feeders(case: Case, **effort: Any) -> dict[str, Any]:
    best = plan_feeders(case, penetration_percent=0, levels_percent=(), seeds=1, build="nothing", **effort).recommended
    name = f"{best.route[0]} to {best.route[-1]} in {best.conductor}" if best else "None holds"
    return {"best_feeder": name, "feeder_cost": best.cost if best else None}


def _faults(case: Case, **effort: Any) -> dict[str, Any]:
    # An empty address keeps this sweep in the worker that it is already on.
    result = contingency(case, workers=1, scheduler="", **effort)
    if result.planned_count < result.fault_count:  # a sum over fewer faults would look better than it is
        return {"note": f"Restoration has no answer: only {result.planned_count:,} faults were studied in time."}
    note = None if result.status == "optimal" else "Restoration was cut short, so less may be unserved."
    return {"unserved_over_faults_kw": float(result.faults["unserved_kw"].sum()), "note": note}


def _expansion(case: Case, **effort: Any) -> dict[str, Any]:
    # Generation that may be off at the peak defers no investment.
    return {"expansion_cost": expand(case, without_dg=True, method="search", **effort).total_cost}


STOPPED = "was stopped"
_STUDIES = {"Feeders": _feeders, "Restoration": _faults, "Expansion": _expansion}


def _run_study(cases: dict[float, Case], task: tuple[float, str, float], clock: Clock) -> dict[str, Any]:
    try:
        figures = _STUDIES[task[1]](cases[task[0]], time_limit_s=task[2], stop=SimpleNamespace(is_set=clock.stopped))
        return {} if clock.stopped() else figures
    except InputError as lacking:
        return {"note": f"{task[1]} is left out: {lacking.faults[0].problem}"}
    except NoAnswerError as error:
        return {} if clock.stopped() else {"note": f"{task[1]} has no answer: {str(error).splitlines()[0]}"}


def dg_effects(
    comparison: DgComparison,
    *,
    time_limit_s: float = math.inf,
    workers: int | None = None,
    scheduler: str | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Run the feeder, restoration and expansion studies at each DG level, for a few seconds each.

    Args:
        comparison: From `compare_dg`. A random placement uses its first sample.
        time_limit_s: Shared by all those studies, of which each takes up to 3 s.
        workers: How many processes to use. By default, one for each core, up to 8.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        stop: Set it to end early, with the figures that are done.
        on_progress: Receives the share done, from 0 to 1.

    Returns:
        By penetration: `best_feeder`, `feeder_cost`, `unserved_over_faults_kw` and `expansion_cost`, each the best
        found and not proved. `note` names a study that was cut short, lacks data or has no answer.

    Raises:
        InputError: `workers` or `scheduler` cannot be used.
    """
    cases = {level: case_at(comparison, level) for level in comparison.curve().index}
    each_s = min(_STUDY_S, time_limit_s / (len(cases) * len(_STUDIES)))
    tasks, results = [(level, study, each_s) for level in cases for study in _STUDIES], {}
    clock = Clock(math.inf, stop)
    with ParallelMap(cases, workers, scheduler) as sweep:
        for number, figures in sweep.run(_run_study, tasks, clock.stopped, clock):
            results[number] = figures
            if on_progress:
                on_progress(len(results) / len(tasks))
    fits = comparison.first_breach.penetration if comparison.first_breach else math.inf
    beyond = {"note": "As switched, this level breaks a limit."}
    rows: dict[float, dict[str, Any]] = {level: dict(beyond) if level > fits else {} for level in cases}
    for number, (level, study, _) in enumerate(tasks):
        row, figures = rows[level], results.get(number) or {"note": f"{study} {STOPPED}."}
        row |= figures | {"note": " ".join(filter(None, (row.get("note"), figures.get("note")))) or None}
    columns = ["best_feeder", "feeder_cost", "unserved_over_faults_kw", "expansion_cost", "note"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="penetration"), columns)
