"""A large upload is read in a worker, and gives what it would have given in the server."""

import pytest

from distcore import load_case
from distcore.case.digests import data_digest
from distcore.io.saving import EXPORT_FORMATS
from distcore.runner.pool import WorkerLost
from distcore.ui.state import workers
from distcore.ui.state.upload import PendingUpload


@pytest.fixture(autouse=True)
def _all_are_large(monkeypatch):
    monkeypatch.setattr(workers, "_LARGE_BYTES", 0)


@pytest.mark.parametrize("form", [form for form in EXPORT_FORMATS if form.ending in (".xlsx", ".zip")])
def test_the_form_goes_on_with_what_the_worker_has_opened(form):
    case = load_case("baran33")
    upload = PendingUpload({f"baran{form.ending}": form.write(case)})
    upload.recall([])
    assert data_digest(upload.outcome.case, True) == data_digest(case, True)
    buses = next(sheet for sheet in upload.sheets.sheets if sheet.stated.table == "buses")
    upload.choose_column(buses, buses.labels(buses.stated).index("q_kvar"), "")
    assert upload.outcome.case.table("buses")["q_kvar"].sum() == 0 and upload.matching()


def test_an_upload_that_ends_its_worker_is_refused_with_a_message(monkeypatch):
    def crash(work):
        raise WorkerLost("It crashed.")

    monkeypatch.setattr(workers.WORKERS, "call", crash)
    upload = PendingUpload({"buses.csv": b"bus"})
    upload.recall([])
    assert [str(issue) for issue in upload.outcome.issues] == ["The upload could not be read. It crashed."]
    assert not upload.needs_the_user and not upload.has_form
