"""The list of methods."""

from stageflow._controls.control import Control
from stageflow._controls.overfalls.circular import EndDepthCircular
from stageflow._controls.overfalls.parabolic import EndDepthParabolic
from stageflow._controls.overfalls.straight import (
    EndDepthRectangular,
    EndDepthTrapezoidal,
    EndDepthTriangular,
)
from stageflow._controls.ratings.power import RatingPower
from stageflow._controls.ratings.table import RatingTable
from stageflow._controls.weirs.broad_crested import BroadCrested
from stageflow._controls.weirs.crump import Crump
from stageflow._controls.weirs.round_nose import RoundNose
from stageflow._controls.weirs.square_edge import SquareEdge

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
