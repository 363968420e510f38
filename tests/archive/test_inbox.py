import shutil

import pytest

import stageflow as sf
from stageflow._archive.delivered_readings import DeliveredReadings
from tests.project import IDENTITY, readings, station


@pytest.fixture
def deliver(project):
    project.register(station("007", IDENTITY))
    project.configure('units = "ft"\n[inbox]\nfiles = "incoming/*.csv"\ntimezone = "UTC"\nstation = "007"')
    (project.folder / "incoming").mkdir()

    def write(name, *rows, heading="level (cm)"):
        lines = [f"time,{heading}", *(f"2020-01-01 {hour:02d}:00,{level}" for hour, level in rows)]
        (project.folder / "incoming" / name).write_text("\n".join(lines))

    return write


def test_each_delivery_is_taken_once(project, deliver):
    deliver("b.csv", (0, 50), (1, 60))
    assert project.run().inbox == {"files": 1, "added": 2, "revised": 0, "unchanged": 0}
    deliver("a.csv", (1, 70), (2, 80))
    assert project.run(dry_run=True).computed_records == 0
    assert project.run().inbox == {"files": 1, "added": 1, "revised": 1, "unchanged": 0}
    deliver("b.csv", (0, 50), (1, 60))  # sent again, unchanged
    again = project.run()
    assert (again.inbox["files"], again.computed_records) == (0, 0)
    assert project.table()["discharge"].to_list() == pytest.approx([0.5, 0.7, 0.8])  # whatever [archive] says


def test_an_inbox_that_is_not_there_is_a_warning(project, deliver):
    deliver("a.csv", (0, 50))
    assert project.run().warnings == []
    (project.folder / "incoming").rename(project.folder / "elsewhere")
    for result in (project.run(), sf.check(project.pipeline)):
        assert f"there is no folder {project.folder / 'incoming'}" in " ".join(result.warnings)


def test_a_bad_file_fails_alone_every_night(project, deliver):
    deliver("good.csv", (0, 50))
    deliver("no-unit.csv", (1, 60), heading="level")
    for _ in range(2):
        summary = sf.run(project.pipeline)
        (failure,) = summary.failed
        assert failure["station"] is None and failure["file"].endswith("no-unit.csv")
        assert summary.records == 1


def test_a_stray_file_of_another_station_is_refused(project, deliver):
    deliver("good.csv", (0, 50))
    (project.folder / "incoming/stray.csv").write_text("site,time,stage (m)\nSN-1,2020-01-01 01:00,0.6\n")
    (failure,) = sf.run(project.pipeline).failed
    assert "the file is of station 'SN-1', not '007'" in failure["reason"]
    project.pipeline.write_text(project.pipeline.read_text() + '\nalso_called = "SN-1"')
    assert not any("SN-1" in warning for warning in project.run().warnings)
    assert project.computed()["discharge"].to_list() == [0.5, 0.6]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("time,stage (m)\n01/02/2020 00:00Z,1", 'date_order = "dmy" under [inbox]'),
        ("time,stage (m)\n2020-01-01 00:00,1", "Give timezone under [inbox]"),
        ("time,stage\n2020-01-01 00:00Z,1", "units under [inbox]"),
    ],
)
def test_a_remedy_names_the_key_and_not_the_option(project, text, remedy):
    project.configure('[inbox]\nfiles = "a.csv"\nstation = "007"')
    (project.folder / "a.csv").write_text(text)
    (failure,) = sf.run(project.pipeline).failed
    assert remedy in failure["reason"] and " --" not in failure["reason"]


def stages(project):
    return project.computed()["stage"].to_list()


def correct(project, hour, metres):
    sf.ingest(readings(f"2020-01-01T{hour:02d}:00", [metres]), project.archive, station="007")


def test_a_moved_project_takes_nothing_again(project, deliver, tmp_path_factory):
    deliver("logger.csv", (0, 90), (1, 90))
    project.run()
    correct(project, 0, 0.3)
    moved = tmp_path_factory.mktemp("moved") / "project"
    shutil.copytree(project.folder, moved)
    (moved / "pipeline.toml").rename(moved / "nightly.toml")
    (moved / "incoming/logger.csv").rename(moved / "incoming/old.csv")
    summary = sf.run(moved / "nightly.toml")
    assert (summary.inbox["files"], summary.warnings) == (0, [])
    assert sf.scan(moved / "results").collect()["stage"].to_list() == [0.3, 0.9]


def test_a_growing_file_brings_only_its_new_and_changed_rows(project, deliver):
    deliver("logger.csv", (0, 90), (1, 90), (2, ""))
    project.run()
    for hour in (0, 2):
        correct(project, hour, 0.3)
    deliver("logger.csv", (0, 90), (1, 80), (2, ""), (3, 70))
    summary = project.run()
    assert (summary.inbox, summary.warnings) == ({"files": 1, "added": 1, "revised": 1, "unchanged": 2}, [])
    assert stages(project) == pytest.approx([0.3, 0.8, 0.3, 0.7]) and summary.withheld == 2
    sf.ingest(project.folder / "incoming/logger.csv", project.archive, station="007", timezone="UTC")
    assert stages(project)[0] == 0.9


def test_a_file_of_nothing_but_replaced_readings_is_named(project, deliver):
    for level in (90, 50):
        deliver("a.csv", (0, level))
        project.run()
    deliver("a.csv", (0, 0.9), heading="level (m)")
    (warning,) = project.run().warnings
    assert "a.csv: has nothing new, and 1 of its readings have been replaced" in warning and stages(
        project
    ) == [0.5]


def test_a_corrected_reading_stays_although_it_first_came_by_ingest(project, deliver):
    for metres in (0.9, 0.3):
        correct(project, 0, metres)
    deliver("logger.csv", (0, 90), (1, 70))
    assert stages(project) == pytest.approx([0.3, 0.7])


def test_a_correction_through_the_inbox_stays_although_the_first_value_came_by_ingest(project, deliver):
    correct(project, 0, 0.9)
    deliver("mended.csv", (0, 30))
    project.run()
    deliver("logger.csv", (0, 90), (1, 70))
    assert stages(project) == pytest.approx([0.3, 0.7])


def test_a_new_code_does_not_bring_back_a_corrected_stage(project, deliver):
    deliver("a.csv", (0, "90,P"), (1, "90,P"), heading="level (cm),quality")
    project.run()
    correct(project, 0, 0.3)
    deliver("a.csv", (0, "90,A"), (1, "90,A"), heading="level (cm),quality")
    assert project.computed().select("stage", "quality").rows() == [(0.3, None), (0.9, "A")]


def test_a_record_that_was_removed_and_ingested_afresh_stays(project, deliver):
    deliver("logger.csv", (0, 90), (1, 90))
    project.run()
    shutil.rmtree(project.archive / "station=007")
    correct(project, 0, 0.3)
    deliver("logger.csv", (0, 90), (1, 90), (2, 70))
    assert stages(project) == pytest.approx([0.3, 0.7])


def test_a_correction_after_a_killed_run_stays(project, deliver, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    deliver("logger.csv", (0, 90), (1, 90))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(DeliveredReadings, "save", killed)
        project.run()
    correct(project, 0, 0.3)
    assert stages(project) == [0.3, 0.9]


def test_a_damaged_record_of_deliveries_stops_the_inbox(project, deliver):
    deliver("logger.csv", (0, 90))
    project.run()
    (record,) = project.archive.glob(".stageflow/inbox/delivered/*/*")
    correct(project, 0, 0.3)
    record.write_bytes(record.read_bytes()[:-1])
    deliver("logger.csv", (0, 90), (1, 70))
    (failure,) = sf.run(project.pipeline).failed
    assert f"{record}: this record of delivered readings is damaged" in failure["reason"]
    assert project.table()["stage"].to_list() == [0.3]


def test_several_inboxes_have_their_own_options(project):
    project.register(station("a", IDENTITY), station("b", IDENTITY))
    entry = '[[inbox]]\nfiles = "{0}.csv"\nstation = "{0}"\nunits = "{1}"\n'
    project.configure(entry.format("a", "cm") + entry.format("b", "mm"))
    for name in "ab":
        (project.folder / f"{name}.csv").write_text("time,stage\n2020-01-01T00:00Z,50\n")
    assert stages(project) == [0.5, 0.05]
    assert project.run().inbox["files"] == 0
    project.configure(entry.format("a", "cm") + entry.format("b", "yards"))
    with pytest.raises(sf.ConfigError, match=r"inbox\[2\]\.units"):
        project.run()
