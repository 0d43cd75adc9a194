"""The pages in real Chromium. Debian's packages are chromium and chromium-driver."""

import json
import os
import shutil

import pytest
from selenium import webdriver

from desync_hil.analysis.measurement import Measurement
from desync_hil.cli import main
from desync_hil.model import Cell
from stored_runs import MARKUP, StoredRun

pytestmark = pytest.mark.needs("chromium", "chromedriver")

CELLS = [Cell(name, 4, alpha, 0.02) for name in ("desync", "pco") for alpha in (0.25, 0.55, 0.75)]
_QUIET = ("background-networking", "component-update", "gpu", "quic", "sync", "dev-shm-usage")


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.arguments.extend(["--headless", "--no-first-run", "--window-size=1200,900"])
    options.arguments.extend(f"--disable-{feature}" for feature in _QUIET)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"performance": "ALL", "browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Two nights with markup in every text that a user chooses. The second has a slow cell."""
    parent = tmp_path_factory.mktemp("nights")
    firmware = {"name": MARKUP, "sha256": "ab" * 32, "build_id": "0000abcd"}
    folders = [parent / f"<i>#{day}" for day in (1, 2)]
    for day, folder in enumerate(folders, 1):
        run = StoredRun(folder, MARKUP, day=day, plan=MARKUP, label=MARKUP, firmware=firmware)
        for cell in CELLS:
            run.cell(cell, slower=3 if (day, cell) == (2, CELLS[3]) else 1)
        run.check(MARKUP, Measurement(MARKUP, day, high=1, unit=MARKUP, detail=MARKUP))
        run.outcome(f"other {MARKUP}", "not run", MARKUP)
        run.add("event", mote=2, step="quarantine", detail=MARKUP)
        run.add("health", builds=["0000abcd"], motes={1: {"messages": 9, "lost": 4}})
        links = [{"sender": 1, "receiver": n, "heard": h, "sent": 10} for n, h in ((0, 10), (2, 3))]
        run.add("links", links=links)
        air = {"misfire": 0.004, "link_loss": 0.001, "busy": 0, "foreign_rate": 0}
        weak = [[1, 2, 0.3]] if day == 2 else []
        run.add("air", **air, links=weak, is_worse_than_stated=False, by_control=False)
        main(["report", str(folder)])
    report, trend = parent / "report.html", parent / "trend.html"
    assert main(["report", str(folders[1]), f"--output={report}"]) == 1
    assert main(["compare", *map(str, folders), f"--output={trend}"]) == 1
    return {"report": report.as_uri(), "trend": trend.as_uri()}


def find(browser, selector):
    return browser.find_elements("css selector", selector)


def texts(browser, selector):
    return [element.text for element in find(browser, selector)]


@pytest.mark.parametrize("name", ["report", "trend"])
def test_a_page_asks_for_nothing_and_shows_markup_as_text(browser, pages, name):
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(pages[name])
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [e["params"]["request"]["url"] for e in events if "request" in e["params"]]
    assert [url for url in asked if not url.startswith("data:")] == [pages[name]]
    assert browser.get_log("browser") == []  # nor anything that the page's policy had to block
    assert find(browser, "img, script, td > i") == []
    assert MARKUP in texts(browser, "td")
    ids = browser.execute_script("return [...document.querySelectorAll('[id]')].map(e => e.id)")
    assert len(ids) == len(set(ids))


def test_the_verdict_and_its_reasons_fill_the_first_screen(browser, pages):
    browser.get(pages["report"])
    assert texts(browser, "h1") == [f"FAIL on {MARKUP}, with mote 2 in quarantine"]
    assert browser.title.startswith(f"FAIL on {MARKUP} (EMULATED rack)")
    assert texts(browser, ".reason .tag") == ["warning", "fail", "fail", "not run"]
    assert "slower than the model allows" in texts(browser, ".reason pre")[2]
    assert all(each.rect["y"] < 700 for each in find(browser, ".emulated, .reason"))


def test_a_failing_cell_links_to_its_phases(browser, pages):
    browser.get(pages["report"])
    find(browser, ".reason a")[0].click()
    assert texts(browser, ":target b") == [str(CELLS[3])]
    assert [path.rect["width"] > 300 for path in find(browser, ":target .dots path")] == [True] * 4


def test_figures_and_health_are_drawn(browser, pages):
    browser.get(pages["report"])
    assert [svg.rect["width"] > 900 for svg in find(browser, "#convergence svg")] == [True] * 2
    assert "PCO, W = 4, b = 0.02" in texts(browser, "#convergence text")
    assert len(find(browser, "#correlations tbody tr")) == 2
    assert texts(browser, ".links .shade-4") == ["70"]
    assert texts(browser, ".motes .error") == ["4", "quarantine"]


def test_the_trend_marks_the_shift(browser, pages):
    browser.get(pages["trend"])
    assert "SHIFT in the latest run: 1 of 6 cells" in texts(browser, "header")[0]
    assert texts(browser, "#cells tr:has(.fail) th") == [str(CELLS[3])]
    assert "shift" in texts(browser, "svg text")


def test_the_trend_shows_a_link_decay_and_leads_to_each_report(browser, pages):
    browser.get(pages["trend"])
    assert "from mote 1 to mote 2 has decayed" in texts(browser, ".rack.warning")[0]
    assert texts(browser, "#rack tbody tr")[3] == "Loss from mote 1 to 2 0.1% 30%"
    assert texts(browser, "#rack .shade-4") == ["30%", *["left in quarantine"] * 2]
    find(browser, "#rack a")[0].click()
    assert browser.title.startswith("INCOMPLETE on ")


def test_the_report_fits_a_narrow_window(browser, pages):
    browser.set_window_size(500, 900)
    try:
        browser.get(pages["report"])
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 500
    finally:
        browser.set_window_size(1200, 900)
