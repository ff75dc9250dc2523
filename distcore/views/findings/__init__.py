"""One description of any result, from which pages, commands, comparisons and the report are made."""

from __future__ import annotations

import weakref

from distcore.case.model import Case, once_a_case
from distcore.studies.registry import Run
from distcore.views.findings.finding import Card, Finding, MapView, StudyFinding, workbook_of
from distcore.views.findings.generation import DgFinding, HostingFinding
from distcore.views.findings.health import Health
from distcore.views.findings.outages import ReliabilityFinding, RestorationFinding
from distcore.views.findings.planning import ExpansionFinding, FeedersFinding
from distcore.views.findings.progress import Underway, progress_of
from distcore.views.findings.switching import ReconfigurationFinding
from distcore.views.findings.withdrawn import Withdrawn

__all__ = ["KINDS", "Card", "Finding", "MapView", "Underway", "finding_of", "health_of", "progress_of", "workbook_of"]

KINDS: dict[str, type[StudyFinding]] = {
    "reconfiguration": ReconfigurationFinding,
    "restoration": RestorationFinding,
    "reliability": ReliabilityFinding,
    "dg": DgFinding,
    "hosting": HostingFinding,
    "feeders": FeedersFinding,
    "expansion": ExpansionFinding,
}
_known: weakref.WeakKeyDictionary[Run, Finding] = weakref.WeakKeyDictionary()


def finding_of(run: Run) -> Finding:
    """Kept for as long as this Run object lives, so keep the Run to have its parts worked out only once."""
    if run not in _known:
        case, kind = run.request.case, KINDS[run.request.study.name]
        finding = Withdrawn(case) if run.result is None else kind(case, run.result, run.request.options)
        finding.outdated = run.outdated
        _known[run] = finding
    return _known[run]


@once_a_case
def health_of(case: Case) -> Health:
    """Today's network, also past voltage collapse."""
    return Health(case)
