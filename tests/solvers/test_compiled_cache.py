"""Whatever is wrong with numba's cache, a loop still gives its answer."""

import errno

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from fdrun.solvers.compiling import compiled


def double(values):
    values[0] *= 2


def doubled():
    """Through a new kernel, which has only the disk to go by, as in a new process."""
    values = np.array([21.0])
    compiled(double)(values)
    return values[0]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"], ids=["index", "code"])
@pytest.mark.parametrize("kept", [0, 0.5], ids=["emptied", "cut short"])
def test_a_damaged_file_is_written_again(cache, pattern, kept):
    assert doubled() == 42
    (file,) = cache.rglob(pattern)
    content = file.read_bytes()
    file.write_bytes(content[: int(kept * len(content))])
    assert doubled() == 42
    later = numba.njit(cache=True)(double)
    later(np.ones(1))
    assert later.stats.cache_hits


@pytest.mark.parametrize("damaged", [False, True])
def test_a_full_disk_only_loses_the_cache(cache, monkeypatch, damaged):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if damaged:
        doubled()
        next(cache.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert doubled() == 42


def test_a_fault_of_the_loop_itself_is_not_hidden(cache):
    with pytest.raises(numba.TypingError):
        compiled(double)(1.0)
