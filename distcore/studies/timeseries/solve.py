"""Solves every step of a case's profiles on one switch state."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable
from functools import partial

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import InputError, NoAnswerError
from distcore.network.banks import switched
from distcore.network.building import network_of
from distcore.network.regulation import position_range
from distcore.network.year import year_of
from distcore.optimization.progress import Progress
from distcore.powerflow.flow import Circuit
from distcore.powerflow.year import evaluate_year
from distcore.studies.base import Context
from distcore.studies.options import Options
from distcore.studies.timeseries.result import TimeSeries


def time_series(
    case: Case,
    *,
    open_lines: Iterable[str] | None = None,
    days: int | None = None,
    stop: threading.Event | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> TimeSeries:
    """Solve the AC power flow of every step of the case's profiles, with the voltage controls acting.

    Taps and capacitors start each step where the case has them, as in every study. Their operations are counted in a
    second run, in which they start where the step before left them. A three-phase case is solved in the
    unbalanced flow, with that second run only.

    Args:
        case: The network, with profiles.
        open_lines: Exactly these lines and transformers are open. By default, those that are open in the case.
        days: Solve only this many days around the highest demand. By default, all steps.
        stop: Set it to give up.
        on_progress: It is told the share of the steps that is done.

    Returns:
        Energies, extremes and hours outside limits, with tables by step, by broken limit and by control.

    Raises:
        InputError: The case has no profiles or names one that it lacks, or a line is unknown.
        NoAnswerError: It was stopped, the switching is a short circuit, no substation exists, or the voltage collapses
            in some step. Then `nearest` has the figures of the other steps, if there are any.
    """
    started = time.perf_counter()
    network, closed = switched(network_of(case), open_lines)
    year = year_of(case, network)
    if days is not None:
        if days < 1:
            raise InputError.of(f"The number of days is {days}.", "Give 1 or more.")
        year = year.around_peak(days)
    if not len(network.source_bus):
        raise NoAnswerError("No substation exists yet, so there is no power flow.")

    runs = 2 if len(position_range(network)[0]) and not is_three_phase(case) else 1

    def report(run: int, done: int) -> None:
        if stop and stop.is_set():
            raise NoAnswerError(f"It was stopped after {done:,} of {len(year):,} steps.")
        if on_progress:
            activity, share = ("Solving each step", "Counting operations")[run], (run + done / len(year)) / runs
            on_progress(Progress(time.perf_counter() - started, activity=activity, share_done=share))

    in_service, by_phase = network.in_service(closed), None
    if is_three_phase(case):
        from distcore.powerflow.unbalanced import solver_of  # a balanced case never loads the engine
        from distcore.powerflow.unbalanced_year import evaluate_year_by_phase

        Circuit(network, closed)  # refuses a short circuit
        by_phase = evaluate_year_by_phase(solver_of(case), year, in_service, partial(report, 0))
    flows = [
        by_phase or evaluate_year(year, network, closed, carry=run > 0, on_progress=partial(report, run))
        for run in range(runs)
    ]
    result = TimeSeries(time.perf_counter() - started, year, flows[0], flows[-1], in_service, by_phase)
    if len(collapsed := result._collapsed):
        raise NoAnswerError(
            f"The voltage collapses in {len(collapsed):,} of {len(year):,} steps, first at {year.label(collapsed[0])}. "
            "Check the size and the unit of the profiles.",
            result if len(collapsed) < len(year) else None,
        )
    return result


def solve(case: Case, options: Options, context: Context) -> TimeSeries:
    return time_series(
        case,
        open_lines=options.get("open"),
        days=options.get("days"),
        stop=context.stop,
        on_progress=context.on_progress,
    )
