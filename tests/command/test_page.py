"""The HTML page, in headless Chromium."""

import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from support.reports import LEAKED, OPTIMISED
from support.running import COMMAND, TIMEOUT, run

OFFLINE = ["no-first-run", "disable-background-networking", "disable-component-update", "disable-sync", "disable-quic"]


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ["headless", "disable-gpu", "window-size=1200,800", *OFFLINE, *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as driver:
        yield driver


@pytest.fixture
def open_page(browser, tmp_path):
    def open_report_on(*command, action="leaks"):
        page = tmp_path / "page.html"
        run(COMMAND, action, "--html", page, "--", *command, status=LEAKED if action == "leaks" else 0)
        browser.get(page.as_uri())
        return page

    yield open_report_on
    assert browser.get_log("browser") == []


def find(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def flames(browser):
    return {flame.get_attribute("textContent"): flame for flame in find(browser, ".flame")}


def test_the_graph_zooms_and_the_table_is_searched(browser, open_page, build):
    page = open_page(build("shapes.c", *OPTIMISED))
    assert not re.search(r"\b(src|href)=|https?:", page.read_text())
    row_count = len(find(browser, "#rows tr"))
    assert row_count > 5 and "lose_each_size" in find(browser, "#rows tr")[0].text

    whole = flames(browser)["all"].size["width"]
    assert flames(browser)["lose_by_each_function"].size["width"] < whole / 50
    flames(browser)["lose_by_each_function"].click()
    assert flames(browser)["lose_by_each_function"].size["width"] == whole
    assert len(find(browser, "#rows tr")) == 5
    flames(browser)["all"].click()
    assert len(find(browser, "#rows tr")) == row_count

    find(browser, "#search")[0].send_keys("IN_THREAD")
    (row,) = find(browser, "#rows tr")
    assert row.text.startswith("777 1")
    find(browser, "#measures button")[1].click()
    assert find(browser, "#status")[0].text == "Nothing here."


def test_names_stay_text(browser, open_page, build):
    markup = "<img src=x onerror=document.title=1><!--<script>"
    open_page(build("endings.c", *OPTIMISED, "-s", name=markup), "</script><b>", "exit")
    assert find(browser, "img, b") == [] and browser.title == "pacmalloc report"
    assert markup in find(browser, "#rows tr")[0].text and "</script><b>" in find(browser, "#process")[0].text


def click(browser, text):
    next(button for button in find(browser, "nav button, th button") if button.text.startswith(text)).click()


def rows(browser):
    return [row.text for row in find(browser, "#rows tr")]


@pytest.mark.parametrize("flags", [OPTIMISED, ("-O0",)], ids=["inlined", "no debug information"])
def test_a_row_is_labelled_by_the_programs_own_frame(browser, open_page, build, flags):
    open_page(build("allocators.cpp", *flags), "basket")
    assert re.match(r"500 1\s+fill_basket", rows(browser)[0])
    click(browser, "Indirect")
    (row,) = rows(browser)
    assert re.match(r"3,200 1\s+fill_basket", row)
    find(browser, "summary")[0].click()
    WebDriverWait(browser, TIMEOUT).until(lambda _: "allocate" in rows(browser)[0])


def test_calls_are_ranked_by_stack_and_by_function(browser, open_page, build):
    open_page(build("calls.c", *OPTIMISED), action="profile")
    click(browser, "Temporary: 30,100")
    assert re.match(r"6,000,000 30,000\s+fleeting", rows(browser)[0])
    click(browser, "Allocations")
    click(browser, "By function")
    assert re.match(r"10,000 10,000 2\s+overlapping", rows(browser)[1])
    click(browser, "With callees")
    assert re.match(r"0 41,100 \d+\s+main", rows(browser)[0])
    find(browser, "#rows button")[2].click()
    assert len(rows(browser)) == 2 and all("overlapping" in row for row in rows(browser))


def test_the_timeline_names_the_largest_stacks_at_each_moment(browser, open_page, build):
    open_page(build("calls.c", *OPTIMISED), 16, action="profile")
    assert re.search(r"RSS.*swelling\s+1.0 MiB", find(browser, "#legend")[0].text, re.DOTALL)
    assert find(browser, "#chart polygon")[0].size["height"] > 20
    (chart,) = find(browser, "#chart")
    ActionChains(browser).move_to_element_with_offset(chart, 10 - chart.size["width"] // 2, 0).perform()
    assert re.search(r"swelling\s+0 B", find(browser, "#legend")[0].text)


def test_many_processes_open_as_one(browser, open_page, build):
    open_page(build("family.c", *OPTIMISED), "workers")
    assert find(browser, "#process option")[0].text == "All 13 processes"
    assert re.match(r"240 12 12\s+lose_in_child", rows(browser)[0]) and len(rows(browser)) == 2


def test_a_comparison_shows_growth_and_shrinking(browser, open_page, build, tmp_path):
    for name, flag in (("old", "-DPADDING"), ("new", "-DSCALE=2")):
        run(COMMAND, "profile", "--save", tmp_path / name, "--", build("calls.c", *OPTIMISED, flag))
    open_page(tmp_path / "old", tmp_path / "new", action="diff")
    click(browser, "Live: +48.8 KiB")
    grown, shrunk = rows(browser)
    assert re.match(r"\+50,000 \+1,000\s+hoarding", grown) and re.match(r"-77 -1\s+added", shrunk)
