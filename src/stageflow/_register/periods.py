"""A station's control tables as periods in SI."""

import difflib
from collections import defaultdict
from itertools import pairwise
from typing import Any

from pydantic import ValidationError

from stageflow._controls.control import Control
from stageflow._controls.methods import find_method, method_names
from stageflow._errors import ConfigError
from stageflow._problems import suggestion
from stageflow._register.dated import Dated
from stageflow._register.mistakes import Mistakes
from stageflow._register.station import Period
from stageflow._register.toml import tables
from stageflow._time import ALWAYS, FOREVER, iso

_DATES = ("from", "until")
_Control = tuple[str, Dated | None, Control | None]  # its key in the register; None where it is wrong


def controls(station: dict[str, Any], context: dict[str, Any], mistakes: Mistakes) -> tuple[Period, ...]:
    if not station.get("control"):
        mistakes.at("control").add("is required; add a [[station.control]] table")
    entries = [
        _entry(f"control[{number}]", table, context, mistakes)
        for number, table in enumerate(tables(station, "station.control", mistakes), 1)
    ]
    return _periods(entries, mistakes)


def alternatives(
    station: dict[str, Any], context: dict[str, Any], mistakes: Mistakes
) -> dict[str, tuple[Period, ...]]:
    """Tables that share a name are the periods of one alternative."""
    named: dict[str, list[_Control]] = defaultdict(list)
    for number, table in enumerate(tables(station, "station.alternative", mistakes), 1):
        key, name = f"alternative[{number}]", table.get("name")
        entry = _entry(key, table, context, mistakes, "name")
        if not isinstance(name, str) or name.strip() in ("", "control"):
            mistakes.at(f"{key}.name").add('is required; give it as text other than "control"')
        else:
            named[name].append(entry)
    return {name: _periods(entries, mistakes) for name, entries in named.items()}


def _entry(
    key: str, table: dict[str, Any], context: dict[str, Any], mistakes: Mistakes, *more: str
) -> _Control:
    own = ("method", *_DATES, *more)
    here, method = mistakes.at(key), table.get("method")
    dates = here.validated(Dated, {name: table[name] for name in _DATES if name in table})
    try:
        kind = find_method(method) if isinstance(method, str) else None
    except ConfigError as problem:
        here.add(f"method: {problem}")
        return key, dates, None
    if method is None:
        here.add(f"method: is required; use one of {', '.join(method_names())}")
    elif kind is None:
        here.add(f"method: unknown method {method!r}; {_near_methods(str(method))}")
    else:
        settings = {name: value for name, value in table.items() if name not in own}
        control = here.validated(kind, settings, own, context)
        if control and context["units"] != "m":
            control = _in_metres(control, context["units"], here)
        return key, dates, control
    return key, dates, None


def _near_methods(typed: str) -> str:
    """Advice for an unknown method's name.

    A word such as "rating" gets every method that contains it. Suggesting only one would make it look like
    the right one.
    """
    part = "_".join(typed.lower().replace("-", " ").split())
    names = method_names()
    if family := [repr(method) for method in names if part and part in method]:
        return f"did you mean {' or '.join(family)}?"
    if difflib.get_close_matches(typed.lower(), names):
        return suggestion(typed, names)
    return f"use one of {', '.join(names)}. If it is your own, install its package or call register_method"


def _in_metres(control: Control, units: str, mistakes: Mistakes) -> Control | None:
    try:
        return control._in_metres(units)
    except (ValidationError, OverflowError):
        mistakes.add("a number is too large or too small to convert to metres; correct it")
        return None


def _periods(entries: list[_Control], mistakes: Mistakes) -> tuple[Period, ...]:
    """Each ends at its `until`, or else where the next begins."""
    dated = sorted(
        ((dates.span, key, control) for key, dates, control in entries if dates), key=lambda e: e[0]
    )
    for ((start, end), key, _), ((following, _), other, _) in pairwise(dated):
        if start == following:
            when = "neither has a from" if start == ALWAYS else f"both are from {iso(start)}"
            mistakes.at(other).add(f"from: overlaps {key}, since {when}; give each its own from")
        elif following < end < FOREVER:
            mistakes.at(key).add(f"until: overlaps {other}, which is from {iso(following)}; end it by then")
    starts = [*(span[0] for span, _, _ in dated[1:]), FOREVER]
    return tuple(
        Period(start, min(end, following), control)
        for ((start, end), _, control), following in zip(dated, starts, strict=False)
        if control
    )
