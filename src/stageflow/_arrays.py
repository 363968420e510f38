"""Array types, and the one way in which a user's column becomes a kernel's input."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.uint32]


def as_floats(values: Any) -> Floats:
    """A scalar, list, or NumPy, Polars, Arrow or pandas column as contiguous floats; nulls become NaN."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    elif type(values).__module__.startswith("pandas") and hasattr(values, "to_numpy"):
        values = values.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.ascontiguousarray(values, dtype=np.float64)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. Numba compiles apart for read-only arrays, so kernels get all inputs this way."""
    view = array.view()
    view.flags.writeable = False
    return view
