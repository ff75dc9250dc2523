"""A user's projects and pins in the server's memory, which are kept alike with those in the store."""

from __future__ import annotations

import contextlib
import functools
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator

from distcore.case.model import Case
from distcore.errors import DistcoreError, InputError
from distcore.io.loading import DEFAULT_CASE, bundled_cases, load_case
from distcore.io.matching import Matching
from distcore.paths import CASES_FOLDER
from distcore.project.store import REMOVED, Item, StoreError, home_store
from distcore.project.stored import PIN, PROJECT, RESULT, UPLOAD, VIEW, StoredView, UserStore
from distcore.ui.state.pins import Pins
from distcore.ui.state.storage import BUNDLED, COPIED, Storage, new_key
from distcore.ui.state.upload_storage import UploadStorage
from distcore.ui.state.workspace import Workspace
from distcore.words import quoted, unique_name

MAX_PROJECTS, MAX_PINS = 50, 100  # the quota
MAX_OPEN = 8  # projects in memory
_NOTICE_S = 4.0


class UserSession:
    """The work of one browser, or of one person behind a proxy. All their tabs share it."""

    def __init__(self, owner: str = "") -> None:
        self.store = UserStore(home_store(), owner or new_key())
        self.lock = threading.RLock()  # for all that is stored or read, which pages and jobs do in their own threads
        self.workspaces: list[Workspace] = []  # the deleted ones too
        self.pins = Pins(self)
        self.compared: dict[str, bool] = {}  # by pin, in order: whether the Compare page shows it
        self.variants: dict[str, list[str]] = {}  # by the reference of a project: those that it is compared with
        self.notice = ""  # for the next page to show
        self._notice_shown: float | None = None
        self.store_error = ""  # why some work is not stored
        self.last_shown = ""  # the id of the project on the latest page of any tab
        self.window_px = (1366, 768)
        self.sessions: set[str] = set()
        self.seen = self.opened = time.monotonic()
        self._logged = ""
        self._view = StoredView(DEFAULT_CASE, {})  # as it is stored
        self._upload = UploadStorage(self.store)
        self.current = self._add(_bundled(DEFAULT_CASE), BUNDLED, DEFAULT_CASE)
        with self.storing():
            self._resume(self.take_stored())
        with contextlib.suppress(StoreError):
            self.store.store.remove_expired(PROJECT)

    def tell(self, sentence: str) -> None:
        if sentence in self.notice:
            self._notice_shown = None
        else:
            earlier = "" if self._notice_shown else self.notice
            self.notice, self._notice_shown = f"{earlier}\n{sentence}".strip(), None

    def notice_to_show(self) -> str:
        """A notice stays for some seconds, since a page may be drawn again at once without the user's doing."""
        now = time.monotonic()
        if now - (self._notice_shown or now) > _NOTICE_S:
            self.notice = ""
        self._notice_shown = (self._notice_shown or now) if self.notice else None
        return self.notice

    @contextlib.contextmanager
    def storing(self) -> Iterator[None]:
        """The work goes on in memory if this fails. Every page then says so, and `store_changes` tries again."""
        with self.lock:
            try:
                yield
            except DistcoreError as error:
                self.store_error = str(error)
            except Exception as error:
                if repr(error) != self._logged:  # it is tried again every few seconds
                    logging.getLogger(__name__).exception("Storing failed")
                self._logged = repr(error)
                self.store_error = f"There was an internal error ({error!r}); see the server's log."

    @contextlib.contextmanager
    def action(self) -> Iterator[None]:
        """For what the user asks that may be refused. The next page says why."""
        try:
            yield
        except DistcoreError as error:
            self.tell(str(error))

    def store_changes(self) -> None:
        """Store all that is not stored yet."""
        with self.lock:
            self.store_error = ""
            for workspace in list(self.workspaces):
                workspace.storage.store_changes()
            self.pins.store_changes()
            with self.storing():
                uploads = (workspace.memory.get("upload") for workspace in (self.current, *self.workspaces))
                self._upload.write(next((each for each in uploads if each and each.is_matching), None))
                view = StoredView(self.current.reference, dict(self.compared), dict(self.variants))
                if view != self._view:
                    self.store.write(VIEW, VIEW, "", view)
                    self._view = view

    def synchronise(self) -> None:
        """Store all changes, and take another server's. Each page does so before it shows anything."""
        with self.lock:
            self.store_changes()
            with self.storing():
                self.take_stored()
            if not self.opens(self.current) or self.current.storage.deleted:
                self.open_bundled(DEFAULT_CASE)
            in_memory = sorted((each for each in self.workspaces if each.opened), key=lambda each: each.used)
            for workspace in in_memory[:-MAX_OPEN]:
                if workspace is not self.current:
                    workspace.storage.close()

    def take_stored(self) -> dict[str, Item]:
        """Take over the stored projects and pins. Returns the other items, by part."""
        items = self.store.items()
        results: defaultdict[str, dict[str, Item]] = defaultdict(dict)
        for item in (item for item in items if item.part.startswith(RESULT)):
            results[item.key][item.part.removeprefix(RESULT)] = item
        stored = {item.key: item for item in items if item.part == PROJECT}
        removed = {item.key for item in items if item.part == REMOVED}
        for workspace in [each for each in self.workspaces if each.storage.digest and each.id not in stored]:
            is_deleted = workspace.storage.deleted or workspace.id in removed
            if workspace.opened and not is_deleted:  # the file was replaced or moved away
                workspace.storage = Storage(workspace, workspace.id)
                workspace.storage.store_changes()
            else:
                self.workspaces.remove(workspace)
                workspace.storage.deleted = time.time()
        known = {workspace.id: workspace for workspace in self.workspaces}
        for key, item in stored.items():
            workspace = known.get(key) or Workspace(self, None, COPIED, key=key)
            if key not in known:
                self.workspaces.append(workspace)
            if not workspace.storage.has_changes:
                workspace.storage.take(item, results[key])
        self._keep_one_of_each_bundled()
        self.pins.take([item for item in items if item.part == PIN], removed)
        return {item.part: item for item in items}

    def _keep_one_of_each_bundled(self) -> None:
        """A stored project replaces the untouched case. A further one, as from an undone deletion, becomes a copy."""
        first: dict[str, Workspace] = {}
        for workspace in sorted(self.projects(), key=lambda each: not each.is_project):
            if not (name := workspace.bundled_name):
                continue
            if name in first and not workspace.is_project:
                workspace.stop_jobs(everything=True)
                self.workspaces.remove(workspace)
                self.current = first[name] if self.current is workspace else self.current
            elif name in first or name not in bundled_cases():
                workspace.kind, workspace.bundled_name = COPIED, ""
            else:
                first[name] = workspace

    def _resume(self, items: dict[str, Item]) -> None:
        """Go on where the user left off."""
        if VIEW in items:
            view = self._view = self.store.read(items[VIEW].record, StoredView)
            self.compared, self.variants = dict(view.compared), dict(view.variants)
            if view.current in bundled_cases():
                self.open_bundled(view.current)
            else:
                self.switch_to(next((each for each in self.projects() if each.id == view.current), self.current))
        if UPLOAD in items:
            self.current.memory["upload"] = self._upload.read(items[UPLOAD])
            self.tell("An upload is waiting on the Network page for you to confirm its reading.")

    def matchings(self) -> list[Matching]:
        """None if they cannot be read: the user is then asked, as for a new kind of file."""
        try:
            return self.store.matchings()
        except StoreError:
            return []

    def projects(self) -> list[Workspace]:
        """The workspaces that are not deleted."""
        return [workspace for workspace in self.workspaces if not workspace.storage.deleted]

    def _add(self, case: Case, kind: str, bundled_name: str = "") -> Workspace:
        self.workspaces.append(workspace := Workspace(self, case, kind, bundled_name))
        return workspace

    def opens(self, workspace: Workspace) -> bool:
        try:
            return workspace.edits is not None
        except DistcoreError as error:
            self.tell(f"The project {quoted(workspace.name)} could not be opened. {error}")
            workspace.kind, workspace.bundled_name = workspace.kind or COPIED, ""
            return False

    def switch_to(self, workspace: Workspace) -> Workspace:
        """Returns the current workspace, which stays the same if this one cannot be opened."""
        if workspace is not self.current and self.opens(workspace):
            self.current.stop_jobs(everything=False)
            self.current, workspace.used = workspace, time.monotonic()
        return self.current

    def open_bundled(self, name: str) -> Workspace:
        """Switch to a bundled case, with the user's edits and results."""
        known = next((each for each in self.projects() if each.bundled_name == name and self.opens(each)), None)
        return self.switch_to(known or self._add(_bundled(name), BUNDLED, name))

    @property
    def own_count(self) -> int:
        return sum(workspace.kind != BUNDLED for workspace in self.projects())

    def require_room(self, count: int = 1) -> None:
        if self.own_count + count > MAX_PROJECTS:
            problem = f"There is no room for another project: you can keep {MAX_PROJECTS}."
            raise InputError.of(problem, "Delete one on the Projects page, where you can export it first.")

    def add_case(self, case: Case, kind: str) -> Workspace:
        """Raises an InputError if the quota is used up."""
        with self.lock:
            self.require_room()
            return self._add(case, kind)

    def open_case(self, case: Case, kind: str) -> Workspace:
        with self.lock:
            return self.switch_to(self.add_case(case, kind))

    def free_name(self, name: str) -> str:
        return unique_name(name, set(self.pins))

    def free_project_name(self, name: str) -> str:
        return unique_name(name, {workspace.name for workspace in self.projects()})

    def stop_jobs(self) -> None:
        for workspace in list(self.workspaces):
            workspace.stop_jobs(everything=True)


@functools.cache
def _bundled(name: str) -> Case:
    return load_case(CASES_FOLDER / name)
