"""The choices in computing a gauging that its table does not settle."""

import contextlib
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from stageflow._errors import ConfigError
from stageflow._gauging import annex_d, codes
from stageflow._gauging.kernel_records import CHOICES, Record, blank
from stageflow._model import Model, NonNegative, Positive
from stageflow._units import GRAVITY

SectionMethod = Literal[
    "mid_section", "mean_section", "horizontal_planes", "floats", "float_curve", "independent_verticals"
]
MeterType = Literal["rotating", "electromagnetic", "acoustic", "radar"]
VelocityMethod = Literal[
    "surface", "one_point", "two_point", "kreps", "three_point", "five_point", "six_point", "distribution"
]
Percent = Annotated[float, Field(ge=0, le=100)]


def exponent_from_chezy(chezy: float) -> float:
    """The power law's m from Chezy's coefficient, by ISO 748 formula 5."""
    root = math.sqrt(GRAVITY)
    return chezy / root * (2 * root / (root + chezy) + 0.3)


class Options(Model):
    """Lengths are in metres. `docs/gaugings.md` describes each."""

    method: SectionMethod = "mid_section"
    velocity_method: VelocityMethod | None = None
    extrapolation: Literal["power", "log"] = "power"
    exponent: Positive = 6.0
    chezy: Positive | None = None
    edges: Literal["zero", "power"] = "zero"
    bathymetry: Literal["area", "velocity"] = "area"
    surface_coefficient: Annotated[float, Field(gt=0, le=2)] | None = None
    meter_rating: Literal["individual", "group"] = "individual"
    exposure: Positive = 30.0
    ive_depth_floor: NonNegative = 0.0
    bed_slope: Annotated[float, Field(ge=0, lt=90)] | None = None
    float_uncertainty: tuple[NonNegative, NonNegative, NonNegative] = (15.0, 5.0, 5.0)
    segments: Annotated[int, Field(ge=3, le=1000)] | None = None  # ISO 748, B.1.3
    meter_size: Positive | None = None
    meter_type: MeterType = "rotating"
    # The user's own standard uncertainties, in place of those of ISO 748 Annex D
    u_b: Percent | Literal["range_finder"] | None = None
    u_d: Percent | Literal["sounding"] | None = None
    u_p: Percent | None = None
    u_c: Percent | None = None
    u_e: Percent | None = None
    u_s: Percent | None = None
    u_m: Percent | None = None

    @field_validator("u_b", "u_d", mode="before")
    @classmethod
    def _a_figure_or_a_table(cls, value: object, info: ValidationInfo) -> object:
        """The command line gives a figure as text too, so it is converted here."""
        table = "range_finder" if info.field_name == "u_b" else "sounding"
        if value is None or value == table:
            return value
        with contextlib.suppress(ValueError):
            if 0 <= (percent := float(str(value))) <= 100:
                return percent
        raise ValueError(f"give a percentage from 0 to 100, or {table}")

    @model_validator(mode="after")
    def _apply_together(self) -> Self:
        if self.edges == "power" and self.method not in ("mean_section", "float_curve"):
            raise ValueError(
                "edges = power applies only to the method mean_section or float_curve; "
                "choose one, or leave it out"
            )
        if self.segments and self.method != "float_curve":
            raise ValueError("segments applies only to the method float_curve; choose that, or leave it out")
        if self.chezy and "exponent" in self.model_fields_set:
            raise ValueError("chezy sets the exponent; give only one of the two")
        return self

    def in_metres(self, metres: float) -> Self:
        """These options, with their lengths converted from a unit of so many `metres`."""
        lengths = self.model_dump(include={"ive_depth_floor", "meter_size"}, exclude_none=True)
        return self.model_copy(update={name: length * metres for name, length in lengths.items()})

    def stages_to_sum_at(self, at_stage: Any) -> list[float]:
        """The user's `at_stage` as a list. Raises `ConfigError` if it is wrong, or wrong for the method."""
        try:
            stages = np.atleast_1d(np.array([] if at_stage is None else at_stage, np.float64)).ravel()
        except (TypeError, ValueError):
            stages = np.array([np.nan])
        if not np.isfinite(stages).all():
            raise ConfigError("at_stage must be a number, or a list of numbers")
        if stages.size and self.method != "independent_verticals":
            raise ConfigError("at_stage applies only to the method independent_verticals; choose that method")
        return [float(stage) for stage in stages]

    def depths(self) -> annex_d.ByDepth:
        if self.u_d is None or self.u_d == "sounding":
            return annex_d.SOUNDING if self.u_d else annex_d.DEPTH
        return annex_d.ByDepth(self.u_d, self.u_d, self.u_d)

    def choices(self) -> Record:
        forced, depths = self.velocity_method, self.depths()
        values = {
            "section_method": codes.SECTION_METHODS.index(
                "floats" if self.method == "float_curve" else self.method
            ),
            "velocity_method": codes.VERTICAL_METHODS.index(forced) if forced else codes.NO_METHOD,
            "logarithmic": self.extrapolation == "log",
            "power_law_edges": self.edges == "power",
            "estimate_velocities": self.bathymetry == "velocity" or self.method == "horizontal_planes",
            "sum_again": self.bathymetry == "velocity"
            or self.method in ("mean_section", "horizontal_planes"),
            "group_rating": self.meter_rating == "group",
            "exponent": exponent_from_chezy(self.chezy) if self.chezy else self.exponent,
            "u_c": math.nan if self.u_c is None else self.u_c,
            "exposure": self.exposure,
            "ive_variance_floor": self.ive_depth_floor**2,
            "bed_gradient": math.nan if self.bed_slope is None else math.tan(math.radians(self.bed_slope)),
            "shallow": depths.shallow + 1e-6,
            "deep": depths.deep + 1e-6,
            "variance_shallow": depths.up_to_shallow**2,
            "variance_depth": depths.between**2,
            "variance_deep": depths.beyond_deep**2,
        }
        (choices,) = blank(CHOICES, 1)
        for name, value in values.items():
            choices[name] = value
        return choices
