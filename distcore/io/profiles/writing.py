"""The table of profiles in the form in which it loads again unchanged."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from distcore.case.profile_table import MAX_PLAIN_MULTIPLIER, TIME, Profiles
from distcore.io.csv_text import write_csv
from distcore.io.profiles.headers import names_series, split_unit, time_part
from distcore.io.profiles.times import is_clock


def profile_frame(profiles: Profiles) -> pd.DataFrame:
    """With the unit in each header that could otherwise be taken for a power, a time or a column of names."""
    frame = profiles.to_frame()
    if profiles.start:
        frame[TIME] = profiles.times.strftime("%Y-%m-%d %H:%M:%S")
    is_large = np.abs(profiles.values).max(axis=0) > MAX_PLAIN_MULTIPLIER
    headers = [
        f"{name} (pu)"
        if large or split_unit(name)[1] or time_part(name) or names_series(name) or is_clock(name)
        else name
        for name, large in zip(profiles.names, is_large, strict=True)
    ]
    return frame.set_axis([TIME, *headers], axis="columns")


def profile_csv(profiles: Profiles) -> bytes:
    frame, file = profile_frame(profiles), io.BytesIO()
    file.write(write_csv(frame.head(0)))
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), file, options)
    return file.getvalue()
