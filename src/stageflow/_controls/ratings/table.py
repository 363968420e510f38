"""The rating given as a table of stage and discharge."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from stageflow._arrays import Floats
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit
from stageflow._controls.protocol import Solved, Step
from stageflow._controls.ratings.file import read_rating
from stageflow._controls.ratings.rating import BASE, EXPONENT, OFFSET, SCALE, Rating
from stageflow._model import NonNegative, Number
from stageflow._storage.location import Location
from stageflow._units import METRES_PER, discharge_factor

Points = tuple[tuple[Number, NonNegative], ...]

# Rivers have exponents of about 1 to 3. A wrong offset gives more, which matters between points far apart.
_HIGH_EXPONENT, _ABSURD_EXPONENT, _WIDE_STEP = 6.0, 10.0, 1.25


class RatingTable(Rating):
    """A rating interpolated in a table.

    With `interpolation="log"`, the default, Q = Q1 ((h - e) / (h1 - e))^B through the two neighbouring
    points, where e is an offset; it is linear where a logarithm is undefined.

    Parameters
    ----------
    points : list of [stage, discharge]
        In metres and m3/s.
    file : str, optional
        A rating file to read, in place of `points`.
    sheet : str, optional
        The sheet of a workbook that holds several ratings.
    interpolation : {"log", "linear"}
        Between the points.
    offsets, breakpoints : list of float
        In metres, with one more offset than breakpoints. With none, e is the highest stage of zero discharge,
        or else 0.
    extrapolate : bool
        Whether a stage outside the table gets a discharge.
    **settings
        As in the register: `shift`, a list of dated shifts, `uncertainty`, `ageing`, `name`, `reason` and
        `by`. The uncertainty of discharge is NaN unless `uncertainty` states `rating`, in percent.

    Notes
    -----
    Limits: outside the table there is no discharge, unless `extrapolate`.

    Examples
    --------
    >>> RatingTable(points=[[1.0, 2.0], [4.0, 32.0]]).flow(2.0).discharge.round(6)
    array([8.])
    """

    method: ClassVar[str] = "rating_table"

    points: Annotated[Points, Field(min_length=2)]
    file: str | None = None
    sheet: str | None = None
    interpolation: Literal["log", "linear"] = "log"
    offsets: tuple[Number, ...] = ()
    breakpoints: tuple[Number, ...] = ()
    extrapolate: bool = False

    @model_validator(mode="before")
    @classmethod
    def _load_file(cls, settings: Any, info: ValidationInfo) -> Any:
        """Settings that are typed win over the file's."""
        if not isinstance(settings, dict) or not isinstance(settings.get("file"), str | Path):
            return settings
        if "points" in settings:
            raise ValueError("give points or file, not both")
        context = info.context or {}
        found = read_rating(
            Location.of(settings["file"], context.get("folder")),
            context.get("units", "m"),
            sheet=None if settings.get("sheet") is None else str(settings["sheet"]),
            own_offsets="offsets" in settings or "breakpoints" in settings,
        )
        if "offsets" in settings:
            found.pop("breakpoints", None)
        return {**found, **settings, "file": str(settings["file"])}

    @field_validator("points")
    @classmethod
    def _rising(cls, points: Points) -> Points:
        for number, ((low, less), (high, more)) in enumerate(pairwise(points), 2):
            point = f"point {number}, [{high:g}, {more:g}]"
            if high <= low:
                raise ValueError(f"{point}: stage must rise, but the point before is at {low:g}")
            if more < less:
                raise ValueError(f"{point}: discharge falls with stage, from {less:g}; correct the table")
        if points[-1][1] == 0:
            raise ValueError("every discharge is zero; correct the table")
        return points

    @model_validator(mode="after")
    def _offsets_match(self) -> Self:
        if len(self.breakpoints) != max(len(self.offsets) - 1, 0):
            raise ValueError("offsets must have one more entry than breakpoints")
        if any(low >= high for low, high in pairwise(self.breakpoints)):
            raise ValueError("breakpoints must rise")
        return self

    def _flowing(self) -> Floats:
        """The points from the last of zero discharge on."""
        points = np.array(self.points, dtype=np.float64)
        return points[max(np.count_nonzero(points[:, 1] == 0) - 1, 0) :]

    def _offsets(self) -> tuple[float, ...]:
        """Those stated; otherwise the highest stage of zero discharge, or else 0."""
        return self.offsets or (max((stage for stage, flow in self.points if flow == 0), default=0.0),)

    def _pieces(self) -> Floats:
        points = self._flowing()
        (low, less), (high, more) = points[:-1].T, points[1:].T
        offset = np.array(self._offsets())[np.searchsorted(self.breakpoints, low + LEVEL_TOLERANCE)]
        curved = (self.interpolation == "log") & (less > 0) & (low > offset)
        flat = more == less
        with np.errstate(all="ignore"):
            exponent = np.where(curved, np.log(more / less) / np.log((high - offset) / (low - offset)), 1.0)
            # A straight piece is a power law too, whose offset is where the line reaches zero.
            offset = np.where(curved, offset, low - less * (high - low) / (more - less))
        offset, exponent = np.where(flat, low - 1.0, offset), np.where(flat, 0.0, exponent)
        anchor, scale = np.where(less > 0, low, high), np.where(less > 0, less, more)
        pieces = np.column_stack([low, scale, offset, anchor - offset, exponent])
        # One more, anchored at the top point, so that every point of the table comes back exactly.
        top = pieces[-1].copy()
        top[[0, SCALE, BASE]] = high[-1], more[-1], high[-1] - top[OFFSET]
        return np.vstack([pieces, top])

    def _dry_head(self) -> float:
        stage, discharge = self._flowing()[0]
        offset = self._offsets()[0]
        if discharge == 0:
            zero_flow = stage
        elif self.interpolation == "log" and (self.offsets or self.extrapolate) and offset < stage:
            zero_flow = offset
        else:
            zero_flow = -math.inf
        return float(zero_flow) + LEVEL_TOLERANCE

    def _extrapolates(self) -> bool:
        return self.extrapolate

    def _head_limits(self) -> list[Limit]:
        low, high = self.points[0][0], self.points[-1][0]
        return [Limit("the rating's table", f"stage from {low:g} to {high:g} m", low, high)]

    def _cautions(self) -> list[str]:
        if self.interpolation == "linear":
            return []
        pieces = self._pieces()
        exponents, wide = pieces[:-1, EXPONENT], pieces[1:, SCALE] > _WIDE_STEP * pieces[:-1, SCALE]
        assumed = not self.offsets and self.points[0][1] > 0
        if np.median(exponents) <= _ABSURD_EXPONENT and not (
            assumed and (exponents[wide] > _HIGH_EXPONENT).any()
        ):
            return []
        return [
            f"the offset, {self._offsets()[0]:g} m, is far from the table: it implies exponents of up to "
            f"{exponents.max():.0f}, so discharge between the points is too low; "
            "give the stage of zero flow as offsets"
        ]

    def _in_metres(self, units: str) -> Self:
        length, flow = METRES_PER[units], discharge_factor(units)
        return (
            super()
            ._in_metres(units)
            ._replace(
                points=tuple((stage * length, discharge * flow) for stage, discharge in self.points),
                offsets=tuple(offset * length for offset in self.offsets),
                breakpoints=tuple(stage * length for stage in self.breakpoints),
            )
        )

    def _steps(self, record: Solved) -> Iterator[Step]:
        points = self._flowing()
        index = min(self._piece_at(record.head), len(points) - 2)
        piece, clause = self._pieces()[index], self.file or "the rating's table"
        for name, (stage, discharge) in zip(("Q1", "Q2"), points[index : index + 2], strict=True):
            yield Step(name, discharge, "m3/s", f"the table's point at {stage:.6g} m", clause)
        formula = "linear through Q1 and Q2"
        if piece[EXPONENT] not in (0.0, 1.0):
            yield Step("offset e", piece[OFFSET], "m", "", clause)
            yield Step("exponent B", piece[EXPONENT], "", "ln(Q2/Q1) / ln((h2 - e)/(h1 - e))", clause)
            formula = "Q1 ((h - e)/(h1 - e))^B"
        yield Step("discharge", record.discharge, "m3/s", formula, clause)
