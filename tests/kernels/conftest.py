import numba
import pytest

from distcore.kernels import cache, compiler, warm_up


@pytest.fixture(autouse=True)
def needs_the_compiler():
    if numba.config.DISABLE_JIT:
        pytest.skip("NUMBA_DISABLE_JIT is set")


@pytest.fixture
def use_cache(monkeypatch):
    """Sets the cache's folder, and puts aside the product's kernels so that they are not compiled there."""
    warm_up._groups()  # a module that was first imported during the test would lose its kernels
    monkeypatch.setattr(compiler, "KERNELS", [])

    def use(folder):
        monkeypatch.setenv(cache.CACHE_VARIABLE, str(folder))
        cache.cache_folder.cache_clear()

    yield use
    cache.cache_folder.cache_clear()


@pytest.fixture
def new_kernel(use_cache, tmp_path):
    """Makes the example kernel as a new process would find it: not yet compiled or loaded."""
    use_cache(tmp_path)
    from tests.kernels.example import weighted_sum

    def new():
        compiler.kernel(weighted_sum.py_func)
        return compiler.KERNELS[-1]

    return new


@pytest.fixture
def unwritable(tmp_path):
    """A folder inside a file, since permissions do not stop root."""
    (tmp_path / "file").touch()
    return tmp_path / "file" / "cache"
