"""Presents a restoration plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import has_profiles
from distcore.kernels.constants import SAME_KW
from distcore.network.model import Network
from distcore.optimization.progress import Progress
from distcore.powerflow.control_states import OUT_OF_SERVICE, REVERSED
from distcore.powerflow.limits import worst_of_each_kind
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.powerflow.settled_case import case_in_state
from distcore.results import network
from distcore.results.findings import Card, Sketch
from distcore.results.map_view import MapView
from distcore.results.network import flow_tables
from distcore.results.phases import locked_taps_warning
from distcore.results.sentences import (
    Figure,
    checking_flow,
    duration,
    kilowatts,
    limits_sentence,
    percent,
    rounded_down,
    unproved_by_phase,
    whole,
)
from distcore.results.view import Charts, StudyView, Tables, limit_figures
from distcore.studies.restoration import presentation as restoration
from distcore.studies.restoration.later_hours import first_later_violation, later_checks_by_phase, repair_hours
from distcore.studies.restoration.pre_fault import PreFault
from distcore.studies.restoration.result import (
    Interruption,
    Moment,
    Restoration,
    interrupted_again,
    pre_fault_behind,
    stages_behind,
)
from distcore.words import counted, listed, named, named_buses

_DIRECT = "Direct order"
UNPROVED_WITH_CONTROLS = (
    "With voltage controls, a proof must rule out every plan that any setting of them could make feasible. That takes "
    "longer, so a higher time limit may help."
)


class RestorationView(StudyView[Restoration]):
    @property
    def is_at_own_operating_point(self) -> bool:  # type: ignore[override]
        return self.result.hour is not None

    @cached_property
    def moments(self) -> list[Moment]:
        return restoration.moments_of(self.result)

    def map_at(self, step: int) -> MapView:
        """The map after one step, given as an index of `moments`."""
        moment, marks = self.moments[step], restoration.marks(self.result, step)
        when = "after the last step" if step == len(self.moments) - 1 else "at this step"
        caption = f"{kilowatts(moment.cut_off_kw) if moment.cut_off_kw else 'No demand'} is without supply {when}."
        whole_plan = MapView(self.case, None, restoration.marks(self.result, len(self.moments) - 1)).framed()
        flow = moment.flow and _with_feeders_of(pre_fault_behind(self.result).network, moment.flow)
        return MapView(self.case, flow, marks, moment.open_lines, caption=caption, focus=whole_plan.focus)

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        best = f"{kilowatts(progress.objective or 0)} without supply after {counted(progress.best, 'operation')}"
        return f"Best so far: {best}", "Looking for a better plan, or the proof that there is none."

    def _headline(self) -> str:
        result = self.result
        if pre_fault_behind(result).remote_only:
            return f"{self._outcome()} Only remote switches are used."
        early = f" Remote switches bring back {kilowatts(result.restored_remotely_kw)} within minutes."
        return self._outcome() + early * bool(result.restored_remotely_kw)

    def _outcome(self) -> str:
        case, result = self.case, self.result
        names = [
            *(network.branch_name(case, line) for line in result.faulted_lines),
            *(named("substation", bus) for bus in result.failed_substations),
        ]
        hour, count = pre_fault_behind(result).hour, counted(len(result.operations), "operation")
        fault = f"Fault at {listed(names, 3)}" + (f", {hour.words}" if hour else "")
        lost_kw, left = result.interrupted.demand_kw, result.left_without_supply
        left_kw, isolated_kw = left.demand_kw, result.moments[1].cut_off_kw
        if not left.buses:
            if not result.interrupted.buses:
                purpose = "feed what had no supply before" if result.newly_energised else "keep the limits"
                return f"{fault}: nobody loses supply" + (
                    f", but it takes {count} to {purpose}." if result.operations else "."
                )
            everyone = f"all {kilowatts(lost_kw)} is" if lost_kw else "everyone is"
            return f"{fault}: {everyone} back after {count if result.operations else 'isolating it'}."
        if not left_kw:
            return f"{fault}: all demand is supplied after {count}, but not {in_words(left)}, until the repair."
        if left_kw < min(isolated_kw, lost_kw):
            back = f"{percent(1 - left_kw / lost_kw)} of {kilowatts(lost_kw)}"
            return f"{fault}: after {count}, {back} is back and {kilowatts(left_kw)} waits for the repair."
        if result.operations:
            why = f"after {count} to keep limits and priorities"
        elif any(area.cause == "no_priority" and area.unserved_kw for area in result.dark_areas):
            why = "and no switching brings back load with a priority above 0"
        elif result.status != "optimal":
            why = "and no switching was found that helps"
        else:
            why = f"and no {_restricted('switching', result)} helps"
        return f"{fault}: {kilowatts(left_kw)} waits for the repair, {why}."

    def _proof(self) -> str:
        result = self.result
        basis = ", on assumed profiles" if (hour := pre_fault_behind(result).hour) and hour.assumed_note else ""
        checked = f"Every step was checked by {checking_flow(self.case)}{basis}; {duration(result.seconds)}."
        plan = _restricted("plan", result)
        is_weighted = abs(result.weighted_unserved_kw - result.unserved_kw) > 1e-6
        more = "serves more, weighted by priority" if is_weighted else "serves more"
        if result.status == "optimal":
            return f"Proved optimal: no {plan} {more}, or as much with fewer operations. {checked}"
        if not self._may_serve_more:
            return f"No {plan} {more}, but one with fewer operations may exist. {checked}"
        if is_three_phase(self.case):
            return f"{unproved_by_phase('a plan that serves more')} {checked}"
        if result.bound_kw < 0.01:
            return f"Best found, not proved: a plan that serves more may exist. {checked}"
        least = kilowatts(rounded_down(math.floor(100 * result.bound_kw) / 100, 3))
        figures = f"{kilowatts(result.weighted_unserved_kw)} unserved, and none can leave less than {least}"
        return f"Best found, not proved: weighted by priority it leaves {figures}. {checked}"

    @property
    def _may_serve_more(self) -> bool:
        return self.result.status != "optimal" and self.result.bound_kw < self.result.weighted_unserved_kw - 1e-6

    @cached_property
    def _safety_warnings(self) -> list[str]:
        found = safety_warnings(self.result)
        if self.result.hour and (later := first_later_violation(self.case, self.result)):
            found.append(f"While the repair goes on, this plan breaks a limit ({later}). Plan again for that hour.")
        return found

    @property
    def _later_times(self) -> list[str]:
        return [label for label, _ in later_checks_by_phase(self.case, self.result)]

    def _warnings(self) -> Sequence[str]:
        broken = f"{limits_sentence(self.result.after)} A limit that was broken before the fault may get no worse."
        locked = locked_taps_warning(self.result.after)
        return [*self._safety_warnings, locked, broken if self.result.after.violations else ""]

    def _notes(self) -> Sequence[str]:
        case, result = self.case, self.result
        found = self._stage_notes()
        if units := result.tripped_generators:
            found.append(
                f"Generators that lose supply stay off during all steps: {listed(units, 5)}. The figures are without "
                "them, and the final state also keeps the limits once they are back."
            )
        if units := result.disconnected_generators:
            found.append(f"These generators stay disconnected until the repair: {listed(units, 5)}.")
        if loops := result.kept_loops:
            names = listed(loops, 5)
            found.append(f"Today's closed loops are kept, so no plan operates {names}. Opening one may serve more.")
        if by_phase := pre_fault_behind(result).network.by_phase:
            found.append(_controls_sentence(result) if by_phase.has_controls else "")
        elif pre_fault_behind(result).network.controls:
            found += [_controls_sentence(result), "" if result.status == "optimal" else UNPROVED_WITH_CONTROLS]
        tables = "The plan is for the demand and generation in the case's tables"
        if hour := pre_fault_behind(result).hour:
            later = f" It was also checked for a repair of {repair_hours(case, result):g} h, as far as the profiles go."
            if is_three_phase(case):
                later = (
                    f" Only then, and at {listed(times)} during the repair, was it checked by phase."
                    if (times := self._later_times)
                    else " Only then was it checked by phase."
                )
            found += [f"The plan is for the demand and generation {hour.words}.{later}", hour.assumed_note]
        elif has_profiles(case):
            found.append(f"{tables}. Its profiles are not used.")
        elif not case.table("levels").empty:
            found.append(f"{tables}, and not for each load level.")
        return found

    def _stage_notes(self) -> list[str]:
        result, pre_fault, found = self.result, pre_fault_behind(self.result), []
        steps = restoration.numbered(stages_behind(result))
        if first := result.remote_stage:
            proof = "No remote switching serves more" if first.status == "optimal" else "More may be possible remotely"
            found.append(f"The switching order starts with what the control room can do alone. {proof}.")
            if (count := sum(number != restoration.RECLOSE for number, _ in steps)) != len(result.operations):
                found[-1] += (
                    f" In two stages it takes {counted(count, 'operation')}, since the stages use different switches; "
                    f"the {_DIRECT.lower()} takes {len(result.operations)}."
                )
        elif pre_fault.has_remote and not pre_fault.remote_only and result.restored_kw:
            found.append("No safe remote switching was found that brings anyone back before the crews have switched.")
        if any(step.parallel for _, step in steps):
            found.append(
                "Each parallel was checked by a meshed power flow; open it again at once. Fault levels and protection "
                "settings during a parallel are not checked."
            )
        return found

    def _criteria(self) -> Sequence[str]:
        return fault_criteria(self.case, pre_fault_behind(self.result))

    def _figures(self) -> list[Figure]:
        lost, last, pre_fault = self.result.interrupted, self.moments[-1], pre_fault_behind(self.result)
        early_kw = self.result.restored_remotely_kw if pre_fault.has_remote else None
        later_kw = self.result.restored_kw if pre_fault.has_remote and not pre_fault.remote_only else None
        return [
            Figure.plain("Interrupted", lost.demand_kw, kilowatts),
            Figure.plain("Customers interrupted", lost.customers, whole),
            Figure.plain("Back within minutes", early_kw, kilowatts, False),
            Figure.plain("Back after the crews", later_kw, kilowatts, False),
            Figure.plain("Left without supply", last.cut_off_kw, kilowatts),
            Figure.plain("Customers without supply", last.customers_out, whole),
            Figure.plain("Switching operations", len(self.result.operations), whole),
            *limit_figures(self.result.after),
        ]

    def gap_of(self, figure: Figure) -> float | None:
        """Its own gap is of the weighted demand, and bounds no key figure."""
        return None if self.result.status != "optimal" and figure.label.endswith("without supply") else 0

    def _assumes_profiles(self) -> bool:
        return bool((hour := pre_fault_behind(self.result).hour) and hour.assumed)

    def _card(self) -> Card:
        left = self.result.left_without_supply
        if left.buses:
            what = kilowatts(left.demand_kw) if left.demand_kw else counted(len(left.buses), "bus")
            if self._may_serve_more:
                return Card(f"Up to {what} without supply", f"{self.headline} A better plan may exist.", True)
            return Card(f"{what} without supply", self.headline, True)
        warnings = self._safety_warnings
        figure = "All restored" if self.result.interrupted.buses else "No outage"
        return Card(figure, " ".join([self.headline, *warnings[:1]]), bool(warnings))

    def planned_case(self) -> Case:
        return case_in_state(self.case, flow_of(self.result.after))

    def _sketch(self) -> Sketch | None:
        cut_off_kw = [moment.cut_off_kw for moment in self.moments]
        return Sketch.of("Without supply, by step", cut_off_kw, [False] * (len(cut_off_kw) - 1) + [cut_off_kw[-1] > 0])

    def _map(self) -> MapView:
        return self.map_at(len(self.moments) - 1)

    def _tables(self) -> Tables:
        has_two = len(stages_behind(self.result)) > 1
        return {
            "Switching order": restoration.order_table(self.case, self.result),
            _DIRECT: restoration.order_table(self.case, self.result, direct=True) if has_two else pd.DataFrame(),
            "Load without supply": restoration.unserved_table(self.result),
            "Interrupted by the switching": restoration.interruption_table(self.case, self.result),
        }

    def _captions(self) -> dict[str, str]:
        return {_DIRECT: "The same final state in the fewest operations, without a remote stage before the crews"}

    def _long_tables(self) -> Tables:
        return flow_tables(self.result.after)

    def _charts(self) -> Charts:
        return {"Supply restored": lambda: restoration.restored_chart(self.result, len(self.moments) - 1)}


def _taps(result: Restoration) -> pd.DataFrame:
    """By tap changer: its final state, with its tap and state before the fault."""
    before, after = (
        flow.controls.dropna(subset="tap_percent").set_index("element")
        for flow in (PowerFlow(pre_fault_behind(result).flow), result.after)
    )
    return after.assign(before=before["tap_percent"], state_before=before["state"])


def _controls_sentence(result: Restoration) -> str:
    moves = [
        f"{tap.Index} from {tap.before:g} to {tap.tap_percent:g} %"
        for tap in _taps(result).itertuples()
        if tap.tap_percent != tap.before and tap.state not in (REVERSED, OUT_OF_SERVICE)
    ]
    return (
        "Every step was checked with the voltage controls acting, so let them settle before the next."
        + f" By the end, the taps have moved: {listed(moves, 5)}." * bool(moves)
    )


def _restricted(noun: str, result: Restoration) -> str:
    return f"{noun} that {listed(result.restrictions)}" if result.restrictions else noun


def fault_criteria(case: Case, pre_fault: PreFault) -> list[str]:
    """The ratings and the demand that apply after a fault, if they are not the usual ones."""
    settings, found = case.settings, []
    if (settings.max_loading, settings.emergency_rating) != (1, 1):
        margin = f", and the {100 * settings.max_loading:g} % loading limit does not apply" * (settings.max_loading < 1)
        found.append(f"After a fault, {100 * settings.emergency_rating:g} % of each rating may be used{margin}.")
    if pre_fault.cold_load != 1:
        found.append(
            f"Demand that was interrupted comes back at {pre_fault.cold_load:g} times its size. Voltages and loadings "
            "include that; the amounts of demand do not."
        )
    return found


def safety_warnings(result: Restoration) -> list[str]:
    """What the operator must know before carrying out the plan."""
    found = []
    if unsafe := [number for number, step in restoration.numbered(stages_behind(result)) if not step.safe]:
        found.append(f"A limit is broken after step {listed(unsafe)}, and no order was found that avoids it.")
    if (others := result.interrupted_by_switching).buses:
        found.append(f"The switching itself interrupts {in_words(others)}, which the fault left supplied.")
        if pre_fault_behind(result).parallel and set(others.buses) - set(result.left_without_supply.buses):
            found[-1] += " No order with parallels was found that keeps the limits."
    if pre_fault_behind(result).remote_only and not pre_fault_behind(result).has_remote:
        found.append("No switch is remote, so nothing can be operated. Mark the remote ones in the column remote.")
    if (twice := interrupted_again(result)).buses:
        found.append(f"The crews' switching interrupts {in_words(twice)} a second time.")
        if shed := [bus for bus in twice.buses if bus in result.left_without_supply.buses]:
            found[-1] += f" It leaves {named_buses(shed, 5)} without supply until the repair."
    if (first := result.remote_stage) and first.weighted_unserved_kw < result.weighted_unserved_kw - SAME_KW:
        found.append(
            "The remote stage serves more than the final state, because it isolates where a plan may not switch, such "
            "as at a breaker on a line that is not switchable. Consider stopping after that stage."
        )
    if buses := result.newly_energised:
        found.append(
            f"It energises {named_buses(buses, 5)}, without supply before the fault. Check that nobody works there."
        )
    for tap in _taps(result).itertuples() if pre_fault_behind(result).network.controls else ():
        if tap.state == REVERSED != tap.state_before:
            found.append(
                f"It feeds {tap.Index} from the side that it regulates. First take it off automatic control and set "
                f"its tap to {tap.tap_percent:g} %, for which the plan was checked; it was at {tap.before:g} %."
            )
    if (broken := result.violations_without_dg) != []:
        outcome = "the voltage collapses" if broken is None else listed(worst_of_each_kind(broken))
        found.append(f"This plan relies on the generators: with all of them off, {outcome}.")
    return found


def in_words(interruption: Interruption) -> str:
    """'1,200 customers and 800 kW at A and B'."""
    amounts = [counted(round(interruption.customers), "customer")] if interruption.customers else []
    amounts += [kilowatts(interruption.demand_kw)] if interruption.demand_kw else []
    return f"{listed(amounts) or 'the export'} at {listed(interruption.buses, 5)}"


def _with_feeders_of(today: Network, solved: PowerFlow) -> PowerFlow:
    """A map takes its feeders and their colours from the flow's network, which must be the one before the fault."""
    flow = flow_of(solved)
    is_failed = ~np.isin(today.source_bus, flow.network.source_bus)
    stations = {
        name: np.r_[getattr(flow.network, name), getattr(today, name)[is_failed]]
        for name in ("source_bus", "source_voltage", "source_capacity")
    }
    supply = np.r_[flow.source_power, np.zeros(is_failed.sum())]
    return PowerFlow(replace(flow, network=replace(flow.network, closed=today.closed, **stations), source_power=supply))


VIEW = RestorationView
