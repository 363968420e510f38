"""How often the interval of a fitted rating holds gaugings that it has not seen, and its false alarms.

RATINGCURVE_FITS may name the file that `benchmarks.rival_fit` wrote, to set that package beside it.
"""

import datetime as dt
import functools
import os
import time

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from benchmarks import rival_fit as rival
from harness import holdout
from harness.synthetic import rivers as synthetic

real = pytest.mark.skipif(not holdout.REAL.is_dir(), reason="the agency files are not beside this checkout")


def _table(river):
    return pl.DataFrame(river._asdict(), nan_to_null=True).drop("name")


def _limits(known, new):
    limits = sf.fit(_table(known)).interval(new.stage, new.uncertainty)
    return limits["lower"].to_numpy(), limits["upper"].to_numpy()


@functools.cache
def _trials():
    """For each river and part of it, what was left out and stageflow's limits for that."""
    trials = {}
    for river in holdout.real_rivers():
        for part in ("highest", *range(holdout.FOLDS)):
            out = river.highest() if part == "highest" else river.fold(part)
            trials[river.name, part] = river, out, _limits(river.part(~out), river.part(out))
    return trials


def _report(figure, name, limits):
    """`limits` has the lower and upper limits of some of the trials."""
    highest, folds = [], []
    for key, (lower, upper) in limits.items():
        river, out, _ = _trials()[key]
        scores = [*holdout.scored(river.discharge[out], lower, upper), river.thirds()[out]]
        (highest if key[1] == "highest" else folds).append(np.array(scores))
    inside, score, _ = np.hstack(highest)
    figure(f"{name}: highest 15 % of {len(highest)} rivers, inside", _share(inside), "92% or more")
    figure(f"{name}: the same, mean interval score", f"{score.mean():.2f}", "0.5 at most")
    if folds:
        inside, score, third = np.hstack(folds)
        shares = ", ".join(f"{inside[third == number].mean():.1%}" for number in range(3))
        figure(f"{name}: {len(folds)} folds, inside by thirds", f"{shares} of {inside.size}", "92% to 98%")
        figure(f"{name}: the same, mean interval score", f"{np.nanmean(score):.2f}")


def _share(inside):
    return f"{inside.mean():.1%} ({inside.sum():.0f} of {inside.size})"


def _stations():
    """Every real station's gaugings, as a table in SI."""
    for path in holdout.world_files():
        yield "world", pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)
    for river in holdout.real_rivers():
        yield "twelve", _table(river)


def _held_out(table, part, periods):
    """The gaugings that were left out, with their limits and the uncertainty that a record would get."""
    flowing = table.filter(pl.col("discharge") > 0)
    flowing = flowing.drop_nulls("time") if part == "last" else flowing
    flowing = flowing.sort("time" if part == "last" else "stage", maintain_order=True)
    out = holdout.left_out(part, flowing.height)
    found, new = sf.fit(flowing.filter(~out), periods=periods), flowing.filter(out)
    when = new["time"] if part == "last" else None
    limits = found.interval(new["stage"], new.get_column("uncertainty", default=None), time=when)
    record = found.control.flow(new["stage"], time=when)
    return limits.fill_null(0).with_columns(
        gauged=new["discharge"].cast(float),
        within=pl.Series(
            100 * np.abs(new["discharge"].to_numpy() - record.discharge)
            <= record.uncertainty * record.discharge
        ),
    )


@real
@pytest.mark.parametrize(
    ("part", "periods", "target"),
    [
        ("last", True, "90% or more"),
        ("last", False, ""),
        ("lowest", False, "92% or more"),
        ("highest", False, "92% to 98%"),
        ("fifth", False, "92% to 98%"),
    ],
)
def test_every_station(part, periods, target, figure):
    trials = [
        _held_out(table, part, periods).with_columns(group=pl.lit(group))
        for group, table in _stations()
        if part != "last" or "time" in table.columns
    ]
    rows, name = pl.concat(trials), f"fit: {part}{' with periods' * periods}"
    inside, score = holdout.scored(*(rows[column].to_numpy() for column in ("gauged", "lower", "upper")))
    world, wet = (rows["group"] == "world").to_numpy(), np.isfinite(score)
    figure(f"{name}, inside at {len(trials)} stations", _share(inside))
    figure(f"{name}, inside without the first twelve", _share(inside[world]), target)
    figure(f"{name}, within a record's uncertainty", _share(rows["within"].to_numpy()))
    figure(f"{name}, score: mean and median", f"{score[wet].mean():.2f}, {np.median(score[wet]):.2f}")
    zero_width = (rows["upper"] <= rows["lower"]).sum()
    figure(f"{name}, rated dry; with no width", f"{(rows['discharge'] == 0).sum()}; {zero_width}")


@real
def test_time_for_500_gaugings(figure):
    """The two longest dated records, of 479 and 493 gaugings."""
    tables = [table for _, table in _stations() if "time" in table.columns and table.height > 450]
    for periods in False, True:
        seconds = []
        for table in tables:
            started = time.process_time()
            sf.fit(table, periods=periods)
            seconds.append(time.process_time() - started)
        figure(
            f"fit: processor time, 500 gaugings{' with periods' * periods}",
            f"{max(seconds):.2f} s",
            "2 s at most",
        )


@real
def test_real_rivers(figure):
    _report(figure, "fit", {key: limits for key, (_, _, limits) in _trials().items()})


@real
@pytest.mark.skipif("RATINGCURVE_FITS" not in os.environ, reason="RATINGCURVE_FITS names no file")
def test_beside_ratingcurve(figure):
    """On the trials that it has finished; of the folds, on whole rivers only."""
    fits = rival.saved(os.environ["RATINGCURVE_FITS"])
    keys = [key for key in fits if key[1] == "highest" or (key[0], holdout.FOLDS - 1) in fits]
    _report(figure, "ratingcurve", {key: (fits[key]["lower"], fits[key]["upper"]) for key in keys})
    _report(figure, "fit, on the same", {key: _trials()[key][2] for key in keys})
    figure(
        "ratingcurve: median processor time", f"{np.median([fit['seconds'] for fit in fits.values()]):.0f} s"
    )


def test_cost_of_ageing(scratch, figure):
    """A whole run of 4 stations by 10 years, in which every record lies after the last gauging."""
    times = pl.datetime_range(dt.date(2010, 1, 1), dt.date(2020, 1, 1), "15m", time_zone="UTC", eager=True)
    stage = np.round(1.2 + np.sin(np.arange(times.len()) / 700) ** 3, 3)
    for name in "abcd":
        pl.DataFrame({"time": times, "stage": stage}).write_parquet(
            scratch / f"archive/{name}/all.parquet", mkdir=True
        )
    (pipeline := scratch / "pipeline.toml").write_text(
        'stations = "stations.toml"\noutput = "out"\n[archive]\npath = "archive"\n'
    )
    control = (
        '[[station.control]]\nmethod = "rating_power"\nuncertainty = { rating = 3 }\n'
        "segments = [{ up_to = 3, coefficient = 10, offset = 0, exponent = 1.7 }]\n"
    )
    seconds = {"": [], "ageing = { last_gauging = 2009-01-01, stage = 0.02, percent = 2 }\n": []}
    for ageing in [*seconds] * 4:
        stations = (f'[[station]]\nid = "{name}"\n{control}{ageing}' for name in "abcd")
        (scratch / "stations.toml").write_text("".join(stations))
        started = time.process_time()
        sf.run(pipeline, workers=1, force=True)
        seconds[ageing].append(time.process_time() - started)
    plain, aged = map(min, seconds.values())
    figure("run: processor time with ageing, against without", f"{aged / plain:.2f}x ({plain:.2f} s without)")


@pytest.mark.parametrize("kind", synthetic.KINDS)
def test_synthetic_rivers(kind, figure):
    """Half of a river's gaugings, less their highest 15 %, are fitted. The other half are the test."""
    within, above = [], []
    for count in 10, 30, 80:
        for seed in range(1000, 1020):
            river = synthetic.river(kind, 2 * count, seed)
            known, new = river.part(slice(0, None, 2)), river.part(slice(1, None, 2))
            known = known.part(~known.highest())
            inside, _ = holdout.scored(new.discharge, *_limits(known, new))
            within.append(inside[new.stage <= known.stage[-1]])
            above.append(inside[new.stage > known.stage[-1]])
    shares = (
        f"{np.concatenate(within).mean():.1%} among the gaugings, {np.concatenate(above).mean():.1%} above"
    )
    figure(f"fit: inside, synthetic {kind.__name__}", shares, "about 95%")


def test_changes_in_time(figure):
    """Monthly gaugings in a random order of stage. Where the bed rises, it does so halfway."""
    for rise, rivers in (0.0, 400), (0.01, 100):
        alarms = 0
        for seed in range(rivers):
            river = synthetic.river(synthetic.KINDS[seed % 5], (20, 40, 80)[seed % 3], 2000 + seed)
            month = np.random.default_rng(seed).permutation(river.stage.size)
            bed = rise * np.ptp(river.stage) * (month >= month.size / 2)
            dates = pl.Series([dt.date(2000, 1, 1) + dt.timedelta(30 * int(number)) for number in month])
            found = sf.fit(_table(river._replace(stage=river.stage + bed)).with_columns(date=dates))
            alarms += any(text.startswith("the control") for text in found.warnings)
        what = (
            f"a bed that rose by {rise:.0%} of the range is found"
            if rise
            else "false alarms on stable rivers"
        )
        figure(f"fit: {what}", f"{alarms} of {rivers}", "" if rise else "1 in 20 at most")
