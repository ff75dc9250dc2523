"""Planning studies for electric distribution networks. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distcore.case.model import Case
    from distcore.case.profiles import with_synthetic_profiles
    from distcore.case.variants import make_variant
    from distcore.errors import DistcoreError, InputError, NoAnswerError, VoltageCollapseError
    from distcore.io.loading import bundled_cases, load_case
    from distcore.io.saving import save_case
    from distcore.optimization.dea import UnitScore, score_units
    from distcore.optimization.progress import Progress
    from distcore.powerflow.batch import PowerFlowBatch, power_flow_batch
    from distcore.powerflow.result import PowerFlow, power_flow
    from distcore.project.model import Project
    from distcore.project.scenarios import compare_variants
    from distcore.project.solving import run_studies
    from distcore.project.study_file import load_study, save_study
    from distcore.report import save_report
    from distcore.studies.dg.effects import dg_effects
    from distcore.studies.dg.result import DgComparison
    from distcore.studies.dg.solve import compare_dg
    from distcore.studies.expansion.comparisons import ExpansionComparison, compare_expansion
    from distcore.studies.expansion.reserve_ties import ReliabilityPoint, reliability_curve
    from distcore.studies.expansion.result import Expansion
    from distcore.studies.expansion.solve import expand
    from distcore.studies.feeders.result import FeederPlan
    from distcore.studies.feeders.solve import plan_feeders
    from distcore.studies.hosting.solve import Hosting, HostingSwitching, hosting_capacity, hosting_switching
    from distcore.studies.planning_defaults import with_planning_defaults
    from distcore.studies.reconfiguration.result import Alternative, Reconfiguration
    from distcore.studies.reconfiguration.solve import reconfigure, saving_curve
    from distcore.studies.reliability.result import Contingency
    from distcore.studies.reliability.solve import contingency
    from distcore.studies.restoration.result import Restoration
    from distcore.studies.restoration.solve import restore
    from distcore.studies.timeseries.result import TimeSeries
    from distcore.studies.timeseries.solve import time_series

__version__ = "0.1.0"
__all__ = [
    "Alternative",
    "Case",
    "Contingency",
    "DgComparison",
    "DistcoreError",
    "Expansion",
    "ExpansionComparison",
    "FeederPlan",
    "Hosting",
    "HostingSwitching",
    "InputError",
    "NoAnswerError",
    "PowerFlow",
    "PowerFlowBatch",
    "Progress",
    "Project",
    "Reconfiguration",
    "ReliabilityPoint",
    "Restoration",
    "TimeSeries",
    "UnitScore",
    "VoltageCollapseError",
    "bundled_cases",
    "compare_dg",
    "compare_expansion",
    "compare_variants",
    "contingency",
    "dg_effects",
    "expand",
    "hosting_capacity",
    "hosting_switching",
    "load_case",
    "load_study",
    "make_variant",
    "plan_feeders",
    "power_flow",
    "power_flow_batch",
    "reconfigure",
    "reliability_curve",
    "restore",
    "run_studies",
    "save_case",
    "save_report",
    "save_study",
    "saving_curve",
    "score_units",
    "time_series",
    "with_planning_defaults",
    "with_synthetic_profiles",
]

# Searched in this order and only as far as needed, so that a power flow does not wait for the solver's imports.
_HOMES = (
    "errors",
    "io.loading",
    "powerflow.result",
    "powerflow.batch",
    "io.saving",
    "case.profiles",
    "case.variants",
    "studies.timeseries.solve",
    "studies.planning_defaults",
    "optimization.dea",
    "studies.reconfiguration.solve",
    "studies.restoration.solve",
    "studies.reliability.solve",
    "studies.feeders.solve",
    "studies.dg.solve",
    "studies.hosting.solve",
    "studies.dg.effects",
    "studies.expansion.solve",
    "studies.expansion.comparisons",
    "studies.expansion.reserve_ties",
    "project.solving",
    "project.study_file",
    "project.scenarios",
    "report",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"{__name__}.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
