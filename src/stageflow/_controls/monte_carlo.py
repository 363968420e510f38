"""One record's input uncertainties propagated through the full equations, by random draws."""

import math
from dataclasses import dataclass

import numpy as np

from stageflow._arrays import Floats
from stageflow._controls import terms
from stageflow._controls.budget import coefficient_uncertainty
from stageflow._controls.control import Control
from stageflow._controls.protocol import Gauge
from stageflow._controls.rater import Rater, empty_flow

DRAWS = 20_000


@dataclass(frozen=True)
class Simulation:
    """The central 95 % of the simulated discharges in m3/s, and its half-width in percent."""

    low: float
    high: float
    uncertainty: float
    draws: int
    unsolved: int  # draws with no discharge, which the interval leaves out
    seed: int


def simulate(
    rater: Rater, stage: float, seconds: dict[Gauge, float], discharge: float, seed: int
) -> Simulation | None:
    """`rater` has just rated that reading alone. None if the coefficient's uncertainty is unknown."""
    control, generator = rater.control, np.random.default_rng(seed)
    if math.isnan(coefficient := coefficient_uncertainty(rater)):
        return None

    def errors(source: str, size: float) -> Floats:
        estimate = control._estimate(source)
        return size * (
            estimate.unit_errors(generator, DRAWS) if estimate else generator.standard_normal(DRAWS)
        )

    def misread(level: float, sensor_row: int) -> Floats:
        return level + errors("zero", rater.errors[4]) + errors("sensor", rater.terms[sensor_row, 0])

    factor = 1 + (errors(control._coefficient_key, coefficient) + errors("random", rater.errors[1])) / 100
    stages = misread(stage, terms.SENSOR)
    others = {gauge: misread(level, terms.SECOND_SENSOR) for gauge, level in seconds.items()}
    sizes = {
        name: np.maximum(getattr(control, name) + errors(name, estimate.value()), 1e-9)
        for name in control._dimensions
        if (estimate := control._estimate(name)) and getattr(control, name)
    }
    flows = np.maximum(factor, 0.0) * _discharges(control, sizes, stages, others)
    solved = flows[~np.isnan(flows)]
    if not solved.size:
        return None
    low, high = np.percentile(solved, [2.5, 97.5]).tolist()
    return Simulation(low, high, 50 * (high - low) / discharge, DRAWS, DRAWS - solved.size, seed)


def _discharges(
    control: Control, sizes: dict[str, Floats], stages: Floats, others: dict[Gauge, Floats]
) -> Floats:
    if not sizes:
        Rater(control).rate(stages, others, out := empty_flow(DRAWS))
        return out.discharge
    discharges, out, bare = np.empty(DRAWS), empty_flow(1), control._replace(uncertainty={})
    for draw in range(DRAWS):
        drawn = bare._redrawn(**{name: float(values[draw]) for name, values in sizes.items()})
        row = slice(draw, draw + 1)
        Rater(drawn, 1).rate(stages[row], {gauge: levels[row] for gauge, levels in others.items()}, out)
        discharges[draw] = out.discharge[0]
    return discharges
