"""ISO 18481: what every free overfall shares."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from stageflow._arrays import Flags, Floats
from stageflow._controls.installation import Rule
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit, no_upper_limit, plausible_depth
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.structure import Structure
from stageflow._controls.terms import COEFFICIENT, Block
from stageflow._errors import ConfigError
from stageflow._flags import DROWNED, UNREDUCED
from stageflow._jit import kernel
from stageflow._model import Positive
from stageflow._uncertainty import COVERAGE_FACTOR

_SYSTEMATIC_ERROR = 5.0  # % at 95 %, by 13.4.3
_FREE_FALL = 0.6  # the least drop to the tailwater, in end depths


@kernel
def _flag_submerged(depth: Floats, tailwater: Floats, design_depth: float, flags: Flags) -> None:
    for i in range(depth.size):
        least = _FREE_FALL * (design_depth if design_depth > 0.0 else depth[i])
        flags[i] |= DROWNED | UNREDUCED if -tailwater[i] < least + LEVEL_TOLERANCE else 0


class Overfall(Structure):
    """A channel that ends in a free drop. Its head is the end depth De."""

    _combination_clause: ClassVar[str] = "ISO 18481 13.6"
    _coefficient_clause: ClassVar[str] = "ISO 18481 13.4"
    _random_coefficient: ClassVar[float] = 2.0 / COVERAGE_FACTOR
    _limits_clause: ClassVar[str]
    _least_depth: ClassVar[float] = 0.05
    _highest_head_key: ClassVar[str] = "max_end_depth"
    _installation_rules: ClassVar[dict[str, Rule]] = {
        "approach_length": Rule("ISO 18481 6.2 a", 20.0),
        "baffle_distance": Rule("ISO 18481 6.2 b", 20.0),
        "bed_slope": Rule("ISO 18481 6.2 c", high=1 / 2000, of=""),
    }

    max_end_depth: Positive | None = None

    @abstractmethod
    def _free_flow(self, block: Block) -> None:
        """Fill the block's discharge and the sensitivities to depth and dimensions."""

    @abstractmethod
    def _formula_steps(self, record: Solved) -> Iterator[Step]: ...

    def _design_depth(self) -> float | None:
        """The end depth he by which the drop is judged; None for each record's own."""
        return self.max_end_depth

    def _systematic_error(self) -> float:
        """Of the coefficient, in percent at 95 %."""
        return _SYSTEMATIC_ERROR

    def _solver(self) -> Solver:
        def solve(block: Block) -> None:
            self._free_flow(block)
            block.flags[:] = 0
            block.terms[COEFFICIENT] = self._systematic_error() / COVERAGE_FACTOR
            if block.tailwater is not None:
                _flag_submerged(block.head, block.tailwater, self._design_depth() or 0.0, block.flags)

        return solve

    def _head_limits(self) -> list[Limit]:
        least = self._least_depth
        return [
            Limit(self._limits_clause, f"De > {least} m", low=least, strict=True),
            Limit("ISO 18481 6.2", "De <= max_end_depth", high=self.max_end_depth or math.inf),
            plausible_depth(),
        ]

    def _cautions(self) -> list[str]:
        return [] if self.max_end_depth else [no_upper_limit("the overfall", "it a max_end_depth")]

    def _steps(self, record: Solved) -> Iterator[Step]:
        if not math.isnan(record.tailwater):
            rule = f"drowned unless over {_FREE_FALL * (self._design_depth() or record.head):.4g} m"
            yield Step("drop to the tailwater", -record.tailwater, "m", rule, self._limits_clause)
        yield from self._formula_steps(record)


def two_disc_angle(large_diameter: float, small_diameter: float, centre_distance: float) -> float:
    """The vertex angle of a triangular channel in degrees, from two discs laid in it.

    alpha = 2 arcsin((R - r) / s). The channel's `side_slope` is tan(alpha / 2).

    Parameters
    ----------
    large_diameter, small_diameter : float
        2R and 2r, in any one unit.
    centre_distance : float
        Between the discs' centres, s, in the same unit.

    Returns
    -------
    float

    Raises
    ------
    ConfigError
        If no channel could hold the discs so.

    Notes
    -----
    Source: ISO 18481:2017, 9.3.2.

    Examples
    --------
    >>> round(two_disc_angle(0.10, 0.04, 0.06), 6)
    60.0
    """
    difference = abs(large_diameter - small_diameter) / 2
    if not (min(large_diameter, small_diameter) > 0 and 0 < difference < centre_distance < math.inf):
        raise ConfigError(
            "the discs must differ in diameter, and lie further apart than the difference of their radii"
        )
    return math.degrees(2 * math.asin(difference / centre_distance))
