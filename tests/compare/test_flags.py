"""Records that are no measurements, and totals that are not whole. Expected values are closed forms."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import stageflow as sf
from stageflow._compare import saved
from stageflow._compare.display import show
from stageflow._storage.location import Location

A = '[[station]]\nid = "007"\n'
SPAN = "from = 2020-10-01T09:30:00Z\nuntil = 2020-10-01T11:30:00Z\nreason = 'Test'\n"
TABLE = '[[station.control]]\nmethod = "rating_table"\npoints = [[0, 0], [{top}, {flow}]]\n'
TABLE += 'interpolation = "linear"\n'


@pytest.mark.parametrize(
    ("keys", "tables", "reading"),
    [
        ("", "", 4000.0),
        ("screening = { range = [0, 2], exclude = true }\n", "", 5.0),
        ('quality = { exclude = ["E"] }\n', "", 5.0),
        ('quality = { estimated = ["E"] }\n', "", 5.0),
        ("", f'[[station.edit]]\naction = "interpolate"\n{SPAN}', 5.0),
    ],
    ids=["implausible", "screened out", "excluded by code", "estimated by code", "edited"],
)
def test_a_reading_that_is_set_aside_is_not_compared_and_gives_no_gauging_its_stage(
    site, power, keys, tables, reading
):
    site.register(A + keys + power() + power("square", exponent=2) + tables)
    odd = np.isin(np.arange(48), [10, 11])
    site.record("007", np.where(odd, reading, 1.0), quality=np.where(odd, "E", "G").tolist())
    site.gaugings("007", [9.5 / 24, 10.5 / 24, 1], [None, 1.0, None], [10, 10, 10])
    found = sf.compare(site.pipeline)
    assert found.methods.select("records", "without_discharge").rows() == [(46, 0), (46, 0)]
    assert found.alternatives.select("records", "volume_change", "peak").row(0) == approx((46, 0, 10))
    control = found.residuals.filter(method="control")
    assert control["recorded_stage"].to_list() == [None, None, 1.0]
    assert control["discharge"].to_list() == approx([None, 10, 10])


def test_totals_that_lack_a_flood_are_marked(site, power):
    site.register(A + TABLE.format(top=2, flow=20) + "uncertainty = { rating = 2 }\n" + power("power"))
    site.record("007", np.where(np.arange(24 * 365) // 10 == 50, 3.0, 1.0))
    (row,) = sf.compare(site.pipeline).to_dict()["alternatives"]
    assert (row["incomplete"], row["only_alternative"], row["volume_change_uncertainty"]) == (True, 10, None)
    assert "lack flows that a method cannot rate" in show("alternatives", [row]).remarks[-1]
    old = sf.run(site.pipeline, output=site.folder / "old").output
    site.register(A + TABLE.format(top=4, flow=40))
    assert sf.compare_results(old, sf.run(site.pipeline).output).changes["incomplete"].to_list() == [True]


def test_a_drowned_record_that_is_not_reduced_is_not_tested_against_an_uncertainty(site):
    weir = 'method = "square_edge"\nwidth = 2.0\nheight = 0.6\nlength = 1.0\nsecond_gauge = "tailwater"\n'
    site.register(f'{A}[[station.control]]\n{weir}[[station.alternative]]\nname = "same"\n{weir}')
    site.record("007", [0.4] * 3, tailwater=[0.38] * 3)
    site.gaugings("007", [1 / 24], [0.4], [0.5])
    found = sf.compare(site.pipeline)
    assert found.residuals["flags"][0] & sf.Flag.UNREDUCED and found.residuals["inside"][0] is None
    assert found.methods["uncertainty"][0] is None and found.alternatives["beyond_uncertainty"][0] is None


def test_thin_plates_flumes_and_stage_fall_ratings_are_alternatives(site):
    law = "segments = [{ coefficient = 2.0, offset = 0.0, exponent = 1.0 }]\n"
    methods = {
        "v_notch": "angle = 90\nheight = 1.0\napproach_width = 3.0",
        "thin_plate": "width = 1.0\nheight = 1.0",
        "cipolletti": "width = 1.0\nheight = 1.0",
        "compound_notch": "angle = 90\nnotch_depth = 0.2\ncrest_width = 1.0",
        "parshall": "width = 0.3048",
        "long_throated": "width = 1.0\nlength = 1.0\nheight = 0.3\napproach_width = 2.0",
        "stage_fall": f"reference_fall = 0.8\n{law}",
    }
    control = f'[[station.control]]\nmethod = "rating_power"\n{law}'
    tables = (
        f'[[station.alternative]]\nname = "{name}"\nmethod = "{name}"\n{keys}\n'
        for name, keys in methods.items()
    )
    site.register(A + control + "".join(tables))
    site.record("007", [0.3] * 30, tailwater=[0.1] * 30)
    site.gaugings("007", [0.5], [0.3], [0.3])
    found = sf.compare(site.pipeline)
    assert found.alternatives.select("method", "records").rows() == [(name, 30) for name in methods]
    rated = dict(found.residuals.select("method", "discharge").rows())
    assert found.alternatives["peak"].to_list() == approx([rated[name] for name in methods])
    assert rated["stage_fall"] == approx(2 * 0.3 * (0.2 / 0.8) ** 0.5)


def test_results_of_the_first_format_compare_with_todays(tmp_path):
    project = shutil.copytree(Path(__file__).parents[1] / "package" / "format-1", tmp_path / "project")
    new = sf.run(project / "pipeline.toml", output=tmp_path / "new").output
    for old_and_new in (project / "results", new), (new, project / "results"):
        found = sf.compare_results(*old_and_new)
        assert not found.failed and found.changes["records"].sum() == sf.scan(new, "flow").collect().height
        assert found.changes.select(pl.sum("added", "removed", "changed")).row(0) == (0, 0, 0)


def test_a_comparison_saved_in_the_first_format_still_opens(site, power):
    site.register(A + power() + power("other", 9))
    site.record("007", [1.0] * 30)
    sf.compare(site.pipeline)
    content = json.loads((file := site.results / "compare" / "compare.json").read_text())
    del content["review"], content["alternatives"][0]["incomplete"]
    file.write_text(json.dumps(content | {"format": 1}))
    rows = saved.load(Location.of(site.results), saved.METHODS)["alternatives"]
    assert show("alternatives", rows).rows[0][:3] == ["007", "other", "-10.0"]
    assert sf.compare(site.pipeline).alternatives["bias"].to_list() == approx([-10])


def test_discharges_are_shown_in_a_stations_own_units():
    band = {"station": "007", "method": "m", "band": "b", "low": 0.3048**3, "high": None}
    shown = show("bands", [band | dict.fromkeys(["bias", "spread", "beyond_uncertainty"])], units="ft")
    assert (shown.headings[3], shown.rows[0][3]) == ("From ft³/s", "1.00")
