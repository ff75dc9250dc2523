"""All the work on a case, to hand to someone: one HTML file, one workbook, and the charts as images."""

from __future__ import annotations

import os
from pathlib import Path

from distcore.errors import InputError
from distcore.io.saving import write_file
from distcore.project.model import Project
from distcore.report.images import report_images
from distcore.report.page import report_html
from distcore.report.workbook import report_workbook
from distcore.words import quoted

__all__ = ["report_html", "report_images", "report_workbook", "save_report"]
_WRITERS = {".html": report_html, ".htm": report_html, ".xlsx": report_workbook, ".zip": report_images}


def save_report(project: Project, path: str | os.PathLike[str]) -> None:
    """Write the report of a project's results, variants and pins. Nothing is solved again.

    Args:
        project: From `run_studies` or `load_study`.
        path: Its extension selects what is written: .html for the report, .xlsx for all its tables whole, or .zip for
            its maps and charts as images. An earlier file is replaced.

    Raises:
        InputError: The extension is another, or the path cannot be written.
    """
    if not (write := _WRITERS.get(Path(path).suffix.lower())):
        remedy = "End it in .html for the report, .xlsx for its tables or .zip for its images."
        raise InputError.of(f"A report cannot be saved as {quoted(Path(path).name)}.", remedy)
    content = write(project)
    write_file(Path(path), content if isinstance(content, bytes) else str(content).encode(errors="replace"))
