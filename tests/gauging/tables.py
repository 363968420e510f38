"""Small synthetic gauging tables."""

import numpy as np
import polars as pl

import stageflow as sf


def frame(rows, **shared):
    return pl.DataFrame([shared | row for row in rows], infer_schema_length=None)


def edge(distance, depth=0.0, **more):
    return {"distance": float(distance), "depth": depth, "velocity": None} | more


def row(distance, depth, velocity, point=None, **more):
    return {"distance": float(distance), "depth": depth, "point": point, "velocity": velocity} | more


def one_vertical(rows, depth=2.0, **shared):
    """A vertical at 1 m, between edges at 0 m and 2 m."""
    return frame([edge(0), *({"distance": 1.0, "depth": depth} | shared | each for each in rows), edge(2)])


def profile(velocities, **shared):
    return one_vertical(
        [{"point": float(at), "velocity": speed} for at, speed in velocities.items()], **shared
    )


def vertical(table, **options):
    return sf.gauge_verticals(table, **options).row(1, named=True)


def result(table, **options):
    (only,) = sf.gauge(table, components=True, **options).iter_rows(named=True)
    assert only["error"] is None
    return only


def warnings_of(outcome):
    return set(outcome["warnings"].split("|")) - {""}


def uniform(count, points=(0.6,), velocity=1.0, depth=1.0, spacing=1.0, **shared):
    """Equal verticals, equally spaced between dry edges."""
    rows = [
        row(at * spacing, depth, velocity, point, **shared) for at in range(1, count + 1) for point in points
    ]
    return frame([edge(0), *rows, edge((count + 1) * spacing)])


def random_river(seed, count=24):
    """Uneven spacing, depth and velocity, with one to three points in a vertical."""
    generator = np.random.default_rng(seed)
    distances = np.cumsum(generator.uniform(0.2, 1.5, count + 1))
    rows = [edge(0)]
    for distance in distances[:-1]:
        depth = generator.uniform(0.1, 2)
        for point in [(0.6,), (0.2, 0.8), (0.2, 0.6, 0.8)][generator.integers(3)]:
            speed, seconds = generator.uniform(0.02, 0.9), generator.uniform(20, 200)
            rows.append(row(distance, depth, speed, point, exposure=seconds))
    return frame([*rows, edge(distances[-1])])
