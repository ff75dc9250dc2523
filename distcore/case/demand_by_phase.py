"""Divides a row's demand among the phases."""

from __future__ import annotations

import math
from typing import Any

from distcore.case.schema import BY_PHASE

PHASES = "abc"


def divided_demand(row: Any, phases: str) -> list[list[float]]:
    """kW and kvar by phase, in proportion to the row's values by phase.

    Without those, kW are equal on `phases`, and kvar follow the kW.
    """
    divided, shares = [], [(phase in phases) / len(phases) for phase in PHASES]
    for name, columns in BY_PHASE.items():
        total, parts = (0 if math.isnan(cell := getattr(row, name)) else cell), [getattr(row, c.name) for c in columns]
        is_given = not math.isnan(sum(parts))
        if is_given and abs(sum(parts)) > 1e-9:
            shares = [part / sum(parts) for part in parts]
            parts = [0, 0, 0]
        # Phases whose demand and export cancel out keep their own values.
        divided.append([total * share + (part if is_given else 0) for share, part in zip(shares, parts, strict=True)])
    return divided
