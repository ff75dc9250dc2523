"""All the work on a case, to hand to someone: one HTML file, and one workbook."""

from distcore.report.page import report_html
from distcore.report.workbook import report_workbook

__all__ = ["report_html", "report_workbook"]
