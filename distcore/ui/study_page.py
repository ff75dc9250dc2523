"""The page of a study."""

from __future__ import annotations

import contextlib

from distcore.studies.base import Study
from distcore.studies.registry import STUDIES
from distcore.ui.answers import show_details, view_or_stop
from distcore.ui.controls import settings_bar
from distcore.ui.maps import map_with_figures
from distcore.ui.session import PageEnd, start_page
from distcore.ui.state.workspace import Workspace


def show_study(name: str) -> None:
    study = STUDIES[name]
    workspace = start_page(study.title, f"{study.title} of")  # the navigation shows only the page's group
    with contextlib.suppress(PageEnd):
        if study.has_module("panel"):
            study.module("panel").page(workspace)
        else:
            _default_page(workspace, study)


def _default_page(workspace: Workspace, study: Study) -> None:
    """The options, the answer in one sentence, the map with the key figures, and then the tables and charts."""
    settings_bar(workspace, study)
    view = view_or_stop(workspace, study)
    map_with_figures(workspace, view.map, view.figures)
    show_details(workspace, view, {})
