"""Settings for a process that is stageflow's own: the command or a worker, but never a caller's program."""

import gc
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of glibc's mallopt
_ours = False


def take_over() -> None:
    global _ours
    _ours = True
    # Importing Numba and its like makes a great many objects and no garbage, so collect seldom.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and no matrix here is large


def is_ours() -> bool:
    return _ours


def keep_freed_memory() -> None:
    """Each station needs the arrays that the last one freed. Getting them afresh costs a tenth of a run."""
    if _ours and sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_ARENA_MAX, 1)
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 256 << 20)
