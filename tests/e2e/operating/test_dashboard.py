"""The dashboard in headless Chromium."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from harness import DEEP, wait_for
from harness.store import Store

QUIET = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
         "--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--no-proxy-server",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in QUIET + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as driver:
        yield driver


@pytest.fixture
def browser(chromium):
    yield chromium
    chromium.get("about:blank")
    chromium.get_log("browser")


def texts(browser, selector):
    return browser.execute_script("return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)",
                                  selector)


def visit(browser, proxy, credentials=""):
    browser.get(f"http://{credentials}127.0.0.1:{proxy.admin}/")
    wait_for(lambda: texts(browser, "#state") == ["Live"], "the first figures")


def test_it_follows_the_traffic_and_loads_nothing_else(rig, browser):
    proxy = rig.proxy()
    pair = proxy.pair()
    visit(browser, proxy)
    assert "No pages yet" in browser.execute_script("return document.body.innerText")
    pair.walk("SELECT * FROM orders ORDER BY id")
    pair.walk("SELECT status FROM orders ORDER BY status", [100])
    wait_for(lambda: texts(browser, "#share-note") == [f"{len(DEEP) - 1} of {len(DEEP) + 1} pages"], "the pages")
    assert texts(browser, "#outcomes rect.keyset") and texts(browser, "#latency circle.cold")
    assert texts(browser, "#tables td:first-child") == ["public.orders order_not_unique"]
    assert texts(browser, "#advice code") == ["tiebreak = on"]
    assert texts(browser, "#reasons b") == ["order_not_unique"]
    assert len(texts(browser, "#queries tr")) == 2
    assert "No pages yet" not in browser.execute_script("return document.body.innerText")
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(e => e.name)")
    assert {url.partition("?")[0] for url in loaded} == {
        f"http://127.0.0.1:{proxy.admin}/{path}" for path in ("stats", "advice.sql")}
    assert browser.get_log("browser") == []


def test_the_cursor_store_shows_only_where_there_is_one(rig, browser):
    visit(browser, rig.proxy())
    assert "cursor store" not in browser.execute_script("return document.body.innerText").lower()
    proxy = (store := Store(rig)).proxy()
    proxy.pair().walk("SELECT * FROM orders ORDER BY id", [100])
    visit(browser, proxy)
    assert "cursor store" in browser.execute_script("return document.body.innerText").lower()
    assert texts(browser, "#store, #store-note") == ["working", "0 hits, 1 misses"]
    store.kill()
    wait_for(lambda: texts(browser, "#store") == ["failing"], "the failure to show")


def test_it_leads_from_a_slow_statement_through_the_copied_script_to_shifted_pages(scratch, browser):
    scratch.table("t")
    proxy, listing = scratch.proxy(), "SELECT * FROM t ORDER BY id"
    pair = proxy.pair()

    def walk_under_writes():
        for offset in DEEP:
            scratch.server.run("DELETE FROM t WHERE id = (SELECT min(id) FROM t)")
            pair.walk(listing, [offset])

    walk_under_writes()
    visit(browser, proxy)
    assert texts(browser, "#slow b") == ["commit"] and listing in texts(browser, "#slow code")[0]
    assert texts(browser, "#writes b") == ["ended by commit"] and texts(browser, "#spared") == ["0 ms"]
    browser.execute_cdp_cmd("Browser.grantPermissions", {"permissions": ["clipboardReadWrite"]})
    browser.find_element("id", "copy").click()
    wait_for(lambda: texts(browser, "#copy") == ["Copied"], "the copy")
    copied = browser.execute_async_script("navigator.clipboard.readText().then(arguments[0])")
    assert copied.strip() == proxy.get("/advice.sql").strip()
    scratch.sql(copied)
    walk_under_writes()
    walk_under_writes()
    wait_for(lambda: texts(browser, "#slow b") == [] and texts(browser, "#copy:disabled"), "the cure")
    assert texts(browser, "#writes b")[0] == "shifted pages"


def test_a_counts_row_shows_how_often_it_was_reused(rig, browser):
    proxy = rig.proxy("[defaults]\nreuse_counts = on")
    pair = proxy.pair()
    for _ in range(3):
        pair.ask("SELECT count(*) FROM customers")
    visit(browser, proxy)
    assert texts(browser, "#queries .tag") == texts(browser, "#tables .tag") == ["2 of 3 counts reused"]
    assert len(texts(browser, "#queries .bar span")) == 2


def test_markup_in_a_name_stays_text(rig, browser):
    name = "<img src=x onerror=alert(1)>"
    rig.table(f'"{name}"', 100)
    proxy = rig.proxy()
    proxy.pair().walk(f'SELECT k FROM "{name}" ORDER BY k', [25])
    visit(browser, proxy)
    for selector in ("#tables td", "#queries td", "#advice b"):
        assert name in texts(browser, selector)[0]
    assert texts(browser, "img") == []


def test_it_works_behind_the_password_and_notices_the_proxy_stopping(rig, browser):
    proxy = rig.proxy(settings="admin_password = sesame")
    visit(browser, proxy, "admin:sesame@")
    proxy.stop()
    wait_for(lambda: texts(browser, "#state") == ["The proxy does not answer"], "the alarm")
