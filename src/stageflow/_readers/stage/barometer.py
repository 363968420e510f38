"""Finds and reads the barometer that a pressure logger's readings are compensated with.

A barometer's file is a stage file like any other, so the caller passes in the function that reads one.
"""

import contextlib
import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from stageflow._errors import DataError
from stageflow._readers.incoming import times_of
from stageflow._readers.stage.reading_notes import ReadingNotes
from stageflow._readers.stage.sensors import AirPressure
from stageflow._readers.stage.stage_tables import StageSource
from stageflow._register.reading import Reading
from stageflow._storage.location import Location, Stamp
from stageflow._time import DAY


class BarometerRecord(NamedTuple):
    """A frame for each station in a file, with `time` and, as `stage`, the pressure in metres of water."""

    frames: dict[str | None, pl.DataFrame]
    warnings: list[str]


_Reader = Callable[[StageSource, Reading], BarometerRecord]


def air_for(
    logger: StageSource, reading: Reading, folder: Location | None, notes: ReadingNotes, read: _Reader
) -> dict[str | None, AirPressure]:
    """The air pressure to subtract, by station. The result is empty if the options name no barometer.

    One barometer for all stations has the key None. A file of several stations that has its own column of
    air pressure gives an entry for each station.
    """
    if reading.barometer:
        return {None: _air_in_files(logger, reading, folder, notes, read)}
    if not reading.barometer_column:
        return {}
    record = read(logger, _barometer_options(reading))
    for line in record.warnings:
        notes.warn(line)
    several = len(record.frames) > 1
    return {name if several else None: AirPressure.of([frame]) for name, frame in record.frames.items()}


def barometer_files(reading: Reading, folder: Location | None = None) -> list[Location]:
    """The files that `--barometer` names, each as a file, a folder or a pattern. There may be none yet."""
    found: list[Location] = []
    for name in reading.barometer or ():
        place = Location.of(name, folder)
        if not place.remote and place.path.is_file():
            found.append(place)
        elif not re.search(r"[*?[]", name) and (inside := place.files()):
            found += [place / inner for inner in sorted(inside)]
        else:
            found += sorted((folder or Location.of(".")).glob(name), key=str)
    return list(dict.fromkeys(found))


def _air_in_files(
    logger: StageSource, reading: Reading, folder: Location | None, notes: ReadingNotes, read: _Reader
) -> AirPressure:
    """One barometer's record, from all of its files."""
    options, records = _barometer_options(reading), []
    spans: dict[str | None, list[tuple[int, int]]] = defaultdict(list)
    try:
        files = {file: file.stamp() for file in barometer_files(reading, folder)}
    except OSError as problem:
        raise DataError(
            f"{logger}: cannot list the barometer's files ({problem}). Check --barometer."
        ) from None
    if logger in files:
        raise DataError(
            f"{logger}: this is also one of the barometer's files. Narrow --barometer so that it leaves out "
            "the logger's files, or if the barometer is a column of this file, give only --barometer-column."
        )
    if not files:
        notes.warn(f"{logger}: no file matches --barometer {', '.join(reading.barometer or ())}.")
    for file, stamp in files.items():
        try:
            record = _read_barometer_file(file, stamp, options, read)
        except DataError as refusal:
            raise DataError(f"{logger}: its barometer cannot be used. {refusal}") from None
        for line in record.warnings:
            notes.warn(line)
        for name, frame in record.frames.items():
            records.append(frame)
            spans[name].append((int(times_of(frame)[0]), int(times_of(frame)[-1])))
    for (name, own), (other, others) in itertools.combinations(spans.items(), 2):
        if any(min(a[1], b[1]) - max(a[0], b[0]) > DAY for a, b in itertools.product(own, others)):
            raise DataError(
                f"{logger}: the barometers {name!r} and {other!r} cover the same days. Narrow --barometer to "
                "the files of one of them."
            )
    return AirPressure.of(records)


def _barometer_options(reading: Reading) -> Reading:
    """The options for reading the barometer. One in another file shares only the logger's clock and marks."""
    units = reading.barometer_units
    if reading.barometer:
        shared = ("timezone", "date_order", "decimal", "missing", "time_column", "time_format", "skip_rows")
        options = Reading().model_copy(update={key: getattr(reading, key) for key in shared})
    else:
        units = units or reading.pressure_units or reading.units
        own = ("barometer_column", "tailwater_column", "crest_tapping_column", "offset")
        options = reading.model_copy(update=dict.fromkeys(own))
    changes = {"stage_column": reading.barometer_column, "units": None, "pressure_units": units}
    return options.model_copy(update=changes)


@functools.lru_cache(maxsize=1024)
def _read_barometer_file(file: Location, stamp: Stamp, options: Reading, read: _Reader) -> BarometerRecord:
    """One barometer serves many loggers, so each of its files is read once, until its `stamp` changes.

    The options that describe the logger's layout are tried only if the file cannot be read without them.
    """
    plain_options = options.model_copy(update=dict.fromkeys(("time_column", "time_format", "skip_rows")))
    if plain_options != options:
        with contextlib.suppress(DataError):
            return read(file, plain_options)
    return read(file, options)
