"""What a running study has to say."""

from __future__ import annotations

from typing import NamedTuple

from distcore.optimization.progress import Progress
from distcore.studies.base import Request


class Underway(NamedTuple):
    title: str
    detail: str
    share_done: float


def progress_of(request: Request, progress: Progress | None, elapsed_s: float) -> Underway:
    if progress is None:
        return Underway("Starting", "After installing, preparing the solvers takes a minute or two, once.", 0)
    spent = min(elapsed_s / request.options.get("time_limit_s", float("inf")), 1)
    title, detail = request.study.module("view").VIEW.progress_words(request.case, progress)
    return Underway(title, detail, spent if progress.share_done is None else progress.share_done)
