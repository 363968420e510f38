"""The file of a `rating_table`. The table layer is imported only when a file needs it."""

from typing import Any

from stageflow._controls.ratings.files.plain import plain_points
from stageflow._storage.location import Location
from stageflow._units import METRES_PER, discharge_factor


def read_rating(
    place: Location, units: str, *, sheet: str | None = None, own_offsets: bool = False
) -> dict[str, Any]:
    """The settings of `rating_table` that a file holds, in the station's `units`. Raises `DataError`.

    `own_offsets` says that the register has offsets or breakpoints, so the file's need not be complete.
    """
    if sheet is None and (points := plain_points(place, units)):
        return {"points": points}
    from stageflow._controls.ratings.files.recognition import one_rating

    rating = one_rating(place, units, sheet)
    length, flow = rating.stage_unit / METRES_PER[units], rating.discharge_unit / discharge_factor(units)
    if not own_offsets:
        rating = rating.with_whole_offsets()
    found: dict[str, Any] = {
        "points": [(stage * length, discharge * flow) for stage, discharge in rating.points.iter_rows()],
        "interpolation": rating.interpolation,
        "offsets": [offset * length for offset in rating.offsets],
        "breakpoints": [stage * length for stage in rating.breakpoints],
    }
    return {key: value for key, value in found.items() if value or key == "points"}
