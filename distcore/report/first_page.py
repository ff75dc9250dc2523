"""How much of the summary fits the page to sign. The rest goes on the next page."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

from distcore.report.contents import Contents
from distcore.results.findings import Action
from distcore.studies.registry import STUDIES
from distcore.words import listed

_MOST_ACTIONS = 3
_SMALL = 0.87  # the height of a line of small print, as in report.css
_LINES = 32  # of body text, that a sheet of Letter has room for beside the headings, tiles and signatures


class FirstPage(NamedTuple):
    risks: list[str]  # but those that the state has told
    assumptions: list[str]
    shown: dict[str, int]  # how many of the "actions", "risks" and "assumptions" fit


def first_page_of(contents: Contents) -> FirstPage:
    summary = contents.summary
    risks = [risk.what for risk in summary.risks if risk.what not in summary.state_detail]
    assumptions = [*_missing_studies(contents), *summary.assumptions]
    heights: dict[str, list[float]] = {
        "actions": [_action_lines(action) for action in summary.actions[:_MOST_ACTIONS]],
        "risks": [_lines(risk, 110) for risk in risks],
        "assumptions": [_SMALL * _lines(sentence, 130) for sentence in assumptions],
    }
    headings = _lines(contents.cases[0].name, 55) + _lines(summary.state, 78)
    left, shown = _LINES - 1.5 * headings - _lines(summary.state_detail, 115), dict.fromkeys(heights, 0)
    for place in range(max(map(len, heights.values()))):  # in turns, so that each kind has its first ones
        for kind, own in heights.items():
            if shown[kind] == place < len(own) and own[place] <= left:
                left, shown[kind] = left - own[place], place + 1
    return FirstPage(risks, assumptions, shown)


def _missing_studies(contents: Contents) -> list[str]:
    failed = [omission.study.name for omission in contents.omissions if omission.was_tried]
    others = [name for name in contents.summary.unanswered if name not in failed]
    sentences = {
        "{} had no answer; the next page says why.": failed,
        "This page has no up-to-date result of {}.": others,
    }
    return [
        sentence.format(listed((STUDIES[name].title for name in names), len(names)))
        for sentence, names in sentences.items()
        if names
    ]


def _action_lines(action: Action) -> float:
    cells = max(_lines(action.what, 40), _lines(action.gain, 40), _lines(action.cost, 26))
    return 0.6 + cells + _SMALL * _lines(f"{action.basis} {action.caution}", 130)


def _lines(text: str, letters: int) -> int:
    return len(textwrap.wrap(text, letters))
