"""distcore contingency"""

from __future__ import annotations

from distcore.case.model import Case
from distcore.cli.shared import print_json, print_paragraph, print_summary, print_tables
from distcore.studies.base import Context
from distcore.studies.options import Options
from distcore.studies.reliability.options import RELIABILITY
from distcore.studies.reliability.solve import solve

_NO_RATES = "The case has no failure rates. With --typical-rates, reliability is worked out from assumed ones."


def run(case: Case, options: Options, context: Context, as_json: bool) -> None:
    result = solve(case, options, context)
    if as_json:
        return print_json(result.to_dict())
    view = print_summary(RELIABILITY, case, result)
    print_tables(view, 15)
    lacks_rates = not result.reliability and result.planned_count == result.fault_count
    return print_paragraph(f"{view.assumed} {_NO_RATES if lacks_rates else ''}".strip())
