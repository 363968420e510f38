"""Thin-plate weirs, against published discharges and closed forms."""

import math

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow import Flag
from tests.project import station

EXACT = {"zero": 0, "sensor": 0}
POOL = {"height": 1.0, "approach_width": 2.0}
NOTCH = sf.VNotch(angle=90, **POOL)
COMPOUND = {"angle": 90, "notch_depth": 0.3, "crest_width": 0.9}


@pytest.mark.parametrize(
    ("weir", "head", "published", "tolerance"),
    [
        # USBR Water Measurement Manual, Table A7-4, which rests on Cone's formula
        (NOTCH, 0.1524, 0.01263, 0.007),
        (NOTCH, 0.3048, 0.07051, 0.007),
        # Blevins's forms of the two formulas, as computed by others with g = 9.80665
        (sf.ThinPlate(width=2, height=0.4), 0.3, 0.64156, 0.0004),
        (sf.ThinPlate(width=2, height=0.4, formula="rehbock"), 0.3, 0.64869, 0.0004),
        # Reclamation's gauging software
        (sf.Cipolletti(width=2.1336, height=1), 0.432816, 1.130, 0.0007),
        (sf.ThinPlate(width=3.048, height=1.5, approach_width=6, formula="francis"), 0.6096, 2.560, 0.0004),
        (sf.ThinPlate(width=3.048, height=1.5, approach_width=6, formula="francis"), 0.515112, 2.002, 0.0004),
        # iMHEA's stations PIU_03, HUA_01 and CHA_02
        (sf.CompoundNotch(**COMPOUND), 0.2, 0.0245073, 2e-6),
        (sf.CompoundNotch(**COMPOUND), 0.8307, 1.1964323, 2e-6),
        (sf.CompoundNotch(angle=90, notch_depth=1, crest_width=0), 0.7912, 0.7628449, 2e-6),
        (sf.CompoundNotch(angle=90, notch_depth=0.2975, crest_width=1.2, zero=0.045), 0.251, 0.0263869, 2e-6),
    ],
)
def test_published_discharges(weir, head, published, tolerance):
    assert weir.flow(head).discharge[0] == pytest.approx(published, rel=tolerance)


@pytest.mark.parametrize(
    ("weir", "head", "expected"),
    [
        (NOTCH, 0.1524, 0.012559),
        (NOTCH, 0.3048, 0.070532),
        (sf.VNotch(angle=60, **POOL), 0.2, 0.0142689),
        (sf.ThinPlate(width=2, height=0.4), 0.3, 0.641702),
        (sf.ThinPlate(width=2, height=0.4, formula="rehbock"), 0.3, 0.648488),
        (sf.ThinPlate(width=1, height=0.5, approach_width=2), 0.2, 0.159472),
    ],
)
def test_reference_values(weir, head, expected):
    """From a separate slow implementation."""
    assert weir.flow(head).discharge[0] == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    ("angle", "ce", "kh"),
    [(20, 0.5921, 2.72), (22.5, 0.5906, 2.56), (30, 0.5864, 2.13), (45, 0.5802, 1.5), (100, 0.5808, 0.88)],
)
def test_the_coefficients_of_kindsvater_and_shen(angle, ce, kh):
    expected = ce * 8 / 15 * 19.62**0.5 * math.tan(math.radians(angle / 2)) * (0.1 + kh / 1000) ** 2.5
    assert sf.VNotch(angle=angle, **POOL).flow(0.1).discharge[0] == pytest.approx(expected, rel=2e-4)


def test_an_owners_fixed_coefficient():
    """iMHEA's 1.37 h^2.5."""
    weir = sf.VNotch(angle=90, cd=0.57993, head_correction=0, **POOL)
    assert weir.flow([0.06, 0.3]).discharge == pytest.approx(1.37 * np.array([0.06, 0.3]) ** 2.5, rel=2e-5)


@pytest.mark.parametrize("over_height", [0.2, 1, 2])
def test_kindsvater_carter_is_near_the_laboratory_fit_of_pugh(over_height):
    for h in (0.06, 0.15, 0.3):
        fitted = (0.576 + 0.071 * over_height) * 9.81**0.5 * h**1.5
        assert sf.ThinPlate(width=1, height=h / over_height).flow(h).discharge[0] == pytest.approx(
            fitted, rel=0.012
        )


def test_francis_of_full_width_and_far_past_its_limit():
    assert sf.ThinPlate(width=2, height=3, formula="francis").flow(1).discharge[0] == pytest.approx(
        2 * 1.8384
    )
    # (b - 0.2 h) h^1.5 peaks at h = 3 b.
    flow = sf.ThinPlate(width=0.2, formula="francis", **POOL).flow([0.59, 0.61, 1.5])
    assert flow.flags.tolist() == [Flag.ABOVE_LIMIT] + [Flag.ABOVE_LIMIT | Flag.NO_SOLUTION] * 2


@pytest.mark.parametrize("angle", [25, 30, 60, 90, 100])
def test_within_its_notch_a_compound_notch_covers_kindsvater_shen(angle):
    head = np.linspace(0.06, 0.3, 25)
    plain = sf.VNotch(angle=angle, **POOL).flow(head).discharge
    compound = sf.CompoundNotch(**COMPOUND | {"angle": angle}, uncertainty=EXACT).flow(head)
    assert compound.uncertainty == pytest.approx(1 + 100 * np.abs(plain / compound.discharge - 1))


def test_a_compound_notch_of_another_angle_or_with_given_coefficients():
    narrow = sf.CompoundNotch(**COMPOUND | {"angle": 60})
    assert narrow.flow(0.2).discharge[0] == pytest.approx(0.58 * 8 / 15 * (19.62 / 3) ** 0.5 * 0.2**2.5)
    given = sf.CompoundNotch(**COMPOUND, notch_coefficient=1, crest_coefficient=2)
    assert given.flow(1.3).discharge[0] == pytest.approx(1.3**2.5 - 1 + 2 * 0.9)


@pytest.mark.parametrize(
    ("weir", "exponent"),
    [
        (NOTCH, 2.5),
        (sf.CompoundNotch(**COMPOUND), 2.5),
        (sf.ThinPlate(width=1, **POOL), 1.5),
        (sf.Cipolletti(width=1, **POOL), 1.5),
    ],
)
def test_villemontes_reduction(weir, exponent):
    ratios, free = np.array([0.05, 0.48, 0.77, 0.9]), weir.flow(0.2)
    flow = weir.flow([0.2] * 4, 0.2 * ratios)
    assert flow.discharge == pytest.approx(free.discharge * (1 - ratios**exponent) ** 0.385)
    assert (flow.flags == Flag.DROWNED).all() and (
        flow.uncertainty > math.hypot(free.uncertainty[0], 8)
    ).all()
    beyond = weir.flow([0.2, 0.2], [0.181, -0.1])
    assert beyond.flags.tolist() == [Flag.DROWNED | Flag.NO_SOLUTION, 0]
    assert (beyond.discharge[1], beyond.uncertainty[1]) == (free.discharge[0], free.uncertainty[0])


def test_a_calibrated_coefficient_keeps_the_uncertainty_of_drowning():
    weir = sf.VNotch(angle=90, **POOL, uncertainty=EXACT | {"coefficient": 3})
    assert weir.flow([0.2, 0.2], [-0.1, 0.1]).uncertainty == pytest.approx([6, 10])


def test_a_drowned_compound_notch_has_the_slopes_of_its_own_discharge():
    """Against central differences."""
    weir = sf.CompoundNotch(**COMPOUND, uncertainty={"coefficient": 0, "zero": 0, "sensor": 0.01})
    for h, h2 in ((0.5, 0.2), (0.5, 0.4)):
        q = weir.flow([h, h + 1e-6, h - 1e-6, h, h], [h2, h2, h2, h2 + 1e-6, h2 - 1e-6]).discharge
        slopes = (q[1::2] - q[2::2]) / 2e-6 / q[0]
        assert weir.flow(h, h2).uncertainty[0] == pytest.approx(2 * math.hypot(4, *slopes), rel=1e-6)


def test_the_uncertainty_of_a_notchs_angle():
    """Q goes as tan(angle/2), which at 90 degrees changes by pi/180 of itself for each degree."""
    weir = sf.VNotch(angle=90, **POOL, uncertainty=EXACT | {"coefficient": 0, "angle": 1})
    assert weir.flow(0.2).uncertainty[0] == pytest.approx(2 * 100 * math.pi / 180)


@pytest.mark.parametrize(
    ("weir", "levels", "flags"),
    [
        (NOTCH, (0.06,), 0),
        (NOTCH, (0.059,), Flag.BELOW_LIMIT),
        (NOTCH, (0.381,), Flag.ABOVE_LIMIT),
        (NOTCH, (0.2, -0.06), 0),
        (NOTCH, (0.2, -0.05), Flag.DROWNED),
        (sf.VNotch(angle=90, height=0.5, approach_width=2), (0.21,), Flag.ABOVE_LIMIT),
        (sf.VNotch(angle=90, height=1, approach_width=1), (0.21,), Flag.ABOVE_LIMIT),
        (sf.VNotch(angle=90, height=0.4, approach_width=2), (0.1,), Flag.NONSTANDARD),
        (sf.VNotch(angle=90, height=1, approach_width=0.8), (0.1,), Flag.NONSTANDARD),
        (sf.VNotch(angle=120, **POOL), (0.1,), Flag.NONSTANDARD),
        (sf.ThinPlate(width=1, height=0.2), (0.029,), Flag.BELOW_LIMIT),
        (sf.ThinPlate(width=1, height=0.2), (0.4, 0.0), 0),
        (sf.ThinPlate(width=1, height=0.2), (0.41,), Flag.ABOVE_LIMIT),
        (sf.ThinPlate(width=0.14, height=0.2), (0.1,), Flag.NONSTANDARD),
        (sf.ThinPlate(width=1, height=0.09), (0.1,), Flag.NONSTANDARD),
        (sf.ThinPlate(width=1.9, **POOL), (0.1,), Flag.NONSTANDARD),
        (sf.ThinPlate(width=1, height=0.4, formula="rehbock"), (0.41,), Flag.ABOVE_LIMIT),
        (sf.ThinPlate(width=1, height=1, formula="rehbock"), (0.76,), Flag.ABOVE_LIMIT),
        (sf.ThinPlate(width=1, height=0.2, formula="rehbock"), (0.1,), Flag.NONSTANDARD),
        (sf.ThinPlate(width=1, height=1, formula="francis"), (0.5,), 0),
        (sf.ThinPlate(width=1, height=1, formula="francis"), (0.51,), Flag.ABOVE_LIMIT),
        (sf.Cipolletti(width=1, height=1), (0.059,), Flag.BELOW_LIMIT),
        (sf.Cipolletti(width=1, height=1), (0.34,), Flag.ABOVE_LIMIT),
        (sf.Cipolletti(width=1, **POOL), (0.26,), Flag.ABOVE_LIMIT),
        (sf.CompoundNotch(**COMPOUND), (0.3,), 0),
        (sf.CompoundNotch(**COMPOUND), (0.31,), Flag.BELOW_LIMIT),
        (sf.CompoundNotch(**COMPOUND), (0.33,), 0),
        (sf.CompoundNotch(**COMPOUND, max_head=0.8), (0.81,), Flag.ABOVE_LIMIT),
    ],
)
def test_limits(weir, levels, flags):
    assert weir.flow(*levels).flags[0] == flags


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (sf.VNotch, {"angle": 180}, "angle: must be less than 180"),
        (sf.ThinPlate, {"width": 3}, "approach_width cannot be less than width"),
        (sf.ThinPlate, {"width": 1, "formula": "rehbock"}, "full width"),
    ],
)
def test_refusals(kind, settings, message):
    with pytest.raises(sf.ConfigError, match=message):
        kind(**POOL, **settings)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "dimensions"),
    [
        ("PIU_03_HI_01", "notch_depth = 0.30\ncrest_width = 0.90"),
        ("HUA_01_HD_01", "notch_depth = 1.0\ncrest_width = 0"),
        ("CHA_02_HS_01", "notch_depth = 0.2975\ncrest_width = 1.20\nzero = 0.045"),
    ],
)
def test_imheas_files_give_their_published_flows(real, project, name, dimensions):
    path = real / f"structures/imhea-{name}.csv"
    project.register(
        station("s", f'[[station.control]]\nmethod = "compound_notch"\nangle = 90\n{dimensions}')
    )
    ours = sf.flow(path, project.stations, "s", timezone="UTC")
    theirs = pl.read_csv(
        "\n".join(path.read_text("utf-8-sig").splitlines()).encode(), infer_schema=False
    ).select(
        time=pl.col("Date").str.to_datetime("%d/%m/%Y %T", time_zone="UTC"),
        published=pl.col("Flow l/s").cast(pl.Float64, strict=False).fill_nan(None),
    )
    both = theirs.drop_nulls().join(ours, "time", "left")
    assert both.height > 15_000 and both["discharge"].null_count() == 0
    assert (1000 * both["discharge"] - both["published"]).abs().max() < 0.005
