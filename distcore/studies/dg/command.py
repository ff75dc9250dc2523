"""distcore dg"""

from __future__ import annotations

from distcore.case.model import Case
from distcore.cli.shared import print_json, print_paragraph, print_summary, print_table, print_tables
from distcore.studies.base import Context
from distcore.studies.dg import presentation
from distcore.studies.dg.effects import dg_effects
from distcore.studies.dg.options import DG
from distcore.studies.dg.solve import solve
from distcore.studies.json_rows import records
from distcore.studies.options import Options


def run(case: Case, options: Options, context: Context, as_json: bool) -> None:
    with_effects = options.pop("effects")
    placement = options["placement"] or ("buses" if options["buses"] else "proportional")
    result = solve(case, options | {"placement": placement}, context)
    effects = dg_effects(result, stop=context.stop) if with_effects else None
    if as_json:
        return print_json(result.to_dict() | ({} if effects is None else {"effects": records(effects)}))
    view = print_summary(DG, case, result)
    if result.year:
        print_tables(view)
    else:
        for condition, rows in presentation.figure_table(result).groupby("condition", sort=False):
            print_table(str(condition), rows.drop(columns="condition"))
    if effects is not None:
        print_table("The other studies at each level", presentation.effects_table(effects))
        print_paragraph(presentation.EFFECTS_BASIS)
    print_paragraph(view.assumed)
    return None
