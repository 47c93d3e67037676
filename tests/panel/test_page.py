"""The page in Chromium, against real processes on simulated devices."""

import os
import re
import shutil
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from real_pair import eventually, real_pair, slow_furnace

from hotpair.host.key import read_key
from hotpair.panel.access import user_token

pytestmark = pytest.mark.system

TESTS = Path(__file__).parent.parent
MARKUP = '<img src=x onerror="document.title=1">'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
DESK, PHONE = 1280, 360
# What hotpair 0.1.0 lacks.
NEWER_KEYS = ("failover_losses", "failover_unknowns", "peer_links", "access")
NEWER_ROUTES = re.compile("/api/(live|description|user|history)")
PLAN = """from typing import Literal

@dataclass
class Plan:
    gas: Literal["dry", "wet"]
    purge: bool
    limit: float | None
    band: tuple[int, int]
    flows: dict[str, float]

class Ovens(Program):
    plan: Plan = setting(Plan("dry", False, 5.0, (1, 2), {"argon": 1.0}))
"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    expect.set_options(timeout=40_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


class Operator:
    def __init__(self, browser, pair, width, side):
        self.pair, self.requested, self.errors = pair, [], []
        self.page = page = browser.new_page(
            viewport={"width": width, "height": 800}, reduced_motion="reduce", timezone_id="UTC"
        )
        page.on("request", lambda request: self.requested.append(request.url))
        page.on("pageerror", lambda error: self.errors.append(error))
        page.goto(pair.rig.clients[side].url)

    def token(self, user):
        return user_token(read_key(self.pair.rig.key_file), user)

    def go(self, place):
        self.page.evaluate("place => location.hash = place", place)

    def press(self, name):
        self.page.locator(f'button:text-is("{name}"), button[aria-label="{name}"]').first.click()

    def cell(self, name):
        return self.page.locator(f'[aria-label="{name}"]')

    def confirm(self, token=None):
        if token:
            self.page.fill("#token", token)
        self.page.click("#yes")

    def sign_in(self, user):
        self.press("Sign in")
        self.confirm(self.token(user))
        self.sees("#user", user)

    def set(self, name, text, token=None):
        self.page.get_by_label(f"New {name}").fill(text)
        self.page.get_by_label(f"Set {name}").click()
        self.confirm(token)

    def sees(self, selector, text):
        expect(self.page.locator(selector).first).to_contain_text(text)
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    def finds(self, state):
        expect(self.page.locator("body")).to_have_attribute("data-state", state)

    def is_told(self, path, **changes):
        """From here on, the side's real answer has these changes."""

        def answer(route):
            response = route.fetch()
            route.fulfill(response=response, json=response.json() | changes)

        self.page.route(re.compile(re.escape(path)), answer)

    def leave(self):
        self.page.unroute_all(behavior="ignoreErrors")
        markup = self.page.locator("img").count()
        self.page.context.close()
        urls = tuple(self.pair.rig.clients[side].url for side in "AB")
        assert all(url.startswith(urls) for url in self.requested)
        assert not self.errors
        assert not markup


@pytest.fixture
def visit(browser):
    operators = []

    def visit(pair, width=DESK, side="A"):
        operators.append(Operator(browser, pair, width, side))
        return operators[-1]

    yield visit
    for operator in operators:
        operator.leave()


@pytest.fixture(scope="class")
def ovens(browser, tmp_path_factory):
    folder = shutil.copytree(TESTS / "plants/ovens", tmp_path_factory.mktemp("page") / "ovens")
    program = folder / "ovens.py"
    program.write_text(program.read_text().replace('"Open the tap"', repr(MARKUP)))
    program.write_text(program.read_text().replace("class Ovens(Program):\n", PLAN))
    config = folder / "plant.toml"  # a browser is a heavy neighbour, so the cycle is slower still
    config.write_text(config.read_text().replace("cycle_ms = 300", "cycle_ms = 500"))
    with real_pair(config) as pair:
        yield pair
        print(*(pair.rig.log(side)[-3000:] for side in "AB"), sep="\n")  # shown after a failure


def order(pair, action, name="", value=None):
    answer = pair.rig.clients["A"].post(f"/api/{action}", {"name": name, "value": value})
    assert answer["outcome"] == "done", answer


class TestOvens:
    def test_alarms_on_a_phone(self, ovens, visit):
        olga, heater = visit(ovens, PHONE), ovens.rig.wiring.devices["left.heater"]
        olga.sees("#headline", re.compile("No alarms. [AB] is master. A failover would succeed"))
        ovens.call(heater.inject, "no_water")
        olga.sees("#headline", "1 unacknowledged alarm · Left: No cooling water")
        olga.finds("alarm")
        olga.sees("li.alarm", f"What to do: {MARKUP}")
        olga.sees(".card", "1 alarm, 1 new")
        expect(olga.page.get_by_label("Acknowledge left.no_water")).to_be_in_viewport(ratio=1)

        order(ovens, "set", "left.level", 0)
        olga.sees("li.alarm", "came first")
        ovens.call(heater.clear, "no_water")
        olga.sees("li.alarm", "cause gone")
        olga.finds("alarm")

        olga.go("alarms")
        olga.press("Acknowledge all 2")
        olga.confirm("wrong")
        olga.sees("#token-problem", "token is missing or wrong")
        order(ovens, "set", "right.level", 0)  # comes while she reads, so it must stay
        olga.confirm(olga.token("olga"))
        olga.sees("#user", "olga · operator")
        olga.sees("#headline", "1 unacknowledged alarm · Right: It heats nothing")
        olga.finds("warning")

        olga.press("Shelve right.idle")
        olga.confirm()
        olga.sees("#shelved", "shelved for")
        olga.sees("#headline", "1 acknowledged alarm still active")
        order(ovens, "set", "left.level", 10)
        olga.finds("calm")
        olga.sees("#findings", "1 alarm shelved")
        order(ovens, "set", "right.level", 10)
        olga.press("Unshelve right.idle")
        olga.confirm()
        olga.sees("#answer", "unshelve right.idle, by olga")
        order(ovens, "acknowledge")

    def test_a_long_recipe_is_changed_whole_and_typing_survives(self, ovens, visit):
        stages = [{"celsius": 100.0 + n, "seconds": 60.0} for n in range(200)]
        order(ovens, "set", "left.recipe", stages)
        olga = visit(ovens)
        olga.sign_in("olga")
        olga.page.locator(".card").first.click()
        cell = olga.cell("Celsius, row 150")
        cell.fill("77")
        order(ovens, "set", "left.recipe", stages[:-1])
        olga.sees(".recipe", "Somebody else has changed it")
        olga.page.keyboard.type("7")
        olga.page.reload()
        expect(cell).to_have_value("777")
        olga.press("Remove, row 200")
        olga.press("Move down, row 1")

        cell.fill("901")
        olga.press("Save…")
        expect(olga.page.locator("#confirm")).to_be_hidden()
        cell.fill("777")
        olga.press("Save…")
        olga.sees("#details", "Row 150, Celsius: 249 → 777")
        assert ovens.get("A", "/api/live")["settings"]["left.recipe"] == stages[:-1]
        olga.confirm()
        olga.sees(".recipe", "This is in force")
        stages[149]["celsius"] = 777.0
        wanted = [stages[1], stages[0], *stages[2:-1]]
        assert ovens.get("B", "/api/live")["settings"]["left.recipe"] == wanted

    def test_a_structure_is_changed_on_a_phone_with_the_peer_link_down(self, ovens, visit, request):
        olga, wiring = visit(ovens, PHONE), ovens.rig.wiring
        olga.cell("Gas").select_option(label="wet")
        olga.cell("Purge").select_option(label="on")
        olga.cell("Limit").fill("")
        olga.cell("2").fill("9")
        olga.press("Copy below, row 1")
        olga.cell("Name, row 2").fill("argon")
        olga.press("Save…")
        expect(olga.page.locator("#confirm")).to_be_hidden()
        olga.cell("Name, row 2").fill("neon")
        ovens.call(wiring.cut, *wiring.peer_wires)
        request.addfinalizer(lambda: ovens.call(wiring.mend))
        olga.sees("#banner", "REDUNDANCY LOST")
        olga.press("Save…")
        olga.confirm(olga.token("olga"))
        olga.sees("#details", "a failover would lose this change")
        olga.confirm()
        olga.sees(".recipe", "This is in force")
        ovens.call(wiring.mend)
        olga.finds("calm")
        assert ovens.get("B", "/api/live")["settings"]["plan"] == {
            "gas": "wet",
            "purge": True,
            "limit": None,
            "band": [1, 9],
            "flows": {"argon": 1.0, "neon": 1.0},
        }

    def test_a_unit_with_its_roles_failure_and_lost_output(self, ovens, visit):
        egor, heater = visit(ovens), ovens.rig.wiring.devices["right.heater"]
        egor.go("unit/right")
        egor.sign_in("olga")
        expect(egor.page.get_by_label("New right.trip_c")).to_be_disabled()
        expect(egor.page.get_by_role("button", name="Calibrate")).to_be_disabled()
        egor.press("Sign out")
        egor.sign_in("egor")

        egor.page.get_by_label("New right.trip_c").fill("940")
        egor.page.get_by_role("textbox", name="Lot").fill(MARKUP)
        egor.page.get_by_role("textbox", name="Marks").fill("[1, 2]")
        egor.press("Start")
        egor.confirm()
        egor.sees(".tiles", "Marks 2")
        egor.sees(".tiles", MARKUP)
        expect(egor.page.get_by_label("New right.trip_c")).to_have_value("940")

        egor.page.click(".device summary")
        egor.press("Force right.heater.sound")
        egor.page.select_option("#value", "on")
        egor.confirm()
        egor.sees("#notices", "right.heater.sound is forced to on")
        egor.press("Release right.heater.sound")
        egor.confirm()
        egor.finds("calm")

        ovens.call(heater.inject, "mute")
        egor.set("right.level", "20")
        egor.sees("tr.undelivered", "NOT ARRIVED")
        egor.sees("#notices", "right.heater.power should be 20 / 0 / 0")
        egor.finds("alarm")
        ovens.call(heater.clear, "mute")

        egor.press("Remove, row 1")
        egor.press("Save…")
        egor.confirm()
        egor.sees("#notices", "IndexError")
        egor.go("")
        egor.sees(".card.frozen", "Right has FAILED")
        expect(egor.page.locator(".card.frozen")).to_have_count(1)
        order(ovens, "set", "right.recipe", [{"celsius": 200}])
        egor.finds("calm")

    def test_it_tells_losing_fields_from_failing_and_old_values_from_live(self, ovens, visit):
        vera, loss = visit(ovens, PHONE), "side B: state would not carry over: left.lot"
        vera.go("pair")
        vera.sees("#side-A", "0 collisions: healthy“Collisions” is this side's score of faults")
        vera.sees("#failover", "can send on bus field: it only listens")
        unready = {"failover_ready": False, "failover_losses": [loss]}
        vera.is_told("/api/status", **unready, failover_obstacles=[loss])
        vera.sees("#failover", "would work, but would lose these fields")
        vera.finds("warning")
        vera.is_told("/api/status", **unready, failover_obstacles=[loss, "manual mode"])
        vera.sees("#failover", "would FAIL")
        vera.finds("alarm")
        vera.is_told("/api/live", current=False)
        vera.sees("#headline", "VALUES ARE NOT LIVE")

    def test_a_day_of_trends_keeps_its_peak_and_its_gap(self, ovens, visit):
        day, step_s = 1_700_006_400, 144  # a midnight
        low = [None if 300 <= n < 350 else 20.0 for n in range(600)]
        high = [*low[:150], 95.0, *low[151:]]
        vera = visit(ovens)
        alarm = {"time": day + 21_672, "kind": "alarm", "text": MARKUP, "name": "left.idle"}
        for side, down in (("A", range(100, 200)), ("B", range(400, 450))):
            gaps = [(down.start, down.stop), (300, 350)]  # each has what the other alone missed
            series = {
                key: [None if n in down else value for n, value in enumerate(values)]
                for key, values in (("low", low), ("high", high))
            }
            vera.is_told(
                f"{urlsplit(ovens.rig.clients[side].url).netloc}/api/history/trend",
                first=0,
                step_s=step_s,
                times=[day + n * step_s for n in range(600)],
                series={"left.target_c": {"unit": "°C", "texts": [], **series}},
                gaps=[[day + n * step_s for n in gap] for gap in sorted(gaps)],
                marks=[alarm] if side == "B" else [],
            )
        vera.go(f"trends?names=left.target_c&span=86400&to={day + 86400}")
        expect(path := vera.page.locator("figure path")).to_have_attribute(
            "d", re.compile("^(M[^M]+){2}$")
        )
        expect(vera.page.locator("rect.gap")).to_have_count(1)
        path.scroll_into_view_if_needed()
        line, mouse = path.bounding_box(), vera.page.mouse
        y, peak_x = line["y"] + 50, vera.page.locator("figure line.rule").bounding_box()["x"]
        mouse.move(peak_x + 0.5, y)
        vera.sees(".readout", "20 to 95")
        vera.sees(".pointed", f"06:01:12 ▲ Left: {MARKUP}")
        mouse.move(line["x"] + line["width"] * 0.54, y)
        vera.sees(".readout", "no value")
        mouse.down()
        mouse.move(line["x"] + line["width"] * 0.79, y)
        with vera.page.expect_request("**/api/history/trend?*") as zoomed:
            mouse.up()
        query = parse_qs(urlsplit(zoomed.value.url).query)
        hours = [(float(query[key][0]) - day) / 3600 for key in ("from", "to")]
        assert hours == pytest.approx([13, 19], abs=0.2)

    def test_it_follows_the_master_until_nothing_answers(self, ovens, visit):
        """The last with this pair, since it ends it."""
        rig, first = ovens.rig, ovens.get("A")["master"]
        second = "B" if first == "A" else "A"
        olga = visit(ovens, side=second)
        olga.go("pair")
        olga.press("Switch over")
        olga.confirm(rig.token)
        olga.sees(f"#side-{second} b", "master")
        olga.sees("#obstacles", "pausing")
        olga.press("Sign out")
        ovens.await_redundancy()
        ovens.call(rig.kill, second)  # the side that served the page
        olga.sees("#banner", f"REDUNDANCY LOST: {first}")
        olga.go("trends?names=")
        olga.page.get_by_label("Add a value").fill("left heater temperature_1")
        olga.press("Add left.heater.temperature_1")
        expect(olga.page.locator("figure path")).to_have_attribute("d", re.compile("L"))
        olga.sees(".plot details", f"Side {first} became master")
        olga.go("unit/left")
        olga.set("left.level", "12", olga.token("olga"))
        olga.sees("#answer", "to 12.0, by olga")
        olga.go("events")
        olga.sees("#events", "to 12.0, by olga")

        config = rig.folder / f"plant-{first}.toml"
        config.write_text(config.read_text() + '\n[access]\nread = "token"\n')
        eventually(lambda: ovens.get(first)["access"]["read"] == "token")
        olga.press("Sign out")
        olga.finds("locked")
        expect(olga.page.locator("#events")).to_have_count(0)
        olga.sign_in("vera")
        olga.sees("#banner", "REDUNDANCY LOST")

        ovens.call(rig.kill, "arbiter")
        olga.sees("#headline", "NO MASTER")
        ovens.call(rig.kill, first)
        olga.finds("stale")
        olga.sees("#banner", "NO LIVE DATA")
        olga.press("Sign out")
        olga.go("unit/left")
        olga.press("Calibrate")
        olga.sees("#answer", "Not sent")


def test_a_plant_without_units_and_a_master_of_the_first_release(visit, tmp_path):
    with real_pair(slow_furnace(tmp_path)) as pair:
        olga = visit(pair)
        olga.sees(".tiles", "Zone 1")
        olga.finds("calm")
        expect(olga.page.locator("figure path")).to_have_count(7)

        def status_as_released(route):
            response = route.fetch()
            status = {key: value for key, value in response.json().items() if key not in NEWER_KEYS}
            route.fulfill(response=response, json=status)

        missing = {"status": 404, "json": {"error": "no such page"}}
        olga.page.route(NEWER_ROUTES, lambda route: route.fulfill(**missing))
        olga.page.route("**/api/status", status_as_released)
        olga.sees("#headline", "runs hotpair 0.1.0: alarms are not shown")
        olga.finds("warning")
        olga.press("10 min")
        olga.sees(".plot", "only the last ten minutes")
        expect(olga.page.locator("figure path").first).to_have_attribute("d", re.compile("L"))
        olga.set("soak_c", "200", pair.rig.token)
        olga.sees("#answer", "Done: set soak_c from 180.0 to 200.0")
        olga.sees(".setting:has-text('soak_c')", "200")
        olga.press("Start batch")
        olga.confirm()
        olga.sees("#answer", "Refused: a batch is running")
        olga.go("alarms")
        olga.sees("#alarms", "cannot report alarms")
