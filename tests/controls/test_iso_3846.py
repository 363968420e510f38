import math
from pathlib import Path

import numpy as np
import pytest

import stageflow as sf
from stageflow import Flag

TABLE = np.loadtxt(Path(__file__).parent / "tables/iso-3846-table-1.csv", delimiter=",", skiprows=1)
IDEAL = (2 / 3) ** 1.5 * 9.81**0.5


def coefficient(over_length, over_height, kind=sf.BroadCrested):
    weir = kind(width=1.0, height=0.3 / over_height, length=0.3 / over_length)
    return weir.flow(0.3).discharge[0] / (IDEAL * 0.3**1.5)


@pytest.mark.parametrize("kind", [sf.BroadCrested, sf.SquareEdge])
def test_all_288_cells_of_table_1(kind):
    found = [[coefficient(column / 10, row, kind) for column in range(1, 19)] for row in TABLE[:, 0]]
    assert np.size(found) == 288
    np.testing.assert_allclose(found, TABLE[:, 1:], atol=1e-12)


def test_between_and_beyond_the_cells():
    assert coefficient(0.85, 0.45) == pytest.approx((0.945 + 0.969 + 0.954 + 0.978) / 4)
    assert coefficient(2.5, 3.0) == pytest.approx(1.289)
    assert coefficient(0.05, 0.5) == pytest.approx(0.882)
    assert coefficient(0.25, 0.14) == pytest.approx(0.85)  # 9.2


def test_the_example_of_clause_11():
    # Table 2 gives the float's uncertainty by the tape's extension, from an encoder 1.422 m over the crest.
    sensor = {"table": [[1.422 - 1.25, 0.002], [1.422 - 0.2, 0.0015]]}
    stated = {"width": {"triangular": [1.265, 1.280]}, "zero": 0.0016, "sensor": sensor}
    flow = sf.BroadCrested(width=1.2725, height=0.3, length=0.5, uncertainty=stated).flow(0.4)
    assert flow.discharge[0] == pytest.approx(0.5726, abs=5e-5)
    assert flow.uncertainty[0] == pytest.approx(3.8, abs=0.01)
    assert flow.flags[0] == 0


def test_drowned_reference_value():
    """From a separate slow implementation."""
    weir = sf.BroadCrested(width=2.0, height=0.5, length=1.5)
    flow = weir.flow([0.4, 0.4], tailwater=[0.35, 0.395])
    assert flow.discharge[0] == pytest.approx(0.734457, rel=1e-6)
    assert flow.uncertainty[0] == pytest.approx(4.2015, rel=1e-3)
    assert flow.flags.tolist() == [Flag.DROWNED, Flag.DROWNED | Flag.NO_SOLUTION]
    assert math.isnan(flow.discharge[1])


def test_other_shapes_are_flagged_but_not_reduced():
    weir = sf.BroadCrested(width=2.0, height=0.5, length=0.8)
    flow, modular = weir.flow([0.4, 0.4], [0.239, 0.241]), weir.flow(0.4)  # the limit is 0.60 at h/L = 0.5
    assert flow.flags.tolist() == [0, Flag.DROWNED | Flag.UNREDUCED]
    assert (flow.discharge == modular.discharge).all()
    assert flow.uncertainty[0] == modular.uncertainty[0] and math.isnan(
        flow.uncertainty[1]
    )  # ASTM D5614 11.6.2


@pytest.mark.parametrize(
    ("settings", "stage", "flags"),
    [
        ({"length": 0.5}, 0.06, 0),
        ({"length": 0.5}, 0.059, Flag.BELOW_LIMIT),
        ({}, 0.1, Flag.BELOW_LIMIT),
        ({}, 0.101, 0),
        ({}, 0.799, 0),
        ({}, 0.8, Flag.ABOVE_LIMIT),
        ({"length": 0.25}, 0.4, Flag.ABOVE_LIMIT),
        ({"width": 0.29}, 0.2, Flag.NONSTANDARD),
        ({"height": 0.14, "length": 0.3}, 0.2, Flag.NONSTANDARD),
        ({"length": 2.0}, 0.3, Flag.NONSTANDARD),
        ({"height": 2.0, "length": 0.2}, 0.2, Flag.NONSTANDARD),
    ],
)
def test_the_limits_of_9_3(settings, stage, flags):
    assert (
        sf.BroadCrested(**{"width": 2.0, "height": 0.5, "length": 1.0} | settings).flow(stage).flags[0]
        == flags
    )
