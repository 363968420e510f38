"""The flow in the channel on either side of a weir."""

import math

from stageflow._controls.vector_math import polynomial
from stageflow._jit import inline

# The ideal discharge of a broad crest is this times g^0.5 b H^1.5.
CRITICAL_FLOW = (2 / 3) ** 1.5

# Cv = (3 / (4 cos^2(arccos(s) / 3) - 1))^1.5 as a Chebyshev fit in 2 s - 1, lowest power first, within 4e-14.
_CV = (
    1.28962505331469, -0.37802574634873604, 0.11603881990706594, -0.036398459763184766,
    0.01156178174266395, -0.0037028877730849123, 0.0011928300058164218, -0.00038591678881843156,
    0.00012527898106940417, -4.077570519632775e-05, 1.3285541574885145e-05, -4.341363034969691e-06,
    1.4462006858926235e-06, -4.739682251498592e-07, 1.303978785397567e-07, -4.279727820862108e-08,
    2.7452221317370643e-08, -9.03612456170338e-09,
)  # fmt: skip


@inline
def velocity_coefficient(x_squared: float) -> float:
    """Cv = y^1.5, where y = H/h is the subcritical root of y = 1 + x^2 y^3 / 2. NaN if x^2 > 8/27.

    Iteration crawls near the critical limit, where the two positive roots meet. In s = (1 - 27 x^2 / 8)^0.5
    the root is smooth right up to that limit, so one polynomial serves every head.
    """
    room = 1.0 - 27.0 / 8.0 * x_squared
    cv = polynomial(_CV, 2.0 * math.sqrt(abs(room)) - 1.0)
    return cv if room >= 0.0 else math.nan


@inline
def velocity_head(discharge: float, depth: float, width: float, gravity: float) -> float:
    """v^2 / 2g in a rectangular channel."""
    return discharge * discharge / (2.0 * gravity * width * width * depth * depth)


@inline
def can_drown(tailwater: float, discharge: float, crest_height: float, width: float, gravity: float) -> bool:
    """Whether the tailwater is over the crest and at least as deep as the discharge's critical depth."""
    depth = tailwater + crest_height
    return (tailwater > 0.0) & (gravity * width * width * depth * depth * depth >= discharge * discharge)
