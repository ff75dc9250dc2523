"""Every line and substation fault in turn (N-1)."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace

from distcore.case.model import Case
from distcore.errors import InputError
from distcore.kernels.warm_up import warm_up
from distcore.optimization.clock import Clock, check_effort
from distcore.optimization.progress import Progress
from distcore.runner.parallel_map import ParallelMap
from distcore.studies.base import Context
from distcore.studies.options import Options
from distcore.studies.reliability.automation import Ranking
from distcore.studies.reliability.indices import has_failure_data
from distcore.studies.reliability.options import MOST_RANKED
from distcore.studies.reliability.result import Contingency, automation_behind
from distcore.studies.reliability.sweep import Sweep
from distcore.studies.restoration.pre_fault import pre_fault_state


def contingency(
    case: Case,
    *,
    strict: bool = False,
    locked: Iterable[str] = (),
    keep_supplied: bool = False,
    ride_through: bool = False,
    remote_only: bool = False,
    cold_load: float = 1,
    parallel: bool = False,
    typical_rates: bool = False,
    automation: int = 0,
    profiles: bool = False,
    hour: str | None = None,
    time_limit_s: float = 50,
    gap: float = 0.001,
    workers: int | None = None,
    scheduler: str | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[Contingency], None] | None = None,
) -> Contingency:
    """Restore every line, transformer and substation fault in turn (N-1), and work out the reliability indices.

    Each fault first gets a short search. Those that are not proved by then share the time that is left.

    Args:
        case: The network, as switched before any fault.
        strict: Enforce every limit as given. Otherwise one that was broken before the fault may stay as bad.
        locked: Ids of lines and transformers to treat as having no switch.
        keep_supplied: Interrupt nobody whom the fault left supplied.
        ride_through: Generators stay on when they lose supply.
        remote_only: Isolate and restore with remote switches alone.
        cold_load: Multiplies the demand of each bus that was interrupted.
        parallel: Move load that has supply through a brief parallel, if its meshed power flow keeps the limits.
        typical_rates: Assume typical failure rates for lines that have none.
        automation: How many switches to rank by the SAIDI that their remote control would save.
        profiles: Take demand and generation from the case's profiles, at their peak unless `hour` says otherwise.
            The energy not supplied then follows each bus's mean demand, in place of the load factor.
        hour: "peak", a date and time such as "2025-01-15 18:00", a date for that day's peak, or the hours since the
            profiles' start. It implies `profiles`.
        time_limit_s: For the whole study.
        gap: The relative optimality gap at which a proof ends.
        workers: The number of local processes. By default one a core, and at most 8.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        stop: Ends the study when it is set, with the faults that are finished.
        on_progress: Receives the result so far.

    Returns:
        The outcome of each fault, the ties that they use and, with failure rates, the indices.

    Raises:
        InputError: An option is out of range, an id is unknown, or the scheduler does not answer.
        NoAnswerError: Today's network has no power flow, or the workers were lost.
    """
    check_effort(time_limit_s, gap)
    _check_automation(automation, typical_rates or has_failure_data(case), remote_only)
    pre_fault = pre_fault_state(
        case, strict, locked, keep_supplied, None, ride_through, profiles, hour, remote_only, cold_load, parallel
    )
    warm_up()
    with ParallelMap(pre_fault, workers, scheduler) as pool:
        pool.prepare_workers(warm_up, Clock(math.inf, stop).stopped)  # compiling does not count against the time limit
        clock = Clock(time_limit_s, stop)
        sweep = Sweep(pre_fault, gap, pool, clock)

        def so_far() -> Contingency:
            finished = tuple(task for task in sweep.tasks if task.known)
            return Contingency(clock.elapsed_s, len(sweep.tasks), case, pre_fault, finished, typical_rates)

        if on_progress:
            sweep.on_change = lambda: on_progress(replace(so_far(), _is_rough=sweep.is_rough))
        sweep.on_change()
        sweep.plan_all()
        sweep.prove_the_rest(0.4 if automation else 0.9)
    result = so_far()
    if not automation:
        return result
    ranking = ranker.rank(automation, clock) if (ranker := automation_behind(result)) else Ranking(is_complete=False)
    return replace(result, seconds=clock.elapsed_s, _ranking=ranking)


def _check_automation(count: int, has_rates: bool, remote_only: bool) -> None:
    if not 0 <= count <= MOST_RANKED:
        raise InputError.of(f"{count:g} switches cannot be ranked.", f"Ask for 0 to {MOST_RANKED}.")
    if count and not has_rates:
        raise InputError.of("Switches cannot be ranked without failure rates.", "Enter some, or assume typical rates.")
    if count and remote_only:
        raise InputError.of("Switches are ranked by the time that they save the crews.", "Leave out --remote-only.")


def solve(case: Case, options: Options, context: Context) -> Contingency:
    def progress(so_far: Contingency) -> Progress:
        share = (so_far.planned_count + so_far.proved_count) / max(2 * so_far.fault_count, 1)
        is_planned = so_far.planned_count == so_far.fault_count and not so_far._is_rough
        result, kept = so_far if is_planned else None, (lambda: so_far) if so_far.planned_count else None
        return Progress(so_far.seconds, best=so_far, share_done=share, result=result, so_far=kept)

    options = options | ({"workers": 1} if context.is_preview else {})
    return contingency(case, **options, stop=context.stop, on_progress=context.reporter(progress))
