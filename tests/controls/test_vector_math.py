"""The branch-free functions, against the C library and a closed form."""

import math

import numpy as np
import pytest

from stageflow._controls import vector_math
from stageflow._controls.weirs.approach import velocity_coefficient

RANDOM = np.random.default_rng(5).random(2000)


@pytest.mark.parametrize(
    ("name", "exact", "values"),
    [
        ("log", math.log, 10 ** (600 * RANDOM - 300)),
        ("log", math.log, 0.5 + RANDOM),
        ("exp", math.exp, 1400 * RANDOM - 700),
        ("arctan", math.atan, 1.24 * RANDOM - 0.62),
    ],
)
def test_elementary_functions(name, exact, values):
    ours = getattr(vector_math, name)
    np.testing.assert_allclose([ours(x) for x in values], [exact(x) for x in values], rtol=1e-15)


def test_cv_is_the_trigonometric_root_of_the_cubic():
    for x_squared in np.linspace(1e-4, 8 / 27 - 1e-6, 500):
        x = math.sqrt(x_squared)
        y = math.sqrt(8 / 3) / x * math.sin(math.asin(math.sqrt(27 / 8) * x) / 3)
        assert y == pytest.approx(1 + x_squared * y**3 / 2, rel=1e-13)
        assert velocity_coefficient(x_squared) == pytest.approx(y**1.5, rel=2e-13)
    assert math.isnan(velocity_coefficient(8 / 27 + 1e-9))
