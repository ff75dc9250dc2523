"""What the hosting capacity study is asked: what is to be connected, and in which conditions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from distcore.arrays import Array
from distcore.case.model import Case
from distcore.case.phases import is_three_phase
from distcore.errors import InputError
from distcore.network.building import rated_output
from distcore.network.model import Network
from distcore.network.snapshots import LoadLevel
from distcore.powerflow.phase_rules import checked_network
from distcore.studies.hosting.conditions import PEAK, DgSnapshot, case_levels, generator_states, to_check
from distcore.studies.hosting.options import signed_power_factor
from distcore.studies.hosting.placement import full_penetration, power_shape
from distcore.studies.hosting.spread import Spread
from distcore.studies.hosting.steps import YearSteps, year_steps
from distcore.studies.options import Options


@dataclass(frozen=True, eq=False)
class Question:
    """What is to be connected, and what must hold. The fields are arguments of `hosting_capacity`."""

    case: Case
    demand_scale: float = 1
    power_factor: float = 1
    reverse_flow: bool = True
    max_step_pu: float | None = None
    profiles: bool = False
    new_profile: str | None = None
    load: bool = False
    single_phase: bool = False

    def __post_init__(self) -> None:
        if self.max_step_pu is not None and not 0 < self.max_step_pu < 1:
            raise InputError.of(f"The voltage step is {self.max_step_pu:g} pu.", "Give a share above 0: 0.03 is 3 %.")
        if self.profiles and self.demand_scale != 1:
            raise InputError.of("With profiles, each step has its own demand.", "Leave the demand scale out.")
        if self.single_phase and not is_three_phase(self.case):
            remedy = "Open an OpenDSS model, or give the phases of the lines and loads in the column phases."
            raise InputError.of("A single-phase unit needs a three-phase case.", remedy)

    @property
    def shape(self) -> complex:
        """The complex output of a new unit with a rating of 1."""
        return -power_shape(abs(self.power_factor)) if self.load else power_shape(self.power_factor)

    @property
    def demands(self) -> list[LoadLevel]:
        return [] if self.profiles else hosting_demands(self.case, self.demand_scale)

    @property
    def _rules(self) -> dict[str, Any]:
        return {"reverse_flow": self.reverse_flow, "max_step_pu": self.max_step_pu}

    def conditions(self, network: Network, added: Array) -> list[DgSnapshot]:
        """Without profiles. The new unit may be of any kind, so it has its full output at every level."""
        ratings = rated_output(self.case)
        states = (state for demand in self.demands for state in generator_states(network, demand, ratings, added))
        return to_check([replace(condition, **self._rules) for condition in states])

    def steps(self, network: Network) -> YearSteps:
        return year_steps(self.case, network, self.new_profile, is_load=self.load, **self._rules)

    def spread(self) -> Spread | list[DgSnapshot]:
        """With new units in proportion to demand: over the steps, or in each condition.

        By phase, the conditions are the critical steps.
        """
        network = checked_network(self.case)
        added = full_penetration(network, "proportional") * self.shape
        if self.profiles and network.by_phase:
            from distcore.studies.hosting.phase_check import critical_steps, step_conditions  # it loads the engine

            steps = self.steps(network)
            return step_conditions(steps, critical_steps(steps), added[0])
        return Spread(self.steps(network), added[0]) if self.profiles else self.conditions(network, added)


def hosting_demands(case: Case, demand_scale: float) -> list[LoadLevel]:
    """The demand asked for and the case's load levels, and peak demand if none of those reaches it."""
    if not 0 <= demand_scale <= 10:
        raise InputError.of(f"The demand scale is {demand_scale:g}.", "Give 0 to 10; 1 is the case's demand.")
    demands = case_levels(case) if demand_scale == 1 else [demand_at(demand_scale), *case_levels(case)]
    if all(demand.demand_scale < 1 for demand in demands):
        demands.append(demand_at(1))
    return demands


def demand_at(share: float) -> LoadLevel:
    return LoadLevel(PEAK if share == 1 else f"{100 * share:.4g} % of peak demand", share)


def page_arguments(options: Options) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The fields of the `Question` for generation, and of that for new demand if it is asked too."""
    shared = {name: options[name] for name in ("reverse_flow", "max_step_pu")}
    shared |= {name: options.get(name, False) for name in ("profiles", "single_phase")}
    generation = shared | {
        "demand_scale": 1 if options.get("demand_scale") is None else options["demand_scale"],
        "power_factor": signed_power_factor(options)["power_factor"],
        "new_profile": options.get("new_profile"),
    }
    demand = shared | {"load": True, "new_profile": options.get("demand_profile")}
    return generation, demand if options.get("with_demand") else None
