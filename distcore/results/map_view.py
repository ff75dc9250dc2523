"""What a map shows, and its figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import plotly.graph_objects as go

from distcore.case.model import Case
from distcore.powerflow.result import PowerFlow
from distcore.results.colouring import ColourBy
from distcore.results.layout import layout_of
from distcore.results.map_drawing import MAX_NAMED, map_traces
from distcore.results.map_frame import WIDTH_PX, Frame
from distcore.results.map_places import Places
from distcore.results.network_map import Mark, Place, Shading, Stroke


@dataclass(frozen=True, eq=False)
class MapView:
    """What a map shows, and a caption that says so."""

    case: Case
    flow: PowerFlow | None  # without one the network is grey, and `open_lines` or else today's are open
    marks: Sequence[Mark] = ()
    open_lines: Sequence[str] | None = None
    strokes: Sequence[Stroke] = ()
    shading: Shading | None = None
    laid_out_as: Case | None = None  # a case with the same buses and lines, whose positions are used
    colour_by: ColourBy = "Feeder"
    caption: str = ""
    focus: Sequence[Place] = ()  # what a large map frames at first
    _drawn: dict[tuple[object, ...], go.Figure] = field(default_factory=dict, init=False, repr=False)

    def framed(self) -> MapView:
        """This map, with its focus on what its marks and solid strokes point out."""
        places: list[Place] = [(mark.element, name) for mark in self.marks for name in mark.ids]
        places += [("line", name) for stroke in self.strokes if stroke.dash == "solid" for name in stroke.ids]
        return replace(self, focus=places)

    @cached_property
    def places(self) -> Places:
        return Places(self.case, self.flow)

    def frame(self, width_px: int = WIDTH_PX, room_px: int | None = None, feeder: str | None = None) -> Frame:
        """The area that is shown at first: the `feeder`, else the focus, else the whole network."""
        whole = Frame(layout_of(self.laid_out_as or self.case), width_px, room_px)
        if feeder:
            return whole.around(self.places.feeders[feeder], context=2)
        if len(whole.layout.buses) <= MAX_NAMED or not len(focus := self.places.numbers_of(self.focus)):
            return whole
        return whole.around(focus, largest_share=0.5)

    def figure(
        self,
        colour_by: ColourBy | None = None,
        tiles: bool = False,
        width_px: int = WIDTH_PX,
        room_px: int | None = None,
        feeder: str | None = None,
    ) -> go.Figure:
        """The Plotly figure, with the detail that suits its size. It is cached and shared, so do not change it."""
        key = colour_by or self.colour_by, tiles, width_px, room_px, feeder
        if key not in self._drawn:
            frame = self.frame(width_px, room_px, feeder)
            figure = {"data": map_traces(self, frame, key[0], feeder), "layout": frame.plotly_layout(tiles)}
            self._drawn[key] = go.Figure(figure, _validate=False)  # checking each point would take longest of all
        return self._drawn[key]
