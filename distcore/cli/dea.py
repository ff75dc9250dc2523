"""distcore dea"""

from __future__ import annotations

import argparse
import sys

import pandas as pd

from distcore.cli import status
from distcore.cli.shared import print_json, print_table
from distcore.io.loading import load_table
from distcore.optimization.dea import score_rows
from distcore.words import counted


def run(options: argparse.Namespace) -> None:
    notes: list[str] = []
    title, raw = load_table(options.table, [*options.inputs, *options.outputs], notes)
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
    status.show(f"Scoring {options.table}")
    scores = score_rows(raw, title, options.inputs, options.outputs)
    if options.json:
        return print_json({"units": [score.to_dict() for score in scores]})
    print(f"Efficient: {sum(score.efficient for score in scores):,} of {counted(len(scores), 'unit')}.")
    rows = (
        {
            "unit": score.unit,
            "ccr": score.ccr,
            "super_efficiency": score.super_efficiency,
            "peers": "" if score.efficient else ", ".join(f"{w:.3g} x {peer}" for peer, w in score.peers.items()),
        }
        for score in scores
    )
    print_table("Ranking (inf: no mix of the others can replace the unit)", pd.DataFrame(rows))
    targets = (
        {"unit": score.unit, "column": column, "slack": f"{score.slacks[column]:,.6g}", "target": f"{target:,.6g}"}
        for score in scores
        for column, target in score.targets.items()
        if not score.efficient
    )
    return print_table("Targets of the inefficient units", pd.DataFrame(targets))
