"""The pages in headless Chromium, opened from the disk."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import stageflow as sf

DEMO = Path(__file__).parents[2] / "pipelines/demo.toml"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
# For each plot: its axes' titles, and whether any line, point or bar shows inside its frame.
PLOTS = """() => Object.fromEntries([...document.querySelectorAll(".plot")].map((plot) => {
  const frame = plot.getBoundingClientRect();
  const marks = [...plot.querySelectorAll(".subplot.xy .js-line, .subplot.xy .point")];
  const seen = marks.map((mark) => mark.getBoundingClientRect()).some((box) =>
    box.width > 2 && box.left >= frame.left && box.right <= frame.right);
  return [plot.id, {seen, axes: [".xtitle", ".ytitle"].map((one) => plot.querySelector(one)?.textContent)}];
}))"""
LINE = "hydrograph.data[1]"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """Far from UTC. Any error on the console, and any request that leaves the disk, fails the test."""
    context, troubles = browser.new_context(offline=True, timezone_id="Pacific/Auckland"), []
    page = context.new_page()
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda one: one.url.startswith(("file:", "data:")) or troubles.append(one.url))
    yield page
    context.close()
    assert not troubles


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    results = tmp_path_factory.mktemp("demo")
    sf.run(DEMO, output=results)
    sf.compare(DEMO, output=results)
    sf.report(DEMO, results=results)
    return results


def test_every_plot_of_the_demo_is_drawn_with_its_units(page, demo):
    page.goto((demo / "report/index.html").as_uri())
    page.fill("#filter", "lowmarsh")
    page.locator("#stations a:visible").click()
    page.wait_for_url("**/021.html")
    plots = page.evaluate(PLOTS)
    assert set(plots) == {
        "hydrograph",
        "rating",
        "budget",
        "duration",
        "annual",
        "balance",
        "bands",
        "residuals",
    }
    page.get_by_role("link", name="Comparisons").first.click()
    page.wait_for_url("**/compare.html")
    plots |= page.evaluate(PLOTS)
    assert {"thinning", "points"} < set(plots)
    unitless = {"Water year", "Month", "Flow band, from low to high", "Method in the vertical"}
    for name, plot in plots.items():
        assert plot["seen"], name
        assert all(title.endswith(")") or title in unitless for title in plot["axes"]), name


def test_zooming_shows_more_detail_and_never_loses_the_peak(page, demo):
    def line():
        return np.array(page.evaluate(f"{LINE}.x"), "datetime64[ms]"), np.array(
            page.evaluate(f"{LINE}.y"), float
        )

    flow = sf.scan(demo, "flow", station="007").collect()
    peak = flow.row(flow["discharge"].arg_max(), named=True)
    page.goto((demo / "report/stations/007.html").as_uri())
    time, discharge = line()
    assert np.nanmax(discharge) == approx(peak["discharge"])
    assert time[np.nanargmax(discharge)] == np.datetime64(peak["time"].replace(tzinfo=None))

    box = page.locator("#hydrograph .nsewdrag").first.bounding_box()
    x, y = box["x"] + box["width"] / 4, box["y"] + 50
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 60, y, steps=3)
    page.mouse.up()
    page.wait_for_function(f"{LINE}.x[0] > '2022'")
    assert np.median(np.diff(line()[0])) < np.median(np.diff(time)) / 3

    page.locator('input[data-plot="hydrograph"]').check()
    page.wait_for_function("hydrograph.layout.yaxis.type === 'log'")
    page.locator("#hydrograph .nsewdrag").first.dblclick(force=True)
    page.wait_for_function(f"{LINE}.x.length === {time.size}")
    assert page.evaluate(PLOTS)["hydrograph"]["seen"]


def test_names_stay_text(page, network):
    name = """</script><b id="mark">A & "B"</b> <a href='x.html'>{{ 1 }}</a>"""
    network.add("<i>é/1", name=name, catchment=name, alternative=name)
    sf.run(network.pipeline)
    sf.compare(network.pipeline)
    page.goto(Path(sf.report(network.pipeline).index).as_uri())
    assert page.locator("#mark").count() == 0
    page.locator("#stations a").click()
    page.wait_for_url("**/stations/*")
    assert page.inner_text("h1") == f"<i>é/1 {name}"
    assert page.locator("#bands .legendtext").text_content() == name
    assert page.locator("#mark, .plot svg a").count() == 0


def test_records_with_little_to_draw_still_open(page, network):
    records = {"one": [0.4], "dry": [-0.1] * 72, "missing": [np.nan] * 72, "none": []}
    for station, stage in records.items():
        network.add(station, stage, alternative="narrow")
    sf.run(network.pipeline)
    assert not sf.compare(network.pipeline).failed
    assert not sf.report(network.pipeline).failed
    for station in records:
        page.goto((network.report / f"stations/{station}.html").as_uri())
        if station == "one":
            assert page.evaluate(PLOTS)["hydrograph"]["seen"]
