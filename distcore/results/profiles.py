"""A case's profiles in words."""

from __future__ import annotations

from distcore.case.model import Case
from distcore.case.profile_table import spelled_duration
from distcore.case.profiles import own_names, profiles_of
from distcore.case.synthetic_profiles import is_synthetic
from distcore.words import counted, listed


def profile_title(name: str) -> str:
    return name.replace("_", " ") if is_synthetic(name) else name


def profiles_sentence(case: Case) -> str:
    if not (profiles := profiles_of(case)):
        return "The case has no profiles, so it has only its peak demand."
    parts = [
        f"{counted(len(names), noun)} ({listed((profile_title(name) for name in names), 5)})"
        for noun, names in (("given profile", own_names(case)), ("assumed profile", profiles.assumed))
        if names
    ]
    steps = f"{profiles.span} from {profiles.label(0)} in steps of {spelled_duration(profiles.step_s)}"
    return f"The case has {listed(parts)}. They cover {steps}."
