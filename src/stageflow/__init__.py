"""River level records to discharge, with an uncertainty and quality flags on every record.

The names in `__all__` are the public interface. Each is imported on first use, to keep start-up short.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stageflow._errors import ConfigError, DataError, StageflowError
    from stageflow._flags import Flag

__version__ = "1.0.0"

_HOMES = {
    "_errors": ["ConfigError", "DataError", "StageflowError"],
    "_flags": ["Flag"],
    "_controls.broad_crested": ["BroadCrested"],
    "_controls.crump": ["Crump"],
    "_controls.end_depth_circular": ["EndDepthCircular"],
    "_controls.end_depth_parabolic": ["EndDepthParabolic"],
    "_controls.end_depth_straight": ["EndDepthRectangular", "EndDepthTrapezoidal", "EndDepthTriangular"],
    "_controls.overfall": ["two_disc_angle"],
    "_controls.rater": ["Flow"],
    "_controls.rating_power": ["RatingPower"],
    "_controls.rating_table": ["RatingTable"],
    "_controls.round_nose": ["RoundNose"],
    "_controls.square_edge": ["SquareEdge"],
    "_api.run": ["run"],
    "_api.check": ["check"],
    "_api.scan": ["scan"],
    "_api.explain": ["explain"],
    "_api.table": ["table"],
    "_api.provenance": ["provenance"],
    "_api.gauge": ["gauge", "gauge_verticals", "plot_gauging"],
    "_api.fit": ["Fit", "fit"],
    "_api.flow": ["flow"],
    "_api.ingest": ["IngestSummary", "ingest"],
    "_api.export": ["export"],
    "_api.read": ["read_stage"],
    "_api.compare": ["compare", "compare_results"],
    "_compare.outcome": ["Changes", "Comparison"],
    "_api.report": ["Report", "report"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = ["ConfigError", "DataError", "Flag", "StageflowError"]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'stageflow' has no attribute {name!r}")
    return getattr(importlib.import_module(f"stageflow.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
