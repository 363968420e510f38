import pytest

import stageflow as sf
from tests.project import IDENTITY, station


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
