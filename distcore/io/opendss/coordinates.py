"""The positions of the buses."""

from __future__ import annotations

import contextlib
import re

import pandas as pd

from distcore.io.opendss.reader import FileScript, with_commas
from distcore.opendss.language import Refusal
from distcore.opendss.syntax import number, numbered_lines, parameters, plain_name
from distcore.words import listed, quoted

_LIKELY_NAME = re.compile(r"(coord|xy|latlon)[^/]*\.(csv|dat|dss|txt)$", re.IGNORECASE)
_MOST_TRIED = 20
_WIDEST_DEG = 3  # of a feeder


def positions_of(script: FileScript, buses: list[str], notes: list[str]) -> pd.DataFrame:
    """By bus: x and y, or lon and lat. If the master loads none, a file beside it that places most buses is used."""
    positions, files = dict(script.positions), script.position_files
    if not positions and not files:
        likely = [name for name in script.files.names if _LIKELY_NAME.search(name)][:_MOST_TRIED]
        counts = {name: len(_read(script, name).keys() & buses) for name in likely}
        if counts and counts[best := max(counts, key=counts.__getitem__)] > len(buses) / 2:
            files = {best: "latlon" in best.lower()}
            notes.append(f"The script loads no coordinates, so those in {quoted(best)} were taken.")
    for name, is_latitude_first in files.items():
        positions |= {bus: (b, a) if is_latitude_first else (a, b) for bus, (a, b) in _read(script, name).items()}
    known = {bus: positions[bus] for bus in buses if bus in positions}
    if files and not known:
        script.ignored.append(f"No line of {listed(map(quoted, files))} has a bus of the circuit and two numbers.")
    frame = pd.DataFrame.from_dict(known, orient="index", columns=["x", "y"], dtype=float)
    frame = frame[(frame.abs() < 1e12).all(axis=1)]
    away = frame[(frame != 0).any(axis=1)]
    span, middle = (away.max() - away.min()).max(), away.median().abs()
    if not middle.max() > 3 * span > 0:  # a drawing, in which 0, 0 is a place like any other
        return frame
    largest = away.abs().max()
    if span > _WIDEST_DEG or largest.max() > 180 or largest.min() > 90 or not (away % 1).any(axis=None):
        return away
    is_swapped = largest["y"] > 90
    if not any(files.values()):
        notes.append(
            f"The coordinates were read as {'latitude and longitude' if is_swapped else 'longitude and latitude'}."
        )
    return away.set_axis(["lat", "lon"] if is_swapped else ["lon", "lat"], axis=1)


def _read(script: FileScript, name: str) -> dict[str, tuple[float, float]]:
    """Lines that hold no bus with two numbers, such as headers, are passed over."""
    positions = {}
    for _, line in numbered_lines(script.files.text(name)):
        words = parameters(with_commas(line))
        with contextlib.suppress(Refusal, IndexError):
            positions[plain_name(words[0].text).partition(".")[0]] = number(words[1].text), number(words[2].text)
    return positions
