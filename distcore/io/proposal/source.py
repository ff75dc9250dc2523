"""Finds the buses that supply the network, where no sheet marks them."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace

import networkx as nx

from distcore.case.lexicon import mentions
from distcore.case.model import Case
from distcore.errors import ValidationIssue
from distcore.io.proposal.draft import BUS_TABLES, Candidate, Draft
from distcore.io.proposal.voltage_drop import with_trial_values
from distcore.io.recognition import title_words
from distcore.words import listed, quoted

_GAP = ValidationIssue(
    "No sheet says which bus supplies the network.", "Add a table substations, or give --source.", "substations"
)
_MOST_ISLANDS = 20
Evidence = defaultdict[str, dict[str, float]]  # by bus: each reason, with its weight


def find_source(draft: Draft) -> None:
    """Each part of the network that has demand, as it is switched, gets one."""
    if draft.sources or any(choice.table == "substations" for choice in draft.reading.choices.values()):
        return
    reading = with_trial_values(draft)
    any_bus = next(start for start, _ in draft.ends("lines", "ties", "switches", "transformers") if start)
    if not (case := draft.trial_case(replace(reading, supplied=replace(reading.supplied, source=(any_bus,))))):
        draft.ask(_GAP, field="source")
        return
    evidence, sources, reasons = _evidence(draft, case), [], []
    if len(islands := _islands(case)) > _MOST_ISLANDS or not islands:
        draft.ask(_GAP, field="source")
        return
    for island in islands:
        candidates = [Candidate(sum(evidence[bus].values()) - 2.5, bus, quoted(bus)) for bus in island]
        if not (best := draft.choose(candidates, _GAP, "source")):
            return
        sources.append(best.value)
        reasons.append(listed(evidence[best.value]))
    draft.supply(source=tuple(sources))
    for bus, reason in zip(sources, reasons, strict=True):
        draft.guess(_GAP, f"Bus {quoted(bus)} is {'a' if len(sources) > 1 else 'the'} source", reason)


def _branches(case: Case) -> list[tuple[str, str]]:
    lines, units = (case.table(name).query("status == 'closed'") for name in ("lines", "transformers"))
    return [*zip(lines["from_bus"], lines["to_bus"], strict=True), *zip(units["hv_bus"], units["lv_bus"], strict=True)]


def _islands(case: Case) -> list[list[str]]:
    buses = case.table("buses")
    order, loaded = {bus: place for place, bus in enumerate(buses["bus"])}, set(buses["bus"][buses["p_kw"] != 0])
    islands = nx.connected_components(nx.Graph(_branches(case)))
    return [sorted(island, key=order.__getitem__) for island in islands if not loaded or not loaded.isdisjoint(island)]


def _evidence(draft: Draft, case: Case) -> Evidence:
    buses, branches = case.table("buses"), _branches(case)
    evidence: Evidence = defaultdict(dict)
    fed = {end for _, end in branches}
    is_oriented = len(fed) >= 0.85 * (len(buses) - 1)
    unloaded = set(buses["bus"][buses["p_kw"] == 0])
    has_levels = buses["kv"].nunique() > 1
    for bus, kv, p_kw in buses[["bus", "kv", "p_kw"]].itertuples(index=False):
        if bus not in fed:
            evidence[bus]["lines only leave it"] = 2.5 if is_oriented else 0.8
        if not p_kw:
            evidence[bus]["it has no demand"] = 1.2 if len(unloaded) > 1 or len(buses) < 5 else 2.6
        if mentions(title_words(bus), "parts", "source") or mentions(title_words(bus), "values", "source"):
            evidence[bus]["its name says so"] = 3
        if has_levels:
            evidence[bus] |= {"it has the highest voltage": 3} if kv == buses["kv"].max() else {}
    for bus in {buses["bus"].iloc[0], *(start for start, _ in branches[:1])}:
        evidence[bus]["it comes first"] = 1.5 if bus == buses["bus"].iloc[0] else 0.7
    for sheet in draft.holding(*BUS_TABLES):
        choice = draft[sheet]
        kinds = [draft.column(sheet, choice.places["bus_type"])] if "bus_type" in choice.places else []
        for column in [*kinds, *draft.free(sheet)] if "bus" in choice.places else ():
            counts = Counter(column.values.texts)
            rare = [text for text, count in counts.items() if count <= max(1, len(buses) / 20)]
            if len(counts) <= 3 and len(rare) < len(counts):
                ids = sheet.values(choice, choice.places["bus"]).ids
                for bus, text in zip(ids, column.values.texts, strict=True):
                    evidence[bus] |= {f"{column} sets it apart": 3} if text in rare and bus in unloaded else {}
    return evidence
