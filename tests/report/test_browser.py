"""The pages in headless Chromium, opened from the disk."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import stageflow as sf
from tests.project import IDENTITY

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
# The text that a reader would have to scroll sideways to see, and anything that makes the page itself wider.
CUT_OFF = """() => [...document.querySelectorAll("td, th, li, dd, p, h1, .plot, select")]
  .filter((one) => one.getBoundingClientRect().right > document.documentElement.clientWidth + 1)
  .map((one) => one.textContent.slice(0, 40))"""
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
        "seasons",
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


def test_a_dragged_span_gives_an_edit_of_just_those_readings(page, network):
    network.add("1", utc_offset="-05:00")
    network.publish()
    page.goto((network.report / "stations/1.html").as_uri())
    assert not page.locator("#edit").is_visible()
    page.locator("#hydrograph").scroll_into_view_if_needed()
    box = page.locator("#hydrograph .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 50, steps=3)
    page.mouse.up()
    page.fill("#edit input", 'A "stuck" float')
    start, end = np.array(page.evaluate("hydrograph.layout.xaxis.range"), "datetime64[us]")
    with network.register_file("1").open("a") as register:
        register.write(page.inner_text("#edit pre"))
    sf.run(network.pipeline)
    flow = sf.scan(network.results, "flow").collect()
    time, excluded = flow["time"].to_numpy(), flow["flags"].to_numpy() & sf.Flag.EXCLUDED != 0
    assert excluded.any() and (excluded == (time >= start) & (time <= end)).all()


def test_a_click_on_a_finding_zooms_to_it_and_its_visits(page, demo):
    page.goto((demo / "report/stations/031.html").as_uri())
    page.locator("#findings li", has_text="staff gauge").get_by_role("link").click()
    page.wait_for_function("hydrograph.layout.xaxis.range[0] > '2024-02'")
    visits = page.evaluate("hydrograph.data.find((trace) => trace.name === 'visits')")
    assert visits["yaxis"] == "y2" and {"2024-04-10", "2024-06-12"} <= {time[:10] for time in visits["x"]}


def test_names_stay_text(page, network):
    name = """</script><b id="mark">A & "B"</b> <a href='x.html'>{{ 1 }}</a>"""
    network.add("<i>é/1", name=name, catchment=name, river=name, alternative=name, latitude=1, longitude=2)
    sf.run(network.pipeline)
    sf.compare(network.pipeline)
    page.goto(Path(sf.report(network.pipeline).index).as_uri())
    assert page.locator("#mark, #map svg a").count() == 0
    assert page.locator("#map .textpoint").text_content() == "<i>é/1"
    page.locator("#stations a").click()
    page.wait_for_url("**/stations/*")
    assert page.inner_text("h1") == f"<i>é/1 {name}"
    assert page.locator("#bands .legendtext").text_content() == name
    assert page.locator("#mark, .plot svg a").count() == 0
    page.locator("#yearbook nav a").click()
    page.wait_for_url("**/2019.html")
    assert page.inner_text("h1") == f"<i>é/1 {name}" and page.locator("#mark").count() == 0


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


def test_nothing_is_off_the_screen_of_a_phone(page, demo):
    page.set_viewport_size({"width": 360, "height": 740})
    for name in ("index", "compare", "stations/007", "yearbook/015/2022"):
        page.goto((demo / f"report/{name}.html").as_uri())
        assert page.evaluate(CUT_OFF) == [], name
    page.get_by_label("Jun to Sep").check()
    assert page.locator("#days thead th:visible").all_inner_texts() == ["Day", "Jun", "Jul", "Aug", "Sep"]


def test_the_index_of_a_large_network_is_paged_sorted_and_filtered(page, network):
    def shown():
        return page.locator("#stations tbody:visible b").all_inner_texts()

    def mapped():
        return page.locator("#map .scatterlayer .point").count()

    for n in range(60):  # without readings, so each needs a check
        network.add(str(n), [], catchment=["Aire", "Wend"][n % 2], latitude=50 + n / 100, longitude=-n / 50)
    network.add("two", [2.0] * 30, control=IDENTITY, catchment="Aire", latitude=51, longitude=0)
    network.add("one", [1.0] * 30, control=IDENTITY, catchment="Wend", units="ft")  # 3.28 ft3/s, the least
    network.add("three", [3.0] * 30, control=IDENTITY, catchment="Wend")
    page.goto(Path(network.publish().index).as_uri())
    assert (len(shown()), page.inner_text("#shown"), mapped()) == (25, "1 to 25 of 63", 61)
    page.get_by_role("button", name="Station").click()
    page.get_by_role("button", name="Next").click()
    assert shown() == [str(n) for n in range(25, 50)]
    page.get_by_role("button", name="Latest flow").click()
    assert shown()[:3] == ["one", "two", "three"]
    page.get_by_role("button", name="Latest flow").click()
    assert shown()[:3] == ["three", "two", "one"]
    page.select_option("#catchment", label="Aire")
    assert page.inner_text("#shown") == "1 to 25 of 31"
    page.select_option("#status", "sound")
    assert (shown(), mapped()) == (["two"], 1)
    page.locator("#map .scatterlayer .point").click(force=True)
    page.wait_for_url("**/two.html")


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_fullest_yearbook_page_prints_whole_on_one_sheet(page, network, paper):
    words = "Llanfairpwllgwyngyll and other long words " * 8
    corrections = "".join(
        f"[[station.correction]]\nfrom = 2020-0{n}-01\nuntil = 2020-0{n}-09\noffset = 0.01\n"
        for n in range(1, 7)
    )
    amazon = IDENTITY.replace("coefficient = 1", "coefficient = 3e6") + corrections
    screened = "screening = { range = [0, 0.1] }\n" + amazon
    keys = {"name": words, "river": words, "area_km2": 5e6, "year_start_month": 1, "utc_offset": "-04:00"}
    network.add("1", [0.5] * 24 * 367, control=screened, **keys)
    sf.run(network.pipeline)
    network.add("1", [0.6] * 24, control=screened, **keys)  # so that the page carries a warning too
    sf.report(network.pipeline)
    page.goto((network.report / "yearbook/1/2020.html").as_uri())
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1
    width, height = {"A4": (210, 297), "Letter": (216, 279)}[paper]
    page.emulate_media(media="print")
    page.set_viewport_size({"width": int((width - 24) * 96 / 25.4), "height": int((height - 22) * 96 / 25.4)})
    assert page.evaluate(CUT_OFF) == []
    legend, footer = (page.locator(name).bounding_box() for name in (".legend", "footer"))
    assert legend["y"] + legend["height"] <= footer["y"]
