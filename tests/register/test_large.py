"""Defaults, one message for one mistake, and one station out of many."""

import datetime as dt

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stageflow as sf
from stageflow._register.load import load_register, load_station
from tests.project import CRUMP, station

DEFAULTS = """[defaults]
day_start = "09:00"
screening = { range = [0.0, 3.0], spike = 0.1 }
attributes = { agency = "North" }
"""


def test_defaults_fill_what_a_station_leaves_out(project):
    own = 'day_start = "06:00"\nscreening = { spike = 0.5 }\nattributes = { basin = "27" }'
    project.register(
        DEFAULTS, station("a"), station("b", settings=own), station("c", CRUMP, "screening = {}")
    )
    a, b, c = load_register(project.stations).values()
    assert (a.day_start, b.day_start) == (dt.timedelta(hours=9), dt.timedelta(hours=6))
    assert (a.screening.spike, b.screening.spike, b.screening.range) == (0.1, 0.5, (0.0, 3.0))
    assert b.attributes == {"agency": "North", "basin": "27"}
    assert (c.screening.range, c.screening.spike) == (None, None)


def test_default_units_and_controls(project):
    project.register('[defaults]\nunits = "ft"', CRUMP.replace("station.", "defaults."), station("a", ""))
    assert load_station(project.stations, "a").periods[0].control.width == 5 * 0.3048


def test_in_a_folder_defaults_hold_for_their_own_file(tmp_path):
    (tmp_path / "north.toml").write_text(DEFAULTS + station("a"))
    (tmp_path / "south.toml").write_text(station("b"))
    assert [load_station(tmp_path, name).day_start.seconds for name in "ab"] == [9 * 3600, 0]


@pytest.mark.parametrize(
    ("defaults", "message"),
    [
        ('[defaults]\nday_strat = "09:00"', "defaults: day_strat: unknown key; did you mean 'day_start'"),
        ("[defaults]\nmax_gap = 6", "defaults: max_gap: must be a length of time"),
        ('[defaults]\nid = "a"', "defaults: id: cannot have a default"),
        ("[[defaults]]", "single brackets"),
        ('[default]\nday_start = "09:00"', "did you mean 'defaults'"),
    ],
)
def test_a_wrong_default_is_one_message_wherever_it_stands(project, defaults, message):
    project.register(station("a"), station("b"), defaults)
    with pytest.raises(sf.ConfigError, match=message) as caught:
        sf.explain(project.stations, "a", 0.5)
    assert "\n" not in str(caught.value)


def test_the_same_mistake_at_many_stations_is_one_message(project):
    wrong = [station(f"{n:03d}", CRUMP.replace("5.0", f"-{n}.5"), 'day_strat = "09:00"') for n in range(300)]
    project.register(*wrong, station("odd", settings="max_gap = 6"))
    with pytest.raises(sf.ConfigError) as caught:
        sf.check(project.pipeline)
    title, key, width, odd = str(caught.value).splitlines()
    assert title == "3 mistakes in the configuration:"
    assert "station '000': day_strat: unknown key; did you mean 'day_start'? This mistake is" in key
    assert "(found -0.5). This mistake is made at 300 stations: '000', '001'" in width
    assert "station 'odd': max_gap" in odd


ID_FORMS = ['id = "{}"', "id='{}'", '"id" = "{}" # "a"', 'id = """\n{}"""', 'id = "\\u0061{}"']
HEADERS = ["[[station]]", "  [[ station ]] # next", '[["station"]]']
EXTRAS = ["", 'name = "b"', "name = '''\n[[station]]\nid = \"a\"\n'''", '# [[station]]\nday_start = "03:00"']
TYPED = st.tuples(*map(st.sampled_from, (HEADERS, ID_FORMS, ["a", "b", "aa", "c", "d"], EXTRAS)))


@given(typed=st.lists(TYPED, min_size=1, max_size=3), defaults_at=st.integers(0, 3))
def test_one_station_is_what_a_full_load_gives(tmp_path_factory, typed, defaults_at):
    parts = [
        f"{header}\n{form.format(name)}\n{extra}\narea_km2 = {number + 1}\n{CRUMP}"
        for number, (header, form, name, extra) in enumerate(typed)
    ]
    parts.insert(defaults_at, DEFAULTS)
    file = tmp_path_factory.getbasetemp() / "typed.toml"
    file.write_text("".join(parts))
    ids = ["a" * ("u0061" in form) + name for _, form, name, _ in typed]
    for name in ids:
        if ids.count(name) > 1:
            with pytest.raises(sf.ConfigError, match="duplicate"):
                load_station(file, name)
        elif len(set(ids)) == len(ids):
            assert load_station(file, name) == load_register(file)[name]


def test_a_mistake_stops_only_its_own_station(project):
    project.register(station("a"), station("b", settings="area_km2 = 1,5"))
    assert load_station(project.stations, "a").id == "a"
    with pytest.raises(sf.ConfigError, match=r"not valid TOML.*line 12"):
        load_station(project.stations, "b")


def test_a_duplicate_in_another_file(tmp_path):
    for name in ("north", "south"):
        (tmp_path / f"{name}.toml").write_text(station("a"))
    with pytest.raises(sf.ConfigError, match=r"south\.toml: station 'a': id: duplicate.*north\.toml"):
        load_station(tmp_path, "a")


@pytest.mark.parametrize(
    "typed",
    [
        CRUMP + "zero = " + "9" * 5000,
        CRUMP + "zero = 0x" + "f" * 5000,
        CRUMP + "zero = " + "9" * 400 + ".5",
        CRUMP + "zero = " + "[" * 5000 + "]" * 5000,
        CRUMP + "zero" + ".a" * 5000 + " = 1",
        CRUMP + 'zero = "' + "9" * 5000 + '"',
        CRUMP + "from = 0001-01-01T00:00:00+05:00",
        'units = "ft"\n[[station.control]]\nmethod = "rating_power"\n'
        "segments = [{ coefficient = 1e308, offset = 0, exponent = 40 }]",
    ],
    ids=range(8),
)
def test_absurd_values_get_a_short_message(project, typed):
    project.register(station("a", typed))
    with pytest.raises(sf.ConfigError, match=r"stations\.toml") as caught:
        sf.check(project.pipeline)
    assert len(str(caught.value)) < 400
