"""Whether a case is studied phase by phase."""

from __future__ import annotations

from distcore.case.model import Case, cached_per_case
from distcore.case.schema import OPENDSS

PHASED_TABLES = ("buses", "lines", "transformers", "generators")


def has_model(case: Case) -> bool:
    """Whether the case comes from an OpenDSS script, so that its tables are a balanced equivalent."""
    return len(case._given[OPENDSS.name]) > 0


@cached_per_case
def is_three_phase(case: Case) -> bool:
    return has_model(case) or any((case._given[name]["phases"] != "").any() for name in PHASED_TABLES)
