"""Array types, and the one way in which a user's column becomes a kernel's input."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.uint32]

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])


def as_floats(values: Any) -> Floats:
    """A scalar, list, or NumPy, Polars, Arrow or pandas column as contiguous floats; nulls become NaN."""
    kind = str(getattr(values, "dtype", getattr(values, "type", ""))).lower()
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    elif type(values).__module__.startswith("pandas") and hasattr(values, "to_numpy"):
        values = values.to_numpy(dtype=np.float64, na_value=np.nan)
    floats = np.ascontiguousarray(values, dtype=np.float64)
    return as_typed(floats) if kind in ("float32", "float", "float[pyarrow]") else floats


def as_typed(singles: NDArray[Any]) -> Floats:
    """Single-precision values as the shortest decimals that they stand for: 0.7, not 0.699999988."""
    exact = singles.astype(np.float64).reshape(-1)
    rows = np.flatnonzero((np.abs(exact) > 1e-12) & (np.abs(exact) < 1e12))
    places = 5 - np.floor(np.log10(np.abs(exact[rows]))).astype(np.int64)
    for more in range(3):  # six figures always come back, and seven or eight often do
        scale = _POWERS_OF_TEN[np.maximum(places + more, 0)]
        rounded = np.rint(exact[rows] * scale) / scale
        same = rounded.astype(np.float32) == exact[rows]
        exact[rows[same]] = rounded[same]
        rows, places = rows[~same], places[~same]
    return exact.reshape(singles.shape)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. Numba compiles apart for read-only arrays, so kernels get all inputs this way."""
    view = array.view()
    view.flags.writeable = False
    return view
