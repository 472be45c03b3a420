"""The HTML page, in headless Chromium."""

import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from support.reports import LEAKED, OPTIMISED
from support.running import COMMAND, run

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
    def open_report_on(*command):
        page = tmp_path / "page.html"
        run(COMMAND, "leaks", "--html", page, "--", *command, status=LEAKED)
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
