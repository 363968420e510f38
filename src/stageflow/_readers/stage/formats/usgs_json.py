"""The USGS's JSON: WaterML 1.1 as its Water Services give it, and the features of its Water Data API."""

from typing import Any

from stageflow._readers.stage.facts import USGS_STATISTICS
from stageflow._readers.stage.formats.point_series import Points, PointSeries, listed, text_of, within


def series_of(document: Any) -> list[PointSeries] | None:
    if isinstance(found := within(document, "value", "timeSeries"), list):
        return [_of_method(series, values) for series in found for values in listed(within(series, "values"))]
    features = [within(feature, "properties") for feature in listed(within(document, "features"))]
    return _of_features(features) if within(features, 0, "monitoring_location_id") else None


def _of_method(series: Any, values: Any) -> PointSeries:
    """A series has a list of values for each sensor."""
    points, variable = Points(), within(series, "variable")
    for point in listed(within(values, "value")):
        points.add(within(point, "dateTime"), within(point, "value"), listed(within(point, "qualifiers")))
    paths = (("variableCode", 0, "value"), ("variableDescription",), ("variableName",))
    options = (
        text_of(within(it, "optionCode")) or "" for it in listed(within(variable, "options", "option"))
    )
    return PointSeries(
        points,
        station=text_of(within(series, "sourceInfo", "siteCode", 0, "value")),
        names=[text_of(within(variable, *path)) for path in paths],
        unit=text_of(within(variable, "unit", "unitCode")),
        missing=text_of(within(variable, "noDataValue")),
        statistic=next(filter(None, map(USGS_STATISTICS.get, options)), None),
    )


def _of_features(features: list[Any]) -> list[PointSeries]:
    found: dict[tuple[str | None, ...], PointSeries] = {}
    names = ("monitoring_location_id", "parameter_code", "unit_of_measure", "time_series_id", "statistic_id")
    for point in features:
        labels = place, code, unit, _, statistic = tuple(text_of(within(point, name)) for name in names)
        if labels not in found:
            found[labels] = PointSeries(
                Points(),
                place and place.removeprefix("USGS-"),
                [code],
                unit,
                statistic=USGS_STATISTICS.get(statistic or ""),
            )
        codes = [*listed(within(point, "approval_status")), *listed(within(point, "qualifier"))]
        found[labels].points.add(within(point, "time"), within(point, "value"), codes)
    return list(found.values())
