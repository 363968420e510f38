"""Each way of stating an uncertainty, by ISO 4360 Annex A."""

import math

import pytest

import stageflow as sf

READINGS = [1.265, 1.270, 1.275, 1.280]  # s = 0.006455, and Student's factor is 3.182


def implied(source, statement, head=0.5):
    """The standard uncertainty that alone accounts for a weir's."""
    exact = {"width": 0, "zero": 0, "sensor": 0, "coefficient": 0}
    percent = (
        sf.Crump(width=2.0, height=1.0, uncertainty=exact | {source: statement}).flow(head).uncertainty[0] / 2
    )
    return percent * {"width": 2.0 / 100, "coefficient": 1}.get(source, head / 150)


@pytest.mark.parametrize(
    ("source", "statement", "expected"),
    [
        ("width", 0.003, 0.003),
        ("width", {"triangular": [1.99, 2.01]}, 0.01 / math.sqrt(6)),
        ("zero", {"rectangular": [-0.003, 0.003]}, 0.003 / math.sqrt(3)),
        ("sensor", {"bimodal": [0.001, 0.005]}, 0.002),
        ("sensor", {"normal": 0.006}, 0.003),
        ("sensor", {"normal": 0.006, "k": 3}, 0.002),
        ("width", {"readings": READINGS}, 0.005136),
        ("zero", {"readings": READINGS}, 0.005136),
        ("sensor", {"readings": READINGS}, 0.010271),
        ("sensor", {"table": [[0.25, 0.001], [1.25, 0.005]]}, 0.002),
        ("sensor", {"table": [[0.1, 0.001], [0.2, 0.005]]}, 0.005),
        ("coefficient", 0.4, 0.4),
    ],
)
def test_forms(source, statement, expected):
    assert implied(source, statement) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"widht": 0.1}, "did you mean 'width'"),
        ({"rating": 3}, "unknown key 'rating'"),
        ({"width": -0.1}, "uncertainty.width: must be greater than or equal to 0"),
        ({"width": {"triangular": [2, 1]}}, "smaller first"),
        ({"width": {"readings": [2]}}, "at least 2"),
        ({"width": {"normal": 1, "bimodal": [0, 1]}}, "exactly one"),
        ({"zero": {"table": [[0, 0.1]]}}, "zero cannot be a table"),
        ({"sensor": {"table": [[1, 0.1], [0, 0.1]]}}, "must rise"),
    ],
)
def test_refusals(stated, message):
    with pytest.raises(sf.ConfigError, match=message):
        sf.Crump(width=2.0, height=1.0, uncertainty=stated)
