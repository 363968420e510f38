"""From what a sensor measures to stage: pressure less a barometer, distance from a point, and an offset.

Pressures travel through the reader as metres of water at 1000 kg/m3, the unit in which loggers that write
pressure as a length have it. The depth of water is then (total - air) * 1000 / density.
"""

import enum
import re
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from stageflow._arrays import Floats, Integers
from stageflow._errors import DataError
from stageflow._readers.incoming import GAUGES, UNREADABLE, ConversionNote, times_of
from stageflow._readers.stage.reading_notes import ReadingNotes
from stageflow._register.reading import Reading
from stageflow._time import SECOND
from stageflow._units import METRES_PER

NO_BAROMETER = "no barometer"  # the quality code of a reading that could not be compensated
LONGEST_BRIDGE = 3 * 3600 * SECOND  # between two readings of a barometer
FRESH_WATER = 1000.0  # kg/m3

# Standard gravity defines a metre of water. With 9.81, a level would be some millimetres out.
PASCALS_PER_METRE = FRESH_WATER * 9.80665
_PASCALS = {
    "Pa": 1.0,
    "hPa": 100.0,
    "kPa": 1e3,
    "MPa": 1e6,
    "mbar": 100.0,
    "dbar": 1e4,
    "bar": 1e5,
    "psi": 6894.757293168,
    "mmHg": 133.322387415,
    "inHg": 3386.38864,
    **{f"{length}H2O": metres * PASCALS_PER_METRE for length, metres in METRES_PER.items()},
}
_PRESSURE_UNITS = {unit.lower(): unit for unit in _PASCALS} | {"psia": "psi", "mb": "mbar"}
_LEAST_DEPTH = -0.5  # metres; a logger that is out of the water reads about 0


class Measure(enum.Enum):
    """What the column that is read holds."""

    LEVEL = "stage"
    DISTANCE = "distance to the water"
    TOTAL_PRESSURE = "total pressure"
    AIR_PRESSURE = "air pressure"

    @classmethod
    def of(cls, reading: Reading) -> "Measure":
        if reading.compensates:
            return cls.TOTAL_PRESSURE
        return cls.LEVEL if reading.distance_from is None else cls.DISTANCE

    @property
    def is_pressure(self) -> bool:
        return self in (Measure.TOTAL_PRESSURE, Measure.AIR_PRESSURE)


def pressure_unit(spelling: str) -> str | None:
    """The symbol of a unit of absolute pressure, from its spelling in lower case. None for psig and psid."""
    return _PRESSURE_UNITS.get(re.sub(r" |(?<=bar)s$", "", spelling))


def read_as(unit: str) -> tuple[str, float]:
    """The unit of length in which to read a column in `unit`, and the factor from that to metres of water.

    The rules for thousands marks and missing-value codes know only lengths, so a pressure passes through
    them as a length whose figures are of about the same size.
    """
    if unit in METRES_PER:
        return unit, 1.0
    metres = _PASCALS[unit] / PASCALS_PER_METRE
    length = "mm" if metres < 0.005 else "cm" if metres < 0.02 else "m"
    return length, metres / METRES_PER[length]


def conversion_note(reading: Reading) -> ConversionNote | None:
    """How the options turn what was measured into stage, for the user. None if they do nothing."""
    steps = []
    if reading.compensates:
        where = [*(reading.barometer or ())]
        where += [f"column {reading.barometer_column!r}"] if reading.barometer_column else []
        density = reading.density or FRESH_WATER
        steps.append(
            f"compensated with the barometer in {', '.join(where)} at a density of {density:g} kg/m3"
        )
    if reading.distance_from is not None:
        steps.append(f"measured down from a stage of {reading.distance_from:.10g} m")
    if reading.offset:
        steps.append(f"offset by {reading.offset:+.10g} m")
    kind = (
        "compensation" if reading.compensates else "offset" if reading.distance_from is None else "distance"
    )
    return ConversionNote(kind, " and ".join(steps)) if steps else None


def require_air(source: str, heads: Floats) -> None:
    """Refuse a barometer whose readings cannot be the air's pressure."""
    heads = heads[np.isfinite(heads)]
    kilopascals = np.median(heads) * PASCALS_PER_METRE / 1000 if heads.size else None
    if kilopascals is not None and not 50 <= kilopascals <= 110:
        raise DataError(
            f"{source}: the barometer reads about {kilopascals:.4g} kPa, but the air's pressure lies between "
            "50 and 110 kPa. Check that --barometer-column is the right column, and that its heading or "
            "--barometer-units gives the right unit."
        )


class AirPressure(NamedTuple):
    """A barometer's readings, in order of time and in metres of water."""

    times: Integers
    heads: Floats

    @classmethod
    def of(cls, records: list[pl.DataFrame]) -> Self:
        """From frames of `time` and `stage`. Of two readings at one time, the later in the list is kept."""
        times = np.concatenate([np.empty(0, np.int64), *map(times_of, records)])
        heads = np.concatenate([np.empty(0), *(frame["stage"].to_numpy() for frame in records)])
        read = np.isfinite(heads)
        times, last = np.unique(times[read][::-1], return_index=True)
        return cls(times, heads[read][::-1][last])

    def at(self, times: Integers) -> Floats:
        """Interpolated in time. NaN outside the record, and within a gap longer than `LONGEST_BRIDGE`."""
        if not self.times.size:
            return np.full(times.size, np.nan)
        heads = np.interp(times, self.times, self.heads, left=np.nan, right=np.nan)
        following = np.searchsorted(self.times, times).clip(max=self.times.size - 1)
        gap = self.times[following] - self.times[(following - 1).clip(min=0)]
        return np.where((gap <= LONGEST_BRIDGE) | (self.times[following] == times), heads, np.nan)


@dataclass(frozen=True)
class Conversion:
    """The sensor options of one file. `air` has one barometer under None, or else one for each station."""

    source: str
    reading: Reading
    notes: ReadingNotes
    air: dict[str | None, AirPressure]

    def __call__(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The records with their stage converted, or their second gauge if that is all that they have."""
        reading = self.reading
        if not reading.compensates and reading.distance_from is None and not reading.offset:
            return frame
        gauge, *others = (name for name in GAUGES if name in frame.columns)
        for other in others:
            self.notes.warn(
                f"{self.source}: the barometer, distance or offset applies only to the {gauge}. "
                f"The {other.replace('_', ' ')} is read as it is written."
            )
        measured = frame[gauge].to_numpy()
        is_reading = np.isfinite(measured)
        if reading.compensates:
            levels = self._depths(frame, measured)
            frame = self._mark_uncompensated(frame, gauge, pl.Series(is_reading & np.isnan(levels)))
        else:
            levels = measured if reading.distance_from is None else reading.distance_from - measured
        # Rounding to a nanometre makes 4.0 - 3.588 the same number as 0.412.
        converted = pl.Series(np.round(levels + (reading.offset or 0.0), 9))
        # A reading that has no barometer must not erase one that was compensated before.
        converted = converted.fill_nan(UNREADABLE if gauge == "stage" else None)
        return frame.with_columns(converted.zip_with(pl.Series(is_reading), frame[gauge]).alias(gauge))

    def _depths(self, frame: pl.DataFrame, total: Floats) -> Floats:
        times = times_of(frame)
        if None in self.air:
            air = self.air[None].at(times)
        else:
            air = np.full(times.size, np.nan)
            for station, barometer in self.air.items():
                rows = frame["station"].eq_missing(station).to_numpy()
                air[rows] = barometer.at(times[rows])
        depths = (total - air) * FRESH_WATER / (self.reading.density or FRESH_WATER)
        known = depths[np.isfinite(depths)]
        if known.size and (usual := np.median(known)) < _LEAST_DEPTH:
            raise DataError(
                f"{self.source}: with the barometer subtracted, the water is {-usual:.1f} m below the "
                "sensor. If the logger is vented, or its file is already compensated, leave out the "
                "barometer. Otherwise check the units of both."
            )
        return depths

    def _mark_uncompensated(self, frame: pl.DataFrame, gauge: str, lacking: pl.Series) -> pl.DataFrame:
        """Every stage gets a code, if only an empty one, so that compensating it later clears the mark."""
        self.notes.add_uncompensated(self.source, times_of(frame)[lacking.to_numpy()])
        if gauge != "stage":
            return frame
        own = pl.col("quality") if "quality" in frame.columns else pl.lit(None, pl.String)
        marked = pl.concat_str(own.replace("", None), pl.lit(NO_BAROMETER), separator=";", ignore_nulls=True)
        return frame.with_columns(quality=pl.when(lacking).then(marked).otherwise(own.fill_null("")))
