"""A variant of a case, made in one step: with more demand, more generation or other settings."""

from __future__ import annotations

import pandas as pd

from distcore.case.model import Case, Settings
from distcore.case.profiles import full_name, has_profiles, profile_like
from distcore.case.schema import N_1_WORDS, SETTING_VALUES
from distcore.errors import InputError
from distcore.words import unique_name

MOST_PERCENT = 10_000
_SHORT_WORDS = {
    "vmin_pu": "min. {} pu",
    "vmax_pu": "max. {} pu",
    "n_1": "N-1: {}",
}


def make_variant(
    case: Case,
    *,
    more_demand_percent: float = 0,
    more_dg_percent: float = 0,
    new_profile: str | None = None,
    **settings: float | str,
) -> Case:
    """Make a variant of a case, to compare with it.

    Args:
        case: The network.
        more_demand_percent: Added to each bus's demand, today and in every stage. A negative one takes demand away.
            Exports and known new connections stay as they are.
        more_dg_percent: New generation, in per cent of the variant's peak demand. Each bus with demand gets a unit of
            that share of its own kW, at unity power factor.
        new_profile: The profile that the new units follow. By default solar if the case has profiles.
        **settings: Other settings, such as `vmin_pu=0.95` or `n_1="lines"`. Without `name`, the changes name it.

    Returns:
        A case like any other.

    Raises:
        InputError: Nothing would change, a value is out of range, or a setting or the profile is unknown.
    """
    for noun, percent, least in (("demand", more_demand_percent, -100), ("DG", more_dg_percent, 0)):
        if not least <= percent <= MOST_PERCENT:
            raise InputError.of(f"The added {noun} is {percent:g} %.", f"Give {least} to {MOST_PERCENT:,}.")
        if percent and not (case.table("buses")["p_kw"] > 0).any() and case.table("demand").empty:
            raise InputError.of("No bus has demand, so a share of it means nothing.", "Enter it as p_kw of the buses.")
    if new_profile and not more_dg_percent:
        raise InputError.of("A profile is given for new DG, but no DG is added.", "Add DG, or leave the profile out.")
    variant = case.with_settings(**settings)
    words = [
        f"{percent:+g} % {noun}"
        for noun, percent in (("demand", more_demand_percent), ("DG", more_dg_percent))
        if percent
    ]
    words += [
        _setting_words(variant.settings, name)
        for name in settings
        if name != "name" and getattr(variant.settings, name) != getattr(case.settings, name)
    ]
    if not words:
        raise InputError.of("The variant would be the same as the case.", "Add demand or DG, or change a setting.")
    if more_demand_percent:
        factor = 1 + more_demand_percent / 100
        variant = variant.with_tables(**{name: _scaled(variant, name, factor) for name in ("buses", "demand")})
    if more_dg_percent:
        variant = variant.with_tables(generators=_with_new_units(variant, more_dg_percent / 100, new_profile))
    return variant.with_settings(name=settings.get("name") or f"{case.name}, {', '.join(words)}")


def _setting_words(settings: Settings, name: str) -> str:
    value, label = getattr(settings, name), SETTING_VALUES.column(name).label
    text = N_1_WORDS[value].lower() if name == "n_1" else f"{value:g}" if isinstance(value, float | int) else value
    return _SHORT_WORDS.get(name, f"{label.lower()} {{}}").format(text or "none")


def _scaled(case: Case, name: str, factor: float) -> pd.DataFrame:
    """The values by phase stay, since they only say how a bus's total is divided."""
    rows, draws = case.given(name), case.table(name)["p_kw"] >= 0
    for column in rows.columns.intersection(["p_kw", "q_kvar"]):
        rows[column] = rows[column].mask(draws, (rows[column] * factor).round(9))
    return rows


def _with_new_units(case: Case, share: float, profile: str | None) -> pd.DataFrame:
    own, buses = case.given("generators"), case.table("buses").query("p_kw > 0")
    if buses.empty:
        raise InputError.of("No bus has demand today, so a share of it gives no DG.", "Add generators to the table.")
    taken = set(own["generator"])
    names = [unique_name(f"New DG {bus}", taken) for bus in buses["bus"]]
    units = pd.DataFrame({"generator": names, "bus": buses["bus"], "p_kw": (buses["p_kw"] * share).round(9)})
    if profile or has_profiles(case):
        units["profile"] = full_name(case, profile) if profile else profile_like(case, "solar|pv", "solar")
    return pd.concat([own, units], ignore_index=True) if len(own) else units
