"""A cache that cannot be used costs a compilation and a message, and nothing more."""

import errno
import re

import numba
import numpy as np
import pytest
from numba.core import caching

from market_sim.dispatch.continuous import compiling


@pytest.fixture
def compile_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiling.warn_once.cache_clear()

    def fresh():
        def double(x):
            return 2 * x

        return compiling.entry_point()(double)

    return fresh


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(compile_anew, tmp_path, caplog, suffix):
    assert compile_anew()(2) == 4
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:30])
    assert compile_anew()(3) == 6
    assert "cannot be read" in caplog.text
    mended = compile_anew()
    assert (mended(4), len(mended.stats.cache_hits)) == (8, 1)


def test_a_full_disk(compile_anew, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", full)
    assert compile_anew()(2) == 4
    assert "No space left on device" in caplog.text


def test_no_folder_to_write_to(compile_anew, monkeypatch, caplog):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    assert compile_anew()(2) == 4
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_numba_still_heeds_its_private_option_against_reference_counts():
    @compiling.inlined
    def allocates(size):
        return np.zeros(size).sum()

    with pytest.raises(Exception, match="NRT"):
        numba.njit(lambda size: allocates(size))(2)


def test_inner_loops_are_inlined_so_that_the_first_run_rounds_like_later_ones():
    @compiling.compiled
    def long_sums(x):
        total = 0.0
        for power in range(1, 4):
            for k in range(len(x)):
                total += x[k] ** power
            for k in range(len(x)):
                total += x[k] * x[k] / power
            for k in range(len(x)):
                total += abs(x[k] - power)
        return total

    caller = numba.njit(lambda x, y: long_sums(x) * long_sums(y))
    assert caller(np.ones(1), np.zeros(1)) == pytest.approx((3 + 11 / 6 + 3) * 6)
    assert not re.search(r"call .*long_sums", caller.inspect_llvm(caller.signatures[0]))
