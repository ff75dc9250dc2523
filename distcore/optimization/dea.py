"""Data envelopment analysis: input-oriented CCR (Charnes, Cooper and Rhodes) and super-efficiency (Andersen and
Petersen).

Labels such as (D1) refer to docs/equations.md.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from distcore.arrays import Array
from distcore.case.cells import BadCell, as_text, parse_cell, plain_name
from distcore.case.parsing import RawTable
from distcore.case.schema import Column
from distcore.errors import InputError, NoAnswerError, ValidationIssue
from distcore.optimization.solver import solve_dense
from distcore.words import listed, quoted

_NOISE = 1e-7
_AMOUNT = Column("amount", "Amount", "number", "", required=True, low=0, high=1e100)
_NAME = Column("unit", "Unit", "text", "", required=True)


@dataclass(frozen=True)
class UnitScore:
    """The weighted `peers` together reach `targets`. A slack is what is left to gain after scaling inputs by `ccr`."""

    unit: str
    ccr: float
    super_efficiency: float  # inf if no mix of the others can stand in for it
    peers: Mapping[str, float]
    slacks: Mapping[str, float]
    targets: Mapping[str, float]

    @property
    def efficient(self) -> bool:
        return self.ccr == 1 and not any(self.slacks.values())

    def to_dict(self) -> dict[str, Any]:
        bounded = self.super_efficiency if math.isfinite(self.super_efficiency) else None
        return asdict(self) | {"super_efficiency": bounded, "efficient": self.efficient}


def score_units(table: pd.DataFrame, inputs: Sequence[str], outputs: Sequence[str] = ()) -> tuple[UnitScore, ...]:
    """Score the rows of a table by data envelopment analysis: input-oriented, with constant returns to scale.

    Args:
        table: A row for each unit. The first column holds the names, and the amounts are 0 or more.
        inputs: The columns of what a unit uses. Less is better.
        outputs: The columns of what it produces. Without any, every unit produces 1.

    Returns:
        Each unit's CCR score, super-efficiency, peers, slacks and targets, with the highest super-efficiency first.

    Raises:
        InputError: There is no unit or no input, a column is missing or named twice, a unit's name is missing or
            repeated, or an amount is missing, negative or not a number.
        NoAnswerError: The solver could not score a unit, as when amounts are wrong by many powers of ten.
    """
    cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return score_rows(RawTable([list(table.columns), *cells]), "table", inputs, outputs)


def score_rows(raw: RawTable, title: str, inputs: Sequence[str], outputs: Sequence[str]) -> tuple[UnitScore, ...]:
    inputs, outputs = ([names] if isinstance(names, str) else list(names) for names in (inputs, outputs))
    names, amounts = _parse(raw, title, inputs, outputs)
    scores = explained_scores(names, [*inputs, *outputs], amounts[:, : len(inputs)], amounts[:, len(inputs) :])
    return tuple(sorted(scores, key=lambda score: -score.super_efficiency))


def super_efficiencies(inputs: Array, outputs: Array | None = None) -> Array:
    """Both arrays have a row for each unit. A score below 1 is also the optimum of the CCR model (D1)."""
    yields = _yields(inputs, outputs)
    return np.array([_super_efficiency(inputs, yields, unit) for unit in range(len(inputs))])


def explained_scores(
    names: Sequence[str], columns: Sequence[str], inputs: Array, outputs: Array | None = None
) -> list[UnitScore]:
    """In the order given. `columns` names the inputs, then the outputs."""
    yields, scores = _yields(inputs, outputs), []
    amounts = np.c_[inputs, yields][:, : len(columns)]
    for unit, score in enumerate(super_efficiencies(inputs, yields).tolist()):
        ccr = min(score, 1.0)
        weights = np.eye(1, len(names), unit)[0] if score > 1 else _peer_weights(inputs, yields, unit, ccr)
        scaled = np.r_[ccr * inputs[unit], yields[unit]][: len(columns)]
        slacks = np.abs(weights @ amounts - scaled)
        slacks[slacks <= 100 * _NOISE * scaled] = 0
        if ccr == 1 and not slacks.any():  # it ties with others, and needs no peer but itself
            weights = np.eye(1, len(names), unit)[0]
        targets = scaled + np.where(np.arange(len(columns)) < inputs.shape[1], -slacks, slacks)
        peers = {names[peer]: float(weights[peer]) for peer in np.argsort(-weights, kind="stable") if weights[peer]}
        by_column = (dict(zip(columns, values.tolist(), strict=True)) for values in (slacks, targets))
        scores.append(UnitScore(names[unit], ccr, score, peers, *by_column))
    return scores


def _yields(inputs: Array, outputs: Array | None) -> Array:
    return outputs if outputs is not None and outputs.shape[1] else np.ones((len(inputs), 1))


def _scaled_peers(inputs: Array, outputs: Array, unit: int, itself: bool) -> tuple[Array, Array, Array, Array]:
    """The possible peers, their sizes, and their inputs and outputs at size 1, as multiples of this unit's.

    That makes each program independent of the columns' units and of the peers' sizes. A peer may use no input that
    this unit does without. A unit with no inputs at all would bring every score to 0, so it is nobody's peer.
    """
    used, made = inputs[unit] > 0, outputs[unit] > 0
    possible = np.array(inputs.any(axis=1) & ~inputs[:, ~used].any(axis=1))
    possible[unit] &= itself
    peers = np.flatnonzero(possible)
    uses = inputs[peers][:, used] / inputs[unit, used]
    sizes = uses.max(axis=1, initial=0)
    return peers, sizes, uses.T / sizes, (outputs[peers][:, made] / outputs[unit, made]).T / sizes


def _super_efficiency(inputs: Array, outputs: Array, unit: int) -> float:
    """(D2): the least multiple of the unit's inputs with which a mix of the others produces its outputs."""
    if not outputs[unit].any():
        return 0.0
    peers, _, uses, yields = _scaled_peers(inputs, outputs, unit, itself=False)
    most = yields.max(axis=1, initial=0)
    if not most.all():
        return math.inf
    scale = 1 / most.min()  # near the score, so that the solver's own answer is near 1
    # The variables are theta, then the peers' weights.
    objective = np.eye(1, 1 + len(peers))[0]
    input_rows = np.c_[-np.ones(len(uses)), uses]
    output_rows = np.c_[np.zeros(len(yields)), yields / most[:, None]]
    score = _minimize(objective, input_rows, 0, output_rows, 1 / (most * scale))[0] * scale
    return 1.0 if abs(score - 1) < _NOISE else float(f"{score:.10g}")  # rounded, so that equal units tie


def _peer_weights(inputs: Array, outputs: Array, unit: int, ccr: float) -> Array:
    """(D3): among the mixes that reach the score, the one that leaves the most slack."""
    weights = np.zeros(len(inputs))
    if ccr == 0:
        return weights
    peers, sizes, uses, yields = _scaled_peers(inputs, outputs, unit, itself=True)
    yields = yields * ccr
    unmade = (outputs[peers][:, outputs[unit] == 0] / sizes[:, None]).T
    gains = np.r_[yields, unmade]
    gains = gains / gains.max(axis=1, keepdims=True).clip(min=1e-300)
    most = yields.max(axis=1)
    objective = uses.sum(axis=0) - gains.sum(axis=0)
    max_input = 1 if ccr == 1 else 1 + 1e-8  # at a score of 1, the unit itself is a mix and needs no tolerance
    mix = _minimize(objective, uses, max_input, yields / most[:, None], 1 / most)
    matters = np.r_[uses, yields].max(axis=0) * mix > 10 * _NOISE
    weights[peers] = np.where(matters, mix * ccr / sizes, 0)
    return weights


def _minimize(objective: Array, input_rows: Array, max_input: float, output_rows: Array, min_outputs: Array) -> Array:
    """The x >= 0 of least objective with input_rows @ x <= max_input and output_rows @ x >= min_outputs."""
    low = np.r_[np.full(len(input_rows), -math.inf), min_outputs]
    high = np.r_[np.full(len(input_rows), max_input), np.full(len(output_rows), math.inf)]
    if (values := solve_dense(objective, np.r_[input_rows, output_rows], low, high)) is None:
        raise NoAnswerError("The solver could not score a unit. Look for amounts that are wrong by many powers of ten.")
    return values


def _parse(raw: RawTable, title: str, inputs: list[str], outputs: list[str]) -> tuple[list[str], Array]:
    rows = [(number, row) for number, row in enumerate(raw.rows, 1) if any(map(as_text, row))]
    if len(rows) < 2:
        raise InputError(
            [ValidationIssue("There are no units.", "Give a header row, then a row for each unit.", title)]
        )
    (header_row, header), *body = rows
    positions = _positions([as_text(cell) for cell in header], header_row, title, inputs, outputs)
    faults, first_rows, amounts = [], dict[str, int](), np.zeros((len(body), len(positions)))
    for index, (number, row) in enumerate(body):
        if any(map(as_text, row[len(header) :])):
            remedy = "Put quotes round a value that holds the separator."
            faults.append(ValidationIssue("The row has more cells than the header.", remedy, title, number))
        for place, position in enumerate([0, *positions]):
            try:
                cell = row[position] if position < len(row) else None
                value = parse_cell(cell, _AMOUNT if place else _NAME, raw.decimal_mark)
                if place:
                    amounts[index, place - 1] = value
                elif (first := first_rows.setdefault(str(value), number)) != number:
                    raise BadCell(f"{quoted(value)} is already in row {first}.", "Rename or remove one of the two.")
            except BadCell as bad:
                faults.append(ValidationIssue(bad.args[0], bad.args[1], title, number, as_text(header[position])))
    if faults:
        raise InputError(faults)
    return list(first_rows), amounts


def _positions(header: list[str], row: int, title: str, inputs: list[str], outputs: list[str]) -> list[int]:
    remedy = f"Choose from {listed(map(quoted, header[1:]), 20)}; the first column holds the names."
    faults, positions = [] if inputs else [ValidationIssue("No input is named.", remedy)], []
    for name in map(str, [*inputs, *outputs]):
        found = [place for place, text in enumerate(header) if place and text == name]
        found = found or [place for place, text in enumerate(header) if place and plain_name(text) == plain_name(name)]
        if not found:
            faults.append(ValidationIssue("There is no such column of amounts.", remedy, title, row, name))
        elif len(found) > 1:
            faults.append(ValidationIssue("The column appears twice.", "Keep one of them.", title, row, name))
        elif found[0] in positions:
            faults.append(
                ValidationIssue("It is named twice.", "Name it once, as an input or an output.", title, row, name)
            )
        positions += found
    if faults:
        raise InputError(faults)
    return positions
