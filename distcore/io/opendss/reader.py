"""Carries out the commands and properties that read files, so that the engine never has to."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator

import numpy as np

from distcore.case.size_limits import MAX_NESTING, TooLarge
from distcore.errors import InputError
from distcore.io.opendss.files import ScriptFiles
from distcore.opendss.language import Refusal, checked_value, is_yes
from distcore.opendss.script import Draft, Script
from distcore.opendss.syntax import Parameter, number, numbered_lines, parameters, plain_name, plain_value
from distcore.words import listed, quoted

_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_FILE_ARRAY = re.compile(r"(file|sngfile|dblfile)\w*\s*=", re.IGNORECASE)


def with_commas(line: str) -> str:
    """A row of a file of numbers, which a spreadsheet may have saved with semicolons and decimal commas."""
    return ",".join("".join(cell.split()).replace(",", ".") for cell in line.split(";")) if ";" in line else line


class FileScript(Script):
    def __init__(self, files: ScriptFiles, notes: list[str], ignored: list[str]) -> None:
        super().__init__()
        self.files, self.notes, self.ignored = files, notes, ignored
        self.positions: dict[str, tuple[float, float]] = {}
        self.position_files: dict[str, bool] = {}  # with whether they are stated to hold latitude and longitude
        self._reading: list[str] = []
        self._compiled_in = ""

    def read(self, master: str) -> None:
        self._run_file(master)
        if self.files.moved:
            moved = listed(map(quoted, self.files.moved), 4)
            self.notes.append(f"Found by name, and not by the path that the script gives: {moved}.")

    def _run_file(self, name: str) -> None:
        self._reading.append(name)
        self.spend(len(self.files.text(name)) // 4 + 1000)
        for line_number, line in numbered_lines(self.files.text(name)):
            self.origin = origin = f"{name}, line {line_number}"
            try:
                self.run(line)
            except Refusal as refusal:
                raise InputError.of(f"{origin}: {refusal.problem}", refusal.remedy) from None
        self._reading.pop()

    def _file(self, typed: str) -> str:
        return self.files.require(typed, *map(posixpath.dirname, reversed(self._reading)), self._compiled_in)

    def carry_out(self, command: str, words: list[Parameter]) -> None:
        first = words[0].text if words else ""
        if command in ("redirect", "compile"):
            if (name := self._file(first)) in self._reading:
                raise Refusal(f"{quoted(name)} is already being read, so this would never end.", "Remove the line.")
            if len(self._reading) >= MAX_NESTING:
                raise Refusal(f"Scripts call each other more than {MAX_NESTING} deep.", "Call them from the master.")
            self._run_file(name)
            self._compiled_in = posixpath.dirname(name) if command == "compile" else self._compiled_in
        elif command in ("buscoords", "latlongcoords"):
            try:
                self.position_files[self._file(first)] = command == "latlongcoords"
            except Refusal as refusal:
                self.ignored.append(f"{self.origin}: {refusal.problem} Its coordinates are left out.")
        elif command == "setbusxy" and len(words) == 3:
            given = {word.name.lower()[:1] or place: word for word, place in zip(words, "bxy", strict=True)}
            if given.keys() != set("bxy"):
                raise Refusal("SetBusXY needs a bus, x and y.")
            self.positions[plain_name(given["b"].text)] = (
                number(plain_value(given["x"])),
                number(plain_value(given["y"])),
            )
        else:
            super().carry_out(command, words)

    def values_of(self, draft: Draft, name: str, word: Parameter) -> Iterator[tuple[str, str]]:
        if (draft.kind, name) == ("loadshape", "action"):
            if word.text.lower().startswith("n"):
                yield name, "normalize"
            else:
                self.leave_out("the saving of load shapes", False)
        elif name.endswith("file"):
            targets = ["mult", "qmult"] if name == "pqcsvfile" else ["mult"]
            if draft.kind == "xycurve":
                targets = ["xarray", "yarray"]
            elif number(draft.element().get("interval", "1")) == 0:
                targets.insert(0, "hour")
            yield from zip(targets, self._columns(name, word.text, range(len(targets)), False), strict=True)
        elif word.is_enclosed and _FILE_ARRAY.match(word.text):
            path, *more = parameters(word.text)
            settings = {setting.name.lower()[:1]: setting.text for setting in more}
            place = int(number(settings.get("c", "1"))) - 1
            if place < 0:
                raise Refusal("Columns are counted from 1.")
            form = path.name.lower()
            (values,) = self._columns(form, path.text, range(place, place + 1), is_yes(settings.get("h", "")))
            yield name, checked_value(name, values)
        else:
            yield from super().values_of(draft, name, word)

    def _columns(self, form: str, typed: str, places: range, has_header: bool) -> list[str]:
        """Columns of numbers from a file, each as one value."""
        name = self._file(typed)
        try:
            content = self.files.content(name)
        except TooLarge as error:
            raise Refusal(error.faults[0].problem, error.faults[0].remedy) from None
        self.spend(len(content) * (6 if form in _BINARY else 1) + 1000)
        if form in _BINARY:
            kind = np.dtype((_BINARY[form], (len(places),)))
            rows = np.frombuffer(content, kind, len(content) // kind.itemsize).tolist()
        else:
            rows = []
            lines = list(numbered_lines(self.files.text(name)))[has_header:]
            if (
                len(places) == 1
                and len(lines) > 2
                and all(re.fullmatch(r"0,[0-9]+|[01]|1,0*", line) for _, line in lines)
            ):
                lines = [(line_number, f"{line};") for line_number, line in lines]  # one column, with decimal commas
            for line_number, line in lines:
                cells = re.split(r"\s*,\s*|\s+", with_commas(line))
                try:
                    rows.append([float(cells[place].strip('"')) for place in places])
                except (ValueError, IndexError):
                    remedy = "Give numbers with a decimal point, and commas between columns; header=yes skips a header."
                    raise Refusal(f"Line {line_number} of {quoted(name)} lacks a number.", remedy) from None
        if not rows or not np.isfinite(rows).all():
            raise Refusal(f"{quoted(name)} is empty, or has a value that is no number.", "Correct the file.")
        return [" ".join(map(repr, column)) for column in zip(*rows, strict=True)]
