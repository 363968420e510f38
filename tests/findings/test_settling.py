"""Accepting, dismissing, and the nightly job."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stageflow as sf
from stageflow._findings import station_review
from tests.findings.conftest import RATING
from tests.project import edit, station

SPIKES = "2020-11-03T10:00", "2020-12-09T04:00", "2021-02-11T17:15"


@pytest.fixture
def spiky(river):
    river.stage[[*map(river.row, SPIKES)]] += 0.3
    river.save()
    return river


@pytest.mark.parametrize("register", ["stations.toml", "stations.csv", "stations"])
def test_decisions_are_recorded_beside_any_register(spiky, register):
    own = spiky.folder / {"stations": "stations/a.toml"}.get(register, register)
    own.parent.mkdir(exist_ok=True)
    sheet = "id,method,coefficient,offset,exponent\na,rating_power,1,0,1\n"
    own.write_text(typed := sheet if register.endswith("csv") else station("a", RATING))
    spiky.pipeline.write_text(spiky.pipeline.read_text().replace("stations.toml", register))
    first, second, third = (one["id"] for one in spiky.review())
    sf.accept(spiky.pipeline, [first], by='A "B"', reason="Well flushed\nagain")
    sf.dismiss(spiky.pipeline, second, by="Team", reason="A boat")
    assert [one["id"] for one in spiky.review()] == [third] and own.read_text() == typed
    assert (np.abs(spiky.discharge() - spiky.true) > 0.1).sum() == 2
    assert sf.history(spiky.pipeline).select("kind", "by", "reason").rows()[1:] == [
        ("edit", 'A "B"', "Well flushed\nagain"),
        ("acceptance", 'A "B"', "Well flushed\nagain"),
        ("dismissal", "Team", "A boat"),
    ]


def test_nothing_is_accepted_if_anything_is_refused(spiky):
    first, second, _ = (one["id"] for one in spiky.review())
    with pytest.raises(sf.ConfigError, match="no open finding 'nonesuch'"):
        sf.accept(spiky.pipeline, [first, "nonesuch"], by="Team")
    spiky.register(station("a", RATING + edit("exclude", "2020-12-09T00:00", "2020-12-10T00:00")))
    with pytest.raises(sf.ConfigError, match=second):
        sf.accept(spiky.pipeline, [first, second], by="Team")
    spiky.register(station("a", RATING, "screening = { range = [5, 6] }"))  # so no reading is good
    with pytest.raises(sf.ConfigError, match="would make station 'a' fail"):
        sf.accept(spiky.pipeline, [first], by="Team")
    assert not spiky.amendments.exists()


def test_commands_at_once_lose_nothing_and_repeat_nothing(spiky):
    findings = spiky.review()
    with ThreadPoolExecutor(4) as pool:
        outcomes = list(pool.map(lambda one: spiky.accept([one]), [*findings, findings[0]]))
    assert sorted(len(one.skipped) for one in outcomes) == [0, 0, 0, 1]
    assert_allclose(spiky.discharge(), spiky.true, atol=0.003)
    with pytest.raises(sf.ConfigError, match="was accepted by Team"):
        sf.dismiss(spiky.pipeline, findings[0]["id"], by="Team", reason="Real")


def test_an_accept_that_is_cut_short_leaves_the_amendments_whole(spiky, monkeypatch):
    first, *others = spiky.review()
    spiky.accept([first])
    before, replace = spiky.amendments.read_bytes(), Path.replace

    def interrupted(draft, target):
        if Path(target) == spiky.amendments:
            raise KeyboardInterrupt
        return replace(draft, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", interrupted)
        spiky.accept(others)
    assert spiky.amendments.read_bytes() == before
    assert len(spiky.accept(others).recorded) == 2


def test_a_night_searches_only_its_own_year_and_equals_a_fresh_review(spiky, monkeypatch):
    spiky.save(stage=spiky.stage[: spiky.row("2021-02-10T00:00")])
    earlier, searched, search = spiky.review(), [], station_review.search
    monkeypatch.setattr(station_review, "search", lambda *given: searched.append(given) or search(*given))
    last_year = spiky.archive / "station=a/2020.parquet"
    spiky.save()
    tonight = spiky.review()
    assert len(searched) == 1 and tonight[:2] == earlier and len(tonight) == 3
    for file in (spiky.output / ".stageflow/review").iterdir():
        file.write_bytes(file.read_bytes().replace(b"spike", b"flat"))
    assert spiky.review() == tonight
    last_year.unlink()
    assert spiky.review() == tonight[2:]


def test_new_is_silent_until_there_is_something_new(spiky, cli):
    first = cli("review", spiky.pipeline, "--new")
    assert first.returncode == 1 and "3 new findings" in first.stdout
    again = cli("review", spiky.pipeline, "--new")
    assert (again.returncode, again.stdout, again.stderr) == (0, "", "")
    spiky.stage[spiky.row("2021-03-20T00:00")] -= 0.2
    spiky.save()
    assert len(spiky.review()) == 4
    assert [one["size"] for one in spiky.review(new=True)] == [pytest.approx(-0.2, abs=0.005)]


def test_a_dismissed_conflict_fails_no_run_until_it_changes(river, cli):
    river.run()
    sf.approve(river.pipeline, until="2020-12-01", by="Team")
    river.register(station("a", RATING.replace("coefficient = 1", "coefficient = 2")))
    assert sf.run(river.pipeline).failed
    (conflict,) = river.review()
    assert conflict["kind"] == "conflict"
    sf.dismiss(river.pipeline, conflict["id"], by="Team", reason="The new rating is for later years")
    river.save(stage=np.append(river.stage, river.stage[-96:]))
    done = cli("run", river.pipeline, "--json")
    assert done.returncode == 0 and json.loads(done.stdout)["dismissed"][0]["finding"] == conflict["id"]
    river.register(station("a", RATING.replace("coefficient = 1", "coefficient = 3")))
    assert sf.run(river.pipeline).failed and river.review()[0]["id"] != conflict["id"]


def test_what_a_run_knows_is_listed(river):
    limited = RATING.replace("coefficient", f"up_to = {river.true.max() - 0.01}, coefficient")
    river.register(
        station("a", limited, 'downstream = "b"'), *(station(name, RATING) for name in ("b", "c", "d", "e"))
    )
    river.save("b", river.true / 2)
    river.save("c", river.true[:-500])
    (river.archive / "station=d").mkdir()
    (river.archive / "station=d/2020.parquet").write_bytes(b"not Parquet")
    sf.run(river.pipeline)
    kinds = [(one["station"], one["kind"]) for one in river.review()]
    assert kinds == [("a", "beyond"), ("b", "loss"), ("c", "stopped"), ("d", "failed"), ("e", "stopped")]
    assert len(sf.report(river.pipeline).attention) >= 4
    sf.dismiss(river.pipeline, [one["id"] for one in river.review()], by="Team", reason="Known")
    assert river.review() == [] and sf.report(river.pipeline).attention == {}


def test_a_dismissed_spell_may_go_on_but_a_later_one_is_raised(river):
    river.register(station("a", RATING.replace("coefficient", "up_to = 1.0, coefficient")))
    (river.archive / "station=a/2021.parquet").unlink()
    hump = 0.5 + 0.3 * (1 - np.cos(np.linspace(0, 2 * np.pi, 40 * 96)))  # over the limit on days 15 to 25
    for days, raised in ((18, 1), (40, 0), (80, 1)):
        river.save(stage=np.tile(hump, 2)[: days * 96])
        river.run()
        assert [one["kind"] for one in river.review()] == ["beyond"] * raised
        sf.dismiss(river.pipeline, [one["id"] for one in river.review()], by="Team", reason="A real flood")


def test_the_amendments_of_a_renamed_station_are_not_dropped_unseen(spiky):
    spiky.accept()
    spiky.register(station("A1", RATING))
    (spiky.archive / "station=a").rename(spiky.archive / "station=A1")
    assert "unused" in [one["kind"] for one in spiky.review()]


@pytest.mark.slow
def test_the_demo_has_the_faults_that_its_readme_lists(tmp_path):
    for folder in ("data-samples", "pipelines"):
        shutil.copytree(Path(__file__).parents[2] / folder, tmp_path / folder)
    sf.run(demo := tmp_path / "pipelines/demo.toml")
    findings = sf.review(demo)
    listed = {"spike": "003", "flat": "003", "step": "015", "gap": "015", "visit": "031", "scatter": "030"}
    assert {*listed.items(), ("gauging", "021"), ("stopped", "009")} <= {*findings["kind", "station"].rows()}
    sf.accept(demo, findings.drop_nulls("proposal")["id"], by="Team")
    assert sf.run(demo).failed == [] and sf.review(demo)["proposal"].count() == 0
