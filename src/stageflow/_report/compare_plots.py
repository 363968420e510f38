"""Plots of the comparisons. A method has the same colour and symbol in each."""

from stageflow._compare.display import figure
from stageflow._compare.tables import CONTROL, FRESH_FIT, Row
from stageflow._register.station import Station
from stageflow._report import plots
from stageflow._report.page_units import UNITS
from stageflow._report.plots import Figure, axis, numbers


def _by_method(station: Station, rows: list[Row]) -> list[tuple[Figure, list[Row]]]:
    return [
        ({"name": plots.label(name), "mode": "markers", "marker": plots.marker(number)}, own)
        for number, name in enumerate(dict.fromkeys((CONTROL, *station.alternatives, FRESH_FIT)))
        if (own := [one for one in rows if one["method"] == name])
    ]


def bands(station: Station, rows: list[Row]) -> Figure | None:
    order = [one["band"] for one in sorted(rows, key=lambda one: one["low"])]
    data = [
        style
        | {
            "x": [one["band"] for one in own],
            "y": numbers([one["bias"] for one in own]),
            "error_y": plots.error_bars([one["spread"] for one in own], style["marker"]["color"]),
            "hovertemplate": "%{x}: %{y:+.2f} %<extra></extra>",
        }
        for style, own in _by_method(station, rows)
    ]
    x = axis("Flow band, from low to high", type="category", categoryarray=list(dict.fromkeys(order)))
    y = axis("Difference from the control (%)", autorangeoptions={"include": [-1, 1]})
    return plots.figure(data, x, y, showlegend=True, scattermode="group") if data else None


def residuals(station: Station, rows: list[Row]) -> Figure | None:
    flow = UNITS[station.units].flow
    data = [
        style
        | {
            "x": [one["time"].removesuffix("Z") for one in own],
            "y": numbers([one["residual"] for one in own]),
            "text": [
                plots.label(f"{one['gauging']}, {figure(one['gauged'] / flow.size)} {flow.name}")
                for one in own
            ],
            "hovertemplate": "%{text}<br>%{x|%Y-%m-%d}: %{y:+.1f} %<extra></extra>",
        }
        for style, own in _by_method(station, [one for one in rows if one["residual"] is not None])
    ]
    x = axis("Time of gauging (UTC)", type="date")
    y = axis("Method less gauging (%)", autorangeoptions={"include": [-1, 1]})
    return plots.figure(data, x, y, showlegend=True) if data else None


def beside_the_standard(rows: list[Row], comparison: str, title: str, table: str) -> Figure | None:
    """The measured error of a comparison of gauging methods, and the standard's figure."""
    own = [one for one in rows if one["comparison"] == comparison]
    if not own:
        return None
    data = [
        {
            "type": "bar",
            "x": [one["variant"].replace("_", " ") for one in own],
            "y": numbers([one[column] for one in own]),
            "name": name,
            "marker": {"color": colour, "pattern": {"shape": pattern}},
            "hovertemplate": "%{y:.1f} %<extra></extra>",
        }
        for column, name, colour, pattern in (
            ("rmse", "these gaugings (RMSE)", plots.BLUE, ""),
            ("iso_748", f"ISO 748 Table {table}", plots.ORANGE, "/"),
        )
    ]
    return plots.figure(data, axis(title, type="category"), axis("Standard uncertainty (%)"))
