"""WaterML 2.0 (OGC 10-126r4): a collection of monitoring points, and a time series for each quantity."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import polars as pl

from stageflow import __version__
from stageflow._errors import ConfigError
from stageflow._export.export_table import ExportTable
from stageflow._export.output_file import drafted
from stageflow._flags import Flag, flag_names
from stageflow._register.station import Station
from stageflow._storage.location import Location
from stageflow._time import SECOND, iso

_NAMESPACES = {
    "wml2": "http://www.opengis.net/waterml/2.0",
    "gml": "http://www.opengis.net/gml/3.2",
    "om": "http://www.opengis.net/om/2.0",
    "sa": "http://www.opengis.net/sampling/2.0",
    "sams": "http://www.opengis.net/samplingSpatial/2.0",
    "swe": "http://www.opengis.net/swe/2.0",
    "xlink": "http://www.w3.org/1999/xlink",
    "xsi": "http://www.w3.org/2001/XMLSchema-instance",
}
_SCHEMA = "http://schemas.opengis.net/waterml/2.0/waterml2.xsd"
_TERMS = "http://www.opengis.net/def/waterml/2.0"
_OURS = "urn:stageflow"
_UCUM = {"ft": "[ft_i]", "ft3/s": "[cft_i]/s"}
_POOR = Flag.INCOMPLETE | Flag.ABOVE_LIMIT | Flag.BELOW_LIMIT | Flag.UNREDUCED | Flag.NO_SECOND_GAUGE
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_POINTS_AT_ONCE = 20_000


class _Series(NamedTuple):
    column: str
    quantity: str
    interpolation: str  # how a value stands to its time
    duration: str = ""  # of a mean
    kind: str = ""  # of a peak


_SERIES = {
    "flow": [_Series("discharge", "discharge", "Continuous"), _Series("stage", "stage", "Continuous")],
    "daily": [_Series("mean", "discharge", "AverageSucc", "P1D")],
    "monthly": [_Series("mean", "discharge", "AverageSucc", "P1M")],
    "annual": [_Series("mean", "discharge", "AverageSucc", "P1Y")],
    "means": [_Series("mean", "discharge", "AverageSucc")],  # over the table's step
    "balance": [_Series(name, name, "AverageSucc", "P1D") for name in ("inflow", "outflow", "gain")],
    "peaks": [
        _Series("discharge", "discharge", "Discontinuous", kind=kind) for kind in ("annual", "threshold")
    ],
}


def write(table: ExportTable, place: Location) -> int:
    if table.name not in _SERIES:
        raise ConfigError(
            f"{place}: WaterML holds time series, and {table.name} is not one. "
            "End the name with .csv, .xlsx, .parquet or .nc."
        )
    now, rows = iso(dt.datetime.now(dt.UTC).replace(microsecond=0)), 0
    with drafted(place) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.write(_opening(table, now))
        file.writelines(_monitoring_point(one, table.particulars(one.id)) for one in table.stations.values())
        for station in table.stations:
            rows += sum(frame.height for frame in table.frames(station))
            for series in _SERIES[table.name]:
                file.writelines(_observation(table, station, series, now))
        file.write("</wml2:Collection>\n")
    return rows


def _text(value: object) -> str:
    """Fit for an element or an attribute."""
    marks = {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
    return escape(_NOT_IN_XML.sub("\ufffd", str(value)), marks)


def _token(text: str) -> str:
    """Fit for an id or a URN. Different texts stay different."""
    return re.sub(r"[^A-Za-z0-9-]", lambda found: f"_{ord(found[0]):x}_", text)


def _link(tag: str, href: str, title: object) -> str:
    return f'<{tag} xlink:href="{href}" xlink:title="{_text(title)}"/>'


def _opening(table: ExportTable, now: str) -> str:
    namespaces = "".join(f'\n  xmlns:{prefix}="{name}"' for prefix, name in _NAMESPACES.items())
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<wml2:Collection gml:id="{table.name}"{namespaces}
  xsi:schemaLocation="{_NAMESPACES["wml2"]} {_SCHEMA}">
<gml:description>The {table.name} table. Accuracy is expanded uncertainty (95 %, k = 2).</gml:description>
<wml2:metadata><wml2:DocumentMetadata gml:id="document">
  <wml2:generationDate>{now}</wml2:generationDate>
  <wml2:generationSystem>stageflow {__version__}</wml2:generationSystem>
</wml2:DocumentMetadata></wml2:metadata>
"""


def _monitoring_point(station: Station, about: dict[str, Any]) -> str:
    key = f"station.{_token(station.id)}"
    named = [
        (name, about[name]) for name in ("catchment", "area_km2", "day_start", "approvals") if about.get(name)
    ]
    parameters = "".join(
        f"\n  <sa:parameter><om:NamedValue>{_link('om:name', f'{_OURS}:attribute:{_token(name)}', name)}"
        f"<om:value>{_text(value)}</om:value></om:NamedValue></sa:parameter>"
        for name, value in [*named, *station.attributes.items()]
    )
    river = f'xlink:title="{_text(station.river)}"' if station.river else 'nilReason="unknown"'
    shape = '<sams:shape nilReason="unknown"/>'
    if station.latitude is not None and station.longitude is not None:
        shape = (
            f'<sams:shape><gml:Point gml:id="{key}.place" srsName="http://www.opengis.net/def/crs/EPSG/0/4326">'
            f"<gml:pos>{station.latitude} {station.longitude}</gml:pos></gml:Point></sams:shape>"
        )
    return f"""<wml2:samplingFeatureMember><wml2:MonitoringPoint gml:id="{key}">
  <gml:identifier codeSpace="{_OURS}:station">{_text(station.id)}</gml:identifier>
  <gml:name>{_text(station.name or station.id)}</gml:name>
  <sa:sampledFeature {river}/>{parameters}
  {shape}
</wml2:MonitoringPoint></wml2:samplingFeatureMember>
"""


def _observation(table: ExportTable, station: str, series: _Series, now: str) -> Iterator[str]:
    def frames() -> Iterator[pl.DataFrame]:
        for frame in table.frames(station):
            wanted = frame.filter(kind=series.kind).drop_nulls("time") if series.kind else frame
            yield from wanted.iter_slices(_POINTS_AT_ONCE)

    if not (spans := [(begin[0], end[-1]) for begin, end in map(table.spans, frames())]):
        return
    feature, unit = f"station.{_token(station)}", table.column(series.column).unit
    key, process = f"{feature}.{series.kind or series.column}", f"{series.kind} {table.name}".strip()
    interpolation = f"{_TERMS}/interpolationType/{series.interpolation}"
    length = f"PT{table.step // SECOND}S" if table.step else series.duration
    duration = length and f"<wml2:aggregationDuration>{length}</wml2:aggregationDuration>"
    gap_limit = _gap_limit(table.stations[station], series, key)
    yield f"""<wml2:observationMember><om:OM_Observation gml:id="{key}">
  <om:type xlink:href="http://www.opengis.net/def/observationType/waterml/2.0/MeasurementTimeseriesTVPObservation"/>
  <om:phenomenonTime><gml:TimePeriod gml:id="{key}.period">
    <gml:beginPosition>{iso(spans[0][0])}</gml:beginPosition>
    <gml:endPosition>{iso(spans[-1][1])}</gml:endPosition>
  </gml:TimePeriod></om:phenomenonTime>
  <om:resultTime><gml:TimeInstant gml:id="{key}.written">
    <gml:timePosition>{now}</gml:timePosition>
  </gml:TimeInstant></om:resultTime>
  {_link("om:procedure", f"{_OURS}:table:{process.replace(' ', '-')}", process)}
  {_link("om:observedProperty", f"{_OURS}:quantity:{series.quantity}", series.quantity)}
  {_link("om:featureOfInterest", f"#{feature}", station)}
  <om:result><wml2:MeasurementTimeseries gml:id="{key}.series">{gap_limit}
  <wml2:defaultPointMetadata><wml2:DefaultTVPMeasurementMetadata>
    <wml2:uom code="{_UCUM.get(unit, unit)}"/>
    {_link("wml2:interpolationType", interpolation, series.interpolation)}{duration}
  </wml2:DefaultTVPMeasurementMetadata></wml2:defaultPointMetadata>
"""
    yield from (_points(table, frame, series) for frame in frames())
    yield "  </wml2:MeasurementTimeseries></om:result>\n</om:OM_Observation></wml2:observationMember>\n"


def _gap_limit(station: Station, series: _Series, key: str) -> str:
    """Tells a reader not to interpolate across a gap that our own means do not bridge."""
    if series.interpolation != "Continuous":
        return ""
    return f"""
  <wml2:metadata><wml2:MeasurementTimeseriesMetadata>
    <wml2:temporalExtent xlink:href="#{key}.period"/>
    <wml2:maxGapPeriod>PT{station.max_gap.total_seconds():.0f}S</wml2:maxGapPeriod>
  </wml2:MeasurementTimeseriesMetadata></wml2:metadata>"""


def _times(table: ExportTable, frame: pl.DataFrame, series: _Series) -> pl.Expr:
    """In UTC, but for months and years: adding P1M gives the period's end only on the station's own clock."""
    begin, spelling = pl.lit(table.spans(frame)[0]), "%Y-%m-%dT%H:%M:%S%.f"
    offset = table.stations[frame["station"][0]].utc_offset
    if series.duration not in ("P1M", "P1Y") or not offset:
        return begin.dt.strftime(f"{spelling}Z")
    return (begin + offset).dt.strftime(spelling + str(dt.timezone(offset)).removeprefix("UTC"))


def _points(table: ExportTable, frame: pl.DataFrame, series: _Series) -> str:
    """The parts are in the order that the schema demands. One that is null is left out."""
    value = pl.col(series.column)
    if "approved" not in frame.columns:
        frame = frame.with_columns(approved=False)
    flags = frame.get_column("flags", default=pl.zeros(frame.height, pl.UInt32, eager=True))
    codes = frame.get_column("quality", default=pl.Series([None] * frame.height, dtype=pl.String))
    nil_reason = '<wml2:nilReason xlink:href="http://www.opengis.net/def/nil/OGC/0/missing"/>'
    parts = [
        pl.lit("<wml2:point><wml2:MeasurementTVP><wml2:time>"),
        _times(table, frame, series),
        pl.lit("</wml2:time>"),
        pl.format("<wml2:value>{}</wml2:value>", value).fill_null('<wml2:value xsi:nil="true"/>'),
        pl.lit("<wml2:metadata><wml2:TVPMeasurementMetadata>"),
        pl.format('<wml2:quality xlink:href="' + _TERMS + '/quality/{}"/>', _quality(series, pl.lit(flags))),
        pl.when(value.is_null()).then(pl.lit(nil_reason)),
        _spelt(
            codes, {code: f"<wml2:comment>{_text(code)}</wml2:comment>" for code in codes.unique() if code}
        ),
        pl.when("approved").then(pl.lit(_qualifier("approved"))).otherwise(pl.lit(_qualifier("provisional"))),
        _spelt(flags, {bits: "".join(map(_qualifier, flag_names(bits))) for bits in flags.unique()}),
        *(
            _share(name, usual)
            for name, usual in (("coverage", 1), ("estimated", 0))
            if name in frame.columns
        ),
        *_accuracy(table, series),
        pl.lit("</wml2:TVPMeasurementMetadata></wml2:metadata></wml2:MeasurementTVP></wml2:point>\n"),
    ]
    return "".join(frame.select(pl.concat_str(parts, ignore_nulls=True)).to_series())


def _spelt(values: pl.Series, spellings: dict[object, str]) -> pl.Expr:
    return pl.lit(values).replace_strict(spellings, default=None, return_dtype=pl.String)


def _qualifier(name: str) -> str:
    return _link("wml2:qualifier", f"{_OURS}:qualifier:{name}", name)


def _quality(series: _Series, flags: pl.Expr) -> pl.Expr:
    """The standard's own code. The limits of a method say nothing against the stage itself."""
    suspect, poor = Flag.SUSPECT.value, _POOR.value
    if series.column == "stage":
        suspect, poor = (Flag.SUSPECT | Flag.IMPLAUSIBLE | Flag.EXCLUDED).value, 0
    cases = {
        "missing": pl.col(series.column).is_null(),
        "suspect": flags & suspect != 0,
        "poor": flags & poor != 0,
        "estimate": flags & Flag.ESTIMATED.value != 0,
        "good": pl.col("approved"),
    }
    return pl.coalesce(
        *(pl.when(case).then(pl.lit(code)) for code, case in cases.items()), pl.lit("unchecked")
    )


def _quantity(tag: str, name: str, unit: str, value: pl.Expr) -> pl.Expr:
    opening = f'<{tag}><swe:Quantity definition="{_OURS}:quantity:{name}"><swe:uom code="{unit}"/>'
    return pl.format(f"{opening}<swe:value>{{}}</swe:value></swe:Quantity></{tag}>", value)


def _share(name: str, usual: int) -> pl.Expr:
    return pl.when(pl.col(name) != usual).then(_quantity("wml2:qualifier", name, "1", pl.col(name)))


def _accuracy(table: ExportTable, series: _Series) -> Iterator[pl.Expr]:
    if name := {"discharge": "uncertainty", "gain": "gain_uncertainty"}.get(series.quantity):
        unit = table.column(name).unit
        yield _quantity("wml2:accuracy", "uncertainty", _UCUM.get(unit, unit), pl.col(name))
