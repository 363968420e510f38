"""The list of methods."""

from stageflow._controls.control import Control
from stageflow._controls.flumes.long_throated import LongThroated
from stageflow._controls.flumes.parshall import Parshall
from stageflow._controls.overfalls.circular import EndDepthCircular
from stageflow._controls.overfalls.parabolic import EndDepthParabolic
from stageflow._controls.overfalls.straight import (
    EndDepthRectangular,
    EndDepthTrapezoidal,
    EndDepthTriangular,
)
from stageflow._controls.ratings.power import RatingPower
from stageflow._controls.ratings.stage_fall import StageFall
from stageflow._controls.ratings.table import RatingTable
from stageflow._controls.weirs.broad_crested import BroadCrested
from stageflow._controls.weirs.cipolletti import Cipolletti
from stageflow._controls.weirs.compound import Compound
from stageflow._controls.weirs.compound_notch import CompoundNotch
from stageflow._controls.weirs.crump import Crump
from stageflow._controls.weirs.flat_v import FlatV
from stageflow._controls.weirs.round_nose import RoundNose
from stageflow._controls.weirs.square_edge import SquareEdge
from stageflow._controls.weirs.thin_plate import ThinPlate
from stageflow._controls.weirs.v_notch import VNotch

METHODS: dict[str, type[Control]] = {
    control.method: control
    for control in (
        Crump,
        FlatV,
        BroadCrested,
        SquareEdge,
        RoundNose,
        Compound,
        VNotch,
        ThinPlate,
        Cipolletti,
        CompoundNotch,
        Parshall,
        LongThroated,
        EndDepthRectangular,
        EndDepthTriangular,
        EndDepthTrapezoidal,
        EndDepthCircular,
        EndDepthParabolic,
        RatingPower,
        RatingTable,
        StageFall,
    )
}
