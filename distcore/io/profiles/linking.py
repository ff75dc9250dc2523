"""Adds the series of a file to a case: says who follows each, and turns powers into multipliers."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from distcore.case.model import Case
from distcore.case.profile_table import MAX_PLAIN_MULTIPLIER, PROFILES, Profiles, name_issues, spelled_duration
from distcore.case.profiles import FOLLOWERS, names_in_use, profile_uses, with_profiles
from distcore.case.synthetic_profiles import PREFIX, is_synthetic
from distcore.errors import InputError
from distcore.io.profiles.headers import Unit
from distcore.io.profiles.series import KVAR_SUFFIX, Block
from distcore.words import listed, quoted

_STANDBY_SHARE = 0.05  # of its peak: what a plant may draw at night, and still only generate
_QUANTITY = re.compile(rf"[ _.:-]+(?:[PQ]|(?:re)?active[ _]power|power|import)(?=(?:{KVAR_SUFFIX})?$)", re.IGNORECASE)
_NOTES = {
    "id": "Profiles were given to the buses or generators of the same name: {}.",
    "synthetic": "Profiles took the place of the synthetic ones of the same name: {}.",
    "kvar": "Profiles in kvar were given to those that follow the profile in kW: {}.",
    "own": "Profiles in units of power were divided by the power of the bus or generator that follows each: {}.",
    "peak": "p_kw or q_kvar was 0, and was set to the peak of the profile: {}.",
    "sign": "Profiles of generators were negative, and were read as output: {}.",
    "draws": "These profiles are positive, and so are demand, although their buses export: {}. If they are output, "
    "change their sign.",
    "unused": "No bus or generator follows these profiles, or has their name as its id: {}.",
    "shape": "Profiles were scaled to a peak of 1, so that each bus or generator that follows one peaks at its own "
    "power: {}.",
}
Notes = dict[str, list[str]]  # the profiles' names, by the keys of _NOTES


def with_blocks(case: Case, blocks: list[Block], replace_synthetic: bool) -> Case:
    """The case keeps its other profiles if they have the same times."""
    first = blocks[0].profiles
    _require_same_times(blocks)
    used, notes = set(names_in_use(case)), defaultdict[str, list[str]](list)
    names = [
        h if h in used else n for block in blocks for h, n in zip(block.headers, block.profiles.names, strict=True)
    ]
    meant = {name.casefold(): name for name in sorted(used.difference(names)) if not is_synthetic(name)}
    names = [name if name in used else meant.get(name.casefold(), name) for name in names]
    names = _without_quantities(case, names, used)
    if issues := name_issues(names, blocks[-1].sheet):
        raise InputError(issues)
    case = _linked(case, names, replace_synthetic, notes)
    values = np.concatenate([block.profiles.values.T for block in blocks])
    case = _as_multipliers(case, names, [unit for block in blocks for unit in block.units], values, first.step_h, notes)
    if (old := case._profiles) and _axis(old) == _axis(first):
        kept = ~pd.Index(old.names).isin(names)
        names, values = [*pd.Index(old.names)[kept], *names], np.concatenate([old.values.T[kept], values])
    said = (_NOTES[kind].format(listed(map(quoted, names), 4)) for kind, names in notes.items() if names)
    case = replace(case, converted=(*case.converted, *said))
    return with_profiles(case, replace(first, names=tuple(names), values=values.T))


def _without_quantities(case: Case, names: list[str], used: set[str]) -> list[str]:
    """'Mill P' and 'Mill Q kvar' stand for the powers of Mill, if the case has that name and no other series does."""
    known = used.union(*(case.table(table)[key] for table, key in FOLLOWERS.items()))
    short = [_QUANTITY.sub("", name) for name in names]
    claims = Counter(short)
    return [
        new if claims[new] == 1 and name not in known and new.removesuffix(KVAR_SUFFIX) in known else name
        for name, new in zip(names, short, strict=True)
    ]


def _axis(profiles: Profiles) -> tuple[object, ...]:
    return profiles.start, profiles.step_s, len(profiles)


def _require_same_times(blocks: list[Block]) -> None:
    def words(block: Block) -> str:
        each = block.profiles
        return (
            f"{quoted(each.names[0])} in {quoted(block.sheet)} runs from {each.label(0)} to "
            f"{each.label(len(each) - 1)} in steps of {spelled_duration(each.step_s)}"
        )

    for block in blocks[1:]:
        if _axis(block.profiles) != _axis(blocks[0].profiles):
            raise InputError.of(f"{words(blocks[0])}, but {words(block)}.", "Give all the same times.", PROFILES)


def _linked(case: Case, names: list[str], replace_synthetic: bool, notes: Notes) -> Case:
    """Fill in the columns profile and q_profile where the names of the series say what they belong to."""
    unused, tables = set(names) - set(names_in_use(case)), {}
    for table, key in reversed(FOLLOWERS.items()):
        rows = case.table(table)
        is_open = (rows["profile"] == "") | (rows["profile"].map(is_synthetic).astype(bool) & replace_synthetic)
        in_place = rows["profile"].map(lambda name: name.removeprefix(PREFIX))
        ids = rows[key]
        if table == "generators":  # a bus of the same name comes first, if it has demand
            ids = ids.where(~ids.isin(case.table("buses").query("p_kw != 0")["bus"]), "")
        by_id = is_open & ids.isin(unused)
        replaced = is_open & ~by_id & in_place.isin(names)
        profile = rows["profile"].mask(by_id, ids).mask(replaced, in_place)
        reactive = profile.map(lambda name: name + KVAR_SUFFIX)
        by_kvar = (rows["q_profile"] == "") & reactive.isin(names)
        unused -= set(ids[by_id])
        for kind, found in (("id", ids[by_id]), ("synthetic", in_place[replaced]), ("kvar", reactive[by_kvar])):
            if len(found):
                notes[kind] += dict.fromkeys(found)
                tables[table] = case.given(table).assign(
                    profile=profile, q_profile=rows["q_profile"].mask(by_kvar, reactive)
                )
    return case.with_tables(**tables) if tables else case


def _as_multipliers(
    case: Case, names: list[str], units: list[Unit | None], values: np.ndarray, step_h: float, notes: Notes
) -> Case:
    """Scales `values`, by profile and step, in place. The case gains a power where it had 0."""
    uses = defaultdict(list)
    for use in profile_uses(case):
        for name in use.shares or ():
            uses[name].append(use)
    given, changed = {table: case.given(table) for table in FOLLOWERS}, set()
    p_kw = {table: case.table(table)["p_kw"].to_numpy() for table in FOLLOWERS}
    for name, unit, series in zip(names, units, values, strict=True):
        active = [use for use in uses[name] if use.column == "profile"]
        own_kw = np.concatenate([[], *(p_kw[use.table][use.rows] for use in active)])
        if not uses[name] and unit and unit.kind != "multiplier":
            notes["unused"].append(name)
        if unit is None:  # for a p_kw of 1, a multiplier and a power are the same
            if (np.abs(own_kw) != 1).any() and np.abs(series).max() > MAX_PLAIN_MULTIPLIER:
                problem = f"Its values reach {np.abs(series).max():,.6g}, which is too much for a multiplier."
                remedy = "State the unit after the header, in brackets: kW, MW, kWh, % or, for multipliers, pu."
                raise InputError.of(problem, remedy, PROFILES, name)
            continue
        series *= unit.factor / (step_h if unit.is_energy else 1)
        if unit.kind == "multiplier":
            continue
        if uses[name] and unit.is_energy and _is_register(series):
            problem = "Its values only ever rise, as the readings of a meter's register do."
            raise InputError.of(
                problem, "Give the energy in each step: each reading less the one before.", PROFILES, name
            )
        if {use.table for use in active} == {"generators"} and unit.kind == "kW" and _is_negative(series):
            series *= -1
            notes["sign"].append(name)
        peak = series.min() if _is_negative(series) else series.max()
        if sum(len(use.rows) * len(use.shares or ()) for use in uses[name]) != 1 or unit.kind == "shape":
            series /= peak or 1
            notes["shape"] += [name] * bool(uses[name])
            continue
        (use,) = uses[name]
        table, column = given[use.table], "p_kw" if unit.kind == "kW" else "q_kvar"
        if column not in table:
            table[column] = np.nan
        if not np.nan_to_num(table.loc[use.rows[0], column]) and peak:
            table.loc[use.rows[0], column] = peak
            changed.add(use.table)
            notes["peak"].append(name)
        series /= np.nan_to_num(table.loc[use.rows[0], column]) or 1
        notes["own"].append(name)
        if use.table == "buses" and (own_kw < 0).any() and _is_negative(series):
            notes["draws"].append(name)
    return case.with_tables(**{table: given[table] for table in changed}) if changed else case


def _is_negative(series: np.ndarray) -> bool:
    return bool(series.max() < -_STANDBY_SHARE * series.min() > 0)


def _is_register(series: np.ndarray) -> bool:
    rises = np.diff(series)
    return bool(len(series) >= 24 and (rises >= 0).all() and (rises > 0).mean() > 0.25)
