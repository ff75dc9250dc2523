import os

import numpy as np
import pytest

from distcore.kernels import cache


def was_loaded(kernel):
    """Runs the kernel, and tells whether it came from the cache."""
    from tests.kernels.example import Sum, Terms

    assert kernel.dispatcher(Sum(Terms(np.ones(3), np.ones(3)), 0.0), np.zeros(1)) == 2
    return bool(kernel.dispatcher.stats.cache_hits)


def test_a_kernel_is_compiled_once(new_kernel):
    assert [was_loaded(new_kernel()) for _ in range(2)] == [False, True]
    assert len(list(cache.cache_folder().iterdir())) == 1


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-100] + bytes(100)], ids=["empty", "changed"])
def test_a_damaged_entry_is_replaced(new_kernel, damage):
    was_loaded(new_kernel())
    (entry,) = cache.cache_folder().iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [was_loaded(new_kernel()) for _ in range(2)] == [False, True]


def test_a_kernel_runs_without_a_writable_folder(new_kernel, use_cache, unwritable):
    use_cache(unwritable)
    assert not cache.can_write(cache.cache_folder())
    assert [was_loaded(new_kernel()) for _ in range(2)] == [False, False]


def test_a_kernel_runs_without_a_home(new_kernel, use_cache, monkeypatch):
    use_cache("")
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda *_, **__: "~/.cache/distcore")  # not expanded
    assert cache.cache_folder() is None
    assert not was_loaded(new_kernel())


def test_only_caches_that_are_long_unused_are_removed(tmp_path):
    own, old, recent, foreign = folders = [tmp_path / name for name in ("a" * 16, "b" * 16, "c" * 16, "notes")]
    for folder in folders:
        folder.mkdir()
    for folder in (own, old, foreign):
        os.utime(folder, (0, 0))
    cache.remove_unused_folders(own)
    assert set(tmp_path.iterdir()) == {own, recent, foreign}
