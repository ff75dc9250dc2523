"""The sweep of all faults in sentences, tables and shades."""

from __future__ import annotations

import numpy as np
import pandas as pd

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.results import network, palette
from distcore.results.network_map import Shading, graded
from distcore.results.sentences import assumptions, duration, kilowatts
from distcore.studies.reliability.result import Contingency
from distcore.words import counted


def headline(case: Case, result: Contingency) -> str:
    faults, share = result.faults, result.restorable_share
    if share is None:
        has_closed = (branches_of(case)["status"] == "closed").any()
        return "No line fault was studied." if has_closed else "No line is closed, so there is no line fault to study."
    studied = counted(len(faults), "line fault") + " studied so far" * (result.planned_count < result.fault_count)
    if share == 1:
        return f"Switching restores everyone after each of {studied}."
    worst, at_least = faults["left_dark_kw"].idxmax(), "" if faults["searched"].all() else "at least "
    restored = f"Switching restores everyone after {at_least}{round(share * len(faults)):,} of {studied}."
    if not faults["left_dark_kw"].any():
        worst = faults.index[~faults["restored"].astype(bool)][0]
        what = "customers wait for the repair" if faults["within_limits"][worst] else "a limit stays broken"
        return f"{restored} After one on {network.branch_name(case, worst)}, {what}."
    left = kilowatts(faults["left_dark_kw"][worst])
    return f"{restored} The worst, on {network.branch_name(case, worst)}, leaves {left} dark."


def progress_sentence(result: Contingency) -> str:
    return f"{result.planned_count} of {result.fault_count} faults have a plan, {result.proved_count} proved optimal."


def proof_sentence(result: Contingency) -> str:
    planned, proved = result.planned_count, result.proved_count
    stopped = f"Stopped after {planned} of {result.fault_count} faults. " if planned < result.fault_count else ""
    rest = f"{proved} of {planned} are proved optimal; for the others a better plan may exist"
    verdict = "all are proved optimal" if proved == planned else rest
    for column, words in (("searched", "were only isolated, for lack of time"), ("within_limits", "have no plan")):
        if count := int((result.faults[column] == 0).sum()):
            stopped += f"{count:,} of the line faults {words}, and count as not restored. "
    return f"{stopped}Each plan was checked by AC power flow, and {verdict}; {duration(result.seconds)}."


def assumed_settings(case: Case, result: Contingency) -> str:
    settings = ("switching_h", "load_factor") if result.reliability else ()
    return assumptions(case, "vmin_pu", "vmax_pu", *settings)


def fault_table(case: Case, result: Contingency) -> pd.DataFrame:
    """Lines and substations together, the worst first."""
    lines = result.faults.assign(kind="Line", between=network.ends_of(case, result.faults.index))
    if result.reliability:
        lines["ens_kwh"] = result.reliability.line_ens_kwh
    table = pd.concat([result.substation_faults.assign(kind="Substation", between=""), lines])
    worst_first = ["within_limits", "weighted_unserved_kw", "operations", "interrupted_kw"]
    table = table.sort_values(worst_first, ascending=[True, False, False, False])
    table = table.astype(dict.fromkeys(("proved", "searched", "within_limits"), bool))
    verdicts = {
        "Not searched": ~table["searched"],
        "None keeps the limits": ~table["within_limits"],
        "Optimal": table["proved"],
    }
    table["plan"] = np.select(list(verdicts.values()), list(verdicts), "Unproved")
    weighted = [] if (case.table("buses")["priority"] == 1).all() else ["weighted_unserved_kw"]
    by_switching = ["interrupted_by_switching_kw"] if table["interrupted_by_switching_kw"].any() else []
    columns = [
        "kind",
        "fault",
        "between",
        "interrupted_kw",
        *by_switching,
        "left_dark_kw",
        *weighted,
        "operations",
        "plan",
        "ens_kwh",
    ]
    return table.rename_axis("fault").reset_index().reindex(columns=columns)


def tie_table(case: Case, result: Contingency) -> pd.DataFrame:
    table = result.ties.reset_index()
    table.insert(1, "between", network.ends_of(case, table["tie"]))
    return table


def weak_spots(result: Contingency) -> Shading:
    unserved = result.faults["left_dark_kw"]
    notes = {line: f"A fault here leaves {kilowatts(kw)} dark" for line, kw in unserved.items()}
    is_restored = result.faults["restored"].astype(bool)
    classes = [("Fully restorable", palette.SEVERITY[0], list(unserved.index[is_restored]))]
    if others := list(unserved.index[~is_restored & (unserved == 0)]):
        classes.append(("Limit broken, or exports cut off", palette.SEVERITY[1], others))
    return Shading("line", [*classes, *graded(unserved[unserved > 0], "kW dark", palette.SEVERITY[2:])], notes)


def outage_shading(outage_h: pd.Series) -> Shading:
    notes = {bus: f"Without supply {hours:.2f} h a year" for bus, hours in outage_h.items()}
    return Shading("bus", graded(outage_h, "h a year", palette.SEVERITY), notes)
