"""New readings against the archive, and pressure loggers in an inbox. All records are synthetic."""

import json

import numpy as np
import polars as pl
import pytest

import stageflow as sf
from stageflow._archive.joining import StageRecord, first_misjoin
from tests.project import readings
from tests.readers.test_sensors import DEPTHS, barometer, logger


def river(seed, days=40):
    """Quarter-hourly, with floods that rise within hours and recede over days."""
    chance, steps = np.random.default_rng(seed), np.arange(600)
    rain = chance.exponential(0.4, days * 96) * (chance.random(days * 96) < 0.004)
    response = (1 - np.exp(-steps / 6)) ** 2 * np.exp(-steps / 90)
    return readings("2021-12-12", (0.4 + np.convolve(rain, response)[: days * 96]).round(3))


STAGE, NEW_YEAR = pl.col("stage"), 20 * 96
FAULTS = {
    "centimetres": (STAGE * 100, "another scale"),
    "feet": (STAGE / 0.3048, "another scale"),
    "shrunk": (STAGE / 1000, "another scale"),
    "datum": (STAGE + 52.3, "another datum"),
    "negative": (-STAGE, "upside down"),
    "distance": (4 - STAGE, "upside down"),
}


@pytest.mark.parametrize("start", [NEW_YEAR - 500, NEW_YEAR], ids=["overlapping", "in a new year"])
@pytest.mark.parametrize("fault", FAULTS)
def test_readings_that_do_not_join(tmp_path, fault, start):
    whole, (change, words) = river(1), FAULTS[fault]
    assert sf.ingest(whole[:NEW_YEAR], tmp_path, station="007").warnings == []
    summary = sf.ingest(whole[start:].with_columns(stage=change), tmp_path, station="007")
    assert (summary.added, len(summary.warnings)) == (NEW_YEAR, 1)
    assert "do not join the archive" in summary.warnings[0]
    assert words in summary.warnings[0]


@pytest.mark.parametrize("own", [False, True], ids=["ingested", "a user's file"])
def test_readings_years_adrift(project, own):
    whole = river(1)
    if own:
        project.store(whole[:1000])
    else:
        sf.ingest(whole[:1000], project.archive, station="007")
    reset = whole[1000:].with_columns(pl.col("time").dt.offset_by("-22y"))
    (warning,) = sf.ingest(reset, project.archive, station="007").warnings
    assert "years adrift" in warning


def test_a_small_step_and_a_mirror_image_at_the_join():
    whole = river(1)
    archive, level = StageRecord.of([whole[:NEW_YEAR]]), whole["stage"][NEW_YEAR]
    for change, words in ((STAGE + 0.4, "another datum"), (2 * level - STAGE, "upside down")):
        assert words in str(first_misjoin(archive, [("new", [whole[NEW_YEAR:].with_columns(stage=change)])]))


@pytest.mark.parametrize("seed", range(20))
def test_a_sound_river_joins_wherever_it_is_cut(seed):
    whole, chance = river(seed, 90), np.random.default_rng(seed)
    for _ in range(15):
        cut, gap = int(chance.integers(3000, 6000)), int(chance.choice([0, 0, -50, 8, 100, 1500]))
        archive, new = whole[:cut], whole[cut + gap :][: int(chance.choice([1, 4, 96, 1000]))]
        assert first_misjoin(StageRecord.of([archive]), [("new", [new])]) is None
        assert first_misjoin(StageRecord.of([whole[cut:]]), [("old", [whole[: cut - gap][-96:]])]) is None


def test_a_correction_joins(tmp_path):
    sf.ingest(river(1), tmp_path, station="007")
    assert sf.ingest(river(1).with_columns(STAGE + 0.03), tmp_path, station="007").warnings == []


def test_ingesting_a_file_again_in_its_true_unit_joins(tmp_path):
    whole = river(1)
    sf.ingest(whole[:500], tmp_path, station="007")
    assert sf.ingest(whole[500:900].with_columns(STAGE * 100), tmp_path, station="007").warnings
    assert sf.ingest(whole[500:900], tmp_path, station="007").warnings == []


def test_ingest_says_what_it_read_and_history_shows_the_compensation(project, cli):
    (folder := project.folder / "visit").mkdir()
    (folder / "beck.csv").write_text(logger())
    (folder / "baro.csv").write_text(barometer(range(6)))
    options = ("--station", "007", "--barometer", folder / "baro.csv", "--offset", "-0.1", "--json")
    done = cli("ingest", folder, "--archive", project.archive, *options)
    summary = json.loads(done.stdout)
    assert (summary["files"], summary["added"], summary["uncompensated"]) == (1, 13, 2)
    assert done.stderr.startswith(f"Read {folder / 'beck.csv'}: total pressure from 'Abs Pres (kPa)' in kPa")
    assert "levels 0.300 to 0.310 m." in done.stderr
    (row,) = sf.history(project.pipeline).filter(kind="compensation").rows(named=True)
    assert row["detail"].startswith("11 readings from")
    assert all(words in row["detail"] for words in ("baro.csv", "1000 kg/m3", "offset by -0.1 m"))
    assert (f"{row['from']:%R}", f"{row['until']:%R}") == ("01:00", "06:00")


def test_an_inbox_fills_in_readings_when_their_barometer_arrives(project):
    (folder := project.folder / "downloads").mkdir()
    project.configure('[[inbox]]\nfiles = "downloads/*.csv"\nstation = "007"\nbarometer = "downloads/baro*"')

    def night():
        summary = project.run(workers=1)
        return summary.inbox["files"], pl.read_parquet(project.archive / "station=007/2021.parquet")

    (folder / "beck.csv").write_text(logger())
    files, stored = night()
    assert (files, stored["stage"].null_count(), set(stored["quality"])) == (1, 13, {"no barometer"})
    assert night()[0] == 0
    (folder / "baro-1.csv").write_text(barometer(range(4)))
    assert night()[1]["stage"].null_count() == 6
    sf.ingest(stored[:1].select("time", stage=0.45), project.archive, station="007")  # a correction
    (folder / "baro-2.csv").write_text(barometer(range(4, 7)))
    files, stored = night()
    assert (files, stored.columns) == (1, ["time", "stage"])
    assert stored["stage"].to_list() == pytest.approx([0.45, *DEPTHS[1:]], abs=1e-6)
    (folder / "baro-3.csv").write_text(barometer(range(7, 9)))
    assert night()[0] == 0
    assert sf.history(project.pipeline).filter(kind="compensation").height == 2


def test_an_inbox_words_the_remedy_as_a_key(project):
    (project.folder / "a.csv").write_text(
        "time,x,stage (m)\n"
        + "".join(f"2021-03-04T1{n}:00Z,a,1.{n}\n2021-03-04T1{n}:00Z,b,2.{n}\n" for n in range(5))
    )
    inbox = '[inbox]\nfiles = "a.csv"\nstation = "007"\n'
    project.configure(inbox)
    project.store(readings("2021-03-04T09:00", [1.0]))
    assert 'where = "x=a" under [inbox]' in sf.run(project.pipeline, workers=1).failed[0]["reason"]
    project.configure(inbox + 'where = "x=a"')
    assert project.run(workers=1).inbox["added"] == 5
