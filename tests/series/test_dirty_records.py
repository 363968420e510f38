"""Codes, spikes and gaps: a value is right, absent or marked. The identity rating makes stage discharge."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow import Flag
from tests.project import CRUMP, IDENTITY, Project, assert_same_results, edit, readings, station, utc

RATED = IDENTITY + "uncertainty = { rating = 2, zero = 0, sensor = 0 }\n"
TABLE = (
    '[[station.control]]\nmethod = "rating_table"\ninterpolation = "linear"\npoints = [[0.7, 1], [2.2, 4]]\n'
)
TAILWATER = CRUMP + 'second_gauge = "tailwater"\n'


def steady(days=1, level=0.5, **changes):
    stage = np.full(96 * days + 1, level)
    for rows, value in changes.values():
        stage[rows] = value
    return stage


@pytest.mark.parametrize(
    ("code", "flag"),
    [
        *((code, Flag.MISSING) for code in (-6999, -999.9, -99.99, -32768, 9999, 1e30)),
        *((code, Flag.MISSING) for code in (-999999 * 0.3048, -99.99 * 0.3048, -0.999)),  # already converted
        (-123.4, Flag.IMPLAUSIBLE),
        (350.0, Flag.IMPLAUSIBLE),
    ],
)
@pytest.mark.parametrize("kind", [pl.Float64, pl.Float32])
@pytest.mark.slow
def test_hours_of_what_is_no_level_leave_a_steady_day_as_it_was(project, code, flag, kind):
    project.register(station("007", RATED))
    project.store(readings("2020-01-01", steady(bad=(slice(20, 43), code))).cast({"stage": kind}))
    assert project.run().flags == {flag.name: 23}
    assert project.table()["discharge"].null_count() == 23
    day = project.table("daily").select("mean", "min", "max", "uncertainty", "coverage", "flags", "estimated")
    assert day.row(0) == (0.5, 0.5, 0.5, pytest.approx(4), 1, flag, 0.25)


@pytest.mark.parametrize("tailwater", [-6999, -80.5])
def test_a_tailwater_that_is_no_level_does_not_pass_as_modular(project, tailwater):
    project.register(station("007", TAILWATER))
    project.store(readings("2020-01-01", [0.8], tailwater=[tailwater]))
    assert project.computed()["flags"].to_list() == [Flag.NO_SECOND_GAUGE]


@pytest.mark.parametrize(
    ("setting", "millimetres", "missing"),
    [
        ("", [99998, 99999, 100000], []),
        ("", [-776, -777, -777, -779], []),
        ("", [99400, 99700, 99999, 99750, 99450], []),  # a flood's peak
        ("", [500, 99999, 502, -777, 503, -9999], [1, 3, 5]),
        ("missing = []", [500, -777, 503], []),
        ("missing = [501, 0]", [500, 501, 502, -777, 0], [1, 4]),
    ],
)
def test_a_code_that_fits_its_neighbours_is_a_reading(project, setting, millimetres, missing):
    project.configure(f'units = "mm"\n{setting}')
    project.store(readings("2020-01-01", millimetres))
    assert project.computed()["stage"].is_null().arg_true().to_list() == missing


@pytest.mark.parametrize(
    ("settings", "control", "stage", "implausible"),
    [
        ("", CRUMP + "zero = 152", [101.9, 102.1, 251.9, 252.1], [0, 3]),
        ("plausible = [-1, 8]", CRUMP, [-1.01, -1, 8, 8.01], [0, 3]),
        ('plausible = [0, 10]\nunits = "ft"', CRUMP, [3.04, 3.05], [1]),
        ("plausible = [0, 300]", IDENTITY, [250], []),
        ("", TABLE.replace("2.2", "180"), [179, 181], [1]),  # never inside the stated range
    ],
)
def test_what_is_plausible(project, settings, control, stage, implausible):
    project.register(station("007", control, settings))
    project.store(readings("2020-01-01", stage))
    flow = project.computed()
    assert (flow["flags"] == Flag.IMPLAUSIBLE).arg_true().to_list() == implausible
    assert flow["stage"].to_list() == stage and flow["discharge"].gather(implausible).is_null().all()


def test_single_precision_stage_is_the_decimal_that_was_meant(project):
    project.register(station("007", TABLE), station("b", CRUMP + "zero = 0.1"))
    project.store(readings("2020-01-01", [0.7, 2.2]).cast({"stage": pl.Float32}))
    project.store(readings("2020-01-01", [0.1]).cast({"stage": pl.Float32}), "b.parquet")
    assert project.computed().select("stage", "discharge", "uncertainty", "flags").rows() == [
        (0.7, 1, None, 0),
        (2.2, pytest.approx(4), None, 0),
        (0.1, 0, None, Flag.DRY),
    ]


@pytest.mark.parametrize(("exclude", "peak", "named"), [("false", 3.0, 1), ("true", 0.5, 0)])
def test_a_spike_is_named_as_the_annual_maximum_or_left_out(project, cli, exclude, peak, named):
    project.register(station("007", RATED, f"screening = {{ spike = 0.1, exclude = {exclude} }}"))
    project.store(readings("2020-01-01", steady(spike=(40, 3.0))))
    assert project.run().suspect_maxima == [{"station": "007", "start": "2019-10-01"}] * named
    assert project.table("annual")["max"].to_list() == [peak]
    assert project.table().row(40)[2:6:3] == (3.0, Flag.SUSPECT | (0 if named else Flag.EXCLUDED))


def test_the_source_s_codes(project):
    meanings = 'quality = { estimated = ["Estimated"], suspect = [30], exclude = "X" }'
    project.register(station("007", RATED, meanings))
    codes = (
        ["Estimated", "Approved;Estimated"] * 48
        + ["Not Estimated"] * 95
        + ["30"]
        + ["X", "A X"] * 2
        + ["G"] * 93
    )
    project.store(readings("2020-01-01", steady(3, bad=(slice(192, 196), 9.0)), quality=codes))
    assert project.computed("daily").select("mean", "flags", "estimated").rows()[:3] == [
        (0.5, Flag.ESTIMATED, pytest.approx(95.5 / 96)),
        (0.5, Flag.SUSPECT, pytest.approx(1 / 96)),  # its last quarter of an hour leads across the X
        (0.5, Flag.SUSPECT | Flag.EXCLUDED, pytest.approx(4 / 96)),
    ]


def test_a_flood_whose_rows_are_absent(project, real):
    """The figures are those of the Environment Agency's own record of the Calder."""
    record = pl.read_parquet(sorted(real.glob("archive/*F1204*/**/*.parquet")), hive_partitioning=False)
    ends = (dt.datetime(2015, 12, 26, *time, tzinfo=dt.UTC) for time in ((11, 15), (16, 45)))
    project.store(record.filter(~pl.col("time").is_between(*ends)), "F1204.parquet")
    project.stations.write_text((real / "stations.toml").read_text())
    bridged = project.computed("daily").filter(pl.col("flags") & Flag.BRIDGED.value > 0)
    assert bridged.select("date", "estimated").rows() == [(dt.date(2015, 12, 26), 0.25)]
    assert project.table("annual")["flags"][-1] & Flag.BRIDGED


@pytest.mark.parametrize(
    ("absent", "days"),
    [
        (range(40, 42), []),  # three steps
        (range(40, 43), [0]),
        (range(90, 100), [0, 1]),
        (range(86, 96), [0]),  # it ends at midnight
        (
            [*range(10, 16), *range(17, 23), *range(24, 30), *range(32, 38)],
            [0],
        ),  # gaps do not hide each other
        (range(1, 9), [0]),
    ],
)
def test_an_interval_over_three_times_its_neighbours_is_bridged(project, absent, days):
    minutes = np.delete(np.arange(193), absent) * 15
    project.store(readings("2020-01-01", [0.5] * minutes.size, minutes))
    assert (project.computed("daily")["flags"] == Flag.BRIDGED).arg_true().to_list() == days


@pytest.mark.parametrize(
    "steps",
    [
        lambda random: np.repeat([15, 60, 5, 120], [1000, 500, 3000, 200]),
        lambda random: np.tile(np.repeat([60, 5], [20, 30]), 100),  # faster in every storm
        lambda random: random.integers(1, 61, 5000),
        lambda random: random.choice([5, 15, 60], 5000),
        lambda random: np.ceil(random.exponential(30, 5000)).astype(int),
    ],
)
def test_an_irregular_logger_is_seldom_flagged(project, steps):
    minutes = np.cumsum(steps(np.random.default_rng(0)))
    project.store(readings("2020-01-01", [0.5] * minutes.size, minutes))
    assert (project.computed("daily")["flags"] & Flag.BRIDGED.value > 0).mean() < 0.08


def test_absences_are_judged_alike_however_the_files_are_cut(project, tmp_path_factory):
    minutes = np.cumsum(np.random.default_rng(1).choice([15, 100], 900, p=[0.99, 0.01]))
    whole, other = readings("2019-12-27", [0.5] * 900, minutes), Project(tmp_path_factory.mktemp("cut"))
    project.store(whole)
    for number, rows in enumerate(whole.iter_slices(7)):
        other.store(rows, f"007/{number:03d}.parquet")
    assert other.computed("daily")["flags"].sum()
    project.run()
    assert_same_results(project.output, other.output, exact=False)


@pytest.mark.parametrize("files", [1, 2])
def test_a_mean_that_a_longer_gap_has_cut_short_is_marked(project, files):
    """The record's own first and last days are not."""
    ends = readings("2019-12-27T01:00", [0.5] * 186), readings("2020-01-05T01:00", [0.5] * 186)
    for number, rows in enumerate([pl.concat(ends)] if files == 1 else ends[::-1]):
        project.store(rows, f"007/{number}.parquet")
        project.run()
    assert project.table("daily").drop_nulls("mean")["flags"].to_list() == [0, Flag.MISSING, Flag.MISSING, 0]


@pytest.mark.parametrize(
    ("start", "hours"),
    [("2021-01-10T02:00", 7), ("2021-01-10T02:00", 44), ("2021-01-10T00:00", 24), ("2021-01-31T12:00", 20)],
)
def test_a_gap_shows_in_every_period_and_statistic_that_it_reaches(project, start, hours):
    """Whether or not the days at its ends keep a mean."""
    record, down = readings("2020-10-01", [0.5] * (365 * 24 + 1), 60), utc(start)
    up = down + dt.timedelta(hours=hours)
    project.store(record.filter(~pl.col("time").is_between(down, up, "none")))
    project.run()
    days = pl.date_range(down.date(), (up - dt.timedelta(hours=1)).date(), eager=True)
    expected = {"daily": days, "monthly": days.dt.month_start().unique(), "annual": [dt.date(2020, 10, 1)]}
    for table, starts in expected.items():
        assert project.table(table).filter(flags=Flag.MISSING.value).to_series(1).to_list() == list(starts)
    assert project.exported("peaks").filter(kind="annual")["flags"][0] & Flag.MISSING
    assert set(project.exported("duration")["flags"]) == {Flag.MISSING}
    assert set(project.exported("duration", until="2021-01-10")["flags"]) == {0}


@pytest.mark.parametrize(("stage", "flag"), [(2.3, Flag.ABOVE_LIMIT), (0.6, Flag.BELOW_LIMIT)])
def test_an_unrated_reading_at_midnight_shows_in_the_day_that_it_cuts_short(project, stage, flag):
    project.register(station("007", TABLE))
    project.store(readings("2020-01-31", steady(2, 1.0, bad=(96, stage))))
    assert project.computed("daily").select("coverage", "flags").row(0) == (95 / 96, flag)
    assert project.table("monthly")["flags"][0] == flag


def test_a_reading_at_midnight_shows_in_the_day_before(project):
    project.register(station("007", RATED, "screening = { range = [0, 3] }"))
    project.store(readings("2020-01-01", steady(2, bad=(96, 48.5))))
    # Half of the last quarter of an hour is at 48 m more.
    assert project.computed("daily").select("mean", "min", "max", "flags").row(0) == (
        0.75,
        0.5,
        48.5,
        Flag.SUSPECT,
    )


def test_a_day_between_two_readings_has_the_values_at_its_ends(project):
    project.register(station("007", RATED, 'max_gap = "3d"'))
    project.store(readings("2020-01-01", [1.0, 4.0], [0, 3 * 1440]))
    assert project.computed("daily").select("mean", "min", "max").rows()[:2] == [(1.5, 1, 2), (2.5, 2, 3)]


def test_a_year_without_its_flood_is_incomplete(project):
    project.register(station("007", TABLE + "uncertainty = { rating = 2 }", "year_start_month = 1"))
    stage = np.full(366 * 4 + 1, 1.0)
    stage[400:440] = 2.3
    project.store(readings("2020-01-01", stage, 360))
    assert project.run().incomplete_years == [{"station": "007", "start": "2020-01-01"}]
    for table, marked in (("annual", 1), ("monthly", 1), ("daily", 10)):
        rows = project.table(table).filter(pl.col("flags") & Flag.INCOMPLETE.value > 0)
        assert rows.height == rows["uncertainty"].null_count() == marked
    assert project.table("annual")["mean"][0] == pytest.approx(1.6)


def test_a_step_beyond_max_gap_is_said_and_the_remedy_works(project):
    project.store(readings("2020-01-01", [0.5] * 9, 1440))
    for _ in range(2):
        (warning,) = project.run().warnings
        assert "step, 24h, exceeds max_gap, 6h" in warning
    project.register(station("007", settings=warning.rpartition("set ")[2]))
    assert project.run().warnings == [] and project.table("daily")["mean"].null_count() == 1


@pytest.mark.parametrize(("step", "shrinks"), [(0, 1), (1e-7, 12**-0.5)])
def test_the_datum_is_one_error_until_another_is_stated(project, step, shrinks):
    weir = CRUMP + "uncertainty = { zero = 0.01, sensor = 0, width = 0, coefficient = 0 }\n"
    months = "".join(f"{weir}from = 2021-{n:02d}-01\nzero = {n * step}\n" for n in range(1, 13))
    project.register(station("007", months, "year_start_month = 1"))
    project.store(readings("2021-01-01", [0.5] * (365 * 4), 360))
    # Equation 9 of ISO 4360: twice 1.5 times 0.01 m in 0.5 m.
    assert project.computed("annual")["uncertainty"][0] == pytest.approx(6 * shrinks, rel=1e-3)


def test_an_upper_bound_leaves_its_means_without_uncertainty(project):
    weir = '[[station.control]]\nmethod = "square_edge"\nwidth = 2\nheight = 0.5\nlength = 0.6\n'
    project.register(station("007", weir + 'second_gauge = "tailwater"'))
    project.store(readings("2020-01-01", steady(2, 0.4), tailwater=steady(2, -0.2, high=(40, 0.38))))
    assert project.computed("daily")["uncertainty"].is_null().to_list()[:2] == [True, False]


def test_a_run_names_unconfirmed_formulas_and_doubtful_controls(project, cli):
    falling = IDENTITY.replace(
        "exponent = 1 }", "exponent = 1, up_to = 2 }, { coefficient = 0.7, offset = 0, exponent = 1 }"
    )
    project.register(station("007", TAILWATER), station("b", falling))
    project.store(readings("2020-01-01", [0.8] * 3, tailwater=[0.1, 0.72, 0.765]))
    project.store(readings("2020-01-01", [0.8]), "b.parquet")
    summary = project.run()
    ((formula, count),) = sf.provenance(project.output / "flow/007/from-2020.parquet")["unconfirmed"].items()
    assert "drowned" in formula and count == 2
    assert summary.unconfirmed == [{"formula": formula, "records": 2, "stations": ["007"]}]
    assert summary.no_upper_limit == ["b"] and "30" in summary.warnings[0]
    again = cli("run", project.pipeline)
    assert (
        formula in again.stdout and "No upper limit" in again.stdout and summary.warnings[0] in again.stderr
    )


def test_months_are_made_of_water_days(project):
    project.register(station("007", RATED, 'day_start = "09:00"\narea_km2 = 10'))
    stage = np.random.default_rng(0).uniform(1, 2, 60 * 24 + 1)
    project.store(readings("2020-01-01T09:00", stage, 60))
    monthly = project.computed("monthly")
    assert monthly.columns == project.table("annual").columns
    for month, hours in zip(monthly.rows(named=True), (stage[: 31 * 24 + 1], stage[31 * 24 :]), strict=False):
        volume = 3600 * np.trapezoid(hours)
        assert (month["volume"], month["runoff_mm"]) == pytest.approx((volume, volume / 1e4))
        assert (month["max"], month["coverage"], month["uncertainty"]) == (
            hours[:-1].max(),
            1,
            pytest.approx(4),
        )
    assert monthly["start"].to_list() == [dt.date(2020, month, 1) for month in (1, 2, 3)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_every_daily_mean_is_close_to_the_clean_one_or_null_or_flagged(project, seed):
    random, count = np.random.default_rng(seed), 40 * 96
    storms = random.exponential(0.02, count) * (random.random(count) < 0.004)
    clean = np.round(0.3 + np.convolve(storms, np.arange(400) * np.exp(-np.arange(400) / 25))[:count], 3)
    dirty, kept = clean.copy(), np.ones(count, np.bool_)
    for start in random.integers(0, count, 24):
        start -= start % 96 * (random.random() < 0.3)  # often at midnight
        rows, fault = slice(start, start + random.integers(1, 40)), random.integers(3)
        if fault == 0:
            dirty[rows] = random.choice([-6999, -999.9, -99.99, -32768, 9999, -304799.6952, 400, np.nan])
        elif fault == 1:
            dirty[start] += random.choice([-1, 1]) * random.uniform(0.5, 30)
        else:
            kept[rows] = False
    rules = f"screening = {{ range = [0.1, 1.5], spike = 0.2, exclude = {str(seed % 2 == 0).lower()} }}"
    project.register(station("clean"), station("dirty", settings=rules))
    project.store(readings("2020-01-01", clean), "clean.parquet")
    project.store(readings("2020-01-01", dirty).filter(kept), "dirty.parquet")
    project.run()
    days = project.table("daily", "dirty").join(project.table("daily", "clean"), on="date").drop_nulls("mean")
    marks = Flag.MISSING | Flag.IMPLAUSIBLE | Flag.SUSPECT | Flag.BRIDGED | Flag.EXCLUDED
    unmarked = days.filter(pl.col("flags") & marks.value == 0)
    assert 5 < unmarked.height < days.height
    np.testing.assert_allclose(unmarked["mean"], unmarked["mean_right"], rtol=0.01)
    assert days["mean"].is_between(days["min"], days["max"]).all()


HOURS = 3 * 365 * 24 + 1
DOUBTS = (
    Flag.MISSING | Flag.IMPLAUSIBLE | Flag.SUSPECT | Flag.BRIDGED | Flag.EXCLUDED | Flag.ESTIMATED
).value


def spoilt(clean, random, starts):
    """An hourly record with a fault of up to 60 hours at each of those rows, and the rows of each fault."""
    stage, kept, faults = clean.copy(), np.ones(clean.size, np.bool_), []
    for start in starts:
        faults.append(rows := slice(start, start + random.integers(14, 61)))
        match random.integers(4):
            case 0:
                stage[start : start + random.integers(1, 14)] = random.choice([-6999, 9999, 400, np.nan])
            case 1:
                stage[rows.stop - 1] += random.choice([-1, 1]) * random.uniform(3, 30)
            case 2:
                stage[rows] = stage[start]
            case 3:
                kept[start : start + random.integers(3, rows.stop - start)] = False
    return readings("2020-10-01", stage, 60).filter(kept), faults


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 17])
@pytest.mark.slow
def test_every_period_peak_and_estimate_is_close_to_the_clean_one_or_null_or_flagged(project, seed):
    """Faults strike the greatest floods of two years out of three. Edits cover some, not always wholly."""
    random, hours = np.random.default_rng(seed), np.arange(HOURS)
    storms = random.exponential(0.06, HOURS) * (random.random(HOURS) < 0.003)
    floods = np.convolve(storms, np.arange(100) * np.exp(-np.arange(100) / 6))[:HOURS]
    clean = 0.3 + 0.02 * np.sin(hours / 50) + floods
    starts = []
    for year in random.permutation(3)[:2]:
        for season in 8760 * year + 2190 * random.permutation(4)[: random.integers(1, 5)]:
            start = season + 100 + clean[season + 100 : season + 2000].argmax() - random.integers(14)
            starts.append(start - start % 24 * (random.random() < 0.3))  # often at midnight
    dirty, faults = spoilt(clean, random, starts)
    donor, _ = spoilt(clean, random, [start + 9 for start in starts if random.random() < 0.5])

    def when(row):
        return str(np.datetime64("2020-10-01T00:00") + np.timedelta64(row, "h"))

    edits, mended = "", []
    for rows in faults:
        action = random.choice(["none", "exclude", "interpolate", "transfer"])
        until = rows.stop - random.integers(2) + (90 if action == "transfer" else 0)  # past the donor's fault
        if action != "none":
            edits += edit(action, when(rows.start), when(until), 'donor = "donor"' * (action == "transfer"))
        mended += [when(row) for row in range(rows.start, until) if action == "transfer"]
    rules = f'screening = {{ spike = 1, flat = "12h", exclude = {str(seed % 2 == 0).lower()} }}'
    project.register(station("clean"), station("dirty", CRUMP + edits, rules), station("donor", CRUMP, rules))
    for name, record in {"clean": readings("2020-10-01", clean, 60), "dirty": dirty, "donor": donor}.items():
        project.store(record, f"{name}.parquet")
    project.run()

    def beside_clean(table, key):
        return table.filter(station="dirty").join(table.filter(station="clean"), on=key, suffix="_clean")

    def assert_right_or_flagged(rows, *columns):
        unflagged = rows.filter(pl.col("flags") & DOUBTS == 0)
        assert 0 < unflagged.height < rows.height
        for column in columns:
            np.testing.assert_allclose(unflagged[column], unflagged[f"{column}_clean"], rtol=0.01)

    for table, key in (("daily", "date"), ("monthly", "start"), ("annual", "start")):
        assert_right_or_flagged(beside_clean(project.table(table), key), "mean", "max", "coverage")
    peaks = project.exported("peaks", threshold=2, until="2023-10-01")
    assert_right_or_flagged(beside_clean(peaks.filter(kind="annual"), "start"), "discharge")
    over = peaks.filter(kind="threshold")
    trusted = over.filter(pl.col("flags") & DOUBTS == 0, station="dirty")
    assert set(trusted["time"]) <= set(over.filter(station="clean")["time"])
    duration = beside_clean(project.exported("duration"), "exceedance").filter(pl.col("flags") & DOUBTS == 0)
    np.testing.assert_allclose(duration["discharge"], duration["discharge_clean"], rtol=0.01)

    flow = beside_clean(project.table(), "time")
    assert flow.filter(pl.col("flags") & DOUBTS == 0, pl.col("stage") != pl.col("stage_clean")).is_empty()
    transferred = flow.filter(pl.col("time").is_in([*map(utc, mended)])).drop_nulls("discharge")
    np.testing.assert_allclose(transferred["discharge"], transferred["discharge_clean"])  # they are twins
    interpolated = flow.filter(pl.col("flags") & Flag.ESTIMATED.value > 0).drop_nulls("stage")
    assert interpolated["stage"].is_between(clean.min(), clean.max()).all()  # none leans on a spike


def test_years_without_a_reading(project):
    for year in (2015, 2025):
        project.store(readings(f"{year}-01-01", [0.5] * 97), f"007/{year}.parquet")
    assert project.computed("annual")["max_time"].is_null().to_list() == [False, *[True] * 9, False]
