import functools
import logging
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np
import pytest

import distcore
from distcore.kernels import cache, warm_up
from distcore.kernels.compiler import KERNELS


@pytest.fixture
def start_afresh(new_kernel, monkeypatch, caplog):
    """Each call is like a new process whose only kernel is the example, and whose workers compile nothing."""
    caplog.set_level(logging.INFO, "distcore.kernels")
    monkeypatch.setattr(warm_up, "_run_workers", lambda: None)

    def start():
        kernel = new_kernel()
        monkeypatch.setattr(warm_up, "_groups", lambda: {"example": [kernel]})
        monkeypatch.setattr(warm_up, "_load_all", functools.cache(warm_up._load_all.__wrapped__))
        return kernel

    return start


def test_the_wait_is_announced_once_and_only_when_compiling(start_afresh, caplog):
    for _ in range(2):
        kernel = start_afresh()
        warm_up.warm_up()
        warm_up.warm_up()
        assert kernel.dispatcher.signatures == [kernel.signature]
    (message,) = caplog.messages
    assert "This happens once" in message


def test_without_a_writable_folder_it_compiles_and_says_how_to_keep_that(start_afresh, use_cache, unwritable, caplog):
    use_cache(unwritable)
    kernel = start_afresh()
    warm_up.warm_up()
    assert kernel.dispatcher.signatures
    (message,) = caplog.messages
    assert "DISTCORE_CACHE" in message and "once" not in message


def test_a_worker_skips_a_group_that_another_has_taken(start_afresh):
    kernel = start_afresh()
    assert cache.can_write(cache.cache_folder())
    with filelock.FileLock(cache.cache_folder() / "example.lock"):
        warm_up.compile_groups(wait=False)
    assert not kernel.cache.read(kernel.signature)
    warm_up.compile_groups(wait=False)
    assert kernel.cache.read(kernel.signature)


def test_a_new_process_loads_every_kernel_from_the_cache():
    warm_up.warm_up()
    script = (
        "from distcore.kernels.warm_up import KERNELS, warm_up; warm_up()\n"
        "print(sum(bool(kernel.dispatcher.stats.cache_hits) for kernel in KERNELS))"
    )
    package = Path(warm_up.__file__).parent
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=package.parents[1])
    assert int(loaded) == sum(path.read_text().count("\n@kernel\n") for path in package.rglob("*.py"))


def test_the_studies_pass_the_annotated_types():
    """Or they would compile again, within their time limits."""
    warm_up.warm_up()
    known = [len(kernel.dispatcher.signatures) for kernel in KERNELS]
    case = distcore.load_case("town")
    demand = np.ones((2, len(case.table("buses"))))
    distcore.power_flow_batch(case, demand, demand)
    distcore.hosting_capacity(case)
    distcore.compare_dg(case, reconfigure=False)
    distcore.contingency(case, time_limit_s=1)
    for study in (distcore.reconfigure, distcore.plan_feeders, distcore.expand):
        study(case, time_limit_s=2)
    assert [len(kernel.dispatcher.signatures) for kernel in KERNELS] == known
