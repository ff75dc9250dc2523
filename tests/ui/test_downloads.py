import pytest
from streamlit.runtime.media_file_manager import MediaFileManager
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage
from streamlit.testing.v1 import AppTest

from distcore.ui import downloads


@pytest.fixture
def clicked(monkeypatch):
    """The button is clicked as soon as it is drawn. Gives the files that the server holds, and their addresses."""
    storage, addresses = MemoryMediaFileStorage("/media"), []
    files = MediaFileManager(storage)

    def button(label, data, file_name, media_type, **more):
        if not callable(data):
            return not files.add(data, media_type, label, file_name, is_for_static_download=True)
        try:
            addresses.append(files.execute_deferred(files.add_deferred(data, media_type, "button", file_name)))
        except Exception:  # the server only logs it
            addresses.append(None)
        return True

    monkeypatch.setattr(downloads.st, "download_button", button)
    monkeypatch.setattr(downloads, "_HANDOVER_S", 0)
    return files, storage, addresses


def test_a_file_waits_for_its_browser_while_other_pages_run(clicked):
    files, storage, addresses = clicked
    AppTest.from_string("from distcore.ui.downloads import download; download('Get', lambda: 'Ω', 'a.csv')").run()
    for _ in range(3):
        files.remove_orphaned_files()
    assert storage.get_file(addresses[0].removeprefix("/media/")).content == "Ω".encode()


def test_an_error_in_writing_is_shown(clicked):
    def page():
        from distcore.errors import InputError
        from distcore.ui.downloads import download

        def write():
            raise InputError.of("It is too large.", "Remove a pin.")

        download("Save", write, "a.distcore")

    app = AppTest.from_function(page).run()
    assert not app.exception and "It is too large. Remove a pin." in app.get("html")[0].proto.body
