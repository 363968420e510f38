"""Whatever the writer is given, three independent readers must give back bit for bit."""

import duckdb
import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

from stageflow._results.result_file import table_content


def write_table(path, *arguments):
    path.write_bytes(table_content(*arguments))


READERS = {
    "arrow": lambda path: pl.DataFrame(pq.read_table(path)),
    "polars": pl.read_parquet,
    "duckdb": lambda path: duckdb.read_parquet(str(path)).pl(),
}
# Either side of a group of eight, a miniblock and a block; and past the largest dictionary.
COUNTS = [1, 2, 3, 7, 8, 9, 64, 65, 66, 255, 256, 257, 258, 513, 5000, 70_000, 300_000]


def random_floats(generator, count, kind):
    distinct = int(generator.choice([1, 2, 3, 16, 17, 256, 257, 5000, count // 3 + 1, 10 * count]))
    awkward = np.array([0.0, -0.0, np.inf, np.finfo(kind).smallest_subnormal, np.finfo(kind).max], kind)
    pool = generator.permutation(np.append(awkward, generator.normal(size=distinct).astype(kind)))
    values = pool[generator.integers(0, distinct, count)]
    values[generator.random(count) < generator.choice([0, 0, 0.01, 0.5, 1])] = np.nan
    return values


def random_times(generator, count):
    steps = np.full(count, 900_000_000)
    irregular = generator.random(count) < generator.choice([0, 0.002, 1])
    steps[irregular] = generator.integers(1, 2 ** generator.integers(1, 37), irregular.sum())
    steps[generator.integers(count)] += generator.choice([0, 2**57])
    return np.cumsum(steps) - generator.choice([0, 2**55])


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.slow
def test_round_trip(tmp_path, count):
    generator = np.random.default_rng(count)
    for _ in range(2 if count > 5000 else 12):
        labels = ["", "é=1", *map(str, range(300))][: generator.choice([1, 2, 3, 302])]
        columns = {
            "time": random_times(generator, count),
            "stage": random_floats(generator, count, np.float64),
            "discharge": random_floats(generator, count, np.float64),
            "uncertainty": random_floats(generator, count, np.float32),
            "flags": generator.integers(0, generator.choice([1, 4, 2**32]), count).astype(np.uint32),
            "quality": generator.integers(generator.integers(-1, 1), len(labels), count).astype(np.int32),
        }
        if generator.random() < 0.5:  # as under one control, but for a row or none
            columns["discharge"] = np.sin(columns["stage"].clip(-9, 9))
            columns["discharge"][generator.integers(0, count, generator.integers(2))] = generator.choice(
                [1, np.nan]
            )
        write_table(tmp_path / "a.parquet", "flow", "007 é", columns, {}, labels)
        for read in READERS.values():
            found = read(tmp_path / "a.parquet")
            assert found["station"].to_list() == ["007 é"] * count
            assert found["quality"].to_list() == [[*labels, None][code] for code in columns["quality"]]
            np.testing.assert_array_equal(found["time"].dt.epoch("us"), columns["time"])
            np.testing.assert_array_equal(found["flags"], columns["flags"])
            for name in ("stage", "discharge", "uncertainty"):
                present = ~np.isnan(columns[name])
                np.testing.assert_array_equal(found[name].is_not_null(), present)
                assert found[name].drop_nulls().to_numpy().tobytes() == columns[name][present].tobytes()


def test_readers_skip_files_by_their_statistics_and_lose_nothing(tmp_path):
    for name, days in {"early": [-400, -1], "late": [0, 20_000]}.items():
        columns = dict.fromkeys(["inflow", "outflow", "gain", "gain_uncertainty"], np.array([1.0, np.nan]))
        write_table(tmp_path / f"{name}.parquet", "balance", "a", {"date": np.array(days), **columns}, {})
    dates = pq.read_metadata(tmp_path / "early.parquet").row_group(0).column(1).statistics
    assert (str(dates.min), str(dates.max)) == ("1968-11-27", "1969-12-31")
    wanted = "date between '1969-12-31' and '1970-01-01' and gain is null"
    assert duckdb.sql(f"select count(*) from '{tmp_path}/*.parquet' where {wanted}").fetchall() == [(1,)]
    chosen = pl.col("date").is_between(pl.date(1969, 12, 31), pl.date(1970, 1, 1)) & pl.col("gain").is_null()
    assert pl.scan_parquet(tmp_path).filter(chosen).collect().height == 1


@pytest.mark.parametrize("repeats", [1, 9], ids=["plain", "with dictionaries"])
def test_the_footer_has_version_one_and_the_bounds_of_what_users_filter_on(tmp_path, repeats):
    discharge, flags = np.tile([2.5, np.nan, 0.0, 7.0], repeats), np.tile([4, 2**31, 1, 8], repeats)
    columns = dict.fromkeys(["stage", "discharge", "uncertainty"], discharge)
    columns |= {"time": np.arange(flags.size), "flags": flags, "quality": None}
    write_table(tmp_path / "a.parquet", "flow", "007 é", columns, {})
    footer = pq.read_metadata(tmp_path / "a.parquet")
    found = {chunk.path_in_schema: chunk.statistics for chunk in map(footer.row_group(0).column, range(7))}
    assert footer.format_version == "1.0"
    assert {name: (found[name].min, found[name].max) for name in ("station", "discharge", "flags")} == {
        "station": ("007 é", "007 é"),
        "discharge": (0, 7),
        "flags": (1, 2**31),
    }
    for wanted, rows in {
        "discharge >= 7": 1,
        "discharge <= 0": 1,
        "flags > 8": 1,
        "station = '007 é'": 4,
    }.items():
        query = f"select count(*) from '{tmp_path}/a.parquet' where {wanted}"
        assert duckdb.sql(query).fetchall() == [(rows * repeats,)]
        assert (
            pl.scan_parquet(tmp_path / "a.parquet").filter(pl.sql_expr(wanted)).collect().height
            == rows * repeats
        )
