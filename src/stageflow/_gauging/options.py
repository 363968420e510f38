"""The choices in computing a gauging that its table does not settle."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stageflow._gauging import annex_d, codes
from stageflow._gauging.records import CHOICES, Record, blank
from stageflow._model import Model, NonNegative, Positive
from stageflow._units import GRAVITY

SectionMethod = Literal["mid_section", "mean_section", "horizontal_planes", "floats", "independent_verticals"]
VelocityMethod = Literal[
    "surface", "one_point", "two_point", "kreps", "three_point", "five_point", "six_point", "distribution"
]


def exponent_from_chezy(chezy: float) -> float:
    """Formula 5"""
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

    @model_validator(mode="after")
    def _apply_together(self) -> Self:
        if self.edges == "power" and self.method != "mean_section":
            raise ValueError(
                "edges = power applies only to the method mean_section; choose that, or leave it out"
            )
        if self.chezy and "exponent" in self.model_fields_set:
            raise ValueError("chezy sets the exponent; give only one of the two")
        return self

    def choices(self) -> Record:
        forced, depths = self.velocity_method, annex_d.DEPTH
        values = {
            "section_method": codes.SECTION_METHODS.index(self.method),
            "velocity_method": codes.VERTICAL_METHODS.index(forced) if forced else codes.NO_METHOD,
            "logarithmic": self.extrapolation == "log",
            "power_law_edges": self.edges == "power",
            "estimate_velocities": self.bathymetry == "velocity" or self.method == "horizontal_planes",
            "sum_again": self.bathymetry == "velocity"
            or self.method in ("mean_section", "horizontal_planes"),
            "group_rating": self.meter_rating == "group",
            "exponent": exponent_from_chezy(self.chezy) if self.chezy else self.exponent,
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
