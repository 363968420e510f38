"""Side-by-side timing. Ratios are printed beside their targets and never fail a benchmark."""

import tempfile
import time
from pathlib import Path

import pytest

_ROWS = []


def _best_time(work, rounds):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@pytest.fixture
def scratch():
    """A folder that is removed at once, since archives run to gigabytes."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.fixture
def figure():
    """Add a line to the closing table: what was measured, the figure, and its target."""
    return lambda name, measured, target="": _ROWS.append((name, measured, target))


@pytest.fixture
def speedup(benchmark, figure):
    """Time `ours` and `baseline`, best of several rounds each, and report how many times faster ours is."""

    def measure(name, ours, baseline, target, rounds=7, baseline_rounds=3):
        benchmark.pedantic(ours, rounds=rounds, warmup_rounds=1)
        our_time, their_time = benchmark.stats.stats.min, _best_time(baseline, baseline_rounds)
        ratio = benchmark.extra_info["speedup"] = their_time / our_time
        figure(name, f"{ratio:.2f}x ({our_time * 1e3:.1f} ms against {their_time * 1e3:.1f} ms)", target)
        return ratio

    return measure


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for name, measured, target in _ROWS:
        terminalreporter.line(f"{name:<62} {measured:<48} {f'target {target}' if target else ''}")
