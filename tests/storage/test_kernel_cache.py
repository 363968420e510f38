"""The cache of compiled kernels. The kernel here doubles its input."""

import io

import numba
import numpy as np
import pytest

from stageflow import _jit


def double(values, out):
    for i in range(values.size):
        out[i] = 2 * values[i]


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Call the kernel as a new process would. Returns whether it had to be compiled."""
    monkeypatch.setenv("STAGEFLOW_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(_jit, "_source_digest", lambda module: "digest")

    def call():
        kernel, out = _jit.kernel(double), np.empty(2)
        kernel(np.array([1.0, 2.5]), out)
        assert out.tolist() == [2, 5]
        return bool(kernel._dispatcher.stats.cache_misses)

    return call


def test_a_damaged_file_is_compiled_again(compiles, tmp_path):
    assert (compiles(), compiles()) == (True, False)
    (file,) = tmp_path.glob("*/*")
    whole = file.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        file.write_bytes(damaged)
        assert (compiles(), compiles()) == (True, False)


def test_a_cache_that_cannot_be_written_costs_only_time(compiles, tmp_path):
    compiles()
    (file,) = tmp_path.glob("*/*")
    file.unlink()
    file.mkdir()
    assert compiles()
    assert list(tmp_path.glob("*/*")) == [file]


@pytest.mark.parametrize("refused_at_once", [False, True])
def test_numba_may_drop_its_private_option(compiles, monkeypatch, refused_at_once):
    if refused_at_once:
        njit = numba.njit
        monkeypatch.setattr(
            numba, "njit", lambda *f, **options: {}["_nrt"] if "_nrt" in options else njit(*f, **options)
        )
    else:
        owner = next(kind for kind in numba.core.cpu.CPUTargetOptions.__mro__ if "_nrt" in vars(kind))
        monkeypatch.delattr(owner, "_nrt")
    assert (compiles(), compiles()) == (True, False)


@pytest.mark.parametrize("terminal", [False, True])
def test_a_terminal_is_told_once_and_only_of_compiling(compiles, monkeypatch, tmp_path, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    _jit._announce.cache_clear()
    compiles()
    next(tmp_path.glob("*/*")).unlink()
    compiles()
    _jit._announce.cache_clear()
    compiles()
    assert screen.getvalue().count("Compiling") == terminal
