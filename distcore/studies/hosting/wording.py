"""How limits, conditions and profiles are put into words, for Hosting capacity and DG levels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.case.profiles import CONSTANT
from distcore.case.synthetic_profiles import PREFIX
from distcore.network.model import Network
from distcore.optimization.switching.problem import define_problem
from distcore.powerflow.limits import violations
from distcore.studies.hosting.conditions import (
    FULL,
    IDLE,
    OFF,
    PRESENT,
    DgSnapshot,
    collapsing_without_generators,
)
from distcore.studies.hosting.headroom import Breach, already_broken, condition_of
from distcore.studies.hosting.options import PROFILE_WORDS
from distcore.studies.hosting.steps import YearSteps
from distcore.studies.hosting.switching import why_never_radial
from distcore.words import listed, named, quoted, uncapitalized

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
    return f"{uncapitalized(condition)} {_GENERATORS[generators]}".strip()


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
        f"At {condition_words(first.name, first.generators)}, {uncapitalized(fact)}, even without new "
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


def unsearched_note(case: Case) -> str:
    """Empty unless lines without a switch form a loop."""
    reason = why_never_radial(define_problem(case, dispatch=False))
    return f"Switchings were not searched. {reason}" if reason else ""
