"""`Method`, the base class of a user's own method, and the guard around the user's code."""

import math
import numbers
import traceback
from abc import abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import PrivateAttr, model_validator

from stageflow._arrays import Floats
from stageflow._controls import own_code
from stageflow._controls.limits import LEVEL_TOLERANCE, Limit, no_upper_limit
from stageflow._controls.protocol import Solved, Solver, Step
from stageflow._controls.terms import COEFFICIENT, FIRST_EXPONENT, HEAD_SLOPE, SECOND_EXPONENT, Block
from stageflow._controls.weirs.weir import Weir
from stageflow._errors import DataError, StageflowError
from stageflow._flags import DROWNED, UNREDUCED
from stageflow._uncertainty import COVERAGE_FACTOR, Estimate

T = TypeVar("T")
_ASSUMED_ERROR = 10.0  # % at 95 %, of a coefficient whose uncertainty nobody has stated
_NUDGE = 1e-7  # the relative change in a head or a field by which a sensitivity is found
_NOT_DIMENSIONS = ("coefficient", "sensor")  # as keys of `uncertainty`, these have meanings of their own


class Method(Weir):
    """The base class of your own method. Give it a name in `method`, its fields, and `discharge`.

    Each field becomes a key of the register, and is in SI even at a station in feet. You may also define
    `head_limits` and `coefficient_uncertainty`. stageflow adds the flags, and finds the sensitivities to head
    and to your fields numerically. To use the method in a register, pass the class to `register_method`, or
    offer it from a package under the entry-point group `stageflow.methods`.

    Parameters
    ----------
    **settings
        Your fields, and as in the register: `zero`, `gravity`, `uncertainty`, `max_head`, `second_gauge`,
        `second_zero`, `name`, `reason` and `by`.

    Notes
    -----
    A tailwater above `zero` makes a record DROWNED and UNREDUCED, since the method knows only the head.

    Examples
    --------
    >>> import numpy as np
    >>> class Orifice(Method):
    ...     method = "orifice"
    ...     area: float
    ...     coefficient: float = 0.61
    ...
    ...     def discharge(self, head):
    ...         return self.coefficient * self.area * np.sqrt(2 * self.gravity * head)
    >>> Orifice(area=0.2).flow([0.0, 0.5]).discharge.round(4)
    array([0.    , 0.3821])
    """

    method: ClassVar[str]
    _combination_clause: ClassVar[str] = "in quadrature, with numerical sensitivities"

    _origin: own_code.Origin | None = PrivateAttr(None)
    _typed_in_feet: bool = PrivateAttr(False)

    @abstractmethod
    def discharge(self, head: Floats) -> Any:
        """The discharge in m3/s at each head. NaN means that there is no solution.

        `head` is a one-dimensional array of metres above `zero`, all positive and in no order. Each result
        must depend on its own head alone.
        """

    def head_limits(self) -> tuple[float | None, float | None]:
        """The lowest and highest heads in metres at which the method holds, or None for no limit.

        A record outside them keeps its discharge, and is flagged BELOW_LIMIT or ABOVE_LIMIT.
        """
        return None, None

    def coefficient_uncertainty(self, head: Floats) -> Any:
        """The standard uncertainty of the formula in percent: one number, or one for each head.

        `uncertainty.coefficient` in the register replaces it. Without either, 5 % is assumed, which is 10 %
        at 95 %, and is reported as unconfirmed.
        """
        return _ASSUMED_ERROR / COVERAGE_FACTOR

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        name, fields = getattr(cls, "method", cls.__name__), cls._own_fields()
        assumed = cls.coefficient_uncertainty is Method.coefficient_uncertainty
        cls._dimensions = tuple(field for field in fields if field not in _NOT_DIMENSIONS)
        cls._coefficient_clause = "an assumed figure" if assumed else f"the method {name}"
        cls._unconfirmed_uncertainty = f"the assumed uncertainty of the method {name}" if assumed else ""

    @classmethod
    def _own_fields(cls) -> list[str]:
        return [name for name in cls.model_fields if name not in Weir.model_fields]

    @model_validator(mode="after")
    def _note_its_origin(self) -> Self:
        for name in self._dimensions:
            if name in self.uncertainty and not _is_positive(getattr(self, name)):
                raise ValueError(f"uncertainty.{name}: only a number above 0 can be given one; remove it")
        self._origin = own_code.origin_of(type(self))
        return self

    # Calling the user's code

    def _failure(self, what: str) -> DataError:
        source = f" from {self._origin}" if self._origin else ""
        return DataError(f"the method {self.method!r}{source} {what}")

    def _guarded(self, function: Callable[..., T], *arguments: Any) -> T:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        except (Exception, SystemExit) as problem:
            frames = traceback.extract_tb(problem.__traceback__)[1:2]
            place = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in frames)
            what = f"raised {type(problem).__name__}{place}: {problem}. Mend the method, or its keys"
            raise self._failure(what) from problem

    def _numbers(self, name: str, head: Floats, *, one_serves_all: bool = False) -> Floats:
        """What the user's function of that name gives for those heads, as an array of the same shape."""
        returned = self._guarded(getattr(self, name), head.copy())
        try:
            values = np.ma.asarray(returned)
        except (TypeError, ValueError):
            values = np.ma.asarray(None)
        if values.dtype.kind not in "fiu":
            kind = getattr(returned, "dtype", type(returned).__name__)
            raise self._failure(f"returned {kind} from {name}; it must return real numbers")
        if values.shape != head.shape and not (one_serves_all and values.ndim == 0):
            raise self._failure(
                f"returned the shape {values.shape} from {name} for {head.size} heads; "
                "it must return one value for each head"
            )
        return np.broadcast_to(np.ma.filled(values.astype(np.float64), np.nan), head.shape)

    def _refuse(self, wrong: Any, head: Floats, values: Floats, what: str, remedy: str) -> None:
        if wrong.any():
            at = int(wrong.argmax())
            raise self._failure(f"gave {what.format(values[at])} at a head of {head[at]:.6g} m; {remedy}")

    def _stated_limits(self) -> tuple[float, float]:
        stated = self._guarded(self.head_limits)
        try:
            low, high = stated
            low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise self._failure(f"returned {stated!r} from head_limits; it must return (lowest, highest)")
        return low, high

    # Sensitivities

    def _uncertain_fields(self) -> list[str]:
        return [name for name in self._dimensions if self._relative_error(name)]

    def _sensitive_dimensions(self) -> tuple[str | None, str | None]:
        first, second, *_ = *self._uncertain_fields(), None, None
        return first, second

    def _field_exponent(self, name: str, head: Floats, flow: Floats) -> Floats:
        def flow_at(factor: float) -> Floats:
            return self._replace(**{name: getattr(self, name) * factor})._numbers("discharge", head)

        return _exponent(flow, flow_at)

    def _exponents(self, record: Solved, first: float, second: float) -> dict[str, float]:
        head, flow = np.array([record.head]), np.array([record.modular_discharge])
        return {name: float(self._field_exponent(name, head, flow)[0]) for name in self._uncertain_fields()}

    def _exponent_rows(self, head: Floats, flow: Floats) -> Iterator[tuple[int, Floats]]:
        """A record has room for two dimensions. Any more are added to the second in quadrature."""
        fields = self._uncertain_fields()
        exponents = [self._field_exponent(name, head, flow) for name in fields]
        if len(fields) > 2:
            errors = [self._relative_error(name) for name in fields[1:]]
            squares = sum((error * one) ** 2 for error, one in zip(errors, exponents[1:], strict=True))
            exponents[1] = np.sqrt(squares) / errors[0]
        yield from zip((FIRST_EXPONENT, SECOND_EXPONENT), exponents, strict=False)

    def _relative_error(self, name: str) -> float:
        estimate = self._estimate(name)
        return estimate.value() / float(getattr(self, name)) if estimate else 0.0

    def _estimate(self, source: str) -> Estimate | None:
        """A field has no default uncertainty, even if it is called `width`."""
        return self.uncertainty.get(source) if source in self._dimensions else super()._estimate(source)

    def _defaulted(self) -> list[str]:
        return [name for name in super()._defaulted() if name not in self._dimensions]

    # The hooks of a control

    def _solver(self) -> Solver:
        self._stated_limits()

        def solve(block: Block) -> None:
            block.discharge[:], block.flags[:] = math.nan, 0
            rows = np.flatnonzero(block.head > LEVEL_TOLERANCE)
            if not rows.size:
                return
            head = block.head[rows]
            block.discharge[rows] = flow = self._numbers("discharge", head)
            remedy = "it must return 0 where nothing flows, or NaN where there is no solution"
            self._refuse(flow < 0, head, flow, "a negative discharge, {:.6g} m3/s,", remedy)
            if "coefficient" not in self.uncertainty:
                error = self._numbers("coefficient_uncertainty", head, one_serves_all=True)
                wrong = (flow > 0) & ~((error >= 0) & np.isfinite(error))
                self._refuse(wrong, head, error, "an uncertainty of {:.6g} %", "it must be 0 or more")
                block.terms[COEFFICIENT, rows] = error
            by_head = _exponent(flow, lambda factor: self._numbers("discharge", head * factor))
            block.terms[HEAD_SLOPE, rows] = by_head / head
            for row, exponents in self._exponent_rows(head, flow):
                block.terms[row, rows] = exponents
            if block.tailwater is not None:
                block.flags[block.tailwater > LEVEL_TOLERANCE] = DROWNED | UNREDUCED

        return solve

    def _head_limits(self) -> list[Limit]:
        try:
            low, high = self._stated_limits()
        except DataError:  # `_solver` raises it, where it fails only this method's stations
            low, high = -math.inf, math.inf
        source = f"the method {self.method}"
        stated = Limit(source, f"h >= {low:g} m", low=low), Limit(source, f"h <= {high:g} m", high=high)
        return [*stated, self._design_limit()]

    def _cautions(self) -> list[str]:
        limited = self.max_head or math.isfinite(self._head_limits()[1].high)
        return [] if limited else [no_upper_limit("the method", "it a max_head")]

    def _remarks(self) -> list[str]:
        remarks = []
        if self._typed_in_feet and (fields := self._own_fields()):
            remarks.append(f"the station is in feet, but these keys are read in SI: {', '.join(fields)}")
        low, high = self._head_limits()[0].low, min(self._head_limits()[1].high, self.max_head or math.inf)
        low = max(low, 0.0)
        try:
            heads = np.linspace(low, high if high < math.inf else low + 1.0, 21)[1:]
            flows = self.flow(self.zero + heads).discharge
        except StageflowError as problem:
            return [*remarks, str(problem)]
        if (falls := np.diff(flows) < 0).any():
            remarks.append(f"the discharge falls as the head rises past {heads[falls.argmax()]:.4g} m")
        return remarks

    def _in_metres(self, units: str) -> Self:
        """A default that the class gives to `zero` or `max_head` is in metres already."""
        defaults = {name: value for name, value in self if name not in self.model_fields_set}
        converted = super()._in_metres(units)._replace(**defaults)
        converted._typed_in_feet = True
        return converted

    def _settings(self) -> dict[str, Any]:
        """With every field, since another version of the method may have other defaults."""
        fields = self.model_dump(mode="json", include={*self._own_fields(), "zero", "gravity", "max_head"})
        origin = {"code": self._origin.as_json()} if self._origin else {}
        given = {name: value for name, value in fields.items() if value is not None}
        return {**super()._settings(), **given, **origin}

    def _steps(self, record: Solved) -> Iterator[Step]:
        if not math.isnan(record.tailwater):
            yield Step("tailwater head h2", record.tailwater, "m", "drowned over 0 m", "stageflow's own")
        yield from self._uncertainty_steps(_ASSUMED_ERROR)
        formula, source = f"{type(self).__name__}.discharge(h)", str(self._origin or "your own method")
        yield Step("discharge", record.discharge, "m3/s", formula, source)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may lack the class, so the class travels with the control."""
        common = {name: getattr(self, name) for name in Weir.model_fields}
        return _arrive, (own_code.pack(self, self._origin), self._settings(), common)


def _is_positive(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value) > 0


def _exponent(flow: Floats, flow_at: Callable[[float], Floats]) -> Floats:
    """d(ln Q) / d(ln x), where `flow_at` gives Q with x multiplied by a factor.

    The gentler of the slopes on the two sides is taken, so that a step in the formula is not taken for one.
    """
    with np.errstate(all="ignore"):
        above, below = (flow_at(1 + _NUDGE) / flow - 1) / _NUDGE, (1 - flow_at(1 - _NUDGE) / flow) / _NUDGE
    return np.where(np.isnan(below) | (np.abs(above) <= np.abs(below)), above, below)


def _arrive(packed: own_code.Packed, settings: dict[str, Any], common: dict[str, Any]) -> Method:
    """The control in another process. If its class cannot be had there, only its own stations fail."""
    try:
        control: Method = own_code.unpack(packed)
    except StageflowError as problem:
        reason = str(problem)

        class Absent(Method):
            method = settings["method"]

            def discharge(self, head: Floats) -> Any: ...

            def _solver(self) -> Solver:
                raise DataError(f"the method {self.method!r} {reason}")

            def _settings(self) -> dict[str, Any]:
                return settings

        return Absent.model_construct(**common)
    return control
