"""The tables and map shading of the N-1 analysis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.results import network, palette
from distcore.results.network_map import Shading, graded
from distcore.results.sentences import kilowatts
from distcore.studies.reliability.criterion import Security
from distcore.studies.reliability.result import Contingency
from distcore.words import counted, listed

_DECIMALS_OF_KW = 6  # beyond them, equal sums differ by rounding


def progress_sentence(result: Contingency) -> str:
    return f"{result.planned_count} of {result.fault_count} faults have a plan, {result.proved_count} proved optimal."


def worst_of(faults: pd.DataFrame) -> str:
    """The fault that leaves the most without supply. Among equals it is a proved one, and the first in the case."""
    left_kw = faults["left_dark_kw"].to_numpy(float).round(_DECIMALS_OF_KW)
    return str(faults.index[np.lexsort([~faults["proved"].to_numpy(bool), -left_kw])[0]])


def fault_table(case: Case, result: Contingency) -> pd.DataFrame:
    """Lines and substations together, the worst first."""
    lines = result.faults.assign(kind="Line", between=network.ends_of(case, result.faults.index))
    if result.reliability:
        lines["ens_kwh"] = result.reliability.line_ens_kwh
    table = pd.concat([result.substation_faults.assign(kind="Substation", between=""), lines])
    keys = (
        table[["interrupted_kw", "operations", "proved", "weighted_unserved_kw"]].astype(float).round(_DECIMALS_OF_KW)
    )
    leaves_some = table["left_dark_kw"].to_numpy() > 0  # those are ordered among equals as in `worst_of`
    keys.loc[leaves_some, ["operations", "interrupted_kw"]] = keys.loc[~leaves_some, "proved"] = 0
    table = table.iloc[np.lexsort([*-keys.to_numpy().T, table["within_limits"].to_numpy(bool)])]
    table = table.astype(dict.fromkeys(("proved", "searched", "within_limits"), bool))
    verdicts = {
        "Not searched": ~table["searched"],
        "None keeps the limits": ~table["within_limits"],
        "Optimal": table["proved"],
    }
    table["plan"] = np.select(list(verdicts.values()), list(verdicts), "Unproved")
    weighted = [] if (case.table("buses")["priority"] == 1).all() else ["weighted_unserved_kw"]
    by_switching = ["interrupted_by_switching_kw"] if table["interrupted_by_switching_kw"].any() else []
    remotely = ["restored_remotely_kw"] if table["restored_remotely_kw"].any() else []
    columns = ["kind", "fault", "between", "interrupted_kw", *by_switching, *remotely, "left_dark_kw", *weighted]
    columns += ["operations", "plan", "ens_kwh"]
    return table.rename_axis("fault").reset_index().reindex(columns=columns)


def tie_table(case: Case, result: Contingency) -> pd.DataFrame:
    table = result.ties.reset_index()
    table.insert(1, "between", network.ends_of(case, table["tie"]))
    return table


def automation_table(case: Case, result: Contingency) -> pd.DataFrame:
    table = result.automation.reset_index()
    table.insert(1, "between", network.ends_of(case, table["line"]))
    table["with_protection"] = [", ".join(lines) for lines in table["with_protection"]]
    return table.rename(columns={"saidi_h": "saidi_after_h"})


def n_1_sentence(found: Security, subject: str, restrictions: Sequence[str] = ()) -> str:
    """With `restrictions` on the plans, a failure does not show that the network lacks a backup."""
    kind = (
        "line out of a substation" if found.criterion == "lines" else "line out of a substation or transformer in one"
    )
    if not found.outages:
        return f"{subject} has no {kind}, so the case's N-1 criterion covers nothing."
    if found.is_met:
        return (
            f"{subject} meets the case's N-1 criterion: after the loss of any {kind}, switching brings all "
            f"demand back ({counted(len(found.outages), 'outage')})."
        )
    unknown = f"no plan was found that supplies all demand within the limits after a fault on {listed(found.undecided)}"
    criterion = "the case's N-1 criterion" + f" with switching that {listed(restrictions)}" * bool(restrictions)
    if not found.failed:
        return f"{subject} is not shown to meet {criterion}: {unknown}."
    return (
        f"{subject} does not meet {criterion}: after a fault on {listed(found.failed)}, demand "
        f"waits for the repair ({len(found.failed):,} of {counted(len(found.outages), 'outage')})."
    ) + f" Also, {unknown}." * bool(found.undecided)


def weak_spots(result: Contingency) -> Shading:
    unserved = result.faults["left_dark_kw"]
    notes = {line: f"A fault here leaves {kilowatts(kw)} without supply" for line, kw in unserved.items()}
    is_restored = result.faults["restored"].astype(bool)
    classes = [("Fully restorable", palette.SEVERITY[0], list(unserved.index[is_restored]))]
    if others := list(unserved.index[~is_restored & (unserved == 0)]):
        classes.append(("Limit broken, or exports cut off", palette.SEVERITY[1], others))
    return Shading("line", [*classes, *graded(unserved[unserved > 0], "kW unserved", palette.SEVERITY[2:])], notes)


def outage_shading(outage_h: pd.Series) -> Shading:
    notes = {bus: f"Without supply {hours:.2f} h a year" for bus, hours in outage_h.items()}
    return Shading("bus", graded(outage_h, "h a year", palette.SEVERITY), notes)
