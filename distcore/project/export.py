"""Stored work as ordinary files. Results are copied as they are stored, so nothing is solved or checked again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from distcore.errors import DistcoreError
from distcore.io.csv_text import write_csv
from distcore.io.document import Document, SavedPin, SavedRun
from distcore.io.matching import Matching, write_matching
from distcore.io.study_file import STUDY_ENDING, packed
from distcore.project.store import Item, StoreError
from distcore.project.stored import MATCHING, PIN, PROJECT, StoredProject, StoredRun, StoredUpload, UserStore


def files_of(store: UserStore, item: Item, results: Sequence[Item]) -> Iterator[tuple[str, bytes]]:
    """The files of a project with its results, of a pin, of a matching or of an upload, each with its name's end.

    A damaged result is left out, and its error is raised after the last file.
    """
    if item.part == PROJECT:
        record = store.read(item.record, StoredProject)
        document = store.case_data(record.case).document(record.chosen)
        runs, errors = [], []
        for result in results:
            try:
                runs.append(_added(store, result, document))
            except DistcoreError as error:
                errors.append(f"The {result.part} is left out. {error}")
        yield STUDY_ENDING, packed(replace(document, runs={run.study: run for run in runs}))
        for name, digest in record.draft.items():
            yield f"-unapplied-{name}.csv", write_csv(store.table(name, digest))
        if errors:
            raise StoreError(" ".join(errors))
    elif item.part == PIN:
        pinned = store.read(item.record, StoredRun)
        document = store.case_data(pinned.case).document(run=pinned.run)
        yield STUDY_ENDING, packed(replace(document, pins=[SavedPin(item.name, *document.runs.values())]))
    elif item.part == MATCHING:
        yield ".json", write_matching(store.read(item.record, Matching))
    else:
        for name, digest in store.read(item.record, StoredUpload).files.items():
            yield f"-{name}", store.store.content(digest)


def _added(store: UserStore, result: Item, document: Document) -> SavedRun:
    """The result's run. Its case is added to the document's, unless it is there."""
    record = store.read(result.record, StoredRun)
    own = store.case_data(record.case).document(run=record.run)
    if own.cases[0] not in document.cases:
        document.cases.append(own.cases[0])
    (run,) = own.runs.values()
    return replace(run, case=document.cases.index(own.cases[0]) + 1)
