"""distcore dg"""

from __future__ import annotations

from distcore.case.model import Case
from distcore.cli.shared import print_json, print_paragraph, print_summary, print_table, print_tables
from distcore.optimization.clock import Clock
from distcore.optimization.progress import Progress
from distcore.studies.base import Context
from distcore.studies.dg import presentation
from distcore.studies.dg.effects import STOPPED, dg_effects
from distcore.studies.dg.options import DG
from distcore.studies.dg.solve import solve
from distcore.studies.json_rows import records
from distcore.studies.options import Options


def run(case: Case, options: Options, context: Context, as_json: bool) -> None:
    with_effects = options.pop("effects")
    placement = options["placement"] or ("buses" if options["buses"] else "proportional")
    clock, own_s = Clock(options["time_limit_s"]), options["time_limit_s"] / (1 + with_effects)
    result, effects = solve(case, options | {"placement": placement, "time_limit_s": own_s}, context), None
    if with_effects:
        report = context.reporter(lambda share: Progress(activity="Running the other studies", share_done=share))
        effects = dg_effects(result, time_limit_s=max(clock.remaining_s, 0.1), stop=context.stop, on_progress=report)
    if as_json:
        if effects is None:
            return print_json(result.to_dict())
        is_complete = result.is_complete and not any(STOPPED in note for note in effects["note"].dropna())
        return print_json(result.to_dict() | {"effects": records(effects), "is_complete": is_complete})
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
