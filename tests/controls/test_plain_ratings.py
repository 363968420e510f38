"""The quick way with a plain rating file must give what the table layer gives."""

from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stageflow._controls.ratings.file import read_rating
from stageflow._controls.ratings.files.plain import plain_points
from stageflow._storage.location import Location

HEADINGS = {
    "m": ["", "stage,discharge", "Level (m), Flow (m3/s)", "stage_m,discharge_m3s", "stage (m),flow"],
    "ft": ["", "Stage,Discharge", "stage (ft),discharge (cfs)", "stage_ft,flow_ft3s", "level,flow_ft3/s"],
}


def decimals(low, high, least_places):
    return st.builds("{:.{}f}".format, st.floats(low, high), st.integers(least_places, 17))


@given(
    st.sampled_from([(units, heading) for units in HEADINGS for heading in HEADINGS[units]]),
    st.lists(st.tuples(decimals(-99, 9999, 1), decimals(0, 1e6, 0)), min_size=2, max_size=9),
    st.sampled_from([",", ", "]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig"]),
)
def test_the_same_as_the_table_layer(tmp_path_factory, layout, rows, comma, ending, encoding):
    (units, heading), file = layout, tmp_path_factory.getbasetemp() / "plain.csv"
    file.write_bytes(ending.join(filter(None, [heading, *map(comma.join, rows)])).encode(encoding))
    with mock.patch("stageflow._controls.ratings.file.plain_points", return_value=None):
        assert {"points": plain_points(Location.of(file), units)} == read_rating(Location.of(file), units)


@pytest.mark.parametrize(
    "text",
    [
        "stage (ft),discharge (cfs)\n1.0,2\n2.0,3",
        "discharge,stage\n1.0,2\n2.0,3",
        "# Units: ft, cfs\n1.0,2\n2.0,3",
        "1,5\n2,7",
        "-999.0,2\n2.0,3",
        "1.0,2\n2.0,1,234",
    ],
)
def test_what_needs_a_decision_is_left_to_the_table_layer(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert plain_points(Location.of(tmp_path / "a.csv"), "m") is None
