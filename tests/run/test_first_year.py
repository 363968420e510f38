"""An agency's first year, at random: deliveries, corrections, moves, edits, settings, approvals and losses.

A plain model says which reading must win. The readings are synthetic.
"""

import shutil

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from tests.project import IDENTITY, Project, assert_same_results, edit, readings, station

TABLES = ("flow", "daily", "monthly", "annual")
ORIGIN, STEP = np.datetime64("2019-11-20T00:00"), np.timedelta64(6, "h")  # years start in December here
SETTINGS = {"area_km2": [5, 50], "min_coverage": [0.5, 0.9], "max_gap": ['"6h"', '"12h"']}


class Agency:
    def __init__(self, folder, seed):
        self.random, self.root = np.random.default_rng(seed), folder
        (folder / "0/incoming").mkdir(parents=True)
        self.project, self.moves = Project(folder / "0"), 0
        self.keys, self.edits = {"year_start_month": 12}, ""
        self.expected, self.delivered = {}, set()  # levels in centimetres, by the number of the step
        self.logger, self.frozen = {}, None
        self.configure()
        self.grow(60, 200)

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def configure(self):
        self.project.configure('[inbox]\nfiles = "incoming/*.csv"\nstation = "007"')
        keys = "".join(f"{key} = {value}\n" for key, value in self.keys.items())
        self.project.register(station("007", IDENTITY + self.edits, keys))

    def some_readings(self):
        """Few levels are possible, so that a reading often comes twice."""
        start = int(self.random.integers(max(self.logger)))
        return {step: self.pick([30, 50, 90]) for step in range(start, start + self.pick([1, 3, 30]))}

    def send(self, name, levels):
        rows = (f"{ORIGIN + step * STEP}Z,{level}\n" for step, level in sorted(levels.items()))
        (self.project.folder / "incoming" / name).write_text("time,stage (cm)\n" + "".join(rows))
        new = dict(levels.items() - self.delivered)
        self.delivered |= levels.items() | {(step, self.expected.get(step)) for step in new}
        self.expected |= new

    def grow(self, start=None, count=40):
        start = max(self.logger) + 1 if start is None else start
        self.logger |= {step: self.pick([30, 50, 90]) for step in range(start, start + count)}
        self.send("logger.csv", self.logger)

    def deliver(self):
        self.send(f"{self.random.integers(3)}.csv", self.some_readings())

    def correct(self):
        levels = self.some_readings()
        replaced = {step: old for step, old in self.expected.items() if levels.get(step, old) != old}
        self.delivered |= replaced.items()  # no inbox may bring back what a correction replaced
        self.expected |= levels
        frame = readings(ORIGIN + min(levels) * STEP, [level / 100 for level in levels.values()], 360)
        sf.ingest(frame, self.project.archive, station="007")

    def move(self):
        self.moves += 1
        self.project = Project(self.project.folder.rename(self.root / str(self.moves)))
        self.configure()

    def change_a_setting(self):
        key = self.pick(list(SETTINGS))
        self.keys[key] = self.pick(SETTINGS[key])
        self.configure()

    def change_the_edit(self):
        start = ORIGIN + int(self.random.integers(70, max(self.logger) - 20)) * STEP
        self.edits = edit(self.pick(["exclude", "interpolate"]), start, start + 3 * STEP)
        self.configure()

    def approve(self):
        until = ORIGIN + int(self.random.integers(100, max(self.logger))) * STEP
        if sf.approve(self.project.pipeline, until=f"{until}Z", by="Team").recorded:
            sf.run(self.project.pipeline)
            earlier, self.frozen = self.frozen, self.approved()
            for old, new in zip(earlier or (), self.frozen, strict=False):
                assert set(old[1:].rows()) <= set(new.rows())  # a first row may gain earlier records

    def approved(self, output=None):
        return [sf.scan(output or self.project.output, one, approved=True).collect() for one in TABLES]

    def follow_the_advice(self, summary):
        """Reopen where the run says to, until it has no conflict left."""
        for _ in range(4):
            if not summary.failed:
                return
            start = summary.failed[0]["reason"].rpartition("--from ")[2].split()[0]
            sf.reopen(self.project.pipeline, "007", start=start, by="Team", reason="Revised")
            self.frozen = self.approved() if self.approved()[0].height else None
            summary = sf.run(self.project.pipeline)
        assert summary.failed == []

    def check(self):
        stored = pl.read_parquet(self.project.archive / "station=007").sort("time")["stage"]
        assert (stored * 100).round().to_list() == [level for _, level in sorted(self.expected.items())]
        for now, frozen in zip(self.approved(), self.frozen or (), strict=False):
            assert now.equals(frozen)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_corrections_and_approvals_survive_anything(tmp_path, seed):
    agency, conflicts, reproduced = Agency(tmp_path, seed), 0, 0
    changes = [agency.grow, agency.deliver, agency.correct, agency.move]
    changes += [agency.change_a_setting, agency.change_the_edit]
    for _ in range(24):
        summary = sf.run(agency.project.pipeline)
        assert all(one.get("approved") for one in summary.failed), summary.failed
        agency.check()
        if summary.failed:
            conflicts += 1
            if agency.random.random() < 0.6:
                agency.follow_the_advice(summary)
                agency.check()
                summary = sf.run(agency.project.pipeline)
        if not summary.failed:
            # A second output knows only the ledger, so it stands for a lost one too.
            fresh = tmp_path / "fresh"
            reproductions = agency.project.run(output=fresh).reproduced
            if not any(one["other_values_differ"] for one in reproductions):
                assert_same_results(agency.project.output, fresh, exact=False)
                reproduced += len(reproductions)
                if agency.random.random() < 0.3:
                    shutil.rmtree(agency.project.output)
                    agency.project.run()
                    agency.frozen = agency.frozen and agency.approved(fresh)
            shutil.rmtree(fresh)
        if agency.random.random() < 0.4:
            agency.approve()
        agency.pick(changes)()
    assert conflicts and reproduced
