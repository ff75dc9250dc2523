"""The base class of the views, which present a result as sentences, figures, tables, charts and a map.

All text is plain; the page or report must escape it.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import pandas as pd
import plotly.graph_objects as go

from distcore.case.assumed import assumed_data_sentence
from distcore.case.model import Case
from distcore.errors import NoAnswerError
from distcore.optimization.gap import gap_between
from distcore.optimization.progress import Progress
from distcore.powerflow.result import PowerFlow, power_flow
from distcore.results.colouring import ColourBy
from distcore.results.glossary import terms_in
from distcore.results.map_frame import WIDTH_PX
from distcore.results.network_map import Element, Mark, Shading, Stroke, network_map
from distcore.results.phases import winding_warnings, windings_note
from distcore.results.sentences import Figure, assumptions, gap_percent, margin_sentence, money, per_unit, percent
from distcore.results.tables import key_figure_table, readable, with_currency

Result = TypeVar("Result")
Tables = dict[str, pd.DataFrame]
Charts = dict[str, Callable[[], go.Figure]]
Investments = dict[tuple[Element, str], str]  # what a plan builds, by line or bus
_N_1_UNCHECKED = (
    "This result is for normal operation, and was not checked against the case's N-1 criterion. The reliability study "
    "says whether today's network meets it."
)


class Card(NamedTuple):
    """A result in one figure and one sentence, for the Overview and the report's summary."""

    figure: str
    sentence: str
    needs_attention: bool = False  # a limit is broken, or load is without supply


@dataclass(frozen=True, eq=False)
class MapView:
    """What `network_map` takes, and a caption that says what is shown."""

    case: Case
    flow: PowerFlow | None
    marks: Sequence[Mark] = ()
    open_lines: Sequence[str] | None = None
    strokes: Sequence[Stroke] = ()
    shading: Shading | None = None
    laid_out_as: Case | None = None
    colour_by: ColourBy = "Feeder"
    caption: str = ""
    _drawn: dict[tuple[object, ...], go.Figure] = field(default_factory=dict, init=False, repr=False)

    def figure(
        self,
        colour_by: ColourBy | None = None,
        tiles: bool = False,
        width_px: int = WIDTH_PX,
        room_px: int | None = None,
    ) -> go.Figure:
        """The Plotly figure. It is cached and shared, so do not change it."""
        key = colour_by or self.colour_by, tiles, width_px, room_px
        if key not in self._drawn:
            self._drawn[key] = network_map(
                self.case,
                self.flow,
                key[0],
                self.marks,
                open_lines=self.open_lines,
                tiles=tiles,
                strokes=self.strokes,
                shading=self.shading,
                laid_out_as=self.laid_out_as,
                width_px=width_px,
                room_px=room_px,
            )
        return self._drawn[key]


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

    @cached_property
    def headline(self) -> str:
        return f"Outdated: {self._headline()}" if self.outdated else self._headline()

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
    def map(self) -> MapView:
        return self._map()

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
