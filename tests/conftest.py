import gc
import os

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


@pytest.fixture(autouse=True, scope="session")
def _own_home(tmp_path_factory):
    """What the dashboard remembers must not reach the user's own folder."""
    os.environ["DISTCORE_HOME"] = str(tmp_path_factory.mktemp("home"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With several workers, the browser tests share one server, and the tests of a file share its fixtures."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("browser" if item.path.parent.name == "browser" else item.path.stem))
