"""The nominal voltage of each bus, and the secondaries that the balanced equivalent folds into their primary bus."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

from networkx.utils import UnionFind

from distcore.opendss.survey import Findings, Part
from distcore.words import listed

PHASES = {1: "a", 2: "b", 3: "c"}
_LOW_VOLTAGE_KV = 1.0
_LARGEST_SECONDARY = 200  # buses; a larger one is a network to be studied


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.strip("[] ").replace(",", " ").split()]


def is_transformer(label: str) -> bool:
    return label.startswith(("transformer.", "autotrans."))


def winding_kv(part: Part) -> list[float]:
    """The line-to-line voltage of the system for which each winding, or a source, is rated."""
    rated = numbers(part.values.get("kvs") or part.values["basekv"])
    return [
        kv if part.phase_count > 1 or len(PHASES.keys() & nodes) > 1 else kv * math.sqrt(3)
        for kv, nodes in zip(rated, part.nodes, strict=False)
    ]


def fits(rated_kv: float, bus_kv: float) -> bool:
    return 0.8 < rated_kv / bus_kv < 1.25


class Levels:
    """A level is a set of buses that lines join, whether they are open or closed."""

    def __init__(self, findings: Findings, notes: list[str]) -> None:
        self._parts, joined = findings.parts, UnionFind(findings.base_kv)
        for part in self._parts.values():
            if part.admittance is not None:
                joined.union(*part.buses)
        self._level = {bus: joined[bus] for bus in findings.base_kv}
        self._buses, self._transformers = defaultdict(list), defaultdict(list)
        for bus, level in self._level.items():
            self._buses[level].append(bus)
        for label, part in self._parts.items():
            for level in dict.fromkeys(self._level[bus] for bus in part.buses) if is_transformer(label) else ():
                self._transformers[level].append(part)
        self._sources = {self._level[p.buses[0]]: p for label, p in self._parts.items() if label.startswith("vsource.")}
        self.kv = self._nominal_kv(findings.base_kv, notes)
        self.service_phases: dict[str, set[int]] = {}  # by folded bus: the primary phases that feed it
        self.folded = self._folded()

    def _nominal_kv(self, listed_kv: dict[str, float], notes: list[str]) -> dict[str, float]:
        """The script's voltage base where it fits the windings, and otherwise the windings' voltage."""
        kv, unlisted = dict[str, float](), set[float]()

        def settle(level: str, rated_kv: float) -> None:
            near = Counter(listed_kv[bus] for bus in self._buses[level] if 0.89 < listed_kv[bus] / rated_kv < 1.12)
            kv[level] = float(f"{near.most_common(1)[0][0] if near else rated_kv:.7g}")
            unlisted.update([] if near else [kv[level]])

        for level, source in self._sources.items():
            settle(level, winding_kv(source)[0])
        order = list(kv)
        for level in order:
            for part in self._transformers[level]:
                levels, rated = [self._level[bus] for bus in part.buses], winding_kv(part)
                own_kv = rated[levels.index(level)]
                for other, other_kv in zip(levels, rated, strict=True):
                    if other not in kv:
                        order.append(other)
                        if abs(other_kv / own_kv - 1) < 0.02:  # a regulator
                            kv[other] = kv[level]
                        else:
                            settle(other, other_kv if fits(own_kv, kv[level]) else other_kv * kv[level] / own_kv)
        for level in self._buses:  # those that no source reaches
            if level not in kv:
                kv[level] = kv[order[0]]
                for part in self._transformers[level][:1]:
                    kv[level] = winding_kv(part)[[self._level[bus] for bus in part.buses].index(level)]
        if unlisted:
            voltages = listed(f"{value:.4g}" for value in sorted(unlisted))
            notes.append(f"No voltage base of the script fits {voltages} kV, so the rated voltage is the base there.")
        return {bus: kv[level] for bus, level in self._level.items()}

    def _folded(self) -> dict[str, str]:
        """The low-voltage buses that single-phase transformers feed from one primary bus, with that bus."""
        folded: dict[str, str] = {}
        for level, buses in self._buses.items():
            feeding = self._transformers[level]
            ends = [(bus, nodes) for p in feeding for bus, nodes in zip(p.buses, p.nodes, strict=True)]
            ends = [(bus, nodes) for bus, nodes in ends if self._level[bus] != level]
            if (
                len({bus for bus, _ in ends}) == 1
                and self.kv[buses[0]] <= _LOW_VOLTAGE_KV < self.kv[ends[0][0]]
                and len(buses) <= _LARGEST_SECONDARY
                and len(self._buses[self._level[ends[0][0]]]) > 1
                and level not in self._sources
                and all(part.phase_count == 1 for part in feeding)
            ):
                folded |= dict.fromkeys(buses, ends[0][0])
                self.service_phases |= {bus: {node for _, nodes in ends for node in nodes} for bus in buses}
        return folded
