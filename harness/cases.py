"""One case of each kernel: the control, its plain NumPy equivalent, and the heads to try them on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import stageflow as sf
from harness import baselines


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
BY_STAGE = [(h, 2.5 + (h - 2) ** 2) for h in np.geomspace(0.45, 5.5, 20).tolist()]
SECTIONS = [
    {"method": "crump", "width": 2.0, "height": 0.5},
    {"method": "crump", "width": 6.0, "height": 0.8, "zero": 0.3},
]
_KEYS = ("up_to", "coefficient", "offset", "exponent")
_WEIR = {"width": 2.0, "height": 0.5, "length": 1.5}
_NOTCH = {"angle": 90.0, "height": 1.0, "approach_width": 2.0}
_FLUME = {"width": 0.6, "length": 0.9, "height": 0.3}
_SEGMENTS = [dict(zip(_KEYS, row, strict=True)) for row in SEGMENTS]

CASES = {
    "crump": _case(sf.Crump, baselines.crump, (0.02, 1.5), True, width=5.0, height=0.6),
    "crump, whole range": _case(sf.Crump, baselines.crump, (0.06, 2.5), True, width=5.0, height=0.6),
    "crump, drowned": _case(
        sf.Crump, baselines.crump_drowned, (0.1, 1.2), True, (0.75, 0.96), width=5.0, height=0.6
    ),
    "flat_v": _case(sf.FlatV, baselines.flat_v, (0.02, 1.5), True, width=8.0, height=0.5, cross_slope=10),
    "compound": _case(sf.Compound, baselines.compound, (0.02, 1.2), True, sections=SECTIONS),
    "broad_crested": _case(sf.BroadCrested, baselines.broad_crested, (0.02, 0.9), **_WEIR),
    "broad_crested, drowned": _case(
        sf.BroadCrested, baselines.broad_crested_drowned, (0.1, 0.75), True, (0.75, 0.96), **_WEIR
    ),
    "square_edge": _case(sf.SquareEdge, baselines.square_edge, (0.02, 0.9), **_WEIR),
    "round_nose": _case(sf.RoundNose, baselines.round_nose, (0.02, 0.75), True, **_WEIR),
    "v_notch": _case(sf.VNotch, baselines.v_notch, (0.02, 0.5), **_NOTCH),
    "v_notch, drowned": _case(
        sf.VNotch, baselines.v_notch_drowned, (0.06, 0.4), False, (0.1, 0.92), **_NOTCH
    ),
    "thin_plate": _case(sf.ThinPlate, baselines.thin_plate, (0.02, 0.9), width=2.0, height=0.4),
    "cipolletti": _case(sf.Cipolletti, baselines.cipolletti, (0.02, 0.7), width=2.0, height=1.2),
    "compound_notch": Case(
        sf.CompoundNotch(angle=90, notch_depth=0.3, crest_width=0.9),
        partial(baselines.compound_notch, notch_depth=0.3, crest_width=0.9),
        (0.02, 0.9),
    ),
    "parshall": Case(sf.Parshall(width=0.9144), baselines.parshall_3_ft, (0.02, 0.9)),
    "long_throated": _case(
        sf.LongThroated,
        baselines.long_throated,
        (0.02, 0.7),
        True,
        **_FLUME,
        approach_width=0.3,
        side_slope=0.5,
        approach_side_slope=0.5,
    ),
    "long_throated, rectangular": _case(
        sf.LongThroated,
        baselines.long_throated,
        (0.02, 0.7),
        True,
        **_FLUME,
        approach_width=1.0,
        side_slope=0.0,
        approach_side_slope=0.0,
    ),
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
        sf.RatingPower(segments=_SEGMENTS, uncertainty={"rating": 3}),
        partial(baselines.rating_power, segments=SEGMENTS, rating=3),
        (0.4, 6),
    ),
    "rating_power, uncertainty by stage": Case(
        sf.RatingPower(segments=_SEGMENTS, uncertainty={"rating": {"table": BY_STAGE}}),
        lambda stage: baselines.rating_power(stage, SEGMENTS, np.interp(stage, *np.transpose(BY_STAGE))),
        (0.4, 6),
    ),
    "stage_fall": Case(
        sf.StageFall(segments=_SEGMENTS, uncertainty={"rating": 3}),
        partial(baselines.stage_fall, segments=SEGMENTS, rating=3),
        (0.4, 6),
        submergence=(0.3, 0.98),
    ),
    "rating_table": Case(
        sf.RatingTable(points=POINTS, offsets=[0.2], uncertainty={"rating": 3}),
        partial(baselines.rating_table, points=POINTS, offset=0.2, rating=3),
        (0.22, 5.1),
    ),
}
