"""A counting sort, which groups rows by station in one pass and keeps their order."""

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Integers
from stageflow._jit import kernel


@kernel
def count_keys(keys: NDArray[np.int32], counts: Integers) -> None:
    for i in range(keys.size):
        counts[np.uint32(keys[i])] += 1


@kernel
def scatter(keys: NDArray[np.int32], values: Integers, places: Integers, out: Integers) -> None:
    """`places` says where each key's values start in `out`, and is used up."""
    for i in range(keys.size):
        key = np.uint32(keys[i])
        out[np.uint64(places[key])] = values[i]
        places[key] += 1
