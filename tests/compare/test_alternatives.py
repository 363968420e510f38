"""Alternatives against the control. Expected values are closed forms, or plain NumPy on the same stages."""

import json

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from pytest import approx

import stageflow as sf

A = '[[station]]\nid = "007"\n'
HOURS = 24 * 500  # three files, and so three windows


def wave(hours=HOURS):
    return 0.5 + 0.35 * np.sin(np.arange(hours) / 131)


def test_an_overfall_a_tenth_narrower_passes_a_tenth_less(site):
    """ISO 18481: Q = C b g^0.5 De^1.5, so discharge is proportional to width at every depth."""
    overfall = 'method = "end_depth_rectangular"\nnappe = "confined"\nwidth = {}\n'
    site.register(
        f"{A}[[station.control]]\n{overfall.format(2.0)}"
        f'[[station.alternative]]\nname = "narrow"\n{overfall.format(1.8)}'
    )
    site.record("007", wave())
    found = sf.compare(site.pipeline)
    row = found.alternatives.row(0, named=True)
    assert (row["station"], row["method"], row["records"]) == ("007", "narrow", HOURS)
    assert [row[name] for name in ("bias", "volume_change", "peak_change", "q95_change")] == approx([-10] * 4)
    assert row["spread"] == approx(0, abs=1e-4)
    assert found.bands["bias"].to_list() == approx([-10] * found.bands.height)
    assert found.bands["records"].sum() == HOURS
    assert found.methods["method"].to_list() == ["control", "narrow"]
    assert found.methods["records_per_second"].min() > 0


@pytest.mark.parametrize("seed", range(3))
def test_every_figure_agrees_with_plain_numpy(site, power, seed):
    stage = np.exp(np.random.default_rng(seed).normal(-0.5, 0.5, HOURS + 1))
    site.register(A + power(exponent=1.5) + power("steep", 11, 1.7, rating=3, up_to=1.0))
    site.record("007", stage)
    found = sf.compare(site.pipeline)

    base, other = 10 * stage**1.5, 11 * stage**1.7
    percent = 100 * (other / base - 1)
    volumes = [np.trapezoid(q, dx=3600) for q in (base, other)]
    daily = [((q[:-1] + q[1:]) / 2).reshape(-1, 24).mean(axis=1) for q in (base, other)]
    expected = {
        "bias": percent.mean(),
        "spread": percent.std(),
        "beyond_uncertainty": np.mean(abs(other - base) > np.hypot(0.04 * base, 0.06 * other)),
        "control_volume": volumes[0],
        "volume": volumes[1],
        "volume_change_uncertainty": np.hypot(4, 6 * volumes[1] / volumes[0]),
        "control_peak": base.max(),
        "peak": other.max(),
        "control_q95": np.percentile(daily[0], 5),
        "q95": np.percentile(daily[1], 5),
    }
    assert found.alternatives.select(*expected).row(0, named=True) == approx(expected, rel=1e-5)
    assert found.methods["outside_limits"].to_list() == approx([0, np.mean(stage > 1)])
    assert found.methods["uncertainty"].to_list() == approx([4, 6])
    for band in found.bands.to_dicts():
        own = percent[(base >= band["low"]) & (base < band["high"])]
        assert (band["records"], band["bias"], band["spread"]) == approx((own.size, own.mean(), own.std()))
    shares = found.bands["records"] / stage.size
    assert shares.to_list() == approx([0.05, 0.25, 0.4, 0.25, 0.04, 0.01], abs=0.004)


def test_an_alternative_of_part_of_the_record_is_compared_on_that_part(site, power):
    site.register(A + power() + power("later", 12, more="from = 2020-10-11T00:00:00Z"))
    site.record("007", [5.0] * 240 + [1.0] * 241)
    row = sf.compare(site.pipeline).alternatives.row(0, named=True)
    assert (row["records"], row["only_control"], row["only_alternative"]) == (241, 240, 0)
    assert (row["control_volume"], row["volume_change"], row["control_peak"]) == approx(
        (10 * 864_000, 20, 10)
    )


def test_without_a_stated_uncertainty_no_share_is_invented(site, power):
    site.register(A + power() + power("bare", 20, rating=None))
    site.record("007", [0.0, 1.0] * 50)
    row = sf.compare(site.pipeline).alternatives.row(0, named=True)
    assert (row["bias"], row["beyond_uncertainty"], row["volume_change_uncertainty"]) == (100, None, None)


def test_an_alternative_gets_the_second_gauge_that_only_it_declares(site):
    """An independent solution of ISO 4360 gives 7.989958 m3/s modular, and 7.023814 with this tailwater."""
    weir = 'method = "crump"\nwidth = 5.0\nheight = 0.6\n'
    site.register(
        f"{A}[[station.control]]\n{weir}"
        f'[[station.alternative]]\nname = "drowned"\n{weir}second_gauge = "tailwater"'
    )
    site.record("007", [0.8] * 48, tailwater=[0.72] * 48)
    assert sf.compare(site.pipeline).alternatives["bias"][0] == approx(100 * (7.023814 / 7.989958 - 1), 1e-5)


def test_methods_that_share_no_record_are_said_to(site, power):
    site.register(A + power() + power("future", more="from = 2030-01-01T00:00:00Z"))
    site.record("007", wave(48))
    found = sf.compare(site.pipeline)
    assert found.alternatives.select("records", "bias", "volume", "peak").row(0) == (0, None, None, None)
    assert "share no record" in found.warnings[0]


@pytest.fixture
def pair(site, power):
    site.register("".join(f'[[station]]\nid = "{name}"\n' + power() + power("low", 9) for name in ("1", "2")))
    site.record("1", wave(100))
    site.record("2", wave(100))
    return site


def test_the_files_hold_what_is_returned_and_leave_the_results_alone(pair):
    sf.run(pair.pipeline)
    before = {file: file.stat().st_mtime_ns for file in pair.results.rglob("*") if file.is_file()}
    found = sf.compare(pair.pipeline)
    assert before == {file: file.stat().st_mtime_ns for file in before}
    saved = json.loads((pair.results / "compare/compare.json").read_text())
    assert (saved["format"], saved["alternatives"]) == (2, found.to_dict()["alternatives"])
    for table in ("methods", "alternatives", "bands", "scores", "residuals", "gauging_methods", "estimators"):
        file = pair.results / f"compare/{table}.parquet"
        assert pl.read_parquet(file).equals(getattr(found, table))
        assert json.loads(pq.read_metadata(file).metadata[b"stageflow"])["format"] == 2


def test_comparing_one_station_keeps_the_others_only_while_they_hold(pair):
    def saved():
        return pl.read_parquet(pair.results / "compare/alternatives.parquet")["station"].to_list()

    sf.compare(pair.pipeline)
    assert sf.compare(pair.pipeline, station="2").alternatives["station"].to_list() == ["2"]
    assert saved() == ["1", "2"]
    pair.record("1", wave(101))
    sf.compare(pair.pipeline, station="2")
    assert saved() == ["2"]


def test_a_cluster_gives_what_threads_give(pair):
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None, set_as_default=False) as client:
        assert sf.compare(pair.pipeline, client=client).bands.equals(sf.compare(pair.pipeline).bands)


def test_a_broken_station_fails_alone(pair, cli):
    (pair.folder / "archive/1/2020.parquet").write_bytes(b"not Parquet")
    done = cli("compare", pair.pipeline)
    assert done.returncode == 1
    assert "station '1'" in done.stderr and "2020.parquet" in done.stderr
    assert ["2", "low", "-10.0"] in [line.split()[:3] for line in done.stdout.splitlines()]


def test_nothing_to_compare_is_refused_and_writes_nothing(site, power):
    site.register(A + power())
    site.record("007", wave(10))
    with pytest.raises(sf.ConfigError, match="nothing to compare"):
        sf.compare(site.pipeline)
    assert not site.results.exists()
