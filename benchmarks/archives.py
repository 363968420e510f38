"""The archives on which the speed targets are judged. All are synthetic."""

import tempfile
from pathlib import Path

import polars as pl

import stageflow as sf
from harness.synthetic.network import CRUMP, LAST_YEAR, record, shifts

_SEGMENTS = (
    "segments = [{ up_to = 0.5, coefficient = 9.0, offset = 0.0, exponent = 1.6 }, "
    "{ up_to = 3.0, coefficient = 11.0, offset = 0.02, exponent = 1.785 }]\nuncertainty = { rating = 3.0 }\n"
)


def control(station: int, years: int) -> str:
    """By turns: a Crump weir, a broad-crested weir, a rating, and a rating with two shifts a year."""
    rating = f'method = "rating_power"\n{_SEGMENTS}'
    shifted = (
        f"[[station.control.shift]]\nfrom = {day}\npoints = {points}\n" for day, points in shifts(years)
    )
    return (
        "".join(f"{key} = {value!r}\n" for key, value in CRUMP.items()),
        'method = "broad_crested"\nwidth = 4.0\nheight = 0.9\nlength = 1.2\n',
        rating,
        rating + "".join(shifted),
    )[station % 4]


def write_quarters(folder: Path, stations: int, years: int, extra: str = "") -> Path:
    """The register and the pipeline file, which is returned."""
    folder.mkdir(parents=True, exist_ok=True)
    entries = (
        f'[[station]]\nid = "{number:05d}"\narea_km2 = 100.0\n[[station.control]]\n{control(number, years)}'
        for number in range(stations)
    )
    (folder / "stations.toml").write_text("\n".join(entries))
    pipeline = folder / "pipeline.toml"
    pipeline.write_text(
        f'stations = "stations.toml"\noutput = "results"\n[archive]\npath = "archive"\n{extra}'
    )
    return pipeline


def ingest(frame: pl.DataFrame, folder: Path, station: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        frame.rename({"stage": "stage (m)"}).write_parquet(source := Path(scratch, "source.parquet"))
        assert not sf.ingest(source, folder / "archive", station=f"{station:05d}").failed


def ingest_until_december(folder: Path, stations: int, years: int) -> list[pl.DataFrame]:
    """Ingest all but the last twelve days, when the year that a night must redo is at its longest.

    Returns each station's remaining days, for `deliver`.
    """
    archived, later = pl.col("time").dt.date() < pl.date(LAST_YEAR, 12, 20), []
    for station in range(stations):
        frame = record(station, years)
        ingest(frame.filter(archived), folder, station)
        named = pl.lit(f"{station:05d}").alias("station"), "time", pl.col("stage").alias("stage (m)")
        later.append(frame.filter(~archived).select(named))
    (folder / "incoming").mkdir()
    return later


def deliver(folder: Path, later: list[pl.DataFrame], day: int) -> None:
    """That day of December arrives in the inbox, as a file for each station."""
    for station, days in enumerate(later):
        days.filter(pl.col("time").dt.day() == day).write_csv(folder / f"incoming/{station:05d}.csv")


def ingested_network(folder: Path, stations: int, years: int) -> Path:
    """A file for each station and year, as `ingest` writes them."""
    for station in range(stations):
        ingest(record(station, years), folder, station)
    return write_quarters(folder, stations, years)
