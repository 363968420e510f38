"""Exporting the peaks of 24 synthetic stations by 30 years, beside the run that computes them."""

from benchmarks.archives import ingested_network
from benchmarks.processes import best_of, measure, run_afresh


def test_peaks(scratch, figure):
    pipeline = ingested_network(scratch, 24, 30)

    def export():
        return measure("stageflow", "export", pipeline, "--table", "peaks", "--output", scratch / "peaks.csv")

    full, peaks = best_of(3, lambda: run_afresh(pipeline), export)
    times = f"{peaks.seconds:.1f} s against {full.seconds:.1f} s, {peaks.megabytes:.0f} MB"
    figure(
        "export --table peaks, against the full run", f"{peaks.seconds / full.seconds:.2f}x ({times})", "0.6x"
    )
