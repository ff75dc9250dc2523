"""The engine's process. `engine` starts it; nothing else imports the library dss."""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import re
import traceback
from collections.abc import Iterable
from typing import Any

from distcore.errors import DistcoreError, InputError, NoAnswerError
from distcore.opendss.language import Refusal
from distcore.opendss.model import Element, Model, commands_with_elements, element_commands
from distcore.processes import connect_to_parent

KEPT_CIRCUITS = 4
_MEMORY_BYTES = 4 << 30


class Circuit:
    """A model in the engine, as a request sees it. It stays as the last request left it.

    `dss` is the ActiveCircuit of dss-python. `notes` is for what a request wants to keep until the next rebuild.
    """

    def __init__(self, context: Any, model: Model) -> None:
        context.AllowDOScmd = context.AllowEditor = context.AllowChangeDir = context.AllowForms = False
        self._context, self.model, self.dss = context, model, context.ActiveCircuit
        self.notes: dict[object, Any] = {}
        self.rebuild()

    def rebuild(self) -> None:
        """Return to the model as it was given."""
        self.notes.clear()
        for command, element in commands_with_elements(self.model):
            self._send(command, element)

    def add(self, elements: Iterable[Element]) -> None:
        for element in elements:
            for command in element_commands(element):
                self._send(command, element)

    def edit(self, label: str, /, **values: object) -> None:
        element = Element.of(*label.split(".", 1), **values)
        self._send(element_commands(element, f"edit {label}")[0], element)

    def forget_voltages(self) -> None:
        """Make the next solution start afresh, and not from the last one."""
        self._context.YMatrix.SolutionInitialized = False

    def solve(self, with_controls: bool = True) -> bool:
        """Solve, and say whether the flow converged and the controls came to rest."""
        from dss import DSSException

        try:
            (self.dss.Solution.Solve if with_controls else self.dss.Solution.SolveNoControl)()
        except DSSException:
            return False
        return bool(self.dss.Solution.Converged)

    def _send(self, command: str, element: Element | None) -> None:
        from dss import DSSException

        try:
            self._context.Text.Command = command
        except DSSException as error:
            reason = " ".join(str(error.args[-1]).split())
            # Some faults show only when the whole circuit is put together. The engine then names the element.
            labels = re.findall(r"""[a-z]+\.[^\s"',:]*[^\s"',:.]""", reason.lower().replace(' "', "."))
            named = map(self.model.by_label.get, labels)
            element = element or next(filter(None, named), None)
            place = f"{element.origin}: " if element and element.origin else ""
            problem = f"{place}OpenDSS does not accept {element.label if element else command[:80]}: {reason[:400]}"
            raise InputError.of(problem, "Correct the model.") from None


def serve() -> None:
    """Answer requests until the caller closes the pipe or ends."""
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    answers = connect_to_parent(requests.put, _remove_own_folder)
    _limit_resources()
    from dss import DSS, DSSException

    circuits: dict[str, Circuit] = {}
    spare: list[Any] = []
    while True:
        digest, model, request = pickle.loads(requests.get())  # written by `engine`, never by a user
        answer: tuple[str, Any] = ("unknown model", None)
        if model or digest in circuits:
            if digest not in circuits and len(circuits) >= KEPT_CIRCUITS:
                spare.append(circuits.pop(next(iter(circuits)))._context)
            circuit = circuits.pop(digest, None)
            context = circuit._context if circuit else spare.pop() if spare else DSS.NewContext()
            try:
                circuit = circuit or Circuit(context, model)
                answer = ("result", request.run(circuit))
                circuits[digest] = circuit
            except Exception as error:  # the circuit may be half changed, so it is not kept
                spare.append(context)
                answer = ("error", _for_caller(error, isinstance(error, DSSException)))
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


def _for_caller(error: Exception, is_from_engine: bool) -> Exception:
    if isinstance(error, Refusal):
        return InputError.of(error.problem, error.remedy)
    if is_from_engine or isinstance(error, MemoryError):
        return NoAnswerError(f"OpenDSS failed: {' '.join(str(error).split())[:300] or 'out of memory'}")
    return error if isinstance(error, DistcoreError) else RuntimeError("".join(traceback.format_exception(error)))


def _limit_resources() -> None:
    """A second line of defence, where the system has it: no file may grow, and memory is bounded."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        for kind, most in ((resource.RLIMIT_FSIZE, 0), (resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, _MEMORY_BYTES)):
            resource.setrlimit(kind, (most, most))


def _remove_own_folder() -> None:
    """The empty folder that it runs in, which a caller that was killed leaves behind."""
    folder = os.getcwd()
    os.chdir(os.pardir)
    os.rmdir(folder)
