import gc
import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

gc.set_threshold(200_000)  # as the commands do; collecting took a good part of the tests' time
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("DISTCORE_EXAMPLES", 15)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
fewer_examples = settings(max_examples=settings().max_examples * 2 // 5)  # where each builds several cases


def pytest_configure(config):
    """No test, and no server that one starts, may reach the user's own projects."""
    home = tempfile.TemporaryDirectory(prefix="distcore-home-", ignore_cleanup_errors=True)
    os.environ["DISTCORE_HOME"] = home.name
    os.environ.pop("DISTCORE_USER_HEADER", None)
    config.add_cleanup(home.cleanup)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A folder for projects that is this test's alone."""
    monkeypatch.setenv("DISTCORE_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(autouse=True, scope="session")
def _solves_in_this_process():
    """Starting workers takes seconds, so only the tests of the runner and the browser tests use real ones.

    Requests and results are still packed and unpacked.
    """
    from distcore.case.model import Case
    from distcore.runner.packing import pack, unpack
    from distcore.runner.pool import Caller
    from distcore.ui.state.workers import PRIORITY_VARIABLE, WORKERS

    def call(work, caller=None):
        caller, cases = caller or Caller(), {}

        def sent(value):
            return unpack(
                pack(value, lambda part: id(cases.setdefault(id(part), part)) if type(part) is Case else None), cases
            )

        return sent(sent(work)(stop=caller.stop, on_progress=caller.report))

    WORKERS.call, WORKERS.start = call, lambda: None
    os.environ[PRIORITY_VARIABLE] = "normal"  # or the other tests would starve the servers' workers


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With several workers, tests that share a server, the solved town or a file's fixtures run in the same one."""
    for item in items:
        group = "town" if hasattr(item.module, "town_run") else item.path.stem
        item.add_marker(pytest.mark.xdist_group("browser" if item.path.parent.name == "browser" else group))
