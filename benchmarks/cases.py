"""One case of each kernel: the control, its plain NumPy equivalent, and the heads to try them on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import stageflow as sf
from benchmarks import baselines


@dataclass(frozen=True)
class Case:
    control: object
    baseline: Callable
    heads: tuple[float, float]
    iterates: bool = False
    submergence: tuple[float, float] | None = None  # the range of tailwater over head

    def levels(self, count, seed=0):
        """Unquantised, and in no order."""
        generator = np.random.default_rng(seed)
        head = generator.uniform(*self.heads, count)
        return (head, head * generator.uniform(*self.submergence, count)) if self.submergence else (head,)


def _case(kind, baseline, heads, iterates=False, submergence=None, **dimensions):
    return Case(kind(**dimensions), partial(baseline, **dimensions), heads, iterates, submergence)


SEGMENTS = [(2.107, 8.459, 0.342, 2.239), (3.088, 21.5, 0.826, 1.37), (5.8, 2.086, -0.856, 2.515)]
POINTS = [(h, 12 * (h - 0.2) ** (1.6 + 0.05 * h)) for h in np.geomspace(0.25, 5, 20).tolist()]
_KEYS = ("up_to", "coefficient", "offset", "exponent")
_WEIR = {"width": 2.0, "height": 0.5, "length": 1.5}

CASES = {
    "crump": _case(sf.Crump, baselines.crump, (0.02, 1.5), True, width=5.0, height=0.6),
    "crump, whole range": _case(sf.Crump, baselines.crump, (0.06, 2.5), True, width=5.0, height=0.6),
    "crump, drowned": _case(
        sf.Crump, baselines.crump_drowned, (0.1, 1.2), True, (0.75, 0.96), width=5.0, height=0.6
    ),
    "broad_crested": _case(sf.BroadCrested, baselines.broad_crested, (0.02, 0.9), **_WEIR),
    "broad_crested, drowned": _case(
        sf.BroadCrested, baselines.broad_crested_drowned, (0.1, 0.75), True, (0.75, 0.96), **_WEIR
    ),
    "square_edge": _case(sf.SquareEdge, baselines.square_edge, (0.02, 0.9), **_WEIR),
    "round_nose": _case(sf.RoundNose, baselines.round_nose, (0.02, 0.75), True, **_WEIR),
    "end_depth_rectangular": Case(
        sf.EndDepthRectangular(width=1.0, nappe="confined"),
        partial(baselines.end_depth_rectangular, width=1.0),
        (0.02, 1),
    ),
    "end_depth_triangular": _case(
        sf.EndDepthTriangular, baselines.end_depth_triangular, (0.02, 1), side_slope=0.7
    ),
    "end_depth_trapezoidal": _case(
        sf.EndDepthTrapezoidal, baselines.end_depth_trapezoidal, (0.02, 1), width=1.0, side_slope=1.0
    ),
    "end_depth_circular": _case(sf.EndDepthCircular, baselines.end_depth_circular, (0.02, 0.6), diameter=1.0),
    "end_depth_parabolic": _case(
        sf.EndDepthParabolic, baselines.end_depth_parabolic, (0.02, 0.3), semi_latus_rectum=0.025
    ),
    "rating_power": Case(
        sf.RatingPower(
            segments=[dict(zip(_KEYS, row, strict=True)) for row in SEGMENTS], uncertainty={"rating": 3}
        ),
        partial(baselines.rating_power, segments=SEGMENTS, rating=3),
        (0.4, 6),
    ),
    "rating_table": Case(
        sf.RatingTable(points=POINTS, offsets=[0.2], uncertainty={"rating": 3}),
        partial(baselines.rating_table, points=POINTS, offset=0.2, rating=3),
        (0.22, 5.1),
    ),
}
