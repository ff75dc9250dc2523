"""A project and the variants that it is compared with. Each variant is a project of its own."""

from __future__ import annotations

from distcore.case.model import Case
from distcore.project.scenarios import MAX_VARIANTS
from distcore.studies.base import Study
from distcore.studies.registry import STUDIES
from distcore.ui.state.storage import VARIANT
from distcore.ui.state.workspace import Workspace


def add_variant(base: Workspace, case: Case) -> Workspace:
    """The base stays the open project."""
    user = base.user
    with user.lock:
        variant = user.add_case(case.with_settings(name=user.free_project_name(case.name)), VARIANT)
        use_options_of(base, variant)
        compare_with(base, [*base.variants(), variant])
    return variant


def compare_with(base: Workspace, variants: list[Workspace]) -> None:
    """Beyond MAX_VARIANTS, the first leave the comparison, and stay projects."""
    links = base.user.variants | {base.reference: [variant.reference for variant in variants[-MAX_VARIANTS:]]}
    base.user.variants = {reference: linked for reference, linked in links.items() if linked}
    base.user.store_changes()


def base_of(workspace: Workspace) -> Workspace:
    """The project that this one is a variant of, unless it has variants of its own."""
    user = workspace.user
    bases = (each for each in user.projects() if workspace.reference in user.variants.get(each.reference, ()))
    return workspace if workspace.variants() else next(filter(user.opens, bases), workspace)


def use_options_of(base: Workspace, variant: Workspace) -> None:
    """With the base's defaults too, since some follow the data, such as the line of the example fault."""
    for name, study in STUDIES.items():
        options = base.chosen.get(name, {}) | ({} if study.lacking(base.case) else base.request(study).options)
        variant.replace_options(study, options)


def solve_alike(base: Workspace) -> list[Study]:
    """Start what is missing of the quick studies, and of each slow one that the base has a result of. Returns those.

    Where the base has more than a preview, the variants get the full time limit too.
    """
    studies = [s for s in STUDIES.values() if not s.lacking(base.case) and (s.is_quick or base.is_current(s))]
    for study in studies:
        _start(base, study, True)
        for variant in (each for each in base.variants() if not study.lacking(each.case)):
            _start(variant, study, base.jobs[study.name].may_stop is not None)
    return studies


def _start(workspace: Workspace, study: Study, may_be_preview: bool) -> None:
    if may_be_preview:
        workspace.preview(study)  # it leaves a long solve alone, even an outdated one
    if not workspace.is_current(study) or (workspace.jobs[study.name].may_stop and not may_be_preview):
        workspace.solve(study)
