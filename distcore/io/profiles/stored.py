"""The table of profiles in a study file. Its values are a member of the zip, once for all cases that share them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from distcore.case.profile_table import UNDATED_START, Profiles, checked_profiles
from distcore.errors import InputError
from distcore.io.archive import Archive
from distcore.io.document import SavedProfiles
from distcore.io.records import Location


def profiles_record(profiles: Profiles) -> SavedProfiles:
    start = profiles.start.isoformat() if profiles.start else None
    return SavedProfiles(start, profiles.step_s, profiles.names, profiles.digest, profiles)


def member_name(record: SavedProfiles) -> str:
    return f"profiles-{record.digest}.f64"


def member_content(profiles: Profiles) -> bytes:
    """Profile after profile, which packs better than step after step."""
    return profiles.values.astype("<f8", copy=False).tobytes("F")


def stored_profiles(record: SavedProfiles, archive: Archive, at: Location) -> Profiles:
    paths = [path for path in archive.members if path.rpartition("/")[2] == member_name(record)]
    at.require(paths, "The values of the profiles are missing.")
    return profiles_from_record(record, archive.read(paths[0]), at)


def profiles_from_record(record: SavedProfiles, content: bytes, at: Location) -> Profiles:
    at.require(content and len(content) % (8 * len(record.names)) == 0, "The values of the profiles are cut short.")
    values = np.frombuffer(content, "<f8").reshape(len(record.names), -1).T
    steps = np.arange(len(values))
    try:
        first_s = (pd.Timestamp(record.start) - UNDATED_START).total_seconds() if record.start else 0.0
        profiles = checked_profiles(first_s + steps * record.step_s, bool(record.start), [*record.names], values, steps)
    except (InputError, ValueError, TypeError, OverflowError):
        raise at.error("The profiles are not valid.") from None
    at.require(profiles.digest == record.digest, "The profiles changed after they were saved.")
    return profiles
