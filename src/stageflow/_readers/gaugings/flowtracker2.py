"""SonTek FlowTracker2 `.ft`: a zip whose `DataFile.json` is in SI, whatever the display showed."""

import datetime as dt
import io
import statistics
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

from stageflow._errors import DataError
from stageflow._readers.gaugings import instrument
from stageflow._readers.gaugings.instrument import Part, Row, number, required
from stageflow._tables.xml_json import read_json

_MEMBER = "DataFile.json"
_KIND = "FlowTracker2"
_EDGES = ("LeftBank", "RightBank", "IslandEdge")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError)


def recognises(file: IO[bytes], source: str) -> bool:
    """Whether a zip is from the instrument, and not a workbook."""
    with instrument.damage(source, "zip", *_ZIP_ERRORS), zipfile.ZipFile(file) as package:
        found = _MEMBER in package.namelist()
    file.seek(0)
    return found


def read(file: IO[bytes], source: str, timezone: str | None) -> Part:
    with instrument.damage(source, _KIND, *_ZIP_ERRORS):
        data = _load(file, source)
        properties, results = data["Properties"], data.get("Calculations") or {}
        configuration = data.get("Configuration") or {}
        if str(configuration.get("DataCollectionMode")).casefold() == "general":
            raise DataError(
                f"{source}: this FlowTracker2 file was recorded in General mode, so it holds scattered "
                "points and not a cross-section. A discharge needs a file recorded in Discharge mode."
            )
        rate = number(_field(configuration, "SamplingRate"))
        return instrument.as_points(
            list(_rows(data["Stations"], rate)),
            source,
            _KIND,
            station=properties.get("SiteNumber"),
            time=dt.datetime.fromisoformat(properties["StartTime"]),
            timezone=timezone,
            stage=_stage(data),
            reported=number(_field(results, "Discharge")),
        )


def _load(file: IO[bytes], source: str) -> Any:
    with zipfile.ZipFile(file) as package:
        member = package.getinfo(_MEMBER)
        if member.file_size > instrument.LARGEST_BYTES:
            raise instrument.too_large(source, _MEMBER)
        # Only deflate is unpacked in bounded steps, so only there can the declared size be relied on.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is packed by a method that the instrument does not use")
        with package.open(member) as content:
            return read_json(io.BytesIO(content.read(instrument.LARGEST_BYTES)), source)


def _field(record: dict[str, Any], name: str) -> Any:
    """Keys carry their unit, as in `Depth (m)`, in some versions and not in others."""
    return next((value for key, value in record.items() if key.partition(" (")[0] == name), None)


def _stage(data: dict[str, Any]) -> float | None:
    for records in ([data.get("Calculations") or {}], data.get("SupplementalData") or []):
        heights = [number(_field(record, "GaugeHeight")) for record in records]
        if given := [height for height in heights if height is not None]:
            return statistics.fmean(given)
    return None


def _rows(stations: list[dict[str, Any]], rate: float | None) -> Iterator[Row]:
    """Rows are numbered as the instrument numbers its stations, from 0."""
    located = sorted(
        (required(_field(station, "Location"), f"the location of station {row}"), row)
        for row, station in enumerate(stations)
    )
    shores = 0
    for distance, row in located:
        station = stations[row]
        shores += station["StationType"] == "IslandEdge"
        vertical = {"row": row, "channel": str(shores // 2 + 1), "distance": distance}
        vertical["depth"] = number(_field(station, "Depth"))
        factor = number(station.get("CorrectionFactor"))
        if station["StationType"] in _EDGES:
            yield vertical | {"edge_factor": 1.0 if factor is None else factor}
        else:
            vertical |= _ice(station, row) if station["StationType"] == "Ice" else {}
            yield from (vertical | point for point in _points(station, factor, rate))


def _ice(station: dict[str, Any], row: int) -> Row:
    ice, slush = (number(_field(station, f"WaterSurfaceToBottomOf{name}")) for name in ("Ice", "Slush"))
    if not slush:
        return {"ice": required(ice, f"the ice depth of station {row}")}
    return {"ice": slush, "slush": None if ice is None else max(slush - ice, 0.0)}


def _points(station: dict[str, Any], factor: float | None, rate: float | None) -> Iterator[Row]:
    measurements = station.get("PointMeasurements") or []
    if not measurements:  # a velocity that the operator typed in
        typed = _field(station.get("Calculations") or {}, "MeanVelocityInVertical") or {}
        yield {"velocity": number(typed.get("X"))}
    for measurement in measurements:
        results = measurement["Calculations"]
        samples = number(results.get("Samples"))
        yield {
            "point": required(measurement["FractionalDepth"], "the depth of a point"),
            "velocity": number(_field(results, "Velocity")["X"]),
            "factor": factor,
            "exposure": samples / rate if samples and rate else None,
        }
