"""The options of a fit as a user gives them, checked and brought to SI."""

import datetime as dt
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from stageflow._errors import ConfigError
from stageflow._gauging.fitting.curve_search import EXPONENTS
from stageflow._gauging.fitting.sample import Knowledge


def gauging_names(given: Any) -> list[str]:
    """The ids, dates or rows that were given to `exclude` or `keep`, as text."""
    return [one.isoformat() if isinstance(one, dt.date) else str(one).strip() for one in _listed(given)]


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _numbers(given: Any, option: str, *, gaps: bool = False) -> list[float]:
    try:
        values = [math.nan if one is None else float(one) for one in _listed(given)]
    except (TypeError, ValueError):
        values = [math.inf]
    if not all(math.isfinite(value) or (gaps and math.isnan(value)) for value in values):
        raise ConfigError(f"{option} must be a number (found {given!r})")
    return values


def knowledge_of(segments: Any, zero_flow: Any, breakpoint: Any, exponent: Any, metres: float) -> Knowledge:
    """Stages are given in a unit of so many `metres`. Raises `ConfigError` if the options cannot all hold."""
    if segments is not None and (not isinstance(segments, int | np.integer) or segments < 1):
        raise ConfigError(f"segments must be a whole number, 1 or more (found {segments!r})")
    breaks = sorted(stage * metres for stage in _numbers(breakpoint, "--breakpoint"))
    exponents = _numbers(exponent, "--exponent", gaps=True)
    if any(value < EXPONENTS[0] or value > EXPONENTS[1] for value in exponents):
        raise ConfigError(
            f"--exponent must be from {EXPONENTS[0]:g} to {EXPONENTS[1]:g} (found {exponent!r})"
        )
    counts = {
        "--segments": segments,
        "--breakpoint": breaks and len(breaks) + 1,
        "--exponent": len(exponents),
    }
    if len(asked := {int(count) for count in counts.values() if count}) > 1:
        raise ConfigError(
            "the options disagree on the number of segments: "
            + ", ".join(f"{count} by {option}" for option, count in counts.items() if count)
            + ". Give every breakpoint, and an exponent for each segment from the lowest, or nan to fit it."
        )
    zero = None if zero_flow is None else _numbers([zero_flow], "--zero-flow")[0] * metres
    return Knowledge(asked.pop() if asked else None, zero, tuple(breaks), tuple(exponents))
