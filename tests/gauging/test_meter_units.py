"""A current meter's pitch is a length for each revolution."""

import pytest

from stageflow._tables.unit_names import Heading


@pytest.mark.parametrize("unit", ["m rev", "m/rev", "mrev", "m / rev", "m.rev"])
def test_metres_a_revolution(unit):
    assert Heading.of(f"slope ({unit})").unit.symbol == "m"
