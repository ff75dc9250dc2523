"""Headers in planners' words and sensible rounding, the same on pages, in downloads and in the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from distcore.powerflow.limits import Violation
from distcore.results.sentences import Figure

# The headers of the columns that hold money.
_MONEY = {
    "extra_cost": "Extra cost",
    "cost": "Cost",
    "total_cost": "Total cost",
    "feeder_cost": "Feeder cost",
    "expansion_cost": "Expansion cost",
    "lifetime_cost": "Lifetime cost",
    "operating_cost": "Losses and running",
    "investment": "Investment",
    "first_investment": "First stage's investment",
    "budget": "Budget",
    "present_value": "Present value",
    "losses_cost": "Cost of losses",
    "running_cost": "Substation running",
    "upkeep": "Upkeep",
    "upkeep_per_year": "Upkeep a year",
    "upkeep_cost": "Upkeep, present value",
    "renewal": "Renewal",
    "renewal_cost": "Renewal, present value",
    "credit": "Credit",
    "residual_value": "Value left at the end",
    "spending": "Spending",
}
# Column: header, decimals, and the factor that turns a share into per cent.
_COLUMNS: dict[str, tuple[str, int, int]] = {
    **{name: (header, 0, 1) for name, header in _MONEY.items()},
    "voltage_pu": ("Voltage (pu)", 4, 1),
    "lowest_voltage_pu": ("Lowest voltage (pu)", 4, 1),
    **{f"voltage_{phase}_pu": (f"Phase {phase.upper()} (pu)", 4, 1) for phase in "abc"},
    **{f"current_{phase}_a": (f"Phase {phase.upper()} (A)", 1, 1) for phase in "abc"},
    "unbalance": ("Voltage unbalance (%)", 2, 100),
    "low_pu": ("Band from (pu)", 4, 1),
    "high_pu": ("Band to (pu)", 4, 1),
    "tap_percent": ("Tap (%)", 3, 1),
    "steps_on": ("Steps on", 0, 1),
    "angle_deg": ("Angle (°)", 2, 1),
    "p_kw": ("Demand (kW)", 1, 1),
    "q_kvar": ("Demand (kvar)", 1, 1),
    "flow_kw": ("Flow (kW)", 1, 1),
    "flow_kvar": ("Flow (kvar)", 1, 1),
    "current_a": ("Current (A)", 1, 1),
    "loading": ("Loading (%)", 1, 100),
    "highest_loading": ("Highest loading (%)", 1, 100),
    "losses_kw": ("Losses (kW)", 2, 1),
    "losses_kwh": ("Losses (kWh)", 0, 1),
    "saving_kwh": ("Saving (kWh)", 0, 1),
    "losses_before_kw": ("Losses today (kW)", 2, 1),
    "saving_kw": ("Saving (kW)", 2, 1),
    "supply_kw": ("Supply (kW)", 1, 1),
    "supply_kvar": ("Supply (kvar)", 1, 1),
    "supply_kva": ("Supply (kVA)", 1, 1),
    "output_before_kw": ("Output today (kW)", 1, 1),
    "output_kw": ("Output (kW)", 1, 1),
    "output_kvar": ("Output (kvar)", 1, 1),
    "unserved_kw": ("Unserved (kW)", 0, 1),
    "weighted_unserved_kw": ("Weighted by priority (kW)", 0, 1),
    "left_dark_kw": ("Left without supply (kW)", 0, 1),
    "interrupted_kw": ("Interrupted (kW)", 0, 1),
    "interrupted_by_switching_kw": ("Of that, by the switching (kW)", 0, 1),
    "restored_remotely_kw": ("Back within minutes (kW)", 0, 1),
    "saidi_saved_h": ("SAIDI saved (min a year)", 1, 60),
    "saidi_after_h": ("SAIDI then (h a year)", 3, 1),
    "restored_kw": ("Load restored, over all faults (kW)", 0, 1),
    "customers": ("Customers", 0, 1),
    "customers_out": ("Customers without supply", 0, 1),
    "interruptions_per_year": ("Interruptions a year", 3, 1),
    "outage_h_per_year": ("Outage (h a year)", 2, 1),
    "h_per_interruption": ("Per interruption (h)", 2, 1),
    "ens_kwh": ("Energy not supplied (kWh a year)", 0, 1),
    "penetration": ("Penetration (%)", 1, 1),
    "highest_voltage_pu": ("Highest voltage (pu)", 4, 1),
    "reverse_kw": ("Reverse flow (kW)", 0, 1),
    "violations": ("Limits broken", 0, 1),
    "violation_probability": ("Chance of a broken limit (%)", 1, 100),
    "yearly_losses_kwh": ("Losses over the load levels (kWh)", 0, 1),
    "hosting_kw": ("Hosting capacity (kW)", 0, 1),
    **{f"hosting_kw_{phase}": (f"On phase {phase.upper()} (kW)", 0, 1) for phase in "abc"},
    "curtailed_hosting_kw": ("With curtailment (kW)", 0, 1),
    "new_demand_kw": ("Capacity for new demand (kW)", 0, 1),
    "fitting_percent": ("DG that fits (% of peak demand)", 0, 1),
    "fitting_kw": ("DG that fits (kW)", 0, 1),
    "level_losses_mwh": ("Losses (MWh)", 1, 1),
    "level_violation_hours": ("Outside limits (h)", 1, 1),
    "level_exported_mwh": ("Exported (MWh)", 1, 1),
    "level_curtailed_mwh": ("Curtailed (MWh)", 1, 1),
    "curtailed_share": ("Curtailed (% of the added energy)", 1, 100),
    "peak_hosting_kw": ("At peak demand (kW)", 0, 1),
    "light_hosting_kw": ("At light demand (kW)", 0, 1),
    "violation_hours": ("Outside limits (h)", 2, 1),
    "demand_mwh": ("Demand (MWh)", 3, 1),
    "generated_mwh": ("Generation (MWh)", 3, 1),
    "supplied_mwh": ("Supply (MWh)", 3, 1),
    "exported_mwh": ("Export (MWh)", 3, 1),
    "losses_mwh": ("Losses (MWh)", 3, 1),
    "hours_at_limit": ("Out of range (h)", 2, 1),
    "hours_hunting": ("Hunting (h)", 2, 1),
    "unserved_over_faults_kw": ("Unserved, summed over all line faults (kW)", 0, 1),
    "years": ("Years", 1, 1),
    "added_kva": ("Added (kVA)", 0, 1),
    "hours": ("Hours a year", 0, 1),
    "error": ("Error (%)", 3, 100),
    "length_km": ("Length (km)", 2, 1),
    "capacity_kva": ("Capacity (kVA)", 0, 1),
    "r_ohm_per_km": ("Resistance (Ω/km)", 3, 1),
    "x_ohm_per_km": ("Reactance (Ω/km)", 3, 1),
    "max_a": ("Rating (A)", 0, 1),
    "cost_per_km": ("New line (per km)", 0, 1),
    "losses_p99_kw": ("Losses, P99 (kW)", 2, 1),
    "mean_losses_kw": ("Mean losses (kW)", 2, 1),
    "mean_loading": ("Mean loading (%)", 1, 100),
    "least_losses": ("Lowest losses (% of samples)", 1, 100),
    "failure_share": ("Breaks a limit (%)", 1, 100),
    "ccr": ("CCR", 4, 1),
    "super_efficiency": ("Super-efficiency", 4, 1),
    "recommended_share": ("Recommended (% of seeds)", 0, 100),
    "best_of_pair_share": ("Best of its pair (% of seeds)", 0, 100),
}
LIMIT_WORDS = {
    "low_voltage": ("Low voltage at bus", "pu", 4),
    "high_voltage": ("High voltage at bus", "pu", 4),
    "line_rating": ("Overload of line", "A", 1),
    "transformer_rating": ("Overload of transformer", "A", 1),
    "substation_capacity": ("Overload of substation", "kVA", 0),
}


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table with readable headers and rounded numbers. Numeric columns without any data are dropped."""
    columns = {}
    for name, values in table.items():
        if name in _COLUMNS:
            header, decimals, factor = _COLUMNS[name]
            if values.notna().any():
                columns[header] = (values.astype(float) * factor).round(decimals) + 0.0  # no "-0.0"
        else:
            columns[name.replace("_", " ").capitalize() if name.islower() else name] = _in_words(values)
    return pd.DataFrame(columns)


def _in_words(values: pd.Series) -> pd.Series:
    if pd.api.types.is_bool_dtype(values):
        return values.map({True: "Yes", False: "No"})
    return values.fillna("") if pd.api.types.infer_dtype(values) in ("string", "empty") else values


def decimals_of(header: str) -> int | None:
    return next((decimals for known, decimals, _ in _COLUMNS.values() if known == header), None)


def with_currency(header: str, currency: str) -> str:
    return f"{header} ({currency})" if header in _MONEY.values() and currency else header


def cells_of(header: str, values: pd.Series) -> list[str]:
    """The cells of a `readable` table's column, as text."""
    decimals = decimals_of(header)
    formatter = str if decimals is None else f"{{:,.{decimals}f}}".format
    return ["" if pd.isna(cell) else "unbounded" if cell == math.inf else formatter(cell) for cell in values]


def as_text_table(table: pd.DataFrame) -> str:
    columns = []
    for header, values in readable(table).items():
        cells, justify = [header, *cells_of(header, values)], str.ljust if decimals_of(header) is None else str.rjust
        columns.append([justify(cell, max(map(len, cells))) for cell in cells])
    return "\n".join(f"  {'  '.join(row)}".rstrip() for row in zip(*columns, strict=True))


def key_figure_table(figures: Sequence[Figure]) -> pd.DataFrame:
    table = pd.DataFrame({"Figure": [figure.label for figure in figures]})
    if not any(figure.is_change for figure in figures):
        return table.assign(Value=[figure.text for figure in figures])
    today = [figure.words(figure.before) if figure.is_change else "" for figure in figures]
    return table.assign(Today=today, After=[figure.text for figure in figures])


def problem_words(kind: str, is_within_rating: bool) -> str:
    """What breaks only the case's loading limit is not called overloaded."""
    return LIMIT_WORDS[kind][0].replace("Overload", "Loading limit") if is_within_rating else LIMIT_WORDS[kind][0]


def violation_table(violations: Iterable[Violation]) -> pd.DataFrame:
    rows = []
    for violation in violations:
        _, unit, decimals = LIMIT_WORDS[violation.kind]
        figures = (f"{value:,.{decimals}f} {unit}" for value in (violation.value, violation.limit))
        rows.append((problem_words(violation.kind, violation.is_within_rating), violation.where, *figures))
    return pd.DataFrame(rows, columns=["problem", "where", "value", "limit"])
