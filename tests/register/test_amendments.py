"""The amendments file, which is read with a register of any kind."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stageflow as sf
from stageflow._register.amendments import as_toml
from stageflow._register.load import load_register, load_station
from tests.project import IDENTITY, edit, station

AMENDMENT = """[[station]]
id = "a"
units = "ft"
[[station.correction]]
from = 2020-01-01
offset = 1.0
[[station.control]]
uncertainty = { sensor = 0.01 }
[[station.control.shift]]
from = 2020-01-01
points = [[1.0, 0.1]]
"""
SHEET = "id,method,coefficient,offset,exponent\na,rating_power,1,0,1\n"


@pytest.mark.parametrize(
    ("register", "own", "amendments"),
    [
        ("r.toml", "r.toml", "r.amendments.toml"),
        ("r.csv", "r.csv", "r.amendments.toml"),
        ("r", "r/amendments.toml", "r/stageflow.amendments.toml"),
    ],
)
def test_amendments_are_read_in_their_own_units(tmp_path, register, own, amendments):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text(SHEET if own.endswith("csv") else station("a", IDENTITY))
    (tmp_path / amendments).write_text(AMENDMENT + AMENDMENT.replace('"a"', '"gone"'))
    for one in (load_register(tmp_path / register)["a"], load_station(tmp_path / register, "a")):
        control = one.periods[0].control
        assert [correction.offset for correction in one.correction] == [(0.3048, 0.3048)]
        assert control.shift[0].points[0] == pytest.approx((0.3048, 0.03048))
        assert control.uncertainty["sensor"].value() == pytest.approx(0.003048)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        (edit("exclude", "2020-01-02T00:00", "2020-01-04T00:00"), "overlaps"),
        ("[[station.control]]\nfrom = 2001-01-01\nuncertainty = { sensor = 1 }", "no control from 2001"),
        ("[[station.corection]]\noffset = 1", "did you mean 'correction'"),
        ("[[station", "not valid TOML"),
    ],
)
def test_a_mistake_names_the_amendments(project, entries, words):
    project.register(station("a", IDENTITY + edit("exclude", "2020-01-01T00:00", "2020-01-03T00:00")))
    (project.folder / "stations.amendments.toml").write_text(f'[[station]]\nid = "a"\n{entries}')
    with pytest.raises(sf.ConfigError, match=f"stations.amendments.toml: .*{words}"):
        sf.check(project.pipeline)


@given(st.text())
@pytest.mark.slow
def test_any_text_survives_as_toml(text):
    """Python's own TOML reader is the reference."""
    assert tomllib.loads(as_toml({"edit": [{"by": text}]})) == {"station": {"edit": [{"by": text}]}}
