"""The base class of the views, which present a result as sentences, figures, tables, charts and a map.

All text is plain; the page or report must escape it.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import pandas as pd
import plotly.graph_objects as go

from distcore.case.assumed import assumed_data_sentence
from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.optimization.gap import gap_between
from distcore.optimization.progress import Progress
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.results.findings import Action, Card, Findings, Risk, Sketch
from distcore.results.glossary import terms_in
from distcore.results.map_view import MapView
from distcore.results.network_map import Place
from distcore.results.phases import winding_warnings, windings_note
from distcore.results.sentences import Figure, assumptions, gap_percent, margin_sentence, money, per_unit, percent
from distcore.results.tables import key_figure_table, readable, with_currency
from distcore.words import counted

Result = TypeVar("Result")
Tables = dict[str, pd.DataFrame]
Charts = dict[str, Callable[[], go.Figure]]
Investments = dict[Place, str]  # what a plan builds, by line or bus
_N_1_UNCHECKED = (
    "This result is for normal operation, and was not checked against the case's N-1 criterion. The reliability study "
    "says whether today's network meets it."
)


class _LazyCharts(Mapping[str, go.Figure]):
    """Charts by title. Each is drawn on first use."""

    def __init__(self, drawings: Charts) -> None:
        self._drawings = {title: functools.cache(draw) for title, draw in drawings.items()}

    def __getitem__(self, title: str) -> go.Figure:
        return self._drawings[title]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._drawings)

    def __len__(self) -> int:
        return len(self._drawings)


class ResultView(ABC):
    """A subclass implements the methods with an underscore. Pages and reports read the cached properties."""

    is_at_own_operating_point = False  # set if the map is not at the case's demand; comparisons then say so
    plans_investments = False  # then it also rests on the stages, lengths and prices, which may be assumed
    covers_n_1 = False  # set if the view itself says how the result stands to the case's N-1 criterion
    decides = ""  # as in Findings

    def __init__(self, case: Case) -> None:
        self.case = case
        self.outdated: Sequence[str] = ()  # why a saved result is outdated
        self._cache: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker sends a view with all that it has worked out. A subclass's `__new__` may need arguments."""
        return object.__new__, (type(self),), vars(self)

    def cached(self, key: Hashable, make: Callable[[], Result]) -> Result:
        """Cache something that a page derives from this view, such as the map of one stage."""
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    @property
    def has_answer(self) -> bool:
        """False if the result breaks limits and is only the nearest found, or if the power flow has no solution."""
        return True

    @property
    def is_complete(self) -> bool:
        """False if Stop or the time limit left out faults, buses, steps or remedies."""
        return True

    def gap_of(self, figure: Figure) -> float | None:
        """The share by which a key figure may be worse than its optimum. None if no bound is known."""
        return 0

    @cached_property
    def headline(self) -> str:
        return f"{'Outdated: ' * bool(self.outdated)}{'Incomplete. ' * (not self.is_complete)}{self._headline()}"

    @property
    def doubt(self) -> str:
        """For a picture that is shown without the headline. It is worded to follow the result's name."""
        doubts = {
            "is outdated": self.outdated,
            "is incomplete": not self.is_complete,
            "has no answer": not self.has_answer,
        }
        return next((words for words, applies in doubts.items() if applies), "")

    @property
    def why_outdated(self) -> str:
        if not self.outdated:
            return ""
        return " ".join(["An earlier distcore saved this result.", *self.outdated, "Solve again before you use it."])

    @cached_property
    def proof(self) -> str:
        """A sentence on the AC check and the optimality gap."""
        return self._proof()

    @cached_property
    def warnings(self) -> Sequence[str]:
        assumed = assumed_data_sentence(self.case) if self.plans_investments else ""
        return tuple(filter(None, [self.why_outdated, *self._warnings(), *self._winding_warnings(), assumed]))

    @cached_property
    def notes(self) -> Sequence[str]:
        return tuple(filter(None, [*self._notes(), *self._criteria(), windings_note(self.case)]))

    @cached_property
    def assumed(self) -> str:
        ratings = "" if self.plans_investments else assumed_data_sentence(self.case, for_planning=False)
        return f"{self._assumed().strip()} {ratings}".strip()

    @cached_property
    def figures(self) -> list[Figure]:
        """The key figures for which the case has data."""
        return [figure for figure in self._figures() if figure.after is not None]

    @cached_property
    def all_figures(self) -> list[Figure]:
        """The key figures, plus those that only comparisons and downloads show."""
        return [*self.figures, *(figure for figure in self._more_figures() if figure.after is not None)]

    def _assumes_profiles(self) -> bool:
        """The result rests on synthetic profiles, and `_card` does not say so itself."""
        return False

    @cached_property
    def card(self) -> Card:
        card = self._card()
        if self._assumes_profiles():
            card = card._replace(sentence=f"{card.sentence} Based on assumed profiles.")
        if assumed_data_sentence(self.case, self.plans_investments):
            data = "planning data" if self.plans_investments else "ratings"
            card = card._replace(sentence=f"{card.sentence} Based on assumed {data}.")
        if self.outdated:
            sentence = f"An earlier distcore saved this result. {self.outdated[0]}"
            return Card(": ".join(filter(None, ["Outdated", card.figure])), sentence, True)
        return card

    @cached_property
    def findings(self) -> Findings:
        """For the summary of a project. An outdated result recommends nothing."""
        if self.outdated:
            return Findings(self.card)
        planning = assumed_data_sentence(self.case) if self.plans_investments else ""
        assumed, decides = f"{self.assumed} {planning}".strip(), self.decides * self.has_answer
        return Findings(
            self.card, self._sketch(), tuple(self._actions()), self.risks, assumed, self._left_out(), decides
        )

    @cached_property
    def risks(self) -> tuple[Risk, ...]:
        return () if self.outdated else tuple(self._risks())

    @property
    def is_over_profiles(self) -> bool:
        """Whether the option to use the profiles was on. Figures with and without it cannot be compared."""
        return False

    @property
    def n_1_verdict(self) -> str:
        """For a comparison. Empty if the result was not checked against the criterion."""
        return ""

    @property
    def caution(self) -> str:
        """The first warnings, for an action."""
        more = f"Its study has {counted(len(self.warnings) - 2, 'more warning')}." if self.warnings[2:] else ""
        return " ".join(filter(None, [*self.warnings[:2], more]))

    @cached_property
    def map(self) -> MapView:
        return self._map()

    @property
    def action_map(self) -> MapView:
        """Where the recommended actions are."""
        return self.map

    @cached_property
    def tables(self) -> Tables:
        """The non-empty tables by title, the main one first, with readable headers."""
        return _shown(self._tables())

    @cached_property
    def long_tables(self) -> Tables:
        """Further tables, which only downloads include."""
        return {title: table for title, table in _shown(self._long_tables()).items() if title not in self.tables}

    @cached_property
    def charts(self) -> Mapping[str, go.Figure]:
        return _LazyCharts(self._charts())

    @cached_property
    def captions(self) -> Mapping[str, str]:
        """A sentence to go with some of the tables and charts, by their titles."""
        return self._captions()

    @cached_property
    def terms(self) -> dict[str, str]:
        """The glossary's entries for the words in the sentences, the figures and the tables' headers."""
        figures = (f"{figure.label} {figure.text}" for figure in self.figures)
        headers = (header for table in self.tables.values() for header in table)
        return terms_in(self.headline, self.proof, *self.warnings, *self.notes, self.assumed, *figures, *headers)

    @property
    def investments(self) -> Investments | None:
        """What the plan builds, by line or bus. None for a study that plans no investments."""
        return None

    def planned_case(self) -> Case:
        """The case with the plan applied, for a study that `has_plan`."""
        return self.case

    def difference_from(self, base: ResultView, names: tuple[str, str]) -> MapView | None:
        """The study's own map of how it differs from another result. None compares investments, or else voltages."""
        return None

    def money(self, amount: float) -> str:
        return money(amount, self.case.settings.currency)

    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _proof(self) -> str: ...

    @abstractmethod
    def _figures(self) -> list[Figure]: ...

    @abstractmethod
    def _card(self) -> Card: ...

    @abstractmethod
    def _map(self) -> MapView: ...

    @abstractmethod
    def _tables(self) -> Tables: ...

    def _actions(self) -> Iterable[Action]:
        return ()

    def _risks(self) -> Iterable[Risk]:
        return ()

    def _left_out(self) -> str:
        return "" if self.is_complete else "was cut short"

    def _sketch(self) -> Sketch | None:
        return None

    def _more_figures(self) -> list[Figure]:
        return []

    def _long_tables(self) -> Tables:
        return {}

    def _charts(self) -> Charts:
        return {}

    def _captions(self) -> dict[str, str]:
        return {}

    def _warnings(self) -> Sequence[str]:
        return ()

    def _winding_warnings(self) -> Sequence[str]:
        return ()

    def _notes(self) -> Sequence[str]:
        return ()

    def _criteria(self) -> Sequence[str]:
        """What the case's planning criteria mean for this result."""
        is_unchecked = self.case.settings.n_1 != "none" and not self.covers_n_1
        return [margin_sentence(self.case), _N_1_UNCHECKED if is_unchecked else ""]

    def _assumed(self) -> str:
        return assumptions(self.case, "vmin_pu", "vmax_pu")


class StudyView(ResultView, Generic[Result]):
    def __init__(self, case: Case, result: Result, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(case)
        self.result, self.options = result, options or {}

    @property
    def is_complete(self) -> bool:
        return getattr(self.result, "is_complete", True)

    @property
    def is_over_profiles(self) -> bool:
        return bool(self.options.get("profiles"))

    @property
    def n_1_verdict(self) -> str:
        found = getattr(self.result, "n_1", None)
        return {True: "Met", False: "Not met", None: "Undecided"}[found.is_met] if found else ""

    @cached_property
    def map(self) -> MapView:
        shown = self._map()
        return shown if shown.focus else shown.framed()

    def _winding_warnings(self) -> Sequence[str]:
        if windings_note(self.case) and (flow := self.map.flow):
            return winding_warnings(flow, flow_or_none(self.case))
        return ()

    @staticmethod
    def progress_words(case: Case, progress: Progress) -> tuple[str, str]:
        """A title and a sentence for a study that is still running."""
        return progress.activity, ""


def best_so_far(progress: Progress, sought: str, formatter: Callable[[float], str]) -> tuple[str, str]:
    """The `progress_words` of a study with an objective and a bound."""
    if progress.objective is None:
        return f"Searching for a {sought}", "None has been found yet."
    gap = gap_between(progress.objective, progress.bound)
    proof = "There is no bound yet." if gap is None else f"Now narrowing the gap of {gap_percent(gap)}."
    return f"Best so far: {formatter(progress.objective)}", f"Checked by AC power flow. {proof}"


def _shown(tables: Tables) -> Tables:
    return {title: readable(table).reset_index(drop=True) for title, table in tables.items() if len(table)}


def flow_or_none(case: Case) -> PowerFlow | None:
    try:
        return power_flow(case)
    except NoAnswerError:
        return None


def limit_figures(flow: PowerFlow) -> list[Figure]:
    return [
        Figure.plain("Lowest voltage", flow.lowest_voltage_pu, per_unit, False),
        Figure.plain("Highest loading", flow.highest_loading, percent),
    ]


def workbook_of(view: ResultView) -> Tables:
    """The sheets of a page's download."""
    sentences = [view.case.name, view.headline, view.proof, *view.warnings, *view.notes]
    sentences += [caption for title, caption in view.captions.items() if title in view.tables]
    sheets = {
        "Answer": pd.DataFrame({"Answer": list(filter(None, [*sentences, view.assumed]))}),
        "Key figures": key_figure_table(view.all_figures),
    }
    named = functools.partial(with_currency, currency=view.case.settings.currency)
    tables = _shown(sheets) | view.tables | view.long_tables
    return {title: table.rename(columns=named) for title, table in tables.items()}
