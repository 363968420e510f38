"""Comparing again. The expected tables are those of a comparison that is forced to do everything."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import stageflow as sf
from stageflow._compare import all_stations, station_methods

STAGE = (0.5 + 0.3 * np.sin(np.arange(48) / 5)).round(2)


def untimed(comparison):
    content = comparison.to_dict()
    return content | {"methods": [row | {"records_per_second": None} for row in content["methods"]]}


def rewrite(site, old, new):
    register = site.folder / "stations.toml"
    site.register(register.read_text().replace(old, new, 1))


def upgrade(monkeypatch):
    for module in (all_stations, station_methods):
        monkeypatch.setattr(module, "code_digest", lambda *_: "another")


# What is done, and what must be compared again: stations, and "g" for the ways of computing a gauging.
CHANGES = {
    "nothing": (lambda *_: None, ""),
    "a name": (lambda site, _: rewrite(site, 'id = "a"', 'id = "a"\nname = "Alder"'), ""),
    "a control": (lambda site, _: rewrite(site, "10.0", "10.5"), "a"),
    "an alternative": (lambda site, _: rewrite(site, "11.0", "11.5"), "a"),
    "a setting": (lambda site, _: rewrite(site, 'id = "b"', 'id = "b"\nplausible = [0.3, 0.7]'), "b"),
    "readings": (lambda site, _: site.record("b", STAGE[::-1]), "b"),
    "a gauging": (lambda site, _: site.gaugings("a", [0.5, 1], [0.5, 0.6], [5.0, 6.6]), "ag"),
    "a damaged file": (lambda site, _: (site.results / "compare/compare.json").write_text("{"), "abg"),
    "stageflow": (lambda _, monkeypatch: upgrade(monkeypatch), "abg"),
}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.slow
def test_only_what_has_changed_is_compared_again(site, power, monkeypatch, name):
    (change, expected), done = CHANGES[name], []
    site.register("".join(f'[[station]]\nid = "{one}"\n{power()}{power("high", 11.0)}' for one in "ab"))
    for station in "ab":
        site.record(station, STAGE)
    site.gaugings("a", [0.5, 1], [0.5, 0.6], [5.0, 6.0])
    sf.compare(site.pipeline)
    change(site, monkeypatch)
    of_station, of_gaugings = all_stations.compare_station, all_stations.compare_gauging_methods
    monkeypatch.setattr(
        all_stations, "compare_station", lambda job: done.append(job.station.id) or of_station(job)
    )
    monkeypatch.setattr(
        all_stations, "compare_gauging_methods", lambda one: done.append("g") or of_gaugings(one)
    )
    again = sf.compare(site.pipeline)
    assert sorted(done) == list(expected)
    done.clear()
    assert untimed(again) == untimed(sf.compare(site.pipeline, force=True))
    assert sorted(done) == list("abg")


def test_a_station_that_failed_is_tried_again(site, power):
    site.register(f'[[station]]\nid = "a"\n{power()}{power("high", 11.0)}')
    site.record("a", STAGE)
    (site.folder / "archive/a/2020.parquet").write_text("damaged")
    assert [[one["station"] for one in sf.compare(site.pipeline).failed] for _ in "12"] == [["a"], ["a"]]


def test_the_figures_do_not_depend_on_how_many_years_are_rated_at_once(site, power, monkeypatch):
    """The first years are rated record by record, and later ones by their distinct stages."""
    site.register(f'[[station]]\nid = "a"\n{power(up_to=0.75)}{power("steep", 12.0, 1.3)}')
    stage = np.tile(STAGE, 500)
    stage[::997] = np.nan
    site.record("a", stage)
    whole = sf.compare(site.pipeline)
    monkeypatch.setattr(station_methods, "_ROWS_AT_ONCE", 0)
    by_year = sf.compare(site.pipeline, force=True)
    for table in ("methods", "alternatives", "bands"):
        one, other = (getattr(it, table).select(pl.exclude("records_per_second")) for it in (whole, by_year))
        assert_frame_equal(one, other, rel_tol=1e-6)


def test_a_long_table_is_printed_whole_and_in_columns(site, power, cli):
    others = "".join(power(f"水 {number}", 11.0 + number) for number in range(12))
    site.register(f'[[station]]\nid = "a"\n{power()}{others}')
    site.record("a", STAGE)
    bands = sf.compare(site.pipeline).bands
    lines = cli("compare", site.pipeline).stdout.partition("By flow band")[2].split("\n\n")[1].splitlines()
    lines = lines[next(at for at, line in enumerate(lines) if "水" in line) :]  # below the headings
    assert len(lines) == bands.height > 50
    assert len({len(line) + line.count("水") for line in lines}) == 1  # that letter is two columns wide
    assert lines[0].split()[:3] == ["a", "水", "0"] and "+10.0" in lines[0]
