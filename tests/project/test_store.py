"""The store's file: its permissions, its versions, and what a full disk, damage or a kill leaves of it."""

import contextlib
import os
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from distcore.project import store as module
from distcore.project.store import UNDO_DAYS, ConflictError, Store, StoreError, by_digest, digest_of
from tests.project.killing import kill_while_saving

TABLE = b"a table" * 5000


def write(store, record, *contents, key="key", replaces=None):
    return store.write("me", key, "project", "name", record, by_digest(*contents), replaces)


def execute(store, statement):
    with contextlib.closing(sqlite3.connect(store.path, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


def hamper(monkeypatch, pragma):
    """SQLite then fails as it does on a full or a read-only disk, even for an account that may write anywhere."""
    connect = sqlite3.connect

    def hampered(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute(f"PRAGMA {pragma}")
        return db

    monkeypatch.setattr(sqlite3, "connect", hampered)


@pytest.fixture
def store(home):
    write(store := Store(home), b"first", TABLE)
    return store


def test_reading_creates_nothing_and_writing_creates_one_private_file(home):
    assert Store(home).items() == [] and not home.exists()
    write(Store(home), b"first")
    (file,) = home.iterdir()
    assert os.name == "nt" or [path.stat().st_mode & 0o777 for path in (home, file)] == [0o700, 0o600]


def test_a_content_is_stored_once_and_goes_with_its_last_user(store):
    store.copy("me", "key", "copy")
    write(store, b"second", b"another table")
    assert store.content(digest_of(TABLE)) == TABLE and len(execute(store, "SELECT 1 FROM contents")) == 4
    store.remove("me", "copy")
    assert b"a tablea table" not in store.path.read_bytes() and len(execute(store, "SELECT 1 FROM contents")) == 2


def test_a_deletion_is_final_only_after_its_time(store):
    for days, left in ((UNDO_DAYS - 1, 1), (UNDO_DAYS + 1, 0)):
        store.mark_deleted("me", "key", time.time() - days * 86400)
        store.remove_expired("project")
        assert len(store.items()) == left


def test_of_several_servers_that_replace_one_record_exactly_one_succeeds(store, home):
    def replace(number):
        with contextlib.suppress(ConflictError):
            return write(Store(home), b"from %d" % number, replaces=digest_of(b"first"))

    with ThreadPoolExecutor(4) as servers:
        assert list(filter(None, servers.map(replace, range(4)))) == [store.items()[0].record]


def overwrite(store, start, content):
    with store.path.open("r+b") as file:
        file.seek(start)
        file.write(content)


FAILURES = {
    "is full": lambda store, monkeypatch: hamper(monkeypatch, "max_page_count = 1"),
    "cannot be opened or written": lambda store, monkeypatch: hamper(monkeypatch, "query_only = ON"),
    "is damaged": lambda store, monkeypatch: overwrite(store, 0, b"no database"),
    "is damaged, and": lambda store, monkeypatch: overwrite(store, store.path.stat().st_size - 8192, b"\xff" * 8192),
    "later distcore": lambda store, monkeypatch: execute(store, "PRAGMA user_version = 99"),
    "another program": lambda store, monkeypatch: execute(store, "PRAGMA application_id = 7"),
}


@pytest.mark.parametrize("message", FAILURES)
def test_a_failure_is_named_and_leaves_the_file_as_it_was(store, home, monkeypatch, message):
    FAILURES[message](store, monkeypatch)
    before = store.path.read_bytes()
    with pytest.raises(StoreError, match=message):
        write(Store(home), b"second", TABLE * 3)
    assert store.path.read_bytes() == before


def test_a_folder_that_cannot_be_made_is_named(store):
    with pytest.raises(StoreError, match="set DISTCORE_HOME"):
        write(Store(store.path / "below a file"), b"first")


def test_a_folder_that_may_not_be_read_does_not_pass_for_an_empty_one(store):
    with mock.patch.object(type(store.path), "stat", side_effect=PermissionError), pytest.raises(StoreError):
        store.items()


def test_a_file_that_stays_locked_is_waited_for_only_once(home, monkeypatch):
    monkeypatch.setattr(module, "_WAIT_S", 0.02)
    monkeypatch.setattr(module, "_WAIT_AGAIN_S", 0)
    write(store := Store(home), b"first")
    with contextlib.closing(sqlite3.connect(store.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(StoreError, match="locked"):
            write(store, b"second")
        assert store.items() and store._wait_s == 0
    assert write(store, b"second") and store._wait_s == 0.02


def test_a_changed_byte_is_noticed_and_new_work_does_not_depend_on_it(store, home):
    overwrite(store, store.path.read_bytes().index(b"a tablea table"), b"A")
    with pytest.raises(StoreError, match="damaged"):
        Store(home).content(digest_of(TABLE))
    write(Store(home), b"second", TABLE, key="new")
    assert Store(home).content(digest_of(TABLE)) == TABLE


def test_migrations_run_in_order_and_once_and_a_failed_one_changes_nothing(store, monkeypatch):
    released, before = list(module.MIGRATIONS), store.path.read_bytes()
    steps = [(f"UPDATE items SET name = name || '{word}'",) for word in (" next", " last")]
    monkeypatch.setattr(module, "MIGRATIONS", [*released, steps[0], ("DROP TABLE missing",)])
    with pytest.raises(StoreError):
        store.items()
    assert store.path.read_bytes() == before
    monkeypatch.setattr(module, "MIGRATIONS", released + steps)
    assert [store.items()[0].name for _ in range(2)] == ["name next last"] * 2


def test_no_kill_loses_a_confirmed_change(home):
    assert len(list(kill_while_saving(5))) == 5
