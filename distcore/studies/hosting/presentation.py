"""The sentences, tables and map shading of hosting capacity. The DG levels study shares the wording of limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import CONSTANT
from distcore.case.synthetic_profiles import PREFIX
from distcore.network.model import Network
from distcore.optimization.switching.problem import define_problem
from distcore.powerflow.limits import violations
from distcore.powerflow.result import flow_of
from distcore.results import palette
from distcore.results.network_map import Shading, graded
from distcore.results.sentences import kilowatts
from distcore.studies.dg.conditions import (
    FULL,
    IDLE,
    OFF,
    PRESENT,
    DgSnapshot,
    collapsing_without_generators,
    step_names,
)
from distcore.studies.dg.headroom import Breach, already_broken, condition_of
from distcore.studies.dg.options import PROFILE_WORDS
from distcore.studies.dg.search import why_never_radial
from distcore.studies.dg.steps import YearSteps
from distcore.studies.hosting.result import PHASE_COLUMNS, Hosting, HostingSwitching
from distcore.words import counted, listed, named, quoted

NEGLIGIBLE_KW = 1.0
_LIMITS = {
    "low_voltage": ("low voltage at", "bus"),
    "high_voltage": ("high voltage at", "bus"),
    "voltage_step": ("the voltage step at", "bus"),
    "line_rating": ("the rating of", "line"),
    "transformer_rating": ("the rating of", "transformer"),
    "substation_capacity": ("the capacity of", "substation"),
    "reverse_flow": ("reverse flow at", "substation"),
    "collapse": ("voltage collapse", ""),
    "dark": ("having no supply", ""),
    "none": ("nothing", ""),
}
_GENERATORS = {
    PRESENT: "",
    FULL: "with existing generators at full output",
    OFF: "with existing generators off",
    IDLE: "with dispatchable generators off",
}


def limit_words(max_loading: float, limit: str, element: str | None, place: str | None = None) -> str:
    words, noun = _LIMITS[limit]
    if max_loading < 1 and limit.endswith(("rating", "capacity")):
        words = f"the {100 * max_loading:g} % loading limit of"
    return f"{words} {named(noun, element)}{f', {place}' if place and pd.notna(place) else ''}" if noun else words


def flow_words(case: Case, flow_model: str) -> str:
    """Worded to follow "by"."""
    if flow_model == "unbalanced":
        return "unbalanced power flow, phase by phase"
    return "AC power flow of the balanced equivalent" if is_three_phase(case) else "AC power flow"


def equivalent_warning(case: Case, flow_model: str, subject: str) -> str:
    """Empty unless the figures of a three-phase case are balanced ones. `subject` is what made them so."""
    if flow_model == "unbalanced" or not is_three_phase(case):
        return ""
    return f"With {subject}, the figures come from the balanced equivalent. By phase, less may fit."


def checked_steps_note(names: Sequence[str], steps: YearSteps) -> str:
    if len(names) == np.count_nonzero(steps.scale[: len(steps.year)]):
        return f"Every step with new output or demand was checked by phase: {len(names)} of {len(steps.year)}."
    return (
        f"Only {len(names)} of the {steps.year.steps_in_words} were checked by phase: {'; '.join(names)}. They have "
        "much new output or demand, at the least or the most net demand. Another step may allow less."
    )


def condition_words(condition: str, generators: str = PRESENT) -> str:
    """A demand and the generators' state, worded to follow "at". Without a demand, only the state."""
    return f"{condition[:1].lower()}{condition[1:]} {_GENERATORS[generators]}".strip()


def _max_loading(result: Hosting) -> float:
    return flow_of(result.flow).network.limit_share


def breach_words(case: Case, breach: Breach) -> str:
    limit = limit_words(case.settings.max_loading, breach.limit, breach.element)
    return f"{limit} ({condition_words(breach.condition, breach.generators)})"


def fitting_percent(breach: Breach) -> int:
    """The penetration at a limit, rounded down so that the figure shown also fits."""
    return math.floor(breach.penetration)


def broken_today(conditions: Sequence[DgSnapshot], binding: Breach | None, new: str = "generation") -> str:
    """Names one limit that is broken without new generation: the `binding` one if it is, since it allows no more."""
    broken = [condition for condition in conditions if condition.is_broken_today]
    if not broken:
        return ""
    first = min(broken, key=lambda condition: condition.generators != PRESENT)
    if binding and (violation := already_broken(binding, conditions)):
        first, fact = condition_of(binding, conditions), str(violation)
    else:
        fact = str(violations(first.today)[0]) if first.today else "the voltage collapses"
    return (
        f"At {condition_words(first.name, first.generators)}, {fact[0].lower()}{fact[1:]}, even without new "
        f"{new}. Such a limit may get no worse, and holds in the other direction."
    )


def generator_states_words(conditions: Sequence[DgSnapshot]) -> str:
    """The states of the existing generators that were checked beside the present one. Empty if there are none."""
    states = {condition.generators for condition in conditions}
    if states <= {PRESENT}:
        return ""
    return "all at full output" if collapsing_without_generators(conditions) else "all at full output or all off"


def reliance_warnings(conditions: Sequence[DgSnapshot]) -> list[str]:
    """Where the figures count on the existing generators."""
    found = []
    if collapsing := collapsing_without_generators(conditions):
        found.append(
            f"At {listed(map(condition_words, collapsing))} the voltage collapses with the existing generators off, "
            "so the figures count on them."
        )
    absorbing = {name for each in conditions for name in each.network.unit_ids[each.network.unit_output.imag < 0]}
    if absorbing and len(conditions[0].network.unit_ids) > 1:
        found.append(
            f"The figures count on the reactive power absorbed by {listed(sorted(absorbing))} while the other "
            "generators run."
        )
    return found


def controls_note(network: Network) -> str:
    if network.by_phase and network.by_phase.has_controls:
        return (
            "Regulators and capacitors act in every power flow. In the search for what fits, they start from where "
            "they rest without the new units. A tap that rests elsewhere within its band changes what fits."
        )
    if len(network.controls.tap_changers.line):
        return (
            "The case's voltage controls act in every power flow, starting from its tap positions. A tap that rests "
            "elsewhere within its band changes what fits."
        )
    return "The case's voltage controls act in every power flow." if network.controls else ""


def span_words(steps: YearSteps) -> str:
    return "all year" if steps.year.is_year else f"throughout the {steps.year.span} of the profiles"


def profile_words(steps: YearSteps) -> str:
    """What the new units follow, worded to follow their name."""
    if not steps.profile:
        return "follows the profiles of the existing generators"
    if steps.profile == CONSTANT:
        return "has its full rating at all times"
    if steps.profile in PROFILE_WORDS:
        return f"follows the synthetic profile for {steps.profile.removeprefix(PREFIX).replace('_', ' ')}"
    return f"follows the profile {quoted(steps.profile)}"


def kind_words(steps: YearSteps | None) -> str:
    """The profile of the new units, worded to stand before their name. A figure holds only for that kind."""
    name = steps.profile if steps else ""
    return name and f"{name.removeprefix(PREFIX).replace('_', ' ') if name in PROFILE_WORDS else quoted(name)} "


def profile_warnings(steps: YearSteps, is_load: bool = False) -> list[str]:
    """Where the figures count on a profile that a planner may not expect."""
    peak, constant, found = np.abs(steps.scale).max(), steps.year.unit_output[0], []
    if steps.profile and not 0.9 <= peak <= 1.1:
        found.append(
            f"The figures are ratings, and in these steps the new {'demand' if is_load else 'generation'} peaks at "
            f"{100 * peak:.3g} % of its rating."
        )
    relied = (constant.real > 0) & ~steps.network.dispatchable if is_load else constant.imag < 0
    if names := listed(steps.network.unit_ids[relied]):
        what = "for new demand count on the output of" if is_load else "count on the reactive power absorbed by"
        found.append(f"The figures {what} {names} at all times, since no profile says otherwise.")
    if is_load and IDLE not in steps.unit_outputs and steps.network.unit_output[steps.network.dispatchable].any():
        found.append("The voltage collapses with the dispatchable generators off, so the figures count on them.")
    return found


def steps_note(steps: YearSteps) -> str:
    others = " and ".join(_GENERATORS[state] for state in steps.unit_outputs if state != PRESENT)
    return f"The figures hold in all {steps.year.steps_in_words}{f', also {others}' if others else ''}."


def firm(result: Hosting) -> Hosting:
    """The same result without its curtailment."""
    if not result.curtailment:
        return result
    return replace(result, buses=result.buses.assign(kw=result.buses["firm_kw"]), curtailment=0)


def curtailed_words(share: float) -> str:
    return f"with {100 * share:g} % of its energy curtailed"


def has_levels(result: Hosting) -> bool:
    return any(demand.name.startswith("Level ") for demand in result.demands)


def basis(result: Hosting) -> str:
    """The demand for which the figures hold, such as "at every load level"."""
    if result.internals.steps and result.flow_model == "unbalanced":
        return f"in the {counted(len(step_names(result.internals.checked)), 'step')} checked"
    if steps := result.internals.steps:
        return curtailed_words(result.curtailment) if result.curtailment else span_words(steps)
    first = result.demands[0]
    if first.name.startswith("Level "):
        return "at every load level"
    levels = " and at every load level" if has_levels(result) else ""
    return f"at {condition_words(first.name)}{levels}"


def shown_buses(result: Hosting) -> pd.DataFrame:
    """The capacities to show.

    Where a limit is already broken, only the check's tolerance is left; that becomes 0 kW.
    """
    buses = result.buses
    if not any(condition.is_broken_today for condition in result.internals.checked):
        return buses
    kw = buses.filter(["kw", *PHASE_COLUMNS])
    return buses.assign(**kw.mask(kw < NEGLIGIBLE_KW, 0.0))


def limited_buses(result: Hosting) -> pd.DataFrame:
    return shown_buses(result)[(result.buses["limit"] != "dark") & (result.buses["kw"] < math.inf)]


def typical_kw(result: Hosting | None) -> float:
    return limited_buses(result)["kw"].median() if result else math.nan


def typical_sentence(result: Hosting) -> str:
    """The firm capacity of the median bus, and that with curtailment."""
    kind = kind_words(result.internals.steps)
    more = "of new demand" if result.is_load else f"of {kind}generation" if kind else "more"
    more += " on its weakest phase" if "kw_a" in result.buses else ""
    text = f"A typical bus can host {kilowatts(typical_kw(firm(result)))} {more} {basis(firm(result))}"
    if result.curtailment and not math.isnan(typical_kw(result)):
        text += f", or {kilowatts(typical_kw(result))} {basis(result)}"
    return f"{text}."


def headline(result: Hosting) -> str:
    if not result.is_complete and (result.buses["limit"] == "dark").all():
        return "The study was stopped before it had a figure for any supplied bus."
    if (buses := limited_buses(firm(result))).empty:
        unsupplied = int((result.buses["limit"] == "dark").sum())
        nothing = "No demand can be served" if result.is_load else "No generator can feed in"
        unfed = f" {nothing} at {counted(unsupplied, 'bus')} without supply." if unsupplied else ""
        return f"No limit restricts any supplied bus that was studied.{unfed}"
    weakest = buses.loc[buses["kw"].idxmin()]
    limit = limit_words(_max_loading(result), weakest["limit"], weakest["element"])
    itself = f"at {named('bus', weakest.name)}"
    limit = f"{limit.removesuffix(itself)}there" if limit.endswith(itself) else limit
    when = (result.limiting["condition"] if result.internals.steps else _limiting_words(result)).get(weakest.name)
    return (
        f"{typical_sentence(result)} {named('Bus', weakest.name)} can host the least, "
        f"{kilowatts(weakest['kw'])}, "
        f"limited by {limit}{f' ({when})' if when else ''}."
    )


def _limiting_words(result: Hosting) -> dict[str, str]:
    """By bus, the demand and generator state that set its capacity, where `basis` does not already say so."""
    said = None if has_levels(result) or not result.demands else result.demands[0].name
    words = {
        bus: condition_words("" if condition == said else condition, generators)
        for bus, condition, generators in result.limiting[["condition", "generators"]].dropna().itertuples()
    }
    return {bus: when for bus, when in words.items() if when}


def light_demand_sentence(light: Hosting) -> str:
    """The result at light demand, to print beside the one at peak demand."""
    return f"Plan on light demand, when hosting capacity is usually lower. {headline(light)}"


def bus_table(result: Hosting) -> pd.DataFrame:
    buses = shown_buses(firm(result))[result.buses["limit"] != "dark"].sort_values("kw")
    words = [
        limit_words(_max_loading(result), *cells) for cells in buses.filter(["limit", "element", "place"]).to_numpy()
    ]
    capacities = {"new_demand_kw" if result.is_load else "hosting_kw": buses["kw"]}
    if result.curtailment:
        capacities["curtailed_hosting_kw"] = shown_buses(result)["kw"]
    if "kw_a" in buses:
        capacities |= {f"hosting_{name}": buses[name] for name in PHASE_COLUMNS}
    elif "phases" in buses:
        capacities["unit_phases"] = buses["phases"].astype(object).str.upper()
    table = pd.DataFrame(capacities, buses.index).replace(np.inf, np.nan).reset_index().assign(limited_by=words)
    when = _limiting_words(result)
    return table.assign(when=[when.get(bus, "") for bus in buses.index]) if when else table


def light_and_peak_table(light: Hosting, peak: Hosting) -> pd.DataFrame:
    table = bus_table(light).rename(columns={"hosting_kw": "light_hosting_kw"})
    table.insert(1, "peak_hosting_kw", table["bus"].map(peak.buses["kw"].replace(np.inf, np.nan)))
    return table


def shading(result: Hosting) -> Shading:
    buses, limited, when = result.buses, limited_buses(result), _limiting_words(result)
    cause, places = "curtailed for" if result.curtailment else "limited by", buses.get("place", {})
    notes = {
        row.Index: f"Can host {kilowatts(row.kw)}, {cause} "
        + limit_words(_max_loading(result), row.limit, row.element, places.get(row.Index))
        + (f" ({when[row.Index]})" if row.Index in when else "")
        for row in limited.itertuples()
    }
    unlimited = ("No limit", palette.CLOSED, list(buses.index[buses["kw"] == math.inf]))
    return Shading("bus", [*graded(limited["kw"], "kW", palette.SEVERITY[::-1]), unlimited], notes)


def switching_sentence(case: Case, best: HostingSwitching, is_load: bool = False) -> str:
    def reach(breach: Breach | None) -> str:
        if breach is None:
            return "any amount"
        return f"{fitting_percent(breach)} % of peak demand, limited by {breach_words(case, breach)}"

    today = f"As switched, and spread in proportion to demand, the network hosts {reach(best.before)}."
    if not best.operations:
        return f"{today} {unsearched_note(case) or 'No switching was found that hosts more.'}"
    return (
        f"{today} After {counted(best.operations, 'operation')} it hosts {reach(best.after)}. That switching also "
        f"holds without the new {'demand' if is_load else 'generation'}. Searched, not proved."
    )


def unrated_note(case: Case) -> str:
    """Without ratings the capacity comes out far larger than the lines could carry. Ideal links need none."""
    lines = branches_of(case).query("status != 'candidate' and not is_transformer")
    if not (lines["max_a"] < math.inf).any():
        return "No line has a rating, so overloads of lines are not checked."
    closed = lines.query("status == 'closed' and (r_ohm != 0 or x_ohm != 0)")
    if not len(unrated := closed["line"][closed["max_a"] == math.inf]):
        return ""
    return f"Overloads are not checked on {counted(len(unrated), 'closed line')} without a rating: {listed(unrated)}."


def unsearched_note(case: Case) -> str:
    """Empty unless lines without a switch form a loop."""
    reason = why_never_radial(define_problem(case, dispatch=False))
    return f"Switchings were not searched. {reason}" if reason else ""
