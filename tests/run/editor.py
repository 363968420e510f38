"""Random changes to an archive and its register."""

import numpy as np
import polars as pl

from tests.project import CRUMP, IDENTITY, edit, readings, station


class Editor:
    """Random edits, with times crowded around two new years, where one file ends and the next begins."""

    def __init__(self, project, seed):
        self.project, self.random = project, np.random.default_rng(seed)
        self.settings = {name: {"controls": [None], "extras": [], "edits": [], "keys": {}} for name in "abc"}
        self.registered = set("abc")
        for name in "abc":
            for _ in range(4):
                self.write_file(name)
        for year in (2018, 2019):  # a donor needs a record that is mostly whole
            project.store(
                readings(f"{year}-12-24", self.random.uniform(0.4, 0.6, 400), 60), f"c/0-{year}.parquet"
            )

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def time(self):
        return np.datetime64(self.pick(["2019-01-01", "2020-01-01"]), "h") + self.random.integers(-100, 100)

    def write_file(self, name):
        count = self.random.integers(1, 70)
        stage = 0.5 + 0.05 * np.cumsum(self.random.choice([-1, 0, 0, 0, 0, 1], count))
        stage[self.random.random(count) < 0.1] = np.nan
        columns = self.pick(
            [{}, {"tailwater": stage * 0.9}, {"quality": self.random.choice(["G", "E"], count)}]
        )
        self.project.store(
            readings(self.time(), stage, self.pick([60, 180]), **columns),
            f"{name}/{self.random.integers(8)}.parquet",
        )

    def delete_file(self, name):
        files = sorted((self.project.archive / name).iterdir())
        if len(files) > (name == "c"):
            self.pick(files).unlink()

    def revise_a_reading(self, name):
        for path in sorted((self.project.archive / name).iterdir())[:1]:
            frame = pl.read_parquet(path)
            frame[self.pick([0, frame.height - 1]), "stage"] = self.random.uniform(0.2, 1)
            frame.write_parquet(path)

    def change_controls(self, name):
        self.settings[name]["controls"] = [
            None,
            *sorted({self.time() for _ in range(self.random.integers(3))}),
        ]

    def change_corrections(self, name):
        start = self.time()
        end = start + self.pick([30, 9000])
        drift = f"[[station.correction]]\nfrom = {start}:00:00Z\nuntil = {end}:00:00Z\noffset = [0, 0.05]\n"
        self.settings[name]["extras"] = [*self.settings[name]["extras"][-1:], drift]

    def change_a_setting(self, name):
        choices = {
            "day_start": ['"00:00"', '"09:00"'],
            "max_gap": ['"2h"', '"2d"'],
            "year_start_month": [1, 10],
            "area_km2": [5, 50],
            "screening": ['{ flat = "7h" }', '{ spike = 0.04, rate = 0.03, flat = "2d", exclude = true }'],
            "quality": ['{ estimated = ["E"] }', '{ exclude = ["E"] }'],
            "downstream": ['"c"', '"sea"'] if name != "c" else ['"sea"'],
        }
        key = self.pick(list(choices))
        self.settings[name]["keys"][key] = self.pick(choices[key])

    def change_edits(self, name):
        """One or two, between readings that the station has, where it can."""
        files = sorted((self.project.archive / name).iterdir())
        times = (
            pl.read_parquet(self.pick(files))["time"].dt.replace_time_zone(None).to_numpy() if files else []
        )
        ends = sorted(
            {np.datetime64(self.pick(times) if len(times) > 3 else self.time(), "h") for _ in range(4)}
        )
        self.settings[name]["edits"] = []
        for start, until in zip(ends[::2], ends[1::2], strict=False):
            more = {
                "exclude": "",
                "interpolate": "",
                "transfer": f'donor = "{"a" if name == "c" else "c"}"',
                "discharge": f"points = [[{start}:00:00Z, 2], [{until}:00:00Z, 3]]\nuncertainty = 9",
            }
            action = self.pick([*more, "transfer"])
            self.settings[name]["edits"].append(edit(action, f"{start}:00", f"{until}:00", more[action]))

    def drop_edits(self, names):
        for name in names:
            self.settings[name]["edits"] = []
        self.write_register()

    def toggle_station(self, name):
        self.registered ^= {name} - {"c"}

    def control(self, name, start):
        dated = "" if start is None else f"from = {start}:00:00Z\n"
        if name != "b":
            return f'{CRUMP}{dated}second_gauge = "tailwater"\n'
        shifts = (
            f"[[station.control.shift]]\nfrom = {time}:00:00Z\npoints = [[0, {n / 50}]]\n"
            for n, time in enumerate(self.settings["a"]["controls"][1:])
        )
        return f"{IDENTITY}{dated}uncertainty = {{ rating = 2 }}\n{''.join(shifts)}"

    def edit(self):
        edits = [
            self.write_file,
            self.write_file,
            self.delete_file,
            self.revise_a_reading,
            self.change_controls,
            self.change_corrections,
            self.change_a_setting,
            self.change_a_setting,
            self.change_edits,
            self.change_edits,
            self.change_edits,
            self.toggle_station,
        ]
        self.pick(edits)(self.pick("abc"))
        self.write_register()

    def write_register(self):
        entries = []
        for name in sorted(self.registered):
            own = self.settings[name]
            keys = "".join(f"{key} = {value}\n" for key, value in own["keys"].items())
            controls = "".join(self.control(name, start) for start in own["controls"])
            edits = [one for one in own["edits"] if 'donor = "a"' not in one or "a" in self.registered]
            entries.append(
                station(name, controls + "".join([*own["extras"], *edits]), f"min_coverage = 0\n{keys}")
            )
        self.project.register(*entries)
