"""Reconfiguration: the study and its options."""

from __future__ import annotations

from dataclasses import replace

from distcore.case.model import Case, cached_per_case
from distcore.case.profiles import has_profiles, profile_issues
from distcore.network.building import network_of
from distcore.network.year import year_of
from distcore.optimization.switching.problem import define_problem, generators_off
from distcore.powerflow.flow import try_flow
from distcore.powerflow.limits import violations
from distcore.powerflow.phase_rules import checked_network
from distcore.powerflow.year import evaluate_year
from distcore.studies.base import LIMITS, OPERATION, Study
from distcore.studies.options import (
    LOCKED,
    METHOD_WORDS,
    PROFILES,
    Flag,
    Option,
    Options,
    command_only,
    gap,
    has_generators,
    time_limit,
)


def _has_dispatchable(case: Case, options: Options) -> bool:
    return bool(case.table("generators")["dispatchable"].any())


def _page_seconds(case: Case) -> int:
    """A proof over the year seldom ends by itself, and on a small network it gains little after the first seconds."""
    return 5 if has_profiles(case) and len(case.table("buses")) <= 100 else 20


@cached_per_case
def _holds_without_generators(case: Case) -> bool:
    if not has_generators(case, {}) or not len(network_of(case).source_bus):
        return False
    if has_profiles(case) and not profile_issues(case):
        network = network_of(case).without_generation()
        if not try_flow(network.scaled(0, 0), network.closed):
            return False
        if evaluate_year(year_of(case, network), network, network.closed).violated.any():
            return False
    levels = generators_off(define_problem(case, network=checked_network(case)).levels)
    flows = [try_flow(level.network, level.network.closed) for level in levels]
    return all(flow and not violations(flow) for flow in flows)


# One row an option reads better than the formatter's one argument a line.
# fmt: off
_OPTIONS = (
    Option("max_operations", "Max. switching operations", "whole", None,
           "One operation opens or closes one line, so moving an open point takes two.", step=2, blank="No limit",
           flag=Flag("--max-operations", "K"), place="bar"),
    PROFILES,
    LOCKED,
    Option("without_dg", "The limits must also hold with every generator off", "flag", _holds_without_generators,
           "On by default where today's switching holds without them.", applies=has_generators,
           flag=Flag("--without-dg", default=False, about="Otherwise the answer is only checked for that.")),
    Option("allow_existing", "A limit that is broken today may stay as bad", "flag", False,
           flag=Flag("--allow-existing")),
    Option("dispatch", "Dispatch the generators that allow it", "flag", True, applies=_has_dispatchable,
           flag=Flag("--no-dispatch", about="Keep every generator at its present output.")),
    Option("keep_active_output", "Keep the generators' active output as it is", "flag", True,
           "Then only reactive output is dispatched. Energy that is not generated has a price that is not known here.",
           applies=lambda case, options: options["dispatch"] and _has_dispatchable(case, options),
           flag=Flag("--keep-active-output", default=False)),
    Option("allow_dark", "Buses without load or generation may be left without supply", "flag", False,
           flag=Flag("--allow-dark")),
    Option("method", "Method", "choice", "exact", words=METHOD_WORDS | {"linearized": "Linear model of Franco et al."},
           flag=Flag("--method")),
    replace(time_limit(20, 60), default=_page_seconds),
    gap(),
    command_only("workers", "whole", "Cores for the proof; by default all, and at most 8", "N"),
    command_only("scheduler", "text", "Send the network's independent parts to this Dask scheduler", "ADDRESS"),
    command_only("curve", "flag", "Also list the least losses found for each number of operations"),
)
# fmt: on
# The curve of saving against operations depends on these alone.
CURVE_OPTIONS = ("locked", "dispatch", "keep_active_output", "allow_existing", "without_dg", "profiles")

RECONFIGURATION = Study(
    name="reconfiguration",
    title="Reconfiguration",
    question="Which switches should be open?",
    group=OPERATION,
    command="reconfigure",
    purpose="find the radial switching with the least losses",
    options=_OPTIONS,
    case_settings={"vmin_pu": "bar", "vmax_pu": "bar", "energy_price_per_kwh": "bar"},
    reads=(*LIMITS, "loss_factor"),
    has_plan=True,
)
