"""A user's pinned results. Each is stored when it is set, and read only when it is first needed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, MutableMapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from distcore.case.model import Case
from distcore.errors import DistcoreError
from distcore.project.store import Item
from distcore.project.stored import PIN, StoredRun
from distcore.studies.base import Run
from distcore.ui.state.storage import new_key
from distcore.words import quoted, unique_name

if TYPE_CHECKING:
    from distcore.ui.state.user_session import UserSession


@dataclass
class _Pin:
    run: Run | None  # None until it is read
    key: str = field(default_factory=new_key)
    digest: str = ""  # of its record, once it is stored


class Pins(MutableMapping[str, Run]):
    def __init__(self, user: UserSession) -> None:
        self._user = user
        self._pins: dict[str, _Pin] = {}
        self._removed: list[str] = []  # keys that are still in the store

    def __len__(self) -> int:
        return len(self._pins)

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._pins))

    def __contains__(self, name: object) -> bool:
        return name in self._pins

    def __getitem__(self, name: str) -> Run:
        return self.opened([name])[name]

    def __setitem__(self, name: str, run: Run) -> None:
        with self._user.lock:
            self._pins[name] = _Pin(run, self._pins[name].key) if name in self._pins else _Pin(run)
            self.store_changes()

    def __delitem__(self, name: str) -> None:
        with self._user.lock:
            if (pin := self._pins.pop(name)).digest:
                self._removed.append(pin.key)
            self.store_changes()

    def in_memory(self) -> dict[str, Run]:
        return {name: pin.run for name, pin in list(self._pins.items()) if pin.run}

    def opened(
        self,
        names: Iterable[str],
        on: Callable[[Case], bool] = lambda case: True,
        on_error: Callable[[str], None] | None = None,
    ) -> dict[str, Run]:
        """Those whose case passes `on`. Why one cannot be opened goes to `on_error`, or into a notice."""
        store, runs = self._user.store, {}
        for name, pin in [(name, self._pins[name]) for name in names if name in self._pins]:
            try:
                if not pin.run:
                    record = store.read(pin.digest, StoredRun)
                    case = store.case(store.case_data(record.case))
                    pin.run = store.run(record) if on(case) else None
                if pin.run and on(pin.run.request.case):
                    runs[name] = pin.run
            except DistcoreError as error:
                (on_error or self._user.tell)(f"The pin {quoted(name)} could not be opened. {error}")
        return runs

    def take(self, items: list[Item], removed: set[str]) -> None:
        """Take over the stored pins, which another server may have added to. `removed` has the keys of former ones."""
        known = {pin.key: pin for pin in self._pins.values()}
        for key in known.keys() - removed - {item.key for item in items}:
            if known[key].run:  # the file was replaced or moved away
                known[key].digest = ""
        pins = {name: pin for name, pin in self._pins.items() if not pin.digest}
        taken, skipped = set(pins), {*self._removed, *(pin.key for pin in pins.values())}
        stored = {
            unique_name(item.name, taken): known.get(item.key) or _Pin(None, item.key, item.record)
            for item in items
            if item.key not in skipped
        }
        self._pins = stored | pins
        self.store_changes()

    def store_changes(self) -> None:
        store = self._user.store
        with self._user.storing():
            while self._removed:
                store.remove(self._removed[-1])
                self._removed.pop()
        for name, pin in list(self._pins.items()):
            with self._user.storing():
                if pin.run and not pin.digest:
                    pin.digest = store.write_run(pin.key, PIN, name, pin.run)
