"""The methods that a register can name: stageflow's own, and those of scripts and packages."""

import inspect
import re
from typing import Any, TypeVar

from stageflow._controls import own_code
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
from stageflow._controls.own_method import Method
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
from stageflow._errors import ConfigError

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


M = TypeVar("M", bound=type[Method])
# Keys to which the register, or a control's provenance, gives a meaning of its own.
_RESERVED = ("method", "from", "until", "code", "sensor", "shift", "segments", "sections", "points", "file")
_registered: dict[str, type[Method]] = {}


def register_method(method: M) -> M:
    """Let registers name a method of your own, for as long as this Python process lives.

    Call it before `run` or any other function that reads the register. The method is sent to worker
    processes and to a cluster. Registering a name again replaces the earlier class.

    Parameters
    ----------
    method : subclass of Method
        The class itself, not an instance.

    Returns
    -------
    type
        The same class, so that this can be used as a decorator.

    Raises
    ------
    ConfigError
        If the class is incomplete, or its name is that of one of stageflow's methods.
    """
    if problem := _unfit(method):
        raise ConfigError(f"cannot register {getattr(method, '__name__', method)!r}: {problem}")
    _registered[method.method] = method
    return method


def _unfit(kind: Any) -> str | None:
    if not (isinstance(kind, type) and issubclass(kind, Method)):
        return "it must be a subclass of stageflow.Method"
    name = getattr(kind, "method", None)
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        return 'it needs a name of small letters, digits and underscores, such as method = "my_weir"'
    if name in METHODS:
        return f"{name!r} is one of stageflow's own methods; choose another name"
    if inspect.isabstract(kind):
        return "it needs a function discharge(self, head)"
    if taken := [field for field in kind._own_fields() if field in _RESERVED]:
        return f"the register has its own use for the key {taken[0]!r}; rename that field"
    return None


def find_method(name: str) -> type[Control] | None:
    """The method of that name. A package is imported only here, when a register names its method.

    Raises `ConfigError` if a package offers the method and it cannot be used.
    """
    if kind := METHODS.get(name) or _registered.get(name):
        return kind
    try:
        offered = own_code.load_offered(name)
    except ConfigError as problem:
        raise ConfigError(f"{name!r} {problem}") from problem.__cause__
    if offered is None:
        return None
    if unfit := _unfit(offered):
        raise ConfigError(f"the class that a package offers as {name!r} cannot be used: {unfit}")
    if offered.method != name:
        raise ConfigError(
            f"a package offers the method {offered.method!r} as {name!r}; make the two names the same"
        )
    return offered  # type: ignore[no-any-return]


def method_names() -> list[str]:
    return list(dict.fromkeys([*METHODS, *_registered, *(point.name for point in own_code.entry_points())]))
