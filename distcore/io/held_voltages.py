"""The reactive limits of imported generators that hold a voltage."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.words import counted_names

NO_LIMIT_KVAR = 1e7
_LIMITS = ["q_min_kvar", "q_max_kvar"]


def without_exceeded_limits(case: Case, generators: Collection[str]) -> Case:
    """For a tool that does not enforce reactive limits: lift those that these generators exceed in the file's state.

    So the first power flow agrees with that tool's, and every limit that can be kept still holds in the studies.
    """
    from distcore.powerflow.result import power_flow  # Numba is slow to import

    def lifted(rows: pd.Series) -> Case:
        changed = units.copy()
        changed.loc[rows, _LIMITS] = [-NO_LIMIT_KVAR, NO_LIMIT_KVAR]
        return case.with_tables(generators=changed)

    units = case.given("generators")
    is_chosen = units["generator"].isin(list(generators))
    try:
        kvar = units["generator"].map(power_flow(lifted(is_chosen)).generators["output_kvar"])
    except NoAnswerError:
        return case
    exceeds = is_chosen & ((kvar < units["q_min_kvar"]) | (kvar > units["q_max_kvar"]))
    if not exceeds.any():
        return case
    names = counted_names(list(units["generator"][exceeds]), "generator")
    note = (
        f"To hold the voltage, {names} must exceed the reactive "
        "limits. They were lifted, as the file does not ask to keep them. To keep them, set enforce_q_lims in "
        "net.user_pf_options, or enter them in the table of generators."
    )
    return replace(lifted(exceeds), ignored=(*case.ignored, note))
