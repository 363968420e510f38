"""The list of methods."""

from stageflow._controls.broad_crested import BroadCrested
from stageflow._controls.control import Control
from stageflow._controls.crump import Crump
from stageflow._controls.end_depth_circular import EndDepthCircular
from stageflow._controls.end_depth_parabolic import EndDepthParabolic
from stageflow._controls.end_depth_straight import (
    EndDepthRectangular,
    EndDepthTrapezoidal,
    EndDepthTriangular,
)
from stageflow._controls.rating_power import RatingPower
from stageflow._controls.rating_table import RatingTable
from stageflow._controls.round_nose import RoundNose
from stageflow._controls.square_edge import SquareEdge

METHODS: dict[str, type[Control]] = {
    control.method: control
    for control in (
        Crump,
        BroadCrested,
        SquareEdge,
        RoundNose,
        EndDepthRectangular,
        EndDepthTriangular,
        EndDepthTrapezoidal,
        EndDepthCircular,
        EndDepthParabolic,
        RatingPower,
        RatingTable,
    )
}
