"""How far penetration can rise in one switch state before a limit breaks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcore.arrays import Array
from distcore.kernels.headroom import NO_LIMIT
from distcore.powerflow.limits import Violation, violations
from distcore.studies.hosting.conditions import PRESENT, DgSnapshot
from distcore.studies.hosting.limit_check import headroom_check, headroom_up_to

ACCEPTED_RISK = 0.05  # the share of random placements that may break a limit


@dataclass(frozen=True)
class Breach:
    """The first limit to break as penetration rises. `penetration` is the most that still fits, in per cent.

    `generators` is the output of the existing ones in that condition: present, full or off.
    """

    penetration: float
    condition: str
    limit: str
    element: str | None
    generators: str = PRESENT


def first_breach(conditions: Sequence[DgSnapshot], closed: Array, most: float) -> Breach | None:
    """The first limit to break in any of the conditions as generation is added. None if `most` per cent fits."""
    if conditions[0].network.by_phase:
        from distcore.studies.hosting.phase_check import spread_fit  # a balanced case never loads the engine

        fit, binding = spread_fit(conditions, closed, most)
        return Breach(fit.kw, binding.name, fit.limit, fit.element, binding.generators) if fit.limit != "none" else None
    headroom, checks = headroom_up_to(most / 100, len(conditions[0].added)), []
    for number, condition in enumerate(conditions):
        checks.append(check := headroom_check(condition, closed))
        check.lower(headroom, condition.added.take(check.buses, axis=1), number)
        if not headroom.fits.any() and NO_LIMIT not in headroom.cause:
            break
    # Of random placements, the worst few are accepted. The limit named is the one that most of those break.
    first = np.argsort(headroom.fits, kind="stable")[: int(ACCEPTED_RISK * len(headroom.fits)) + 1]
    if headroom.cause[first[-1]] == NO_LIMIT:
        return None
    ((number, cause), _), *_ = Counter(zip(headroom.snapshot[first], headroom.cause[first], strict=True)).most_common(1)
    condition, penetration = conditions[number], float(100 * headroom.fits[first[-1]])
    limit, element = checks[number].limit(cause)
    return Breach(penetration, condition.name, limit, element, condition.generators)


def condition_of(breach: Breach, conditions: Sequence[DgSnapshot]) -> DgSnapshot:
    return next(c for c in conditions if (c.name, c.generators) == (breach.condition, breach.generators))


def already_broken(breach: Breach, conditions: Sequence[DgSnapshot]) -> Violation | None:
    """The violation of this breach's limit without any added generation, if there is one."""
    for condition in conditions:
        if (condition.name, condition.generators) == (breach.condition, breach.generators) and condition.today:
            found = violations(condition.today)
            return next((each for each in found if (each.kind, each.element) == (breach.limit, breach.element)), None)
    return None
