"""What all the plots share. A figure is Plotly's JSON, to which `plots.js` adds the common style."""

import base64
import html
import math
from typing import Any

import numpy as np

Figure = dict[str, Any]

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart. Methods differ in
# dash and symbol too.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
INK, BAND = "#1c2730", "rgba(0,114,178,0.2)"
_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
_DASHES = ("solid", "dash", "dashdot", "dot", "longdash", "longdashdot")
_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "cross", "x")


def line(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % 6], "dash": _DASHES[(number + number // 6) % 6], "width": 2}


def marker(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % 6], "symbol": _SYMBOLS[(number + number // 6) % 6], "size": 8}


def label(text: str) -> str:
    """A user's text, escaped, because Plotly would act on HTML tags and links in a label."""
    return html.escape(text, quote=False)


def numbers(values: Any) -> list[float | None]:
    """To seven figures, or to a whole number if that has more, with null for no value."""
    floats = np.asarray(values, np.float64)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(6 - np.floor(np.log10(np.abs(floats))), 0, 22)
        rounded = np.rint(floats * scale) / scale
    return [x if math.isfinite(x) else None for x in rounded.tolist()]


def packed(values: Any, kind: str) -> str:
    """A long array as little-endian bytes, in base 64."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values).astype(f"<{kind}").tobytes()).decode()


def axis(title: str, **settings: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **settings}


def figure(data: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    return {"data": data, "layout": {"xaxis": x, "yaxis": y, **layout}}


def band(x: Any, y: Any, name: str | None = None) -> dict[str, Any]:
    """A shaded area, whose edge runs through the points `x` and `y`."""
    shape = {"mode": "lines", "fill": "toself", "fillcolor": BAND, "line": {"width": 0}, "hoverinfo": "skip"}
    return {"x": numbers(x), "y": numbers(y), "name": name, "showlegend": bool(name), **shape}


def error_bars(values: Any, colour: str = INK) -> dict[str, Any]:
    return {"array": numbers(values), "color": colour, "thickness": 1.2, "width": 3}
