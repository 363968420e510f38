"""Settings for a process that is stageflow's own: the command or a worker, but never a caller's program."""

import gc
import os

_ours = False


def take_over() -> None:
    global _ours
    _ours = True
    # Importing Numba and its like makes a great many objects and no garbage, so collect seldom.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and no matrix here is large


def is_ours() -> bool:
    return _ours
