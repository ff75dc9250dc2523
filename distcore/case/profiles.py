"""Which profiles the buses and generators of a case follow.

A cell of the column `profile` or `q_profile` holds a name, or shares such as `homes=0.7|shops=0.3`. A name is a column
of the table profiles, a synthetic profile, or `constant`. An unknown name stops only the studies that need profiles.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.model import Case, cached_per_case
from distcore.case.profile_table import CONSTANT as CONSTANT
from distcore.case.profile_table import MAX_PLAIN_MULTIPLIER, PROFILES
from distcore.case.profile_table import Profiles as Profiles
from distcore.case.profile_table import mix_text as mix_text
from distcore.case.synthetic_profiles import (
    DEFAULT_LATITUDE,
    PREFIX,
    REFERENCE_YEAR,
    SYNTHETIC,
    is_synthetic,
    synthetic_values,
)
from distcore.errors import InputError, ValidationIssue
from distcore.words import counted, listed, named, quoted

FOLLOWERS = {"buses": "bus", "generators": "generator"}  # the tables that name profiles, with their ids' columns
# What an id or an unknown profile name suggests, in the order in which they are tried.
_HINTS = {
    "solar": r"pv|solar|sun\b",
    "wind": r"wind|\bwt|\bwp|\bwka",
    CONSTANT: r"hydro|chp|diesel|gas|bio|batt|storage",
}
_DEMAND_HINTS = {"homes": "resid|home|house|domest", "commerce": "commer|office|shop|retail", "industry": "indus"}


class Use(NamedTuple):
    """The rows of a table that have the same cell."""

    table: str
    column: str
    text: str
    rows: Array  # positions in the table
    shares: dict[str, float] | None  # by name; None if the text cannot be read


@cached_per_case
def profile_uses(case: Case) -> list[Use]:
    """Every cell that is filled in."""
    own = set(own_names(case))
    return [
        Use(table, column, text, rows, {text: 1.0} if text in own else _shares(text))
        for table, frame in ((table, case.given(table)) for table in FOLLOWERS)
        for column in ("profile", "q_profile")
        if column in frame
        for text, rows in frame.groupby(column, sort=False).indices.items()
        if text
    ]


def _shares(text: str) -> dict[str, float] | None:
    if "=" not in text and "|" not in text:
        return {text: 1.0}
    shares: dict[str, float] = {}
    for name, _, share in (part.rpartition("=") for part in text.split("|")):
        try:
            value = float(share.replace(",", ".").rstrip("% ")) / (100 if "%" in share else 1)
        except ValueError:
            return None
        shares[name.strip()] = shares.get(name.strip(), 0) + value
    total = sum(shares.values())
    return {name: share / total for name, share in shares.items()} if abs(total - 1) <= 0.011 else None


def own_names(case: Case) -> tuple[str, ...]:
    """The columns of the table profiles."""
    return case._profiles.names if case._profiles else ()


def with_profiles(case: Case, profiles: Profiles | None) -> Case:
    """As `with_tables(profiles=...)`, for a table that is checked already."""
    return replace(case, _profiles=profiles)


def names_in_use(case: Case) -> list[str]:
    return list(dict.fromkeys(name for use in profile_uses(case) for name in use.shares or ()))


def _knows(case: Case) -> Callable[[str], bool]:
    own = {*own_names(case), CONSTANT}
    return lambda name: name in own or is_synthetic(name)


def has_profiles(case: Case) -> bool:
    """Whether any bus or generator follows a profile that exists."""
    return any(map(_knows(case), set(names_in_use(case)) - {CONSTANT}))


@cached_per_case
def profiles_of(case: Case) -> Profiles | None:
    """The table profiles, with the synthetic profiles that the case names. None if it has neither."""
    table, own = case._profiles, set(own_names(case))
    assumed = tuple(name for name in names_in_use(case) if is_synthetic(name) and name not in own)
    return _with_synthetic(table, assumed, latitude_of(case)) if assumed else table


@lru_cache(4)  # so that the edits of a case share one array
def _with_synthetic(table: Profiles | None, assumed: tuple[str, ...], latitude: float) -> Profiles:
    table = table or Profiles(REFERENCE_YEAR[0], 3600, (), np.empty((len(REFERENCE_YEAR), 0)))
    values = np.column_stack([table.values, *(synthetic_values(n, table.times, latitude) for n in assumed)])
    return replace(table, names=table.names + assumed, values=values, assumed=assumed)


@cached_per_case
def latitude_of(case: Case) -> float:
    """For the synthetic profiles: that of the buses, to a whole degree."""
    latitude = case.table("buses")["lat"].mean()
    return DEFAULT_LATITUDE if math.isnan(latitude) else float(np.clip(round(latitude), -79, 79))


def profile_choices(case: Case) -> list[str]:
    """The profiles that something new can follow."""
    return list(dict.fromkeys([*own_names(case), *SYNTHETIC, CONSTANT]))


def profile_like(case: Case, words: str, synthetic: str) -> str:
    """The first of the case's own profiles whose name has one of these words, else the synthetic one."""
    return next((name for name in own_names(case) if re.search(words, name, re.IGNORECASE)), PREFIX + synthetic)


def full_name(case: Case, name: str) -> str:
    """A name as a user typed it. 'solar' is the case's own profile if there is one, else the synthetic one."""
    if found := next(filter(_knows(case), (name or CONSTANT, PREFIX + name)), None):
        return found
    raise InputError.of(f"There is no profile {quoted(name)}.", f"Choose from {listed(profile_choices(case), 20)}.")


def profile_issues(case: Case) -> list[ValidationIssue]:
    """Why the case cannot be studied over time. Empty if it can."""
    if (issues := list(_unknown_names(case))) or profiles_of(case):
        return issues
    remedy = "Add the table profiles, and name its columns in buses and generators. Or use the synthetic ones, "
    return [ValidationIssue("The case has no profiles.", f"{remedy}on the command line with --synthetic-profiles.")]


def _unknown_names(case: Case) -> Iterator[ValidationIssue]:
    """One issue for each name, at the first row that has it. After ten, they are only counted."""
    knows, unknown = _knows(case), dict[str, list[Use]]()
    for use in profile_uses(case):
        for name in [use.text] if use.shares is None else (name for name in use.shares if not knows(name)):
            unknown.setdefault(name, []).append(use)
    for name, uses in list(unknown.items())[:10]:
        first, others = uses[0], sum(len(use.rows) for use in uses) - 1
        noun = FOLLOWERS[first.table]
        where = named(noun, case.given(first.table)[noun].iloc[first.rows[0]])
        where += f" and {counted(others, 'other')}" if others else ""
        if first.shares is None:
            problem = f"{quoted(name)}, at {where}, is not a list of shares that add up to 1."
            remedy = f"Write it as homes=0.7|shops=0.3, with {CONSTANT} for a part that does not vary."
        else:
            near = difflib.get_close_matches(name, profile_choices(case), 1, 0.75)
            problem = f"{quoted(name)}, at {where}, is not in {PROFILES}."
            remedy = f"Add it there, or correct the name{f' (perhaps to {quoted(near[0])})' if near else ''}."
        yield ValidationIssue(problem, remedy, first.table, int(first.rows[0]) + 2, first.column)
    if len(unknown) > 10:
        yield ValidationIssue(f"{counted(len(unknown) - 10, 'more name')} cannot be found.", "Add them.", PROFILES)


def profile_warnings(case: Case) -> list[str]:
    if issues := list(_unknown_names(case)):
        if case._profiles is None and not has_profiles(case):
            names = listed((quoted(use.text) for use in profile_uses(case)), 4)
            return [f"The case names profiles ({names}), but has no table of profiles. They have no effect."]
        return [f"Studies over time cannot run yet. {issues[0]}"]
    if own_names(case) and set(own_names(case)).isdisjoint(names_in_use(case)):
        names = listed(map(quoted, own_names(case)), 4)
        return [f"No bus or generator follows a profile of the table ({names}). Name one in their column profile."]
    return _far_beyond_the_tables(case)


def _far_beyond_the_tables(case: Case) -> list[str]:
    """Such as a meter's -9999 for a missing reading, or watts under a header in kW."""
    if not (profiles := case._profiles):
        return []
    active = (name for use in profile_uses(case) if use.column == "profile" for name in use.shares or ())
    if not (large := [name for name in dict.fromkeys(active) if profiles.sizes.get(name, 0) > MAX_PLAIN_MULTIPLIER]):
        return []
    values = profiles.values[:, profiles.names.index(large[0])]
    step = int(np.abs(values).argmax())
    others = f" So may {listed(map(quoted, large[1:]), 3)}." * (len(large) > 1)
    return [
        f"The profile {quoted(large[0])} reaches {values[step]:,.4g} times p_kw ({profiles.label(step)}). It may have "
        f"a wrong unit, or a code for a missing reading.{others}"
    ]


def with_one_profile(case: Case, table: str, name: str) -> Case:
    """All generators follow this profile, or all buses but those that export."""
    rows = case.table(table)
    stays = (rows["p_kw"] < 0) & (table == "buses")
    changed = {"profile": rows["profile"].where(stays, name), "q_profile": rows["q_profile"].where(stays, "")}
    return case.with_tables(**{table: case.given(table).assign(**changed)})


def with_synthetic_profiles(case: Case, demand: str = "synthetic_mixed", solar: str = "synthetic_solar") -> Case:
    """Give a synthetic profile to each bus and generator that follows none.

    Args:
        case: The network. The profiles that it has stay.
        demand: The profile for demand, unless the bus's column profile says homes, commerce or industry.
        solar: The profile for exporting buses, and for generators that are not dispatchable, unless their id says wind
            or a steady source such as hydro.

    Returns:
        A new case. Results that rest on its synthetic profiles say so.

    Raises:
        InputError: There is no profile of that name.
    """
    knows, demand, solar = _knows(case), full_name(case, demand), full_name(case, solar)
    usable = {use.text for use in profile_uses(case) if use.shares and all(map(knows, use.shares))}

    def chosen(text: str, hints: Mapping[str, str], default: str) -> str:
        kind = next((kind for kind, words in hints.items() if re.search(words, text, re.IGNORECASE)), "")
        return {"": default, "solar": solar, CONSTANT: CONSTANT}.get(kind, PREFIX + kind)

    buses, units = case.table("buses"), case.table("generators")
    picks = {
        "buses": [
            solar if kw < 0 else chosen(text, _DEMAND_HINTS, demand) if kw or kvar else ""
            for text, kw, kvar in zip(buses["profile"], buses["p_kw"], buses["q_kvar"], strict=True)
        ],
        "generators": [
            chosen(f"{unit.generator} {unit.profile}", _HINTS, CONSTANT if unit.dispatchable else solar)
            for unit in units.itertuples()
        ],
    }
    tables = {
        name: case.given(name).assign(
            profile=full["profile"].where(full["profile"].isin(usable), pd.Series(picks[name], dtype=object)),
            q_profile=full["q_profile"].where(full["q_profile"].isin(usable), ""),
        )
        for name, full in (("buses", buses), ("generators", units))
    }
    return case.with_tables(**tables)
