"""Which gaugings are left out, and how an interval is scored on them. It needs only NumPy."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

REAL = Path(__file__).resolve().parents[2] / "shared" / "real"
RIVERS = {
    "rating-sets": ("chalk_artificial", "green_channel", "isere", "krokfors", "norn"),
    "more-rating-sets": ("colorado", "jokdal", "jokfjoll", "quebec-50408", "sauze", "skjalf", "skogsliden"),
}
_IN_FEET = ("chalk_artificial", "green_channel", "colorado")
FOLDS = 5


class River(NamedTuple):
    """Gaugings by rising stage, in SI. `uncertainty` is in percent at 95 %, and NaN if none is stated."""

    name: str
    stage: np.ndarray
    discharge: np.ndarray
    uncertainty: np.ndarray

    def part(self, rows):
        return River(self.name, *(column[rows] for column in self[1:]))

    def highest(self):
        """Marks the highest 15 %."""
        return np.arange(self.stage.size) >= self.stage.size - round(0.15 * self.stage.size)

    def fold(self, number):
        return np.arange(self.stage.size) % FOLDS == number

    def thirds(self):
        return 3 * np.arange(self.stage.size) // self.stage.size


def real_rivers():
    return [
        _read(next((REAL / folder).glob(f"{name}.*"))) for folder, names in RIVERS.items() for name in names
    ]


def _read(path):
    lines = path.read_text("utf-8-sig").lower().splitlines()
    rows = list(csv.DictReader(lines, delimiter="\t" if path.suffix == ".tsv" else ","))

    def column(*names):
        name = next((name for name in names if name in rows[0]), None)
        return np.array([row.get(name, "nan") for row in rows], float)

    stage, discharge = column("stage", "w", "h", "level"), column("q", "discharge")
    metres = 0.3048 if path.stem in _IN_FEET else 1.0
    river = River(path.stem, stage * metres, discharge * metres**3, 200 * column("q_sigma", "uq") / discharge)
    return river.part(np.argsort(stage, kind="stable"))


def world_files():
    """Stations of several agencies, with their blunders and shifts. One has no rating, and is left out."""
    return [
        path for path in sorted((REAL / "world-rating-sets").glob("*.csv")) if path.stem != "ana-66125000"
    ]


def left_out(part, count):
    """Marks a part of so many gaugings: in order of date for "last", and otherwise in order of stage."""
    rank = np.arange(count)
    return {
        "last": rank >= round(0.7 * count),
        "lowest": rank < round(0.15 * count),
        "highest": rank >= count - round(0.15 * count),
        "fifth": rank % 5 == 2,
    }[part]


def scored(discharge, lower, upper):
    """Whether each gauging is inside, and its interval score in log discharge: width + 40 x any miss."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gauged, low, high = np.log([discharge, lower, upper])
        miss = np.maximum(low - gauged, 0) + np.maximum(gauged - high, 0)
        return miss == 0, high - low + 40 * miss
