"""Solves every step of a case's profiles on one switch state."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import InputError, NoAnswerError
from distcore.network.banks import switched
from distcore.network.building import network_of
from distcore.network.regulation import position_range
from distcore.network.year import year_of
from distcore.optimization.clock import Clock, OutOfTime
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
        stop: Set it to end early, with the steps that are done. The result's `is_complete` is then False.
        on_progress: It is told the share of the steps that is done.

    Returns:
        Energies, extremes and hours outside limits, with tables by step, by broken limit and by control.

    Raises:
        InputError: The case has no profiles or names one that it lacks, or a line is unknown.
        NoAnswerError: It was stopped before the first step, the switching is a short circuit, no substation exists, or
            the voltage collapses in some step. Then `nearest` has the figures of the other steps, if there are any.
    """
    return first_steps(case, open_lines, days, None, Context(stop, on_progress))


def first_steps(
    case: Case, open_lines: Iterable[str] | None, days: int | None, count: int | None, context: Context
) -> TimeSeries:
    """As `time_series`, but it ends after `count` steps."""
    started = time.perf_counter()
    network, closed = switched(network_of(case), open_lines)
    year = year_of(case, network)
    if days is not None:
        if days < 1:
            raise InputError.of(f"The number of days is {days}.", "Give 1 or more.")
        year = year.around_peak(days)
    if not len(network.source_bus):
        raise NoAnswerError("No substation exists yet, so there is no power flow.")

    clock, asked, in_service = Clock(math.inf, context.stop), len(year), network.in_service(closed)
    if clock.stopped():
        raise NoAnswerError("It was stopped before the first step.")
    year, by_phase = year.part(0, count or asked), is_three_phase(case)
    runs = 2 if len(position_range(network)[0]) and not by_phase else 1
    latest: dict[int, Callable[[], Any]] = {}  # by run

    def result(flows: Callable[[], Any], carried: Callable[[], Any] | None = None) -> TimeSeries:
        own = flows()
        counted = carried() if carried else own if runs == 1 else None
        done, seconds = year.part(0, len(own.positions)), time.perf_counter() - started
        return _without_collapse(TimeSeries(seconds, done, own, counted, in_service, own if by_phase else None, asked))

    def report(run: int, done: int, flows: Callable[[], Any]) -> None:
        if not run or done == len(year):  # a part of the operations would pass for all
            latest[run] = flows
        if context.on_progress:
            activity, share = ("Solving each step", "Counting operations")[run], (run + done / len(year)) / runs
            so_far = partial(result, *latest.values())
            context.on_progress(Progress(clock.elapsed_s, activity=activity, share_done=share, so_far=so_far))
        clock.check()

    with contextlib.suppress(OutOfTime):
        if by_phase:
            from distcore.powerflow.unbalanced import solver_of  # a balanced case never loads the engine
            from distcore.powerflow.unbalanced_year import evaluate_year_by_phase

            Circuit(network, closed)  # refuses a short circuit
            evaluate_year_by_phase(solver_of(case), year, in_service, partial(report, 0))
        else:
            for run in range(runs):
                evaluate_year(year, network, closed, carry=run > 0, on_progress=partial(report, run))
    return result(*latest.values())


def _without_collapse(result: TimeSeries) -> TimeSeries:
    if len(collapsed := result._collapsed):
        year = result._year
        raise NoAnswerError(
            f"The voltage collapses in {len(collapsed):,} of {len(year):,} steps, first at {year.label(collapsed[0])}. "
            "Check the size and the unit of the profiles.",
            result if len(collapsed) < len(year) else None,
        )
    return result


def solve(case: Case, options: Options, context: Context) -> TimeSeries:
    return first_steps(case, options.get("open"), options.get("days"), None, context)
