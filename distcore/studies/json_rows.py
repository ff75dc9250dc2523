"""Tables as JSON holds them."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A row a record, with the index if it has a name. JSON has neither NaN nor infinity, so both become null."""
    table = table.reset_index(drop=table.index.name is None)
    return table.astype(object).where(table.notna() & table.ne(math.inf), None).to_dict("records")
