"""What an import has read, for the user to compare with their own totals."""

from __future__ import annotations

from dataclasses import dataclass

from distcore.case.model import Case
from distcore.words import counted, listed


@dataclass(frozen=True)
class ImportSummary:
    totals: str  # one sentence
    converted: tuple[str, ...]
    ignored: tuple[str, ...]


def import_summary(case: Case) -> ImportSummary:
    buses, lines, units = case.table("buses"), case.table("lines"), case.table("generators")
    states = [f"{count:,} {state}" for state in ("open", "candidate") if (count := (lines["status"] == state).sum())]
    voltages = listed((f"{kv:g}" for kv in sorted(set(buses["kv"]), reverse=True)), 4)
    parts = [f"{counted(len(buses), 'bus')} at {voltages} kV", counted(len(lines), "line")]
    parts[-1] += f" ({', '.join(states)})" if states else ""
    parts += [counted(n, noun) for noun in ("transformer", "substation") if (n := len(case.table(f"{noun}s")))]
    if len(units):
        parts.append(f"{counted(len(units), 'generator')} ({_amount(units['p_kw'].sum())} kW)")
    demand = f"demand {_amount(buses['p_kw'].sum())} kW and {_amount(buses['q_kvar'].sum())} kvar"
    return ImportSummary(f"{', '.join(parts)}; {demand}.", case.converted, case.ignored)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
