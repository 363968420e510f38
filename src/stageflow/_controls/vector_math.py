"""Elementary functions without branches or library calls, so that a loop which uses them vectorises.

Each is good to a few units in the last place over the range stated.
"""

import math
from typing import Any

import numpy as np

from stageflow._jit import at_first_compile, inline

_LN2 = math.log(2.0)
_LN2_HIGH = float.fromhex("0x1.62e42feep-1")  # few enough bits that a multiple of it is exact
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits

# Taylor series, lowest power first. A tuple's length is known when compiling, so loops over one unroll.
_EXP = tuple(1 / math.factorial(n) for n in range(14))
_ARTANH = tuple(1 / (2 * n + 1) for n in range(10))
_ARCTAN = tuple((-1) ** n / (2 * n + 1) for n in range(14))


def multiply_add(a: float, b: float, c: float) -> float:
    """a b + c. In a kernel it is one instruction, rounded once, where the processor has that."""
    return a * b + c


@at_first_compile
def _compile_multiply_add() -> None:
    from llvmlite import ir
    from numba import extending, float64

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        function = builder.module.declare_intrinsic("llvm.fmuladd", [kind], ir.FunctionType(kind, [kind] * 3))
        return builder.call(function, arguments)

    extending.type_callable(multiply_add)(lambda _: lambda a, b, c: float64(float64, float64, float64))
    extending.lower_builtin(multiply_add, float64, float64, float64)(emit)


@inline
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """An even number of coefficients, lowest power first. Two chains halve the latency of Horner's rule."""
    square = x * x
    last = len(coefficients) - 1
    even, odd = coefficients[last - 1], coefficients[last]
    for pair in range(1, len(coefficients) // 2):
        even = multiply_add(even, square, coefficients[last - 1 - 2 * pair])
        odd = multiply_add(odd, square, coefficients[last - 2 * pair])
    return multiply_add(x, odd, even)


@inline
def log(x: float) -> float:
    """For positive, finite, normal x."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (twos << 52)).view(np.float64)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    return float(np.int32(twos) * _LN2 + 2.0 * z * polynomial(_ARTANH, z * z))


@inline
def exp(x: float) -> float:
    """For any x that is not NaN. Below -700 it returns exp(-700)."""
    held = min(max(x, -700.0), 700.0)
    rounded = held * (1.0 / _LN2) + _ROUNDER
    twos = rounded - _ROUNDER
    scale = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    value = polynomial(_EXP, held - twos * _LN2_HIGH - twos * _LN2_LOW) * scale
    return math.inf if x > 700.0 else float(value)


@inline
def power(x: float, exponent: float) -> float:
    """For positive, finite x."""
    return exp(exponent * log(x))


@inline
def arctan(x: float) -> float:
    """For x from -0.62 to 0.62."""
    half = x / (1.0 + math.sqrt(1.0 + x * x))
    return 2.0 * half * polynomial(_ARCTAN, half * half)


@inline
def ramp(x: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end`, and linear between."""
    return (min(max(x, start), end) - start) * (1.0 / (end - start))


@inline
def broken_line(points: tuple[tuple[float, float], ...], x: float) -> float:
    """Linear between the (x, y) rows of a small constant table, and held beyond its ends."""
    y = points[0][1]
    for row in range(1, len(points)):
        y += (points[row][1] - points[row - 1][1]) * ramp(x, points[row - 1][0], points[row][0])
    return float(y)
