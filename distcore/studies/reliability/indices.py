"""Reliability indices from the restoration plan of each line fault."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of, is_ideal
from distcore.case.model import Case, cached_per_case
from distcore.network.building import network_of
from distcore.network.model import BASE_KVA
from distcore.network.year import year_of
from distcore.studies.reliability.fault import FaultSummary
from distcore.words import counted, listed

# Round figures of the size usual for overhead medium-voltage lines.
TYPICAL_FAILURES_PER_KM_YEAR, TYPICAL_FAILURES_PER_LINE_YEAR, TYPICAL_REPAIR_H = 0.1, 0.05, 5.0


@dataclass(frozen=True, eq=False)
class Reliability:
    """Yearly figures. `buses` has each load's own, and `assumed` says what the case did not give."""

    saifi: float
    saidi_h: float
    caidi_h: float | None
    ens_kwh: float
    buses: pd.DataFrame
    line_ens_kwh: pd.Series
    assumed: tuple[str, ...]


def has_failure_data(case: Case) -> bool:
    return bool(branches_of(case)["failures_per_year"].notna().any())


@cached_per_case
def _mean_demand_kw(case: Case) -> Array:
    """By bus, over the steps of the profiles. A step in which it exports counts as no demand."""
    year = year_of(case, network_of(case))
    sums = (block.load.real.clip(min=0).sum(axis=0) for _, block in year.blocks())
    return sum(sums, np.zeros(year.load.shape[1])) * BASE_KVA / len(year)


def reliability(
    case: Case, faults: Mapping[str, FaultSummary], typical_rates: bool, profiles: bool = False
) -> Reliability:
    """From the plan for the fault on each line."""
    buses, settings, assumed = case.table("buses"), case.settings, list[str]()
    lines, (remote_h, crews_h) = failure_data(case, typical_rates, assumed), switching_hours(case)
    demand_kw = _mean_demand_kw(case) if profiles else buses["p_kw"].clip(lower=0).to_numpy()
    load_factor = 1 if profiles else settings.load_factor
    has_power = (buses["p_kw"] != 0).to_numpy()
    interruptions, hours, line_ens_kwh = np.zeros(len(buses)), np.zeros(len(buses)), {}
    for line, plan in faults.items():
        switched, quick, waiting = plan.switched, plan.quick, plan.waiting
        rate, repair_h = lines.at[line, "failures_per_year"], lines.at[line, "repair_h"]
        interruptions[np.r_[switched, waiting]] += rate
        interruptions[plan.twice] += rate
        hours[switched] += rate * crews_h
        hours[quick] -= rate * (crews_h - remote_h)
        hours[waiting] += rate * repair_h
        kwh = demand_kw[switched].sum() * crews_h + demand_kw[waiting].sum() * repair_h
        kwh -= demand_kw[quick].sum() * (crews_h - remote_h)
        line_ens_kwh[line] = rate * kwh * load_factor
    customers = customer_counts(case, assumed)
    if buses["customers"].any() and (uncounted := int((buses["customers"].isna() & (demand_kw > 0)).sum())):
        assumed.append(f"{counted(uncounted, 'bus')} with demand but no customers count only in the energy.")
    saifi, saidi_h = (float(figure @ customers / max(customers.sum(), 1e-9)) for figure in (interruptions, hours))
    columns = {
        "customers": customers,
        "interruptions_per_year": interruptions,
        "outage_h_per_year": hours,
        "h_per_interruption": hours / np.where(interruptions > 0, interruptions, np.nan),
        "ens_kwh": hours * demand_kw * load_factor,
    }
    table = pd.DataFrame(columns, index=pd.Index(buses["bus"], name="bus"))[has_power | (customers > 0)]
    caidi_h, ens_kwh = saidi_h / saifi if saifi else None, float(table["ens_kwh"].sum())
    return Reliability(saifi, saidi_h, caidi_h, ens_kwh, table, pd.Series(line_ens_kwh, dtype=float), tuple(assumed))


def switching_hours(case: Case) -> tuple[float, float]:
    """By remote control, and by crews. A remote switch is never the slower one."""
    return min(case.settings.remote_switching_h, case.settings.switching_h), case.settings.switching_h


def customer_counts(case: Case, assumed: list[str]) -> Array:
    """By bus. What it assumes is added to `assumed`."""
    buses = case.table("buses")
    if (customers := buses["customers"].fillna(0).to_numpy()).any():
        return customers
    assumed.append("The case gives no customers, so each bus with demand or export counts as one.")
    return (buses["p_kw"] != 0).to_numpy(float)


def failure_data(case: Case, typical_rates: bool, assumed: list[str]) -> pd.DataFrame:
    lines = branches_of(case).set_index("line").query("status == 'closed'").copy()
    live_ties = branches_of(case).query("status == 'open' and switch_at != 'both' and failures_per_year > 0")
    if len(live_ties):
        assumed.append(
            f"Faults on open lines are left out, although {listed(live_ties['line'], 5)} can be live from the end "
            "without a switch. The indices are too low by their share."
        )
    if (unrated := lines["is_transformer"] & lines["failures_per_year"].isna()).any():
        lines.loc[unrated, "failures_per_year"] = 0.0
        assumed.append(f"Assumed for {counted(unrated.sum(), 'transformer')} without a rate: no failures.")
    if blank := int(lines["failures_per_year"].isna().sum()):
        typical = (TYPICAL_FAILURES_PER_KM_YEAR * lines["length_km"]).fillna(TYPICAL_FAILURES_PER_LINE_YEAR)
        is_link = is_ideal(lines)
        lines["failures_per_year"] = lines["failures_per_year"].fillna(typical * ~is_link * typical_rates)
        rates = (
            f"{TYPICAL_FAILURES_PER_KM_YEAR:g} failures per km and year, or {TYPICAL_FAILURES_PER_LINE_YEAR:g} a year"
            " without a length"
        )
        assumed.append(
            f"Assumed for {counted(blank, 'line')} without a rate: {rates if typical_rates else 'no failures'}."
        )
    if blank := int((lines["repair_h"].isna() & (lines["failures_per_year"] > 0)).sum()):
        assumed.append(f"Assumed for {counted(blank, 'line')} without a repair time: {TYPICAL_REPAIR_H:g} h.")
    return lines.fillna({"repair_h": TYPICAL_REPAIR_H})
