"""A user's own method, as a control. Expected values are closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

import stageflow as sf
from stageflow import Flag
from stageflow._controls import methods, monte_carlo
from tests.project import station

EXACT = {"zero": 0, "sensor": 0, "coefficient": 0}


class Orifice(sf.Method):
    method = "orifice"
    area: float
    coefficient: float = 0.61

    def discharge(self, head):
        return self.coefficient * self.area * np.sqrt(2 * self.gravity * head)


class Slot(sf.Method):
    method = "slot"
    width: float
    Cd: float = 0.6
    offset: float = 1.0

    def discharge(self, head):
        assert head.ndim == 1 and (head > 0).all()
        head *= self.offset  # which must do no harm
        return np.where(head < 3, self.Cd**2 * self.width * head**1.5 * np.where(head < 1, 1, 1.1), np.nan)

    def head_limits(self):
        return 0.1, 2 * self.width

    def coefficient_uncertainty(self, head):
        return 1 + head


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(methods, "_registered", {})
    assert sf.register_method(Orifice) is Orifice
    sf.register_method(Slot)


def with_discharge(function, **more):
    return type(sf.Method)(
        "Odd", (sf.Method,), {"method": "odd", "discharge": function, "__module__": __name__, **more}
    )


def test_flows_flags_and_uncertainty():
    flow = Orifice(area=0.2, zero=1.0).flow([1.5, 1.0, None, 500])
    assert flow.discharge[:2] == approx([0.61 * 0.2 * 9.81**0.5, 0])
    assert flow.flags.tolist() == [0, Flag.DRY, Flag.MISSING, Flag.IMPLAUSIBLE]
    assert flow.uncertainty[0] == approx(2 * math.hypot(5, 0.5 * 100 * 0.0025 / 0.5))  # 5 % is assumed
    stated = Orifice(area=0.2, uncertainty=EXACT | {"coefficient": 1, "area": 0.004}).flow(0.5)
    assert stated.uncertainty[0] == approx(2 * math.hypot(1, 2))


def test_its_own_limits_and_uncertainty_and_a_step_in_its_formula():
    flow = Slot(width=1).flow([0.05, 1.0, 2.5, 3.0, 0.5], tailwater=[-1, -1, -1, -1, 0.1])
    above, drowned = Flag.ABOVE_LIMIT, Flag.DROWNED | Flag.UNREDUCED
    assert flow.flags.tolist() == [Flag.BELOW_LIMIT, 0, above, above | Flag.NO_SOLUTION, drowned]
    assert flow.uncertainty[1] == approx(2 * math.hypot(2, 1.5 * 100 * 0.0025))


def test_explain_budgets_every_field_and_a_simulation_agrees(project, monkeypatch):
    monkeypatch.setattr(monte_carlo, "DRAWS", 1000)
    stated = "{ width = 0.02, Cd = 0.006, offset = 0.02, zero = 0, sensor = 0 }"
    project.register(station("007", f'control = [{{ method = "slot", width = 2, uncertainty = {stated} }}]'))
    result = sf.explain(project.stations, "007", 0.5, monte_carlo=True)
    contributions = {line.name: line.contribution for line in result.budget if line.contribution}
    assert contributions == approx({"coefficient": 1.5, "width": 1, "Cd": 2, "offset": 3})
    assert result.uncertainty == approx(2 * math.hypot(1.5, 1, 2, 3))
    assert result.monte_carlo.uncertainty == approx(result.uncertainty, rel=0.1)
    assert (result.unconfirmed, result.control["Cd"]) == ([], 0.6)


def test_in_a_spreadsheet_at_a_station_in_feet(project):
    sheet = project.folder / "stations.csv"
    sheet.write_text("id,units,method,zero,area,width,Cd,offset\n1,ft,Orifice,1,0.2,,,\n2,m,slot,,,2,0.5,2\n")
    assert sf.explain(sheet, "1", 2).discharge == approx(0.61 * 0.2 * (2 * 9.81 * 0.3048) ** 0.5)
    assert sf.table(sheet, "2", low=0.125, high=0.25, step=0.125)["discharge"][0] == approx(0.25 * 2 / 8)
    project.pipeline.write_text(project.pipeline.read_text().replace(".toml", ".csv"))
    report = sf.check(project.pipeline)
    assert "the station is in feet, but these keys are read in SI: area" in "".join(report.warnings)
    assert report.unconfirmed == ["station '1', orifice: the assumed uncertainty of the method orifice"]
    sheet.write_text("id,units,method,width (ft)\n1,ft,slot,2\n")
    with pytest.raises(sf.ConfigError, match="keys are in SI"):
        sf.check(project.pipeline)


@pytest.mark.parametrize(
    ("function", "more", "message"),
    [
        (lambda self, head: 1 / 0, {}, r"raised ZeroDivisionError \(test_own_method.py, line \d+\)"),
        (lambda self, head: exit(), {}, "raised SystemExit"),
        (lambda self, head: 1.0, {}, r"returned the shape \(\) from discharge"),
        (lambda self, head: head[:, None], {}, r"returned the shape \(\d+, 1\)"),
        (lambda self, head: None, {}, "returned NoneType from discharge"),
        (lambda self, head: head * 1j, {}, "returned complex128"),
        (lambda self, head: head - 0.4, {}, r"gave a negative discharge, -0.\d+ m3/s, at a head of 0.\d+ m"),
        (
            lambda self, head: head,
            {"head_limits": lambda self: (2, 1)},
            r"returned \(2, 1\) from head_limits",
        ),
        (lambda self, head: head, {"coefficient_uncertainty": lambda *_: -1}, "gave an uncertainty of -1 %"),
    ],
)
def test_a_faulty_method_is_named(project, function, more, message):
    kind = sf.register_method(with_discharge(function, **more))
    with pytest.raises(sf.DataError, match=f"the method 'odd' .*{message}"):
        kind().flow([0.3, 0.5])
    project.register(station("007", 'control = [{ method = "odd", max_head = 1 }]'))
    assert "the method 'odd'" in sf.check(project.pipeline).warnings[0]


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (with_discharge(lambda self, head: head, method="crump"), "one of stageflow's own"),
        (with_discharge(lambda self, head: head, method="My Weir"), "needs a name"),
        (with_discharge(lambda self, head: head, __annotations__={"until": float}), "the key 'until'"),
        (with_discharge(sf.Method.discharge), "needs a function discharge"),
        (Orifice(area=1), "must be a subclass"),
        (sf.Crump, "must be a subclass"),
    ],
)
def test_what_cannot_be_registered(kind, message):
    with pytest.raises(sf.ConfigError, match=message):
        sf.register_method(kind)


def test_mistakes_in_the_register(project):
    project.register(
        station("1", 'control = [{ method = "orifice", aera = 1 }]'),
        station("2", 'control = [{ method = "os.system" }]'),
    )
    with pytest.raises(sf.ConfigError, match=r"(?s)did you mean 'area'.*unknown method.*register_method"):
        sf.check(project.pipeline)
