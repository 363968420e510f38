"""The drowned solution, against a search of every discharge for the largest root."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import stageflow as sf
from harness import baselines
from stageflow import Flag

G = 9.81


def slow_solution(weir, gauge, h1, h2, modular):
    crump = weir.method == "crump"
    width = getattr(weir, "approach_width", None) or weir.width
    below = math.inf if gauge == "crest_tapping" else weir.downstream_height
    factor, onset, last = {
        (True, "tailwater"): (baselines.crump_tailwater_factor, 0.75, 0.98),
        (True, "crest_tapping"): (baselines.crump_tapping_factor, 0.0, 0.95),
        (False, "tailwater"): (baselines.broad_crested_factor, 0.75, 0.975),
    }[crump, gauge]

    def total(q, h, height):
        return h + (q / (width * (h + height))) ** 2 / (2 * G)

    def ratio(q):
        return total(q, h2, below) / total(q, h1, weir.height)

    def excess(q):
        fall = (total(q, h1, weir.height) / total(modular, h1, weir.height)) ** 1.5 if crump else 1
        return factor(ratio(q)) * modular * fall - q

    if h2 >= h1:
        return math.nan
    if h2 <= 0 or h2 + below < (modular**2 / (G * width**2)) ** (1 / 3) or ratio(modular) <= onset:
        return modular
    trials = np.linspace(modular, 0, 20_001)
    first = int(np.argmax(excess(trials) >= 0))
    q = brentq(excess, trials[first], trials[first - 1], xtol=1e-14) if first else modular
    return q if ratio(q) <= last else math.nan


def random_weir(generator, method):
    width, height, drop, widening = generator.uniform([1, 0.15, 0.3, 1], [20, 1.5, 3, 1.5]).tolist()
    shape = {"width": width, "height": height, "downstream_height": height * drop}
    if method == "crump":
        return sf.Crump(**shape, approach_width=width * generator.choice([1, widening]).item())
    return sf.BroadCrested(**shape, length=3 * height)


KINDS = [("crump", "tailwater"), ("crump", "crest_tapping"), ("broad_crested", "tailwater")]


@pytest.mark.parametrize(("method", "gauge"), KINDS)
@pytest.mark.slow
def test_the_largest_root_is_taken(method, gauge):
    generator = np.random.default_rng(3)
    for _ in range(12):
        weir = random_weir(generator, method)
        h1 = weir.height * generator.uniform(0.05, 4.0 if method == "crump" else 1.6, 60)
        h2 = h1 * generator.uniform(0.1 if gauge == "crest_tapping" else 0.55, 1.05, 60)
        modular, flow = weir.flow(h1), weir.flow(h1, **{gauge: h2})
        expected = [slow_solution(weir, gauge, *row) for row in zip(h1, h2, modular.discharge, strict=True)]
        np.testing.assert_allclose(flow.discharge, expected, rtol=1e-9)
        drowned = (flow.flags & Flag.DROWNED > 0) & ~np.isnan(flow.discharge)
        assert (flow.uncertainty[drowned] >= modular.uncertainty[drowned] * (1 - 1e-12)).all()


def test_the_largest_root_is_taken_across_the_joint():
    weir = sf.Crump(width=5.0, height=0.6, downstream_height=0.6)
    tailwater, modular = np.linspace(0.733, 0.739, 150), weir.flow(0.8).discharge[0]
    expected = [slow_solution(weir, "tailwater", 0.8, level, modular) for level in tailwater]
    np.testing.assert_allclose(weir.flow(np.full(150, 0.8), tailwater).discharge, expected, rtol=1e-4)


@pytest.mark.parametrize(("method", "gauge"), KINDS)
def test_discharge_rises_with_head_and_never_passes_modular(method, gauge):
    generator = np.random.default_rng(4)
    for _ in range(20):
        weir = random_weir(generator, method)
        weir = type(weir)(**weir.model_dump() | {"downstream_height": weir.height})
        second = weir.height * generator.uniform(0.1, 1.0)
        h = second * np.linspace(1.0, 1.6, 4000)
        q = weir.flow(h, **{gauge: second}).discharge
        solved = ~np.isnan(q)
        assert solved.sum() > 3000
        assert (q[solved] <= weir.flow(h).discharge[solved]).all()
        assert (q[solved][1:] > q[solved][:-1] * 0.999).all()  # f steps at the joint of its branches
