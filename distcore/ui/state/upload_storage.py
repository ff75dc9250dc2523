"""Stores the upload that waits for the user to confirm its reading."""

from __future__ import annotations

from distcore.project.store import Item, by_digest, digest_of
from distcore.project.stored import UPLOAD, StoredUpload, UserStore
from distcore.ui.state.upload import PendingUpload


class UploadStorage:
    def __init__(self, store: UserStore) -> None:
        self._store = store
        self._stored: tuple[PendingUpload, StoredUpload] | None = None

    def read(self, item: Item) -> PendingUpload:
        record = self._store.read(item.record, StoredUpload)
        upload = PendingUpload({name: self._store.store.content(digest) for name, digest in record.files.items()})
        upload.options, upload.choices, upload.asked = record.options, dict(record.choices), set(record.asked)
        upload.frequency_hz, upload.should_remember = record.frequency_hz, record.should_remember
        upload.is_matching, self._stored = True, (upload, record)
        return upload

    def write(self, upload: PendingUpload | None) -> None:
        """It does nothing if the upload is stored as it is. None removes the stored one."""
        stored, before = self._stored or (None, None)
        if upload is None:
            if stored:
                self._store.remove(UPLOAD)
            self._stored = None
            return
        files = before.files if before and upload is stored else {n: digest_of(c) for n, c in upload.files.items()}
        record = StoredUpload.of(upload, files=files, choices=dict(upload.choices), asked=sorted(upload.asked))
        if record != before:
            self._store.write(UPLOAD, UPLOAD, "", record, by_digest(*upload.files.values()))
        self._stored = upload, record
