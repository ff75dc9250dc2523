"""The ways to run transformers in parallel: a spare may be switched in, and a switchable member of a bank out.

The optimisers work on a radial network in which each bank is one closed branch. So every choice of banks is a
problem of its own.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from distcore.arrays import Array
from distcore.network.banks import fold, possible_banks, transformer_banks, unfold
from distcore.network.model import Network

Bank = tuple[int, ...]  # the transformers that are closed in parallel; if empty, each is a switch like any other
_MOST_SWITCHABLE = 6  # at one place; beyond that, only changes of one transformer are tried


@dataclass(frozen=True)
class BankChoices:
    """The places where a study has a choice, each with its transformers and its possible banks, today's first."""

    transformers: list[list[int]]
    banks: list[list[Bank]]
    is_complete: bool  # every state of those transformers is covered

    @property
    def today(self) -> tuple[Bank, ...]:
        return tuple(banks[0] for banks in self.banks)

    def arranged(self, network: Network, chosen: tuple[Bank, ...]) -> Network:
        """Today's network with the chosen bank at each place."""
        unfolded = unfold(network)
        closed, switchable = unfolded.closed.copy(), unfolded.switchable.copy()
        may_parallel = unfolded.may_parallel.copy()
        switchable[_couplers_today(unfolded)] = False
        for transformers, bank in zip(self.transformers, chosen, strict=True):
            may_parallel[transformers] = False
            closed[list(bank)] = may_parallel[list(bank)] = True
        return fold(replace(unfolded, closed=closed, may_parallel=may_parallel, switchable=switchable))

    def chosen_in(self, network: Network, closed: Array) -> tuple[Bank, ...]:
        """The banks of a switch state, in which each transformer stands for itself."""
        state = replace(unfold(network), closed=closed)
        found = {tuple(bank) for bank in transformer_banks(state, closed & state.is_transformer).banks}
        return tuple(next((bank for bank in banks if bank in found), ()) for banks in self.banks)


def bank_choices(network: Network) -> BankChoices:
    unfolded = unfold(network)
    possible = possible_banks(unfolded)
    places = [place for place in possible.banks if unfolded.switchable[place].any()]
    # With four transformers, opening a coupler could leave two banks at one place.
    may_split = unfolded.switchable[np.setdiff1d(possible.couplers, _couplers_today(unfolded)).astype(int)].any()
    is_complete = all(
        unfolded.switchable[place].sum() <= _MOST_SWITCHABLE and not (may_split and len(place) > 3) for place in places
    )
    return BankChoices(places, [_banks_at(unfolded, place) for place in places], is_complete)


def _couplers_today(unfolded: Network) -> list[int]:
    """They stay closed, whichever transformers are switched."""
    today = transformer_banks(unfolded, unfolded.closed & unfolded.is_transformer & unfolded.may_parallel)
    return [*today.couplers, *today.spare_couplers]


def _banks_at(unfolded: Network, place: list[int]) -> list[Bank]:
    """Those with the fewest changes from today first."""
    today = {unit for unit in place if unfolded.closed[unit]}
    free = [unit for unit in place if unfolded.switchable[unit]]
    most_changes = len(free) if len(free) <= _MOST_SWITCHABLE else 1
    changes = (change for count in range(most_changes + 1) for change in itertools.combinations(free, count))
    states = (sorted(today.symmetric_difference(change)) for change in changes)
    return list(dict.fromkeys(tuple(state) if len(state) > 1 else () for state in states))
