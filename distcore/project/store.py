"""The SQLite file that holds all stored work. It knows items and their contents, and nothing of what they mean.

Every content is stored once, under its SHA-256 digest. An item names its record, and uses further contents such as
tables. Each call is one transaction, which is on disk when the call returns.
"""

from __future__ import annotations

import contextlib
import errno
import functools
import hashlib
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from distcore.errors import DistcoreError
from distcore.paths import home_folder

FILE_NAME, REMOVED = "projects.sqlite", "removed"
UNDO_DAYS = 30
Contents = Mapping[str, Callable[[], bytes]]  # by digest. Each is made only if the store lacks it.

# The statements that lead to version 1, 2 and so on. None is ever changed or taken out.
MIGRATIONS: list[tuple[str, ...]] = [
    (
        "CREATE TABLE contents (digest TEXT PRIMARY KEY, data BLOB NOT NULL)",
        """CREATE TABLE items (
            id INTEGER PRIMARY KEY, owner TEXT NOT NULL, key TEXT NOT NULL, part TEXT NOT NULL, name TEXT NOT NULL,
            record TEXT NOT NULL, changed REAL NOT NULL, deleted REAL, UNIQUE (owner, key, part))""",
        """CREATE TABLE uses (
            item INTEGER REFERENCES items ON DELETE CASCADE, digest TEXT REFERENCES contents,
            PRIMARY KEY (item, digest)) WITHOUT ROWID""",
        "CREATE INDEX users_of_content ON uses (digest)",
    )
]
_APPLICATION_ID = int.from_bytes(b"dstc")
_WAIT_S = 15.0  # for another server's transaction
_WAIT_AGAIN_S = 0.1  # while the file stays locked, so that the pages do not hang
_FULL = "The disk that holds {} is full. Make room there."
_NOT_WRITABLE = "{} cannot be opened or written. Allow that, or set DISTCORE_HOME to another folder."
_DAMAGED = "{} is damaged, and is left as it is. Put a backup in its place, or move it away to start anew."
_BUSY = "Another program keeps {} locked. Close that program."
_NO_DISK = "The disk that holds {} failed to write or read. It may be over your quota, or disconnected."
_MESSAGES = {
    sqlite3.SQLITE_IOERR: _NO_DISK,
    sqlite3.SQLITE_FULL: _FULL,
    sqlite3.SQLITE_BUSY: _BUSY,
    **dict.fromkeys((sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM), _NOT_WRITABLE),
    **dict.fromkeys((sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB), _DAMAGED),
}


class StoreError(DistcoreError):
    """Something could not be stored or read. What was stored before is unchanged."""


class ConflictError(StoreError):
    """Another server has changed the item since this one read it."""


class Item(NamedTuple):
    owner: str
    key: str  # the parts of one project share it
    part: str
    name: str
    record: str  # a digest, which also tells whether the item has changed
    changed: float  # in seconds since 1970
    deleted: float | None


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def by_digest(*contents: bytes) -> Contents:
    return {digest_of(content): functools.partial(bytes, content) for content in contents}


class Store:
    """Any thread and any number of processes may use one file. Every method can raise a StoreError."""

    def __init__(self, folder: Path) -> None:
        self.path = folder.absolute() / FILE_NAME
        self._is_checked = False
        self._wait_s = _WAIT_S
        self._intact: set[str] = set()  # the contents that this process has written or verified

    def items(self, owner: str | None = None) -> list[Item]:
        """Those of one owner or of all, the oldest first. Reading creates no file."""
        if self._is_missing():
            return []
        where, values = ("", []) if owner is None else ("WHERE owner = ?", [owner])
        with self._transaction() as db:
            rows = db.execute(f"SELECT {', '.join(Item._fields)} FROM items {where} ORDER BY id", values)
            return [Item(*row) for row in rows]

    def content(self, digest: str) -> bytes:
        with self._transaction() as db:
            (data,) = db.execute("SELECT data FROM contents WHERE digest = ?", [digest]).fetchone() or (None,)
        if not isinstance(data, bytes) or digest_of(data) != digest:
            self._intact.discard(digest)
            raise StoreError(f"A part of it is missing or damaged in {self.path}. Take it from a backup.")
        self._intact.add(digest)
        return data

    def write(
        self, owner: str, key: str, part: str, name: str, record: bytes, contents: Contents, replaces: str | None = None
    ) -> str:
        """Store an item, and return its record's digest.

        With `replaces`, raise a ConflictError if the item now has another record than that.
        """
        contents, digest = {**contents, **by_digest(record)}, digest_of(record)
        with self._transaction(writes=True) as db:
            place = owner, key, part
            found = db.execute("SELECT record FROM items WHERE owner = ? AND key = ? AND part = ?", place).fetchone()
            if found and replaces is not None and found[0] not in (replaces, digest):
                raise ConflictError("Another server has changed it.")
            for each, make in contents.items():
                # One that was never verified is written again, so that new work cannot depend on a damaged copy.
                is_there = db.execute("SELECT 1 FROM contents WHERE digest = ?", [each]).fetchone()
                if not is_there or each not in self._intact:
                    db.execute("INSERT OR REPLACE INTO contents VALUES (?, ?)", [each, make()])
            db.execute(
                """INSERT INTO items (owner, key, part, name, record, changed) VALUES (?, ?, ?, ?, ?, ?)
                ON CONFLICT (owner, key, part) DO UPDATE
                SET name = excluded.name, record = excluded.record, changed = excluded.changed, deleted = NULL""",
                [*place, name, digest, time.time()],
            )
            (item,) = db.execute("SELECT id FROM items WHERE owner = ? AND key = ? AND part = ?", place).fetchone()
            before = db.execute("SELECT digest FROM uses WHERE item = ?", [item]).fetchall()
            db.execute("DELETE FROM uses WHERE item = ?", [item])
            db.executemany("INSERT INTO uses VALUES (?, ?)", [(item, each) for each in contents])
            _drop_if_unused(db, before)
        self._intact.update(contents)
        return digest

    def copy(self, owner: str, key: str, new_key: str) -> None:
        with self._transaction(writes=True) as db:
            for (item,) in db.execute("SELECT id FROM items WHERE owner = ? AND key = ?", [owner, key]).fetchall():
                copied = db.execute(
                    """INSERT INTO items (owner, key, part, name, record, changed)
                    SELECT owner, ?, part, name, record, changed FROM items WHERE id = ?""",
                    [new_key, item],
                )
                db.execute("INSERT INTO uses SELECT ?, digest FROM uses WHERE item = ?", [copied.lastrowid, item])

    def mark_deleted(self, owner: str, key: str, when: float | None) -> None:
        """None takes the mark away again."""
        with self._transaction(writes=True) as db:
            db.execute("UPDATE items SET deleted = ? WHERE owner = ? AND key = ?", [when, owner, key])

    def remove(self, owner: str, key: str) -> None:
        """An item of the part REMOVED stays for a time, so that other servers can tell this from a lost file."""
        with self._transaction(writes=True) as db:
            _remove(db, owner, key)
            db.execute("DELETE FROM items WHERE part = ? AND changed < ?", [REMOVED, time.time() - UNDO_DAYS * 86400])
            db.execute("INSERT INTO items VALUES (NULL, ?, ?, ?, '', '', ?, NULL)", [owner, key, REMOVED, time.time()])

    def remove_expired(self, part: str) -> None:
        """Remove for good all the items of each key whose `part` was marked as deleted more than UNDO_DAYS ago."""
        if self._is_missing():
            return
        query = "SELECT owner, key FROM items WHERE part = ? AND deleted < ?", [part, time.time() - UNDO_DAYS * 86400]
        with self._transaction() as db:
            if not db.execute(*query).fetchone():
                return
        with self._transaction(writes=True) as db:
            for owner, key in db.execute(*query).fetchall():
                _remove(db, owner, key)

    def _is_missing(self) -> bool:
        """False for a folder that may not be read, which must not pass for an empty one."""
        try:
            self.path.stat()
        except OSError as error:
            return isinstance(error, FileNotFoundError | NotADirectoryError)
        return False

    @contextlib.contextmanager
    def _transaction(self, writes: bool = False) -> Iterator[sqlite3.Connection]:
        """The journal is SQLite's default one: unlike WAL, it leaves one file, and works on a network drive."""
        try:
            if writes and not self.path.exists():
                self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self.path.touch(mode=0o600)  # SQLite gives its journal the same permissions
            elif not self.path.exists():
                raise StoreError(f"{self.path} is no longer there.")
            with contextlib.closing(sqlite3.connect(self.path, timeout=self._wait_s, isolation_level=None)) as db:
                for setting in ("foreign_keys = ON", "synchronous = EXTRA", "secure_delete = ON"):
                    db.execute(f"PRAGMA {setting}")
                is_old = (version := self._version(db)) < len(MIGRATIONS)
                if (writes or is_old) and not self._is_checked:
                    if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                        raise StoreError(_DAMAGED.format(self.path))
                    self._is_checked = True
                if not version:
                    db.execute("PRAGMA auto_vacuum = FULL")  # so that the file shrinks when work is removed
                db.execute("BEGIN IMMEDIATE" if writes or is_old else "BEGIN")
                self._migrate(db)
                yield db
                db.execute("COMMIT")
            self._wait_s = _WAIT_S if writes else self._wait_s
        except sqlite3.Error as error:
            message = _MESSAGES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
            self._is_checked &= message != _DAMAGED
            self._wait_s = _WAIT_AGAIN_S if message == _BUSY else self._wait_s
            raise StoreError(message.format(self.path) if message else f"{self.path} failed: {error}.") from error
        except OSError as error:
            message = _FULL if error.errno in (errno.ENOSPC, errno.EDQUOT) else _NOT_WRITABLE
            raise StoreError(message.format(self.path)) from error

    def _version(self, db: sqlite3.Connection) -> int:
        version, application, tables = db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
        ).fetchone()
        if tables and application != _APPLICATION_ID:
            raise StoreError(f"{self.path} belongs to another program. Move it away, or set DISTCORE_HOME.")
        if version > len(MIGRATIONS):
            problem = f"{self.path} is from a later distcore: it has version {version}, and is left as it is."
            raise StoreError(f"{problem} This one reads up to version {len(MIGRATIONS)}. Update distcore.")
        return version

    def _migrate(self, db: sqlite3.Connection) -> None:
        """Within the transaction, so that it happens whole or not at all, and in one server only."""
        if steps := MIGRATIONS[self._version(db) :]:
            for statement in (statement for step in steps for statement in step):
                db.execute(statement)
            db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def home_store() -> Store:
    return _store_in(home_folder())


_store_in = functools.cache(Store)


def _remove(db: sqlite3.Connection, owner: str, key: str) -> None:
    used = db.execute("SELECT digest FROM uses JOIN items ON id = item WHERE owner = ? AND key = ?", [owner, key])
    digests = used.fetchall()
    db.execute("DELETE FROM items WHERE owner = ? AND key = ?", [owner, key])
    _drop_if_unused(db, digests)


def _drop_if_unused(db: sqlite3.Connection, digests: list[tuple[str]]) -> None:
    unused = "NOT EXISTS (SELECT 1 FROM uses WHERE uses.digest = contents.digest)"
    db.executemany(f"DELETE FROM contents WHERE digest = ? AND {unused}", digests)
