"""Formats numbers and shared sentences. All of it is plain text, which the page or report must escape."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from decimal import ROUND_FLOOR, Context
from typing import NamedTuple

from distcore.case.branches import branches_of, is_ideal
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.schema import SETTING_VALUES
from distcore.powerflow.control_states import FOLLOWING, HUNTS, OUT_OF_RANGE, REVERSED, RUNNING_AWAY
from distcore.powerflow.flow import Flow
from distcore.powerflow.limits import Limits, violations, worst_of_each_kind
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.words import counted, listed, named, uncapitalized

# A piece of text ends in a number where its unit is a glossary term, such as pu.
WITH_UNIT = re.compile(r"\d[\d,.]* (%|(?:[kMG]Wh?|[kM]VA|[kM]var|kV|km|pu|min|[Ash])\b|$)")
_ASSUMED = "Assumed, since the case does not say: "
_CONTROL_PROBLEMS = {
    HUNTS: "The control of {} hunts, because one step crosses its whole band or another control acts against it.",
    OUT_OF_RANGE: "The control of {} is at the end of its range, and cannot reach its voltage.",
    REVERSED: "The tap of {} stays where it starts, because it is fed from the side that it regulates.",
    RUNNING_AWAY: "The taps of {} run away, because it is fed backwards and is not reversible.",
    FOLLOWING: "The settings of {} are not used, because it follows the first transformer on its busbar.",
}
_CONTROL_NOUNS = {
    "tap changer": "transformer",
    "capacitor": "the capacitor at bus",
    "reactor": "the reactor at bus",
    "held voltage": "generator",
}


class Figure(NamedTuple):
    """A key figure. With `is_change` it compares today (`before`) with a study's answer (`after`)."""

    label: str
    before: float | None
    after: float | None
    formatter: Callable[[float], str]
    lower_is_better: bool | None = True  # None if neither way is better
    is_change: bool = True

    @classmethod
    def plain(
        cls, label: str, value: float | None, formatter: Callable[[float], str], lower_is_better: bool | None = True
    ) -> Figure:
        return cls(
            label, None, None if value is None or math.isnan(value) else value, formatter, lower_is_better, False
        )

    def words(self, value: float | None) -> str:
        return "n/a" if value is None else self.formatter(value)

    @property
    def text(self) -> str:
        return self.words(self.after)


def whole(count: float) -> str:
    return f"{count:,.0f}"


def per_unit(voltage_pu: float) -> str:
    return f"{voltage_pu:.3f} pu"


def rounded_down(value: float, figures: int) -> float:
    """Round down to this many significant figures. A lower bound that was rounded up could be false."""
    return float(Context(figures, ROUND_FLOOR).create_decimal(repr(float(value))))


def gap_percent(gap: float) -> str:
    """A gap in per cent, rounded up so that it is never understated."""
    step = 1 if gap >= 0.1 else 10 if gap >= 0.0095 else 100
    return percent(math.ceil(round(100 * step * max(gap, 0), 6)) / step / 100)


def checking_flow(case: Case) -> str:
    """As in 'checked by AC power flow'."""
    return "unbalanced power flow, phase by phase" if is_three_phase(case) else "AC power flow"


def unproved_by_phase(better: str) -> str:
    return f"Searched on the balanced equivalent, which bounds nothing by phase, so {better} may exist."


def bound_sentence(is_optimal: bool, gap: float | None, floor: str, better: str) -> str:
    """State the gap. `floor` says what the bound rules out; `better` names what may exist if there is no bound."""
    if gap is None:
        return f"No valid bound is known, so {better} may exist."
    return f"{'Proved optimal within' if is_optimal else 'Best found, with a gap of'} {gap_percent(gap)}: {floor}."


def kilowatts(kw: float) -> str:
    size = abs(kw)
    if size >= 1e4:
        return f"{kw / 1000:,.1f} MW"
    if size >= 1000 or size < 1e-9:
        return f"{kw:,.0f} kW"
    return f"{kw:.1f} kW" if size >= 10 else f"{kw:.2f} kW"


def energy(kwh: float) -> str:
    size = abs(kwh)
    if size >= 1e4:
        return f"{kwh / 1e6:,.1f} GWh" if size >= 1e7 else f"{kwh / 1000:,.{0 if size >= 1e6 else 1}f} MWh"
    return f"{kwh:,.{0 if size >= 100 or size < 1e-9 else 1 if size >= 10 else 2}f} kWh"


def money(amount: float, currency: str) -> str:
    """An amount to three significant figures, since the prices behind it are no more accurate."""
    decimals = 2 - int(math.log10(abs(amount))) if abs(amount) >= 1 else 0
    digits = f"{round(abs(amount), min(decimals, 0)):,.0f}"
    return f"{'-' if amount <= -0.5 else ''}{currency + digits if len(currency) == 1 else f'{digits} {currency}'}"


def duration(seconds: float) -> str:
    return "under 0.1 s" if seconds < 0.1 else f"{seconds:.1f} s"


def percent(share: float) -> str:
    size = abs(100 * share)
    return f"{100 * share:.{0 if size >= 10 or size == 0 else 1 if size >= 0.95 else 2}f} %"


def flow_sentence(flow: PowerFlow) -> str:
    voltages = flow.buses["voltage_pu"].dropna()
    if voltages.empty:
        return f"No substation exists yet, so all {kilowatts(flow.unserved_kw)} of demand are unserved."
    place = flow_of(flow).place_of("low_voltage", flow.buses.index.get_loc(voltages.idxmin()))
    sentence = (
        f"{'Radial' if flow.radial else 'Meshed'} as switched, with {kilowatts(flow.losses_kw)} of losses. "
        f"The lowest voltage is {voltages.min():.4f} pu, at {named('bus', voltages.idxmin())}"
        + (f" ({place})." if place else ".")
    )
    return sentence + (f" {kilowatts(flow.unserved_kw)} of demand is unserved." if flow.unserved_kw else "")


def limits_sentence(flow: PowerFlow) -> str:
    if not flow.violations:
        return "The supplied part keeps all limits." if flow.unserved_kw else "All limits are kept."
    verb = "is" if len(flow.violations) == 1 else "are"
    worst = "; ".join(map(str, worst_of_each_kind(flow.violations)))
    return f"{counted(len(flow.violations), 'limit')} {verb} broken: {worst}."


def broken_words(flow: Flow | None, limits: Limits | None = None) -> str:
    """The worst broken limit of each kind, as a clause. Empty if there is none."""
    if not flow:
        return "the voltage collapses"
    return listed(worst_of_each_kind(found)) if (found := violations(flow, limits)) else ""


def unrated_note(case: Case) -> str:
    """Ideal links need no rating."""
    lines = branches_of(case).query("status != 'candidate' and not is_transformer")
    if not (lines["max_a"] < math.inf).any():
        return "No line has a rating, so overloads of lines are not checked."
    closed = lines[(lines["status"] == "closed") & ~is_ideal(lines)]
    if not len(unrated := closed["line"][closed["max_a"] == math.inf]):
        return ""
    return f"Overloads are not checked on {counted(len(unrated), 'closed line')} without a rating: {listed(unrated)}."


def controls_sentence(flow: PowerFlow) -> str:
    """The controls that cannot hold their voltage, and why. A capacitor that is fully on or off is as it should be."""
    controls, sentences = flow.controls, []
    is_bank = controls["control"].isin(["capacitor", "reactor"])
    for state, problem in _CONTROL_PROBLEMS.items():
        found = controls[(controls["state"] == state) & ~(is_bank & (state == OUT_OF_RANGE))]
        pairs = found[["control", "element"]].drop_duplicates().to_numpy()  # a bank has a row for each phase
        names = [named(_CONTROL_NOUNS[kind], name) for kind, name in pairs]
        sentences += [problem.format(listed(names))] if names else []
    return " ".join(sentences)


def margin_sentence(case: Case) -> str:
    if (share := case.settings.max_loading) == 1:
        return ""
    return (
        f"The case's loading limit allows {100 * share:g} % of each rating in normal operation, so a rating binds at "
        "that share. Loadings are shown against the full ratings."
    )


def assumptions(case: Case, *settings: str) -> str:
    """Say which of these settings use their defaults, and how many buses have their own voltage limits."""
    own = case.table("buses")[[name for name in ("vmin_pu", "vmax_pu") if name in settings]].notna()
    used = [name for name in settings if name not in own or not own[name].all()]
    columns = [SETTING_VALUES.column(name) for name in used if name in case.settings.assumed]
    words = [f"{uncapitalized(column.label)} {column.blank_means}" for column in columns]
    sentences = [f"{_ASSUMED}{'; '.join(words)}."] if words else []
    if count := int(own.any(axis=1).sum()):
        sentences.append(f"At {counted(count, 'bus')}, the table of buses gives voltage limits in place of the case's.")
    return " ".join(sentences)


def merged_assumptions(texts: Iterable[str]) -> list[str]:
    """The sentences of several results' assumptions, each once, with all the assumed settings in the first."""
    sentences = dict.fromkeys(each for text in texts for each in re.split(r"(?<=\.) +(?=[A-Z])", text.strip()) if each)
    lists = [each for each in sentences if each.startswith(_ASSUMED)]
    settings = dict.fromkeys(words for each in lists for words in each.removeprefix(_ASSUMED)[:-1].split("; "))
    return [f"{_ASSUMED}{'; '.join(settings)}."] * bool(lists) + [each for each in sentences if each not in lists]
