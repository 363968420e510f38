"""The lock and listings on S3, against replies that real stores give."""

import json
import time

import pytest

import stageflow as sf
from stageflow._archive.replaced_readings import revisions
from stageflow._storage import locks as lease
from stageflow._storage.location import Location
from stageflow._storage.locks import LockLost, writing
from tests.project import readings
from tests.storage.s3 import refusal


@pytest.fixture
def folder(s3, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_SETTLE_SECONDS", 0)
    yield Location(f"s3://river/{tmp_path.name}")
    s3.faults.clear()


def lock_of(folder):
    return folder / ".stageflow/lock"


def foreign_lease(age):
    return json.dumps(
        {"host": "elsewhere", "pid": 1, "started": 0, "token": "theirs", "renewed": time.time() - age}
    ).encode()


def claims(request):
    return request.method == "PUT" and "If-None-Match" in request.headers


def test_a_refusal_without_its_condition_as_minio_gives(s3, folder):
    s3.faults.append(lambda request, serve: claims(request) and refusal(412, "PreconditionFailed"))
    lock_of(folder).write_bytes(foreign_lease(10))
    with (
        pytest.raises(sf.ConfigError, match=r"another stageflow run \(process 1 on elsewhere"),
        writing(folder),
    ):
        pass
    lock_of(folder).write_bytes(foreign_lease(130))
    with writing(folder) as hold:
        hold.check()
    assert folder.files(shown=[".stageflow"]) == {}


def test_a_claim_that_was_stored_but_whose_reply_was_lost(s3, folder):
    def lose_reply(request, serve):
        if claims(request):
            s3.faults.clear()
            serve()
            return refusal(500, "InternalError")

    s3.faults.append(lose_reply)
    with writing(folder) as hold:
        hold.check()
    assert not s3.faults


def test_claims_that_collide(s3, folder):
    conflicts = [refusal(409, "ConditionalRequestConflict")] * 2
    s3.faults.append(lambda request, serve: claims(request) and conflicts and conflicts.pop())
    with writing(folder) as hold:
        hold.check()
    assert not conflicts


@pytest.mark.parametrize("content", [b"", b"[]", b'{"renewed": "never"}'])
def test_a_lock_that_is_nobodys(folder, content):
    lock_of(folder).write_bytes(content)
    with writing(folder) as hold:
        hold.check()


def test_a_store_that_has_no_conditional_replacement(s3, folder):
    s3.faults.append(
        lambda request, serve: (
            request.method == "PUT" and "If-Match" in request.headers and refusal(501, "NotImplemented")
        )
    )
    lock_of(folder).write_bytes(foreign_lease(130))
    with writing(folder) as hold:
        hold.check()


def test_a_store_that_refuses_all_writing(s3, folder, monkeypatch):
    monkeypatch.setattr(lease, "_RETRY_PAUSES", (0, 0))
    s3.faults.append(lambda request, serve: request.method == "PUT" and refusal(403, "AccessDenied"))
    with pytest.raises(sf.ConfigError, match="cannot write here"), writing(folder):
        pass


def test_a_lease_is_renewed_until_it_is_taken(folder, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.3)
    with writing(folder) as hold:
        first, deadline = lock_of(folder).read_bytes(), time.monotonic() + 20
        while lock_of(folder).read_bytes() == first:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        lock_of(folder).write_bytes(theirs := foreign_lease(0))
        time.sleep(0.2)
        with pytest.raises(LockLost):
            hold.check()
    assert lock_of(folder).read_bytes() == theirs


def test_a_run_whose_lease_was_taken_writes_no_more(project, folder):
    project.store(readings("2020-01-01", [0.5]))

    def take_lease(done, total):
        lock_of(folder).write_bytes(foreign_lease(0))

    try:
        reasons = sf.run(project.pipeline, output=folder.url, progress=take_lease).failed
    except sf.DataError as problem:
        reasons = problem
    assert "no longer holds" in str(reasons)
    assert not [
        name
        for name in folder.files(shown=[".stageflow"])
        if name.startswith(("flow", "daily", ".stageflow/stations"))
    ]


def test_folder_markers_are_not_files(project, s3, folder):
    project.store(readings("2020-01-01", [0.5]), "station=007/year=2020/a.parquet")
    (folder / "station=007/year=2020/a.parquet").write_bytes(
        next(project.archive.rglob("a.parquet")).read_bytes()
    )
    for marker in (
        "",
        "station=007/",
        "station=007/year=2020/",
        "station=007/empty/",
        "station=007/year=2020_$folder$",
    ):
        s3.call_s3(
            "put_object", Bucket="river", Key=f"{folder.url.removeprefix('s3://river/')}/{marker}", Body=b""
        )
    assert list(folder.files()) == ["station=007/year=2020/a.parquet"]
    assert len(folder.glob("**/*")) == 1
    project.pipeline.write_text(project.pipeline.read_text().replace('"archive"', f'"{folder}"'))
    summary = project.run()
    assert (summary.records, summary.passed_over) == (1, [])


def test_a_listing_that_is_refused_deletes_nothing(project, s3, folder):
    project.store(readings("2020-01-01", [0.5]))
    (folder / "station=007/a.parquet").write_bytes((project.archive / "station=007/a.parquet").read_bytes())
    project.pipeline.write_text(project.pipeline.read_text().replace('"archive"', f'"{folder}"'))
    project.run()
    s3.faults.append(lambda request, serve: "prefix" in request.args and refusal(403, "AccessDenied"))
    with pytest.raises(sf.ConfigError, match="cannot list the archive"):
        project.run()
    assert project.table().height == 1


def test_replaced_readings_are_kept_there_too(folder, tmp_path):
    for level in (1, 2):
        (tmp_path / "a.csv").write_text(f"time,stage (m)\n2020-01-01T00:00Z,{level}\n")
        assert sf.ingest(tmp_path / "a.csv", folder.url, station="007").failed == []
    assert revisions(folder, "007").select("stage", "new_stage").rows() == [(1, 2)]
