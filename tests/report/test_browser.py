"""report.html in headless Chromium."""

import shutil
from dataclasses import replace

import pytest
from support.report import comparison_of, failed_result, feeder, flow_result

import varplan
from varplan.report import diagram, switching
from varplan.report.write import write_comparison

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
MARKUP = "\"'></script><!--<em id=planted>&amp;"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("the report's browser tests need `chromium` on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens the report in `tmp_path`. The test fails if the page logs anything or asks for anything else."""
    page = browser.new_page(offline=True)
    page.set_default_timeout(120_000)
    address, complaints, requests = (tmp_path / "report.html").as_uri(), [], set()
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.add(request.url))

    def load():
        page.goto(address)
        return page

    yield load
    page.close()
    assert (complaints, requests) == ([], {address})


def tip_over(page, *buses):
    """Over a bus, or midway between two."""
    page.locator("#diagram").scroll_into_view_if_needed()
    x, y = page.evaluate(
        """buses => {
            const data = JSON.parse(document.getElementById("diagram-data").textContent);
            const mean = (v) => buses.reduce((sum, bus) => sum + v[data.ids.indexOf(bus)] / buses.length, 0);
            const toScreen = document.getElementById("diagram").getScreenCTM();
            const point = new DOMPoint(mean(data.x), mean(data.y)).matrixTransform(toScreen);
            return [point.x, point.y];
        }""",
        list(buses),
    )
    page.mouse.move(x, y, steps=2)
    return page.inner_text("#tip")


def bus_colours(page):
    return page.eval_on_selector_all("#diagram .bus", "dots => dots.map(dot => dot.getAttribute('stroke'))")


def test_changing_the_period_recolours_the_network(open_report, tmp_path):
    result = flow_result(feeder())
    varplan.write_outputs(feeder(), result, tmp_path)
    page = open_report()
    assert page.inner_text("#period-name") == "12:00–18:00"  # the peak
    assert tip_over(page, "d") == f"Bus d\n{result.vm_pu['d'].iloc[2]:.4f} p.u."
    at_peak = bus_colours(page)

    page.fill("#period", "3")
    assert page.inner_text("#period-name") == "18:00–24:00"
    assert tip_over(page, "d") == f"Bus d\n{result.vm_pu['d'].iloc[3]:.4f} p.u."
    assert bus_colours(page) != at_peak
    page.hover("#diagram .marker.tap_changer")
    assert page.inner_text("#tip") == "tap\nposition -1"

    whole = page.inner_html("#diagram")
    page.click("#zoom-in")
    assert page.inner_html("#diagram") != whole
    page.click("#zoom-reset")
    assert page.inner_html("#diagram") == whole


def test_branches_show_their_loading_and_a_bus_can_be_found(open_report, tmp_path):
    result = flow_result(feeder())
    varplan.write_outputs(feeder(), result, tmp_path)
    page = open_report()

    def colours():
        return set(page.eval_on_selector_all("#diagram .branch", "all => all.map(b => b.getAttribute('stroke'))"))

    percent, mw = result.branch_loading_percent["branch:2"], result.branch_p_mw["branch:2"]
    assert tip_over(page, "b", "c") == f"branch:2\n{mw.iloc[2]:.4g} MW, b → c\n{percent.iloc[2]:.1f}% of its rating"
    assert percent.iloc[0] < 50 < percent.iloc[2] < 75
    assert colours() == {colour for _, colour in diagram.LOADING_COLOURS[:2]}
    page.fill("#period", "0")
    assert colours() == {diagram.LOADING_COLOURS[0][1]}
    page.fill("#find", "C")
    assert page.inner_text("#tip").startswith("Bus c")


def test_a_figure_draws_itself_in_a_notebooks_frame(open_report, tmp_path):
    figure = varplan.figures(feeder(), flow_result(feeder()))["network"]
    (tmp_path / "report.html").write_text(f'<link rel="icon" href="data:,">{figure._repr_html_()}', "utf-8")
    assert open_report().frame_locator("iframe").locator("#period-name").inner_text().startswith("12:00")


def test_names_stay_text(open_report, tmp_path, monkeypatch):
    monkeypatch.setattr(switching, "MAX_STEP_PLOTS", 1)  # so that the timeline is drawn too
    study = feeder(f"t{MARKUP}", f"b{MARKUP}", f"s{MARKUP}", MARKUP, file="<em id=planted>.toml")
    write_comparison(study, replace(comparison_of(study, MARKUP), warnings=(MARKUP,)), tmp_path)
    page = open_report()
    assert tip_over(page, MARKUP).startswith(f"Bus {MARKUP}\n")
    assert all(MARKUP in page.inner_text(key) for key in ("#order-sheet", "#warnings", "#methods", "#binding"))
    assert page.title().endswith("<em id=planted>")
    assert page.locator("em, #planted").count() == 0
    assert page.locator("script").count() == 2


def test_a_long_plan_keeps_some_periods_and_the_peak(open_report, tmp_path, monkeypatch):
    monkeypatch.setattr(diagram, "MAX_VALUES", 1)
    result = flow_result(feeder())
    varplan.write_outputs(feeder(), result, tmp_path)
    page = open_report()
    assert "3 of the 4 periods" in page.inner_text("#network")
    assert tip_over(page, "c") == f"Bus c\n{result.vm_pu['c'].iloc[2]:.4f} p.u."


def test_the_network_is_drawn_without_a_schedule(open_report, tmp_path):
    varplan.write_outputs(feeder(), failed_result(feeder(), message=MARKUP), tmp_path)
    page = open_report()
    assert MARKUP in page.inner_text("#diagnosis")
    assert tip_over(page, "b") == "Bus b"
    assert page.locator("#diagram .marker.capacitor").count() == 1
