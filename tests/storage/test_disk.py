"""Folders that cannot be listed, the fence, and disks that behave as those of Windows and macOS do."""

import contextlib
import errno
import os
import pickle
from pathlib import Path

import pytest

import stageflow as sf
from stageflow._storage import disk
from stageflow._storage import folder_names as names
from stageflow._storage.location import Location
from stageflow._storage.locks import LockLost, writing
from tests.project import readings, station


class Unreachable:
    """An entry of a folder that may be read but not entered."""

    def __init__(self, entry):
        self.name, self.path, self.is_dir, self.is_symlink = (
            entry.name,
            entry.path,
            entry.is_dir,
            entry.is_symlink,
        )

    def stat(self):
        raise PermissionError(errno.EACCES, "Permission denied", self.path)


@contextlib.contextmanager
def mode(folder, bits):
    """As `chmod 644` or `chmod 000` would be, for a user other than root."""
    scandir = os.scandir

    def refuse_inside(act):
        def guarded(path, *arguments, **options):
            if isinstance(path, str | Path) and folder in Path(path).parents:
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return act(path, *arguments, **options)

        return guarded

    def listing(path):
        if isinstance(path, int) or Path(path) != folder:
            return refuse_inside(scandir)(path)
        if bits == 0o000:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        with scandir(path) as entries:
            return contextlib.nullcontext([Unreachable(entry) for entry in entries])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "scandir", listing)
        for owner, name in ((os, "stat"), (os, "lstat"), (os, "open"), (os, "unlink"), (Path, "open")):
            patch.setattr(owner, name, refuse_inside(getattr(owner, name)))
        yield


def complaint(act):
    try:
        return str(act().failed or "")
    except sf.StageflowError as problem:
        return str(problem)


@pytest.mark.parametrize("bits", [0o644, 0o000])
@pytest.mark.parametrize(
    ("file", "folder"),
    [
        ("station=007/a.parquet", "station=007"),
        ("007/2020/a.parquet", "007/2020"),
        ("north/station=007/a.parquet", "north"),
        ("year=2020/station=007/a.parquet", "year=2020"),
        ("year=2020/long.parquet", "year=2020"),
        ("station=007/a.parquet", "."),
    ],
)
@pytest.mark.slow
def test_a_folder_that_cannot_be_listed_is_no_deletion(project, file, folder, bits):
    project.register(station("007"), station("012"))
    project.store(readings("2020-01-01", [0.5], station=["007"]), file)
    project.store(
        readings("2021-01-01", [0.5], station=["012"]),
        file.replace("007", "012").replace("2020", "2021").replace("north", "south"),
    )
    before = project.computed()
    with mode(project.archive / folder, bits):
        assert str(project.archive) in complaint(lambda: sf.run(project.pipeline))
    assert project.table().equals(before)
    assert project.computed().equals(before)


@pytest.mark.parametrize("bits", [0o644, 0o000])
def test_results_that_cannot_be_listed_do_not_pass_for_none(project, bits):
    project.register(station("007"), station("012"))
    for name in ("007", "012"):
        project.store(readings("2020-01-01", [0.5]), f"{name}.parquet")
    project.run()
    with mode(project.output / "flow/007", bits):
        assert "007" in complaint(lambda: sf.run(project.pipeline))
    with mode(project.output / "flow/007", 0o000), pytest.raises(sf.StageflowError, match="007"):
        sf.scan(project.output, "flow")
    assert project.computed().height == 2


@pytest.mark.parametrize("bits", [0o644, 0o000])
def test_a_year_that_cannot_be_listed_is_not_overwritten(project, bits):
    for hour in (0, 1):
        (project.folder / f"{hour}.csv").write_text(f"time,stage (m)\n2020-01-01T0{hour}:00Z,0.5\n")
    sf.ingest(project.folder / "0.csv", project.archive, station="007")
    with mode(project.archive / "station=007", bits):
        assert "was not stored" in complaint(
            lambda: sf.ingest(project.folder / "1.csv", project.archive, station="007")
        )
    assert project.computed().height == 1


def test_an_inbox_whose_memory_cannot_be_read_takes_nothing_again(project):
    project.configure('[inbox]\nfiles = "new.csv"\nstation = "007"')
    (project.folder / "new.csv").write_text("time,stage (m)\n2020-01-01T00:00Z,0.5\n")
    project.run()
    with mode(project.archive / ".stageflow", 0o000):
        assert "cannot tell which files of the inbox are new" in complaint(lambda: sf.run(project.pipeline))


def test_what_writers_leave_beside_their_files_is_passed_over(project):
    project.register(station("007"), station("_x"))
    project.store(readings("2020-01-01", [0.5]))
    project.store(readings("2020-01-01", [0.6]), "_x/a.parquet")
    for name in ("_staging/station=007/b.parquet", "station=007/_staging/b.parquet"):
        project.store(readings("2020-01-01", [9.0]), name)
    for name in ("_SUCCESS", "station=007/_SUCCESS", "_staging/notes.txt"):
        (project.archive / name).touch()
    summary = project.run()
    assert (summary.unregistered, summary.passed_over) == ([], [])
    assert project.table().select("station", "stage").sort("stage").rows() == [("007", 0.5), ("_x", 0.6)]


def test_ingest_passes_them_over_too(project):
    (project.folder / "new/_staging").mkdir(parents=True)
    for name, level in (("a.csv", 0.5), ("_staging/b.csv", 9)):
        (project.folder / "new" / name).write_text(f"time,stage (m)\n2020-01-01T00:00Z,{level}\n")
    (project.folder / "new/_SUCCESS").touch()
    summary = sf.ingest(project.folder / "new", project.archive, station="007")
    assert (summary.files, summary.failed) == (1, [])


def test_a_first_run_that_finds_none_of_the_register_is_an_error(project):
    project.store(readings("2020-01-01", [0.5]), "station=7/a.parquet")
    with pytest.raises(sf.ConfigError, match="no station of the register"):
        project.run()


def test_a_hold_ends_with_its_run(tmp_path):
    folder = Location.of(tmp_path / "out")
    with writing(folder) as hold:
        sent = pickle.loads(pickle.dumps(hold))
        sent.check()
        (left,) = folder.path.glob(".stageflow/holder-*")
    with pytest.raises(LockLost, match="no longer holds"):
        sent.check()
    left.touch()  # as a run that was killed leaves it
    with writing(folder), pytest.raises(LockLost, match="no longer holds"):
        sent.check()
    folder.path.rename(tmp_path / "unmounted")
    with pytest.raises(LockLost, match="cannot see this folder"):
        sent.check()


def test_ids_that_differ_in_case_are_refused_only_where_the_disk_ignores_it(project, monkeypatch):
    project.register(station("Wend"), station("WEND"))
    project.store(readings("2020-01-01", [0.5, 0.6], station=["Wend", "WEND"]), "year=2020/a.parquet")
    (project.folder / "probe").touch()
    assert disk.ignores_case(project.output) == (project.folder / "PROBE").exists()
    with (
        monkeypatch.context() as patch,
        pytest.raises(sf.ConfigError, match=r"'Wend' and 'WEND'|'WEND' and 'Wend'"),
    ):
        patch.setattr(names, "ignores_case", lambda folder: True)
        project.run()
    if not disk.ignores_case(project.output):
        assert project.computed().height == 2


@pytest.mark.parametrize(("refusals", "written"), [(3, b"new"), (99, b"old")])
def test_windows_refuses_a_rename_over_an_open_file_for_a_while(tmp_path, monkeypatch, refusals, written):
    place, replace, left = Location.of(tmp_path / "a"), Path.replace, iter(range(refusals))
    place.write_bytes(b"old")

    def busy(draft, target):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, target)

    monkeypatch.setattr(disk, "WINDOWS", True)
    monkeypatch.setattr(disk, "_RENAME_PAUSES", [0] * 8)
    monkeypatch.setattr(Path, "replace", busy)
    with contextlib.suppress(PermissionError):
        place.write_bytes(b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": written}


def test_on_windows_the_time_of_creation_is_not_taken_for_one_of_change(tmp_path, monkeypatch):
    (file := tmp_path / "a").touch()
    monkeypatch.setattr(disk, "WINDOWS", True)
    monkeypatch.setattr(disk, "_windows_time_of_change", lambda path: "from NTFS")
    assert Location.of(file).stamp().changed == Location.of(tmp_path).files()["a"].changed == "from NTFS"


def test_many_files_are_synced_one_by_one_where_the_system_cannot_do_all(tmp_path, monkeypatch):
    synced, folder = [], Location.of(tmp_path)
    files = [f"flow/{number}/a" for number in range(70)]
    for name in files:
        (folder / name).write_bytes(b"")
    monkeypatch.setattr(disk.sys, "platform", "darwin")
    monkeypatch.setattr(disk, "_sync", lambda path, mode: synced.append(path))
    folder.sync([*files, "flow/removed/a"])
    assert set(synced) == {tmp_path.parent, tmp_path, *tmp_path.rglob("*")}
