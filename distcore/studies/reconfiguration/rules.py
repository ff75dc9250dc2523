"""The options that say which switchings are allowed, and the problem that they define on a case."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from distcore.case.model import Case
from distcore.network.model import Network
from distcore.network.year import year_of
from distcore.optimization.switching.problem import SwitchingProblem, define_problem
from distcore.optimization.switching.year_problem import over_year
from distcore.powerflow.phase_rules import checked_network


class Rules(NamedTuple):
    """As the arguments of `reconfigure`."""

    locked: Sequence[str] = ()
    max_operations: int | None = None
    dispatch: bool = True
    allow_dark: bool = False
    keep_active_output: bool = False
    allow_existing: bool = False
    without_dg: bool = False
    profiles: bool = False

    def problem(self, case: Case, network: Network | None = None) -> SwitchingProblem:
        """`network` replaces the one on which the case's answers are checked."""
        rules: dict[str, Any] = self._asdict() | {"network": network or checked_network(case)}
        if not rules.pop("profiles"):
            return define_problem(case, **rules)
        limits = {name: rules.pop(name) for name in ("allow_existing", "without_dg")}  # they apply step by step
        problem = define_problem(case, **rules)
        return over_year(problem, year_of(case, problem.network), **limits)
