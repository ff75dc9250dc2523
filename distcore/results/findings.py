"""What a result means for the planner, as plain records: its card, its recommended actions and its risks."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

SWITCHING, INVESTMENT = "switching", "investment"  # kinds of action, of which only one each can be carried out
NOT_PRICED = "Not priced"
_MOST_BARS = 24


class Need(IntEnum):
    """What an action serves or a risk threatens, the most urgent first."""

    LIMITS = 1  # a limit is broken, or demand is without supply, today
    CRITERION = 2  # the case's own N-1 criterion is not met
    GROWTH = 3  # a limit will break as demand grows
    SAVING = 4
    SUPPLY = 5  # customers wait for a repair
    GENERATION = 6

    @property
    def words(self) -> str:
        return ("Broken limits", "N-1 criterion", "Growth", "Saving", "Faults", "New generation")[self - 1]


class Card(NamedTuple):
    """A result in one figure and one sentence, for the Overview and the report's summary."""

    figure: str
    sentence: str
    needs_attention: bool = False  # a limit is broken, or load is without supply


class Action(NamedTuple):
    """`what`, `gain` and `cost` are phrases. `basis` is in sentences, and says how far the gain was checked."""

    need: Need
    what: str
    gain: str
    cost: str
    basis: str
    caution: str = ""  # what must be known before it is carried out
    kind: str = ""
    is_checked: bool = True  # False if it only names what is still to be planned
    value: float = 0.0  # in money, to order the actions of one need: a saving a year
    study: str = ""  # the summary fills it in
    meets: tuple[Need, ...] = ()  # of LIMITS and CRITERION, those that are shown to hold once it is done
    fails_n_1: bool = False  # the case's criterion is shown not to hold once it is done
    is_later: bool = False  # it belongs to a later stage, so the network stays as it is for now


class Risk(NamedTuple):
    need: Need
    what: str
    study: str = ""  # the summary fills it in; empty for the power flow of today
    exception: str = ""  # follows "but" in the state of a network that keeps its limits at peak demand


class Sketch(NamedTuple):
    """A small bar chart without axes."""

    caption: str
    heights: tuple[float, ...]  # from 0 to 1
    marked: tuple[bool, ...]  # the bars that the finding is about

    @classmethod
    def of(cls, caption: str, values: Iterable[float], marked: Iterable[bool] = (), top: float = 0) -> Sketch | None:
        """Bars from zero up to `top` or the largest. Of many values, each bar shows the largest of a run of them."""
        sizes = np.nan_to_num(np.array(list(values), float), posinf=0).clip(min=0)
        if not len(sizes):
            return None
        flags = np.array(list(marked) or [False] * len(sizes), bool)
        runs = np.array_split(np.arange(len(sizes)), min(len(sizes), _MOST_BARS))
        scale = max(sizes.max(), top) or 1
        heights = tuple(round(float(sizes[run].max() / scale), 3) for run in runs)
        return cls(caption, heights, tuple(bool(flags[run].any()) for run in runs))


class Findings(NamedTuple):
    card: Card
    sketch: Sketch | None = None
    actions: tuple[Action, ...] = ()
    risks: tuple[Risk, ...] = ()
    assumed: str = ""
    left_out: str = ""  # why it may have missed risks, worded to follow the study's name
    decides: str = ""  # a kind of action on which it overrules the other studies, even if it recommends none
