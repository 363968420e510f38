"""Approved values never change, and a run says when they would have."""

import datetime as dt
import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import stageflow as sf
from tests.project import IDENTITY, Project, edit, readings, station, utc
from tests.run.editor import Editor

RATED = IDENTITY + "uncertainty = { rating = 2 }\n"
HIGHER = RATED.replace("coefficient = 1", "coefficient = 1.2")
UNTIL = "2019-11-10T12:00"
TABLES = ("flow", "daily", "monthly", "annual")


def year(number):
    stage = np.round(1.5 + np.sin(np.arange(365 * 4) / 9 + number), 3)
    return readings(f"{number}-01-01", stage, 360, quality=["G", None, "Fair", "G"] * 365)


def approved(project, output=None):
    return [sf.scan(output or project.output, table, approved=True).collect() for table in TABLES]


def assert_same(one, other):
    for left, right in zip(one, other, strict=True):
        assert_frame_equal(left, right, check_exact=True)


def approve(project, until=UNTIL, **options):
    return sf.approve(project.pipeline, until=f"{until}Z", by="Team", reason="Checked", **options)


def reopen(project, start, name="007"):
    return sf.reopen(project.pipeline, name, start=start, by="Auditor", reason="New rating")


@pytest.fixture
def done(project):
    project.register(station("007", RATED), station("b", RATED))
    for number in (2017, 2018, 2019):
        project.store(year(number), f"007/{number}.parquet")
    project.store(year(2019), "b/2019.parquet")
    project.run()
    project.unapproved = [project.table(table) for table in TABLES]
    approve(project, station="007")
    project.frozen = approved(project)
    return project


def test_approving_changes_no_value_and_tells_approved_from_provisional(done):
    assert done.run().computed_records == 0
    for _ in range(2):
        assert_same([done.table(table).drop("approved") for table in TABLES], done.unapproved)
        done.run(force=True)
    assert [frame.row(-1)[:2] for frame in done.frozen] == [
        ("007", utc("2019-11-10T06:00")),
        ("007", dt.date(2019, 11, 9)),
        ("007", dt.date(2019, 10, 1)),
        ("007", dt.date(2018, 10, 1)),
    ]
    assert (
        sf.scan(done.output, approved=False).collect().height == done.table().height - done.frozen[0].height
    )
    sf.export(done.pipeline, "daily", output=done.folder / "daily.csv")
    assert (
        pl.read_csv(done.folder / "daily.csv", infer_schema_length=None)["approved"].sum()
        == done.frozen[1].height
    )
    entry = json.loads((done.folder / "approvals/007/0001-approve.json").read_text())
    assert (entry["by"], entry["reason"], entry["until"]) == ("Team", "Checked", f"{UNTIL}:00Z")
    assert list(entry["digests"]) == ["2017", "2018", "2019"]


def test_a_new_rating_is_held_back_until_the_station_is_reopened(done, cli):
    done.register(station("007", HIGHER), station("b", RATED))
    for options in ([], [], ["--force"]):
        run = cli("run", done.pipeline, *options)
        assert run.returncode == 1
        for part in (
            "'007'",
            "from 2017-01-01T00:00:00Z to 2019-11-10T06:00:00Z",
            "a control changed",
            "+20 %",
        ):
            assert part in run.stderr
        assert_same(approved(done), done.frozen)
    flow = done.table(station="007")
    np.testing.assert_allclose(flow["discharge"], flow["stage"] * np.where(flow["approved"], 1, 1.2))
    # The day, month and year in which the approval ends are those of the records as they are published.
    for table, start, end in (("daily", "2019-11-10", "2019-11-11"), ("monthly", "2019-11-01", "2019-12-01")):
        records = flow.filter(pl.col("time").is_between(utc(start), utc(end)))["discharge"]
        row = sf.scan(done.output, table, station="007", approved=False).collect().row(0, named=True)
        assert (
            row["volume"] == pytest.approx(np.trapezoid(records) * 6 * 3600) and 4 < row["uncertainty"] < 4.1
        )
    made = sf.provenance(done.output / "flow/007/from-2019.parquet")
    assert [one["controls"][0]["segments"][0]["coefficient"] for one in (*made["approved"], made)] == [1, 1.2]
    assert (
        sf.provenance(done.output / "flow/007/from-2018.parquet")["controls"]
        == made["approved"][0]["controls"]
    )

    superseded = pl.read_csv(reopen(done, "2018-07-01").recorded[0]["superseded"], try_parse_dates=True)
    assert_frame_equal(
        superseded["date", "mean"], done.frozen[1]["date", "mean"][365 + 181 :], check_exact=True
    )
    summary = sf.run(done.pipeline)
    assert "to 2018-06-30T18:00:00Z" in summary.failed[0]["reason"]
    assert (summary.revised[0]["first"], summary.revised[0]["reason"]) == (
        "2018-07-01T00:00:00Z",
        "it was reopened",
    )
    reopen(done, "2000-01-01")
    done.run()
    done.assert_as_if_fresh()
    assert not list((done.output / "approved").rglob("*.*"))


def lose_archive(project):
    shutil.rmtree(project.archive / "007")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda one: one.store(readings("2018-05-05", [2.9]), "007/z.parquet"), "readings changed"),
        (lambda one: (one.archive / "007/2017.parquet").unlink(), "gone from the archive"),
        (lose_archive, "gone from the archive"),
        (lambda one: one.register(station("b", RATED)), "not in the register"),
        (
            lambda one: one.register(station("007", RATED + "from = 2018-02-01"), station("b")),
            "a control changed",
        ),
        (lambda one: one.register(station("007", RATED, 'day_start = "09:00"'), station("b")), "daily means"),
    ],
)
@pytest.mark.slow
def test_whatever_else_would_change_them_is_named_and_can_be_undone(done, tmp_path_factory, change, cause):
    before = shutil.copytree(done.folder, tmp_path_factory.mktemp("before"), dirs_exist_ok=True)
    change(done)
    assert cause in sf.run(done.pipeline, dry_run=True).failed[0]["reason"]
    for _ in range(2):
        (failure,) = sf.run(done.pipeline).failed
        assert (failure["station"], failure["approved"]) == ("007", True) and cause in failure["reason"]
        assert_same(approved(done), done.frozen)
    shutil.rmtree(done.archive)
    shutil.copytree(before / "archive", done.archive)
    shutil.copy(before / "stations.toml", done.stations)
    done.run()
    assert_same([done.table(table).drop("approved") for table in TABLES], done.unapproved)


@pytest.mark.parametrize(
    "lost", [".stageflow", "approved", "approved/limits", "approved/values", "flow", "daily"]
)
@pytest.mark.slow
def test_no_one_part_of_the_output_is_needed(done, lost):
    done.register(station("007", HIGHER), station("b", RATED))
    shutil.rmtree(done.output / lost)
    assert "were kept" in sf.run(done.pipeline).failed[0]["reason"]
    assert_same(approved(done), done.frozen)


def test_another_uncertainty_is_held_in_silence(done):
    done.register(station("007", RATED.replace("rating = 2", "rating = 5")), station("b", RATED))
    assert done.run().revised == []
    assert_same(approved(done), done.frozen)


def test_the_first_reading_after_an_approval_is_no_conflict(done):
    approve(done, "2020-01-01T00:00")
    frozen = approved(done)
    done.store(year(2020), "007/2020.parquet")
    done.run()
    assert_same(approved(done), frozen)
    approve(done, "2020-06-01T00:00")
    done.run(force=True)


@pytest.mark.slow
def test_a_lost_output_says_whether_it_reproduces_what_was_approved(done):
    shutil.rmtree(done.output)
    assert done.run().reproduced == [{"station": "007", "until": f"{UNTIL}:00Z", "other_values_differ": []}]
    assert_same(approved(done), done.frozen)
    shutil.rmtree(done.output)
    done.store(readings("2018-05-05", [2.9]), "007/z.parquet")
    for _ in range(2):
        (failure,) = sf.run(done.pipeline).failed
        assert "do not reproduce" in failure["reason"] and "of 2018 differ" in failure["reason"]
    assert approved(done)[0].is_empty() and "lacks these" in sf.verify(done.pipeline).differing[0]["problem"]
    with pytest.raises(sf.ConfigError, match="cannot stay approved"):
        reopen(done, "2019-01-01")
    reopen(done, failure["reason"].rpartition("--from ")[2].split()[0])
    done.run()
    assert approved(done)[0].equals(done.frozen[0][: 365 * 4])


@pytest.mark.slow
def test_an_approval_ends_with_the_record_and_leaves_room_for_what_comes(done):
    (recorded,) = approve(done, "2020-03-01T00:00", station="007").recorded
    assert (recorded["until"], recorded["note"]) == ("2019-12-31T18:00:01Z", "its record ends there")
    done.store(year(2020)[200:], "007/2020.parquet")
    done.run()
    assert done.table("daily", "007").height == 4 * 365
    done.assert_as_if_fresh()


def test_an_approved_transfer_outlives_later_readings_and_the_loss_of_its_donor(project):
    transfer = edit("transfer", "2019-12-20T00:00", "2019-12-25T00:00", 'donor = "b"')
    project.register(station("007", RATED + transfer), station("b", RATED))
    project.store(year(2019), "007/2019.parquet")
    project.store(year(2019).with_columns(pl.col("stage") + 1), "b/2019.parquet")
    project.run()
    approve(project, "2020-01-01T00:00", station="007")
    frozen = approved(project)
    for name in ("007", "b"):
        project.store(year(2020)[:100], f"{name}/2020.parquet")
    project.run()
    (fresh,) = project.run(output=project.folder / "fresh").reproduced
    assert fresh["other_values_differ"] == ["2019"]  # its uncertainty has had more spells to learn from
    (project.archive / "b/2019.parquet").unlink()
    project.store(year(2020), "007/2020.parquet")
    (failure,) = sf.run(project.pipeline).failed
    assert failure["approved"] and "20 discharges from 2019-12-20" in failure["reason"]
    assert_same(approved(project), frozen)
    assert project.table(station="007").height == 2 * 1460


def test_approved_years_are_not_cut_afresh_in_silence(done):
    done.register(station("007", RATED, "year_start_month = 1"), station("b", RATED))
    assert "years now start at another time" in sf.run(done.pipeline).failed[0]["reason"]
    with pytest.raises(sf.ConfigError, match="no longer those of its earlier approval"):
        approve(done, "2019-12-01T00:00")


def test_approvals_of_a_station_that_neither_the_register_nor_the_output_has_are_named(done):
    shutil.rmtree(done.output)
    done.register(station("b", RATED))
    assert "the approved values of 007 are not reproduced" in done.run().warnings[0]


def test_refusals(done):
    assert "already approved" in approve(done, "2018-01-01T00:00", station="007").skipped[0]["reason"]
    for call, message in [
        (lambda: approve(done, "2999-01-01T00:00"), "in the future"),
        (lambda: approve(done, "2001-01-01T00:00", station="b"), "no records before"),
        (lambda: sf.approve(done.pipeline, until="2019-12-01T00:00", by="Team"), "no time zone"),
        (lambda: sf.approve(done.pipeline, until="2019-12-01", by=" "), "--by"),
        (lambda: reopen(done, "2019-12-01"), "approved only until"),
        (lambda: reopen(done, "2019-01-01", "b"), "no approval"),
    ]:
        with pytest.raises(sf.ConfigError, match=message):
            call()
    done.register(station("007", RATED), station("b", HIGHER))
    with pytest.raises(sf.ConfigError, match=r"nothing was approved.*out of date"):
        approve(done, "2019-12-01T00:00")
    assert [path.name for path in (done.folder / "approvals").rglob("*.*")] == ["0001-approve.json"]


def test_a_ledger_that_is_altered_or_lost_releases_nothing(done):
    entry = done.folder / "approvals/007/0001-approve.json"
    done.register(station("007", HIGHER), station("b", RATED))
    entry.write_text(entry.read_text().replace("2019-11-10", "2017-11-10"))
    with pytest.raises(sf.ConfigError, match=r"0001-approve\.json: is damaged or was edited"):
        sf.run(done.pipeline)
    entry.unlink()
    assert "the folder of approvals lacks" in sf.run(done.pipeline).failed[0]["reason"]
    assert_same(approved(done), done.frozen)


def test_a_date_is_the_start_of_the_water_day(project):
    project.register(station("007", RATED, 'day_start = "09:00"\nutc_offset = "-03:30"'))
    project.store(year(2019))
    project.run()
    assert (
        sf.approve(project.pipeline, until="2019-10-01", by="Team").recorded[0]["until"]
        == "2019-10-01T12:30:00Z"
    )
    assert approved(project)[3]["start"].to_list() == [dt.date(2018, 10, 1)]


def test_history(done, cli):
    signed = 'name = "Rating 3"\nby = "Surveyor"\nreason = "Resurveyed"\n'
    fault = '[[station.edit]]\naction = "exclude"\nfrom = 2019-12-01\nreason = "Silt"\nby = "Field team"\n'
    done.register(
        station("007", f"{RATED}{signed}[[station.correction]]\nfrom = 2019-12-01\noffset = 0.1\n{fault}"),
        station("b"),
    )
    for stage in (1, 2):
        (done.folder / "new.csv").write_text(f"time,stage (m)\n2020-01-01T00:00Z,{stage}\n")
        sf.ingest(done.folder / "new.csv", done.archive, station="007")
    superseded = reopen(done, "2019-01-01").recorded[0]["superseded"]
    rows = {row["kind"]: row for row in sf.history(done.pipeline, station="007").rows(named=True)}
    assert {kind: (row["by"], row["reason"]) for kind, row in rows.items() if kind != "revision"} == {
        "control": ("Surveyor", "Resurveyed"),
        "correction": (None, None),
        "edit": ("Field team", "Silt"),
        "approval": ("Team", "Checked"),
        "reopening": ("Auditor", "New rating"),
    }
    assert "new.csv: 1 m by 2 m" in rows["revision"]["detail"] and superseded in rows["reopening"]["detail"]
    assert sf.history(done.pipeline, readings=True).select("station", "stage", "new_stage").rows() == [
        ("007", 1, 2)
    ]
    assert "by Auditor on" in cli("history", done.pipeline).stdout


def test_without_approvals_the_summary_says_what_changed_and_why(project):
    project.register(station("007", RATED))
    project.store(year(2018))
    assert project.run().revised == []
    project.store(year(2019)[:100], "007/b.parquet")
    assert project.run().revised == project.run(force=True).revised == []
    project.register(station("007", HIGHER))
    (revised,) = project.run().revised
    assert (revised["reason"], revised["records"], revised["first"]) == (
        "a control changed",
        1560,
        "2018-01-01T00:00:00Z",
    )
    assert (revised["largest"]["old"], revised["largest"]["new"]) == (2.5, pytest.approx(3))
    project.store(readings("2019-01-02", [None]), "station=007/c.parquet")
    (revised,) = project.run().revised
    assert (revised["reason"], revised["records"], revised["largest"]["new"]) == ("readings changed", 1, None)


@pytest.mark.parametrize(
    "command",
    [lambda one: approve(one, "2019-12-01T00:00", station="007"), lambda one: reopen(one, "2019-01-01")],
)
@pytest.mark.slow
def test_a_kill_at_any_point_loses_nothing(done, tmp_path_factory, monkeypatch, command):
    """The project is copied as it stands before each rename and removal. Each copy is then re-rated."""
    moments, copies = [], tmp_path_factory.mktemp("kills")

    def copying(operation):
        def copy_first(path, *arguments, **options):
            moments.append(shutil.copytree(done.folder, copies / str(len(moments))))
            return operation(path, *arguments, **options)

        return copy_first

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying(Path.replace))
        patch.setattr(Path, "unlink", copying(Path.unlink))
        command(done)
    after, recorded = approved(done), set()
    for moment in moments:
        killed = Project(moment)
        killed.register(station("007", HIGHER), station("b", RATED))
        assert [failure["approved"] for failure in sf.run(killed.pipeline).failed] == [True]
        recorded.add(in_ledger := bool(list(moment.glob("approvals/007/0002-*.json"))))
        assert_same(approved(killed), after if in_ledger else done.frozen)
        assert sf.verify(killed.pipeline).differing == []
    assert recorded == {False, True}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_no_sequence_of_changes_alters_an_approved_value(project, seed):
    editor, frozen, held = Editor(project, seed), {}, 0
    for _ in range(25):
        editor.edit()
        summary = sf.run(project.pipeline, force=editor.random.random() < 0.2)
        assert [one for one in summary.failed if "fault in stageflow" in one["reason"]] == []
        held += any(one.get("approved") for one in summary.failed)
        for name, values in frozen.items():
            assert_same(
                [sf.scan(project.output, one, station=name, approved=True).collect() for one in TABLES],
                values,
            )
        name, when = editor.pick("abc"), f"{editor.time()}:00Z"
        try:
            if editor.random.random() < 0.7:
                sf.approve(project.pipeline, until=when, by="Team", station=name)
            else:
                reopen(project, when, name)
        except sf.ConfigError:
            continue
        now = [sf.scan(project.output, one, station=name, approved=True).collect() for one in TABLES]
        first = frozen[name][0]["time"][0] if name in frozen else now[0]["time"].min()
        for new, old in zip(now, frozen.pop(name, now), strict=True):
            # Approving records from before an approval sums its first day, month and year again.
            is_extended = new.height and old.height and now[0]["time"][0] < first
            old = old[1:] if is_extended and "time" not in old.columns else old
            new = new.filter(pl.nth(1) >= old[0, 1]) if is_extended and old.height else new
            assert new.rows()[: old.height] == old.rows()[: new.height]
        frozen |= {name: now} if now[0].height else {}
    assert held
