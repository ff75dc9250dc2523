"""Results side by side. They may come from different studies, and from different cases."""

from __future__ import annotations

import weakref
from collections.abc import Mapping, Sequence

import pandas as pd

from distcore.results.case_changes import are_related, data_changes, setting_words
from distcore.results.differences import Difference, difference
from distcore.results.map_view import MapView
from distcore.results.network import table_title
from distcore.results.sentences import Figure
from distcore.results.view import ResultView
from distcore.studies.base import Request, Run, view_of
from distcore.studies.options import TIME_LIMIT

HAS_ANSWER = "Has an answer"
UNPROVED = "A change that is “not proved” may vanish with a better answer: it is within the gap, or there is no bound."
_known: weakref.WeakKeyDictionary[ResultView, weakref.WeakKeyDictionary[ResultView, dict[tuple[str, ...], Difference]]]
_known = weakref.WeakKeyDictionary()


def option_words(request: Request) -> dict[str, str]:
    """A request's options as text, by label."""
    options = (option for option in request.study.options if option.name in request.options)
    return {option.label: option.spelled(request.options[option.name]) for option in options}


def other_options(solved: Request, asked: Request) -> str:
    """A sentence on the options of a result that differ from those now set, if any do."""
    now = option_words(asked)
    others = [f"{label}: {words}" for label, words in option_words(solved).items() if now.get(label) != words]
    return f"It was solved with other settings ({'; '.join(others)})." if others else ""


def differing_options(base: Request, other: Request) -> str:
    """Those that both have, but the time limit."""
    before, after = _option_values(base), _option_values(other)
    labels = (option.label for option in other.study.options if option.name != TIME_LIMIT)
    differing = (label for label in labels if label in before and label in after and before[label] != after[label])
    return "; ".join(f"{label}: {option_words(other)[label]}" for label in differing)


def input_table(runs: Mapping[str, Run]) -> pd.DataFrame:
    """A row for each input that differs between the runs. Table data is compared with the first run's."""
    requests = [run.request for run in runs.values()]
    first, rows = requests[0].case, []
    facts = [{"Study": r.study.title, "Case": r.case.name, **setting_words(r.case)} for r in requests]
    rows += [[label, *(fact[label] for fact in facts)] for label in facts[0] if len({f[label] for f in facts}) > 1]
    chosen = [_option_values(request) for request in requests]
    for label in dict.fromkeys(label for values in chosen for label in values):
        # Between studies, an option that only one of them has is no difference.
        studies = {request.study for request, values in zip(requests, chosen, strict=True) if label in values}
        held = {values.get(label) for r, values in zip(requests, chosen, strict=True) if r.study in studies}
        if len(held) > 1:
            rows.append([label, *(option_words(request).get(label, "Does not apply") for request in requests)])
    changes = [data_changes(first, r.case) if are_related(first, r.case) else None for r in requests[1:]]
    if None in changes:
        rows.append(["Network", "", *("Another network" if found is None else "The same" for found in changes)])
    for name in dict.fromkeys(name for found in changes for name in found or ()):
        words = ("Another network" if found is None else found.get(name, "The same") for found in changes)
        rows.append([f"Data: {table_title(name).lower()}", "", *words])
    return pd.DataFrame(rows, columns=["Input", *headers_of(runs)])


def _option_values(request: Request) -> dict[str, str]:
    """The options in a form for comparing: unlike in `option_words`, lists are complete and sorted."""
    values = {request.study.option(name).label: value for name, value in request.options.items()}
    return {
        label: str(
            sorted(float(v) if isinstance(v, int) else v for v in (value if isinstance(value, list) else [value]))
        )
        for label, value in values.items()
    }


def figure_table(runs: Mapping[str, Run]) -> pd.DataFrame:
    return pd.DataFrame(figure_rows([view_of(run) for run in runs.values()]), columns=["Figure", *headers_of(runs)])


def figure_rows(views: Sequence[ResultView | None]) -> list[list[str]]:
    """Each key figure's label and its values as text, with the change from the first view in brackets."""
    figures = [{figure.label: figure for figure in view.all_figures} if view else {} for view in views]
    rows = [
        [label, *(_cell(own.get(label), figures[0].get(label), views[n], views[0]) for n, own in enumerate(figures))]
        for label in dict.fromkeys(label for own in figures for label in own)
    ]
    if len({view.is_over_profiles for view in views if view}) > 1:
        rows.insert(0, ["Over the profiles", *(("Yes" if v.is_over_profiles else "No") if v else "" for v in views)])
    if any(view.n_1_verdict for view in views if view):
        rows.insert(0, ["N-1 criterion", *((view.n_1_verdict or "Not checked") if view else "" for view in views)])
    if not all(view.has_answer for view in views if view):
        rows.insert(0, [HAS_ANSWER, *(_has_answer(view) if view else "" for view in views)])
    if not all(view.is_complete for view in views if view):
        words = {True: "No", False: "Yes, so its figures are partial"}
        rows.insert(0, ["Cut short", *(words[view.is_complete] if view else "" for view in views)])
    if any(view.outdated for view in views if view):
        rows.insert(0, ["Outdated", *(" ".join(["Yes.", *v.outdated]) if v and v.outdated else "No" for v in views)])
    return rows


def _has_answer(view: ResultView) -> str:
    return "Unknown" if view.outdated else "Yes" if view.has_answer else "No, it breaks limits"


def _cell(figure: Figure | None, base: Figure | None, view: ResultView | None, base_view: ResultView | None) -> str:
    if not view or figure is None or figure.after is None:
        return ""
    if not (base_view and base_view.is_complete and view.is_complete):
        return figure.text
    if view.is_over_profiles != base_view.is_over_profiles:
        return figure.text
    # Two currencies, say, spell the same number differently, and have no difference to speak of.
    if base is None or base.after is None or figure.text == base.text or figure.formatter(1) != base.formatter(1):
        return figure.text
    change = figure.after - base.after
    size = figure.formatter(abs(change))
    size = f"{size.partition(' %')[0]} points" if " %" in size else size
    # The worse of two optimised figures might improve by its gap, and so pass the other.
    gap = (view if (change > 0) == bool(figure.lower_is_better) else base_view).gap_of(figure)
    is_unproved = gap is None or abs(change) <= gap * max(figure.after, base.after)
    return f"{figure.text} ({'+' if change > 0 else '−'}{size}{', not proved' * bool(is_unproved)})"


def headers_of(runs: Mapping[str, Run]) -> list[str]:
    """A column header for each run. They are numbered, so that no name can clash with one of our own columns."""
    return [f"No. {number}: {name}" for number, name in enumerate(runs, 1)]


def difference_map(runs: Mapping[str, Run], base: str, other: str) -> MapView | None:
    """A map of the differences, drawn on the network of `other`. None if the networks are unrelated."""
    return _difference(runs, base, other).map


def difference_sentence(runs: Mapping[str, Run], base: str, other: str) -> str:
    """What the map shows, or why there is none."""
    return _difference(runs, base, other).sentence


def _difference(runs: Mapping[str, Run], base: str, other: str) -> Difference:
    return difference_of(view_of(runs[base]), view_of(runs[other]), base, other)


def difference_of(base: ResultView, other: ResultView, *names: str) -> Difference:
    """It is kept for as long as both views are."""
    known = _known.setdefault(base, weakref.WeakKeyDictionary()).setdefault(other, {})
    if names not in known:
        known[names] = difference(base, other, (f"“{names[0]}”", f"“{names[1]}”"))
    return known[names]
