"""Synthetic stations whose discharge equals their stage, so that expected values are those of the input."""

import numpy as np
import pytest

from tests.project import IDENTITY, Project, readings, station

AWKWARD = "=Río/2"
SETTINGS = """name = "<r>Wend & Co</r>"
river = "Wend"
latitude = 53.73
longitude = -1.98
area_km2 = 48.0
day_start = "09:00"
attributes = { "Basin no." = "027", note = "=1+1" }
"""


@pytest.fixture(scope="package")
def network(tmp_path_factory):
    """Hourly. On its nth day 007 reads n, but for one reading. 008 starts later. AWKWARD reads 0.5."""
    project = Project(tmp_path_factory.mktemp("network"))
    control = IDENTITY + "uncertainty = { rating = 2.0, zero = 0, sensor = 0 }"
    project.register(
        station("007", control, SETTINGS + 'downstream = "008"'),
        station("008", control, 'day_start = "09:00"'),
        station(AWKWARD, control, 'utc_offset = "+10:00"'),
    )
    stage = (1.0 + np.arange(24 * 70 + 1) // 24).tolist()
    stage[5] = None
    codes = ["@é<\x01" if hour == 1 else None for hour in range(len(stage))]
    project.store(readings("2020-12-01T09:00", stage, 60, quality=codes))
    project.store(readings("2021-01-05T09:00", [80.0] * 49, 60), "station=008/a.parquet")
    project.store(readings("2020-12-31T14:00", [0.5] * 49, 60), "station=%3DR%C3%ADo%2F2/a.parquet")
    project.run()
    return project
