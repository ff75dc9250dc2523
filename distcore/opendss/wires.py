"""Which nodes a script's lines and transformers join. A row has one set of phases, but its two ends may differ."""

from __future__ import annotations

from distcore.case.model import Case, cached_per_case
from distcore.opendss.model import Element, Model
from distcore.opendss.stored import imported_rows, model_of

Wire = tuple[int, int]  # the nodes at the from bus and at the to bus
PHASE_NODES = frozenset((1, 2, 3))


@cached_per_case
def script_wires(case: Case) -> dict[str, list[Wire]]:
    """By line or transformer that changes phase or has a neutral, unless its ends or phases were edited."""
    if not (model := model_of(case)):
        return {}
    found = {}
    for table, *columns in (("lines", "from_bus", "to_bus"), ("transformers", "hv_bus", "lv_bus")):
        imported, columns = imported_rows(case, table), [*columns, "phases"]
        for row_id, *cells in case.table(table)[[table[:-1], *columns]].to_numpy().tolist():
            if [imported.get(row_id, {}).get(column) for column in columns] == cells:
                wires = [wire for each in model.elements_of(table, row_id) for wire in _wires(each, *cells[:2])]
                if any(start != end or start not in PHASE_NODES for start, end in wires):
                    found[row_id] = wires
    return found


def reversed_sources(case: Case) -> list[str]:
    """The substations at which the phases follow each other as a, c, b."""
    found = []
    for source in model.of_kind("vsource") if (model := model_of(case)) else ():
        is_crossed = source.terminals[0].split(".")[1:4] in (["1", "3", "2"], ["3", "2", "1"], ["2", "1", "3"])
        if source.row and is_crossed != source.get("sequence").lower().startswith("n"):
            found.append(source.row[1])
    return found


def unchecked_transformers(model: Model) -> list[Element]:
    """Those whose primary winding has no row: folded service transformers, and units that feed two other buses."""
    units = model.of_kind("transformer")
    return [
        unit for unit in units if unit.is_enabled and unit.row and (unit.row[0] == "buses" or len({*unit.buses}) > 2)
    ]


def _wires(element: Element, *buses: str) -> list[Wire]:
    """The import has written out every node, unless the element joins the first phases of both buses in order."""
    ends = [terminal.split(".") for terminal in element.terminals]
    start, end = (
        [int(node) for name, *nodes in ends if name == bus for node in nodes if node.isdecimal()] for bus in buses
    )
    if element.kind in ("transformer", "autotrans"):
        start, end = ([node for node in nodes if node in PHASE_NODES] for nodes in (start, end))
        start += start[-1:] * len(end)  # one phase may feed two, as in an open-delta bank or a centre-tapped winding
    return [wire for wire in zip(start, end, strict=False) if any(wire)]
