"""Presents the N-1 analysis and the reliability indices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import has_profiles
from distcore.optimization.progress import Progress
from distcore.powerflow.limits import violations
from distcore.results import network, palette
from distcore.results.differences import Measure, Names, by_measure
from distcore.results.findings import NOT_PRICED, Action, Card, Need, Risk, Sketch
from distcore.results.map_view import MapView
from distcore.results.network_map import Mark
from distcore.results.sentences import Figure, assumptions, checking_flow, duration, kilowatts, percent
from distcore.results.view import ResultView, StudyView, Tables, flow_or_none
from distcore.studies.reliability import presentation as contingency
from distcore.studies.reliability.automation import Ranking
from distcore.studies.reliability.indices import switching_hours
from distcore.studies.reliability.result import Contingency, pre_fault_behind, summaries_behind
from distcore.studies.restoration.view import UNPROVED_WITH_CONTROLS, fault_criteria
from distcore.words import counted, counted_names, listed

AUTOMATION = "Switches to automate"


class ReliabilityView(StudyView[Contingency]):
    @cached_property
    def outage_map(self) -> MapView | None:
        """The map of each bus's yearly outage hours. None without failure rates."""
        if not (found := self.result.reliability):
            return None
        shading = contingency.outage_shading(found.buses["outage_h_per_year"])
        return MapView(self.case, self.map.flow, shading=shading, caption="Colours show each bus's yearly outage.")

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        title = headline(case, progress.result) if progress.result else "Restoring each fault in turn"
        return title, contingency.progress_sentence(progress.best)

    def difference_from(self, base: ResultView, names: Names) -> MapView | None:
        if not isinstance(base, ReliabilityView):
            return None
        measure = Measure("the load that a fault leaves unserved", "line", kilowatts, 0.01, more_is_better=False)
        before, after = (view.result.faults["left_dark_kw"] for view in (base, self))
        return by_measure(self.map, measure, before, after, names)

    def _headline(self) -> str:
        verdicts = {True: " N-1 is met.", False: " N-1 is not met.", None: " N-1 is undecided."}
        return headline(self.case, self.result) + (verdicts[found.is_met] if (found := self.result.n_1) else "")

    def _proof(self) -> str:
        result = self.result
        planned, proved = result.planned_count, result.proved_count
        stopped = f"Stopped after {planned} of {result.fault_count} faults. " if planned < result.fault_count else ""
        included = ", substation faults included," if len(result.substation_faults) else ""
        rest = f"{proved} of {planned}{included} are proved optimal; for the others a better plan may exist"
        verdict = "all are proved optimal" if proved == planned else rest
        for column, words in (("searched", "were only isolated, for lack of time"), ("within_limits", "have no plan")):
            if count := int((result.faults[column] == 0).sum()):
                stopped += f"{count:,} of the line faults {words}, and count as not restored. "
        basis = " on assumed profiles" if (hour := pre_fault_behind(result).hour) and hour.assumed_note else ""
        if hour and is_three_phase(self.case):
            basis += f", only {hour.words}"
        checked = f"Each plan was checked by {checking_flow(self.case)}{basis}"
        is_unrated = self.case.table("lines").query("status == 'closed'")["failures_per_year"].isna().any()
        rates = " The yearly figures rest on assumed failure rates." if result.reliability and is_unrated else ""
        return f"{stopped}{checked}, and {verdict}; {duration(result.seconds)}.{rates}"

    def _warnings(self) -> Sequence[str]:
        return [self._n_1(is_met=False), *self.result.caveats]

    def _n_1(self, is_met: bool) -> str:
        """The sentence on the criterion, if it has this outcome."""
        found, pre_fault = self.result.n_1, pre_fault_behind(self.result)
        if not found or bool(found.is_met) != is_met:
            return ""
        sentence = contingency.n_1_sentence(found, "Today's network", pre_fault.restrictions)
        is_excused = is_met and violations(pre_fault.flow) != violations(pre_fault.flow, pre_fault.limits)
        return sentence + " A limit that is broken today was allowed to stay as bad." * is_excused

    def _criteria(self) -> Sequence[str]:
        return [self._n_1(is_met=True), *fault_criteria(self.case, pre_fault_behind(self.result))]

    def _times(self) -> str:
        pre_fault, (remote_h, crews_h) = pre_fault_behind(self.result), switching_hours(self.case)
        if not self.result.reliability or not (pre_fault.has_remote or len(self.result.automation)):
            return ""
        later = "everyone else waits for the repair" if pre_fault.remote_only else f"the crews take {crews_h:g} h"
        count = sum(bool(len(plan.twice)) for plan in summaries_behind(self.result)[1].values())
        twice = (
            f" After {counted(count, 'line fault')}, the crews' switching cuts some buses off again. That counts "
            "in SAIFI too, and is taken as too brief to add to SAIDI."
        )
        times = f"Remote switches bring supply back after {60 * remote_h:.3g} min, and {later}. Both count in SAIFI."
        return times + twice * bool(count)

    def _notes(self) -> Sequence[str]:
        found, hour = self.result.reliability, pre_fault_behind(self.result).hour
        assumed = found.assumed if found else [hour.assumed_note] if hour else ()
        notes = [
            self._basis(),
            self._times(),
            *(sentence for sentence in assumed if sentence not in self.result.caveats),
        ]
        if self.result._ranking == Ranking():
            notes.append("No single switch would cut SAIDI if it were remote.")
        if pre_fault_behind(self.result).network.controls:
            notes.append("Each plan was checked with the voltage controls acting.")
            notes += [UNPROVED_WITH_CONTROLS] * (self.result.status != "optimal" and not is_three_phase(self.case))
        return notes

    def _basis(self) -> str:
        if hour := pre_fault_behind(self.result).hour:
            plans = f"Each fault is restored {hour.words}"
            energy = f"each bus's mean demand over {hour.span}"
        elif has_profiles(self.case):
            plans = "The profiles are not used: each fault is restored at the demand in the case's tables"
            energy = f"a load factor of {self.case.settings.load_factor:g}"
        else:
            return ""
        return f"{plans}, and the energy not supplied follows {energy}." if self.result.reliability else f"{plans}."

    def _assumed(self) -> str:
        settings: tuple[str, ...] = ("switching_h",) if self.result.hour else ("switching_h", "load_factor")
        settings += ("remote_switching_h",) * bool(self._times())
        return assumptions(self.case, "vmin_pu", "vmax_pu", *(settings if self.result.reliability else ()))

    def _figures(self) -> list[Figure]:
        """If time ran out before some faults were searched, every label says so."""
        unsearched = self.result.unsearched_count
        mark = f" ({counted(unsearched, 'fault')} not searched)" if unsearched else ""
        return [figure._replace(label=figure.label + mark) for figure in self._indices()]

    def _indices(self) -> list[Figure]:
        share = Figure.plain("Faults fully restorable", self.result.restorable_share, percent, False)
        if not (found := self.result.reliability):
            return [share, self._worst()]
        return [
            share,
            Figure.plain("SAIFI", found.saifi, "{:.3f} a year".format),
            Figure.plain("SAIDI", found.saidi_h, "{:.2f} h a year".format),
            Figure.plain("CAIDI", found.caidi_h, "{:.2f} h".format),
            Figure.plain("Energy not supplied a year", found.ens_kwh, lambda kwh: f"{kwh / 1000:,.2f} MWh"),
        ]

    def _more_figures(self) -> list[Figure]:
        return [self._worst()] if self.result.reliability else []

    def _worst(self) -> Figure:
        return Figure.plain("Max. load without supply", self.result.faults["left_dark_kw"].max(), kilowatts)

    def gap_of(self, figure: Figure) -> float | None:
        return 0 if figure.label == "SAIFI" or self.result.faults["proved"].all() else None

    def _assumes_profiles(self) -> bool:
        return bool((hour := pre_fault_behind(self.result).hour) and hour.assumed)

    def _card(self) -> Card:
        faults = self.result.faults
        if faults.empty:
            return Card("No figure", self.headline)
        unserved_kw, studied = faults["left_dark_kw"], counted(len(faults), "fault")
        stopped = " The rest were not studied." if self.result.planned_count < self.result.fault_count else ""
        failed = ~faults["restored"].astype(bool)
        if not failed.any():
            return Card(f"0 of {studied}", f"After each of these line faults, switching restores everyone.{stopped}")
        worst = "up to " * (not faults["proved"][contingency.worst_of(faults)]) + kilowatts(unserved_kw.max())
        sentence = f"These line faults cut off customers until the repair; the worst, {worst}."
        if unsafe := int((faults["searched"].astype(bool) & ~faults["within_limits"].astype(bool)).sum()):
            sentence = f"{sentence if unserved_kw.any() else ''} After {unsafe:,}, no plan keeps the limits.".strip()
        if unsearched := self.result.unsearched_count:
            sentence += f" Time ran out for {unsearched:,} of them, so there may be far fewer."
        unproved = int((failed & ~faults["proved"].astype(bool)).sum())
        if unproved and not unsearched:
            sentence += f" For {unproved:,}, a better plan may exist."
        figure = f"{int(failed.sum()):,} of {studied}"
        return Card(f"Up to {figure}" if unsearched or unproved else figure, sentence + stopped, True)

    @cached_property
    def _worst_fault(self) -> str | None:
        """The searched line fault that leaves the most without supply, of those that fail the criterion if any do."""
        faults, n_1 = self.result.faults, self.result.n_1
        faults = faults[faults["searched"].astype(bool) & (faults["left_dark_kw"] > 0)]
        failing = faults[faults.index.isin(n_1.failed if n_1 else ())]
        return next((contingency.worst_of(each) for each in (failing, faults) if len(each)), None)

    def _actions(self) -> Iterator[Action]:
        result, switches = self.result, self.result.automation
        if len(switches) and (found := result.reliability):
            lines = [line for switch, above in switches["with_protection"].items() for line in (switch, *above)]
            yield Action(
                Need.SUPPLY,
                f"Fit remote control to {counted_names(lines, 'line')}",
                f"SAIDI falls from {found.saidi_h:.2f} to {switches['saidi_h'].iloc[-1]:.2f} h a year",
                f"{NOT_PRICED}: {counted(len(lines), 'remote switch')}",
                " ".join([f"Each fault's remote switching was checked by {checking_flow(self.case)}.", *found.assumed]),
            )
        if (line := self._worst_fault) is not None:
            fault, rules = result.faults.loc[line], pre_fault_behind(result).restrictions
            others = "" if result.is_complete else " A fault that was not searched may be worse."
            switching = "No switching" + f" that {listed(rules)}" * bool(rules)
            yield Action(
                Need.CRITERION if result.n_1 and line in result.n_1.failed else Need.SUPPLY,
                f"Plan a backup for {network.branch_name(self.case, line)}",
                f"Up to {kilowatts(fault['left_dark_kw'])} need not wait for its repair",
                f"{NOT_PRICED}: a new or stronger tie, or more switches",
                f"{switching} {'restores' if fault['proved'] else 'was found to restore'} that load after a fault "
                f"there. The backup itself is not designed or checked.{others}",
                is_checked=False,
            )

    def _risks(self) -> Iterator[Risk]:
        if sentence := self._n_1(is_met=False):
            verb = "does not" if self.result.n_1 and self.result.n_1.failed else "is not shown to"
            yield Risk(Need.CRITERION, sentence, exception=f"{verb} meet its N-1 criterion")
        if self.result.restorable_share not in (None, 1):
            yield Risk(Need.SUPPLY, headline(self.case, self.result))

    def _sketch(self) -> Sketch | None:
        faults = self.result.faults.sort_values(["restored", "left_dark_kw"], ascending=[True, False])
        return Sketch.of("Unserved, by fault", faults["left_dark_kw"], ~faults["restored"].astype(bool))

    @cached_property
    def action_map(self) -> MapView:
        marks = [Mark("To automate", "line", list(self.result.automation.index), "square", palette.ACCENT)]
        if self._worst_fault is not None:
            marks.append(Mark("Needs a backup", "line", [self._worst_fault], "x", palette.BROKEN))
        return replace(self.map, marks=marks)

    def _map(self) -> MapView:
        caption = "Colours show the load that a fault on each line leaves without supply after switching."
        return MapView(self.case, flow_or_none(self.case), shading=contingency.weak_spots(self.result), caption=caption)

    def _tables(self) -> Tables:
        tables = {
            "Faults, worst first": contingency.fault_table(self.case, self.result),
            "Ties that matter most": contingency.tie_table(self.case, self.result),
            AUTOMATION: contingency.automation_table(self.case, self.result),
        }
        if found := self.result.reliability:
            tables["Reliability by bus"] = found.buses.sort_values("outage_h_per_year", ascending=False).reset_index()
        return tables

    def _captions(self) -> dict[str, str]:
        return {AUTOMATION: "Each saves the most SAIDI for a switch, on top of the rows above it"}


def headline(case: Case, result: Contingency) -> str:
    faults, share = result.faults, result.restorable_share
    if share is None:
        has_closed = (branches_of(case)["status"] == "closed").any()
        return "No line fault was studied." if has_closed else "No line is closed, so there is no line fault to study."
    studied = counted(len(faults), "line fault")
    if result.planned_count < result.fault_count:
        studied += " studied so far"
    if hour := pre_fault_behind(result).hour:
        studied += f" {hour.words}"
    if share == 1:
        return f"Switching restores everyone after each of {studied}."
    is_settled = (faults["restored"] | faults["proved"]).all()
    worst, at_least = contingency.worst_of(faults), "" if is_settled else "at least "
    restored = f"Switching restores everyone after {at_least}{round(share * len(faults)):,} of {studied}."
    if not faults["left_dark_kw"].any():
        worst = faults.index[~faults["restored"].astype(bool)][0]
        what = "customers wait for the repair" if faults["within_limits"][worst] else "a limit stays broken"
        return f"{restored} After one on {network.branch_name(case, worst)}, {what}."
    left = kilowatts(faults["left_dark_kw"][worst])
    if not faults["searched"][worst]:
        return f"{restored} One on {network.branch_name(case, worst)} cuts off {left}, and was not searched."
    up_to = "" if faults["proved"][worst] else "up to "
    return f"{restored} The worst, on {network.branch_name(case, worst)}, leaves {up_to}{left} without supply."


VIEW = ReliabilityView
