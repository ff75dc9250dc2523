"""Finds buses, lines and feeders on a map: by id, by a click, or from a row of a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.network.banks import unfold
from distcore.network.building import network_of
from distcore.powerflow.result import PowerFlow, flow_of
from distcore.results.colouring import feeder_heads
from distcore.results.hover import bus_facts, line_facts
from distcore.results.network_map import Element, Place
from distcore.words import named

# The headers of the columns that name buses, lines, or either.
_BUS_HEADER = re.compile(r"(From |To )?[Bb]us|Substation|Site|Fed from|Route")
_LINE_HEADER = re.compile(r"Line|Tie|Transformer|Switch|Out of service|Loss of|(Open|Closed?)( at| instead)?")
_EITHER_HEADER = re.compile(r"Fault|Where|Element|What|Line or substation|First broken at")
# A bus and a line can have the same id. Then these words, in these columns, say that the bus is meant.
_BUS_WORDS = re.compile(r"\b(bus|substation|capacity|bank|new transformer)\b", re.IGNORECASE)
_KIND_HEADERS = ("Problem", "Kind", "Work", "What", "Control")


def names_places(header: str) -> bool:
    return any(pattern.fullmatch(header) for pattern in (_BUS_HEADER, _LINE_HEADER, _EITHER_HEADER))


class Places:
    """The buses and lines of a map by number: the buses come first, then the lines."""

    def __init__(self, case: Case, flow: PowerFlow | None) -> None:
        self._case, self._flow, lines = case, flow, branches_of(case)
        self._ids = {"bus": pd.Index(case.table("buses")["bus"]), "line": pd.Index(lines["line"])}
        self.bus_count = len(self._ids["bus"])
        self.ids: list[str] = [*self._ids["bus"].tolist(), *self._ids["line"].tolist()]
        self.from_bus, self.to_bus = (self._ids["bus"].get_indexer(lines[end]) for end in ("from_bus", "to_bus"))

    def place(self, number: int) -> Place:
        return "bus" if number < self.bus_count else "line", self.ids[number]

    def numbers(self, element: Element, ids: Iterable[str]) -> Array:
        """Ids that the case does not have are left out."""
        rows = self._ids[element].get_indexer(list(ids))
        return rows[rows >= 0] + (self.bus_count if element == "line" else 0)

    def numbers_of(self, places: Iterable[Place]) -> Array:
        """The numbers of these places, and of the buses at the ends of the lines among them."""
        places = list(places)
        buses = self.numbers("bus", (name for element, name in places if element == "bus"))
        lines = self.numbers("line", (name for element, name in places if element == "line"))
        return np.r_[buses, lines, self.from_bus[lines - self.bus_count], self.to_bus[lines - self.bus_count]]

    @cached_property
    def titles(self) -> dict[str, int]:
        """The number of each place by the title under which a user finds it, such as 'Bus 7'."""
        transformers = branches_of(self._case)["is_transformer"].tolist()
        nouns = ["Bus"] * self.bus_count + ["Transformer" if is_one else "Line" for is_one in transformers]
        titles = (
            name if name.startswith(f"{noun} ") else f"{noun} {name}"
            for noun, name in zip(nouns, self.ids, strict=True)
        )
        return {title: number for number, title in enumerate(titles)}

    def search(self, text: str) -> list[str]:
        """The titles that match, in any letter case: as a whole, else by their whole id, else by a part."""
        if text in self.titles:
            return [text]
        text = text.strip().casefold()
        holding = [title for title in self.titles if text and text in title.casefold()]
        whole = [title for title in holding if text in (title.casefold(), self.ids[self.titles[title]].casefold())]
        return whole or holding

    def facts(self, numbers: Array) -> list[list[str]]:
        """The lines of each one's hover label. The numbers must be in rising order."""
        buses, lines = numbers[numbers < self.bus_count], numbers[numbers >= self.bus_count] - self.bus_count
        facts = bus_facts(self._case, self._flow, buses)
        for about, feeder in zip(facts, self._tree[0][buses], strict=True):
            about += [named("Feeder", feeder)] if feeder and len(self.feeders) > 1 else []
        return facts + line_facts(self._case, self._flow, lines)

    @cached_property
    def _tree(self) -> tuple[Array, Array]:
        """By bus: the id of its feeder's first line or else nothing, and the bus that feeds it."""
        flow = flow_of(self._flow).whole if self._flow else None
        network = flow.network if flow else unfold(network_of(self._case))
        heads, parents = feeder_heads(network, flow.forest if flow else None)
        return np.array([*network.line_ids, ""], object)[heads], parents

    @cached_property
    def feeders(self) -> dict[str, Array]:
        """The buses of each feeder, by the id of its first line, in the order of the lines."""
        buses = pd.Series(self._tree[0]).groupby(self._tree[0]).indices
        return {name: buses[name] for name in self.ids[self.bus_count :] if name in buses}

    def shown_with(self, feeder: str | None) -> Array:
        """By number: whether it is on the feeder, on its way from the substation, or a tie to another feeder."""
        if not feeder:
            return np.ones(len(self.ids), bool)
        own, parents = self._tree[0] == feeder, self._tree[1]
        buses = own.copy()
        for bus in parents[own].tolist():
            while bus >= 0 and not buses[bus]:
                buses[bus], bus = True, parents[bus]
        return np.r_[buses, own[self.from_bus] | own[self.to_bus] | buses[self.from_bus] & buses[self.to_bus]]

    def fed_through(self, lines: Array) -> Array:
        """The bus at the far end of each of these lines, which are given by row."""
        starts, ends = self.from_bus[lines], self.to_bus[lines]
        return np.where(self._tree[1][starts] == ends, starts, ends)

    def in_row(self, row: Mapping[str, object], clicked: str) -> list[Place]:
        """The places that a table's row names in the `clicked` column, or else in its first column that names any."""
        is_bus = any(_BUS_WORDS.search(str(row.get(header, ""))) for header in _KIND_HEADERS)
        for header in filter(names_places, [clicked, *row]):
            elements: list[Element] = ["bus", "line"] if is_bus else ["line", "bus"]
            if not _EITHER_HEADER.fullmatch(header):
                elements = ["bus" if _BUS_HEADER.fullmatch(header) else "line"]
            cell = str(value := row[header])
            # An id alone, before a remark in brackets, after a kind of work or element, or in a list.
            for names in (
                value if isinstance(value, tuple) else [cell],
                [cell.rpartition(" (")[0]],
                [cell.partition(": ")[2]],
                [cell.removeprefix("line ")],
                re.split(", | and | – ", cell),
            ):
                for element in elements:
                    if found := [(element, name) for name in names if name in self._ids[element]]:
                        return found
        return []
