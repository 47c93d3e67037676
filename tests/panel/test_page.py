import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from real_pair import real_pair, slow_furnace

pytestmark = pytest.mark.system

MARKUP = '<img src=x onerror="document.title=1">'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    expect.set_options(timeout=40_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page(viewport={"width": 1280, "height": 900})
        browser.close()


def test_an_operators_day(page, tmp_path):
    config = slow_furnace(tmp_path)
    program = config.with_name("furnace.py")
    program.write_text(program.read_text().replace('"Soak time"', repr(MARKUP)))
    requested, errors = [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    body, answer = page.locator("body"), page.locator("#answer")

    def confirm(token=None):
        if token:
            page.fill("#token", token)
        page.click("#yes")

    def set_soak(celsius, token=None):
        page.get_by_label("New soak_c").fill(celsius)
        page.get_by_label("New soak_c").press("Enter")
        confirm(token)

    with real_pair(config) as pair:
        urls = tuple(pair.rig.clients[side].url for side in "AB")
        page.goto(urls[0])
        expect(body).to_have_attribute("data-state", "calm")
        expect(page.locator("#side-A b")).to_have_text("master")
        expect(page.locator("#trends path")).to_have_count(7)
        expect(page.locator("#settings")).to_contain_text(MARKUP)
        assert not page.locator("img").count()

        set_soak("200", "wrong")
        expect(answer).to_contain_text("token is missing or wrong")
        set_soak("200", pair.rig.token)
        expect(answer).to_contain_text("done: set soak_c from 180.0 to 200.0")
        page.get_by_role("button", name="start batch").click()
        confirm()
        expect(answer).to_contain_text("refused: a batch is running")

        page.get_by_text("heater · Bun").click()
        page.get_by_label("Force heater.sound").click()
        page.fill("#value", "on")
        confirm()
        expect(body).to_have_attribute("data-state", "warning")
        page.get_by_label("Release heater.sound").click()
        confirm()
        expect(body).to_have_attribute("data-state", "calm")

        page.click("#switchover", timeout=60_000)  # enabled once the loader's hold is over
        confirm()
        expect(page.locator("#side-B b")).to_have_text("master")
        expect(page.locator("#obstacles")).to_contain_text("pausing")

        pair.call(pair.rig.kill, "B")
        expect(page.locator("#headline")).to_contain_text("REDUNDANCY LOST: A")
        pair.call(pair.rig.start, "B")
        expect(body).to_have_attribute("data-state", "calm")
        pair.call(pair.rig.kill, "A")  # the side that served the page
        expect(page.locator("#headline")).to_contain_text("REDUNDANCY LOST: B")
        expect(page.locator("#events")).to_contain_text("master: the arbiter lost side A")
        set_soak("210")
        expect(answer).to_contain_text("to 210.0")
        pair.call(pair.rig.kill, "arbiter")
        expect(page.locator("#headline")).to_contain_text("NO MASTER")
        pair.call(pair.rig.kill, "B")
        expect(body).to_have_attribute("data-state", "stale")
    assert all(url.startswith(urls) for url in requested)
    assert not errors
