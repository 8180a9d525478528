"""The Feeder view in Chromium: from a file, as in a report, and live."""

import shutil

import httpx
import pytest
from playwright.sync_api import expect

from feederbook_contracts.chain import connect
from feederbook_oracle.grid import Load, Model, from_pandapower
from feederbook_oracle.market import Rules, clear
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.session import Session
from feederbook_web.feeder import geometry, inline_source, slot_view
from feederbook_web.serving import serving
from feederbook_web.templating import STATIC, environment
from testkit.books import ask, bid
from testkit.browser import PHONE, overflow_px
from testkit.chains import anvil
from testkit.feeders import random_feeder_net
from testkit.oracle_world import World, catch_up, load_grid, stage_on, until, write_grid
from testkit.proxy import FaultyProxy

pytest_plugins = ["testkit.browser"]

MARKUP = "</script><b id='made'>Ann & Bo</b>"
KWH = [1, 12, 900]
"""Accepted whole; cut; and with no solution unchecked."""
PAGE = """<!doctype html><meta charset="utf-8"><style>{{ styles | safe }}</style>
<main>{% include "feeder_view.html" %}</main><script>{{ script | safe }}</script>"""


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    net = random_feeder_net()
    net.bus.loc[13, "name"] = MARKUP
    grid, rules, views = from_pandapower(net), Rules(), []
    for slot, kwh in enumerate(KWH):
        orders = [ask("s", kwh, 0.1, 13, "a", peer=MARKUP), bid("b", kwh, 0.2, 9, "b")]
        views.append(slot_view(grid, (), orders, clear(grid, (), orders, rules), rules, slot=slot))
    html = (
        environment()
        .from_string(PAGE)
        .render(
            feeder=inline_source(geometry(grid), views, start=1),
            styles="".join((STATIC / name).read_text() for name in ("style.css", "feeder.css")),
            script=(STATIC / "feeder.js").read_text(),
        )
    )
    path = tmp_path_factory.mktemp("feeder") / "page.html"
    path.write_text(html)
    return grid, views, path.as_uri()


@pytest.fixture
def opened(page, day):
    page.goto(day[2])
    expect(page.locator("[data-feeder]")).to_have_attribute("data-slot", "1")
    return page


def value(page, name):
    return float(page.locator(f"[data-field={name}]").get_attribute("data-value"))


def pixels(page, colour):
    return page.locator(".feeder-map").evaluate(
        """(canvas, colour) => {
          const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
          const isAt = (_, at) => at % 4 == 0 && colour.every((part, k) => data[at + k] == part);
          return data.filter(isAt).length;
        }""",
        colour,
    )


def test_the_switch_shows_the_exact_flow_of_all_that_was_matched(opened, day):
    grid, views, _ = day
    past_the_limit = [0xF0, 0x6A, 0x00, 0xFF]
    opened.get_by_label("Unbalance", exact=True).check()
    opened.get_by_label("Find a bus or line").fill("13")
    for energy_wh in views[1].trades[0].accepted_wh, 12_000:
        is_unchecked = energy_wh == 12_000
        opened.get_by_role("switch").set_checked(is_unchecked)
        added = [Load(13, "a", -energy_wh / 250), Load(9, "b", energy_wh / 250)]
        exact = grid.reference_flow(Model.THREE_PHASE, (), added)
        shown = [value(opened, f"voltage_pu_{phase}") for phase in "abc"]
        assert shown == pytest.approx(exact.voltage_pu[13], abs=0.52e-4)
        assert value(opened, "feeder_most") == pytest.approx(exact.unbalance_percent.max(), abs=0.7e-3)
        assert (pixels(opened, past_the_limit) > 0) == is_unchecked
        expect(opened.locator("[data-limit=max_unbalance]").first).to_contain_text(
            "Broken" if is_unchecked else "Binds"
        )
    opened.get_by_label("Voltage", exact=True).check()
    opened.get_by_label("b", exact=True).check()
    assert value(opened, "feeder_least") == pytest.approx(exact.voltage_pu[:, 1].min(), abs=0.52e-4)
    expect(opened.locator(".feeder-legend")).to_contain_text("Voltage (pu), phase b")
    expect(opened.locator(".feeder-mark.limit")).to_have_text(["0.9 limit", "1.1 limit"])


def test_the_keyboard_moves_through_the_day_and_over_the_map(opened):
    opened.get_by_role("switch").focus()
    for key in "Space", "Tab", "ArrowRight":
        opened.keyboard.press(key)
    expect(opened.locator(".feeder-finding")).to_contain_text("no solution")
    expect(opened.locator(".feeder-void")).to_be_visible()
    opened.keyboard.press("Home")
    expect(opened.locator(".feeder-finding")).to_contain_text("the same checked or not")
    expect(opened.locator(".feeder-void")).to_be_hidden()
    for key in "Tab", "+", "ArrowLeft", "Enter":
        opened.keyboard.press(key)
    expect(opened.locator(".feeder-map.zoomed")).to_be_focused()
    expect(opened.locator(".feeder-readout")).to_contain_text("Bus ")
    opened.keyboard.press("0")
    expect(opened.locator(".feeder-map.zoomed")).to_have_count(0)


def test_names_stay_text_and_fit_a_phone(opened):
    opened.set_viewport_size(PHONE)
    opened.get_by_label("Find a bus or line").fill(MARKUP)
    expect(opened.locator(".feeder-readout")).to_contain_text(f"Bus 13 ({MARKUP})")
    expect(opened.locator(".feeder-trades")).to_contain_text(MARKUP)
    assert opened.locator("#made").count() == 0
    assert overflow_px(opened) == 0
    opened.get_by_label("Find a bus or line").fill("nowhere")
    expect(opened.locator(".feeder-readout")).to_contain_text("Nothing has that name")


@pytest.fixture
def world(tmp_path):
    source = write_grid(tmp_path / "grid.json")
    with anvil() as url, FaultyProxy(url) as proxy:
        yield World(stage_on(connect(url), source), proxy, tmp_path, source)


@pytest.mark.slow
def test_live_the_map_follows_the_oracle_and_says_when_it_lacks_the_base_case(world, page):
    grid, config = load_grid(world.grid_source), load_config(world.path)
    with serving(Session(config, world.node)) as url, httpx.Client(base_url=url) as client:
        until(lambda: client.get("/v1/status").json()["ready"])
        page.goto(f"{url.rstrip('/')}/feeder")
        expect(page.get_by_text("No slot of this day has been cleared")).to_be_visible()

        slot = world.closed_book()
        assert client.get(f"/v1/feeder/slots/{slot}").status_code == 404
        world.forecast(slot, {0: 0.75})
        catch_up(oracle := world.oracle())
        expect(page.locator("[data-feeder]")).to_have_attribute("data-slot", str(slot))
        assert value(page, "feeder_accepted_wh") == world.market.slot(slot).volume_wh

        (record,) = oracle.state.records(slot)
        lowest = {each.limit: each.value for each in record.network.cleared.readings}["v_min"]

        def shown():
            view = client.get(f"/v1/feeder/slots/{slot}").json()
            return view["base"], min(map(min, view["checked"]["flow"]["voltage_pu"].values()))

        assert shown() == ("slot", round(lowest, 4))
        assert client.get("/v1/feeder").json()["buses"] == list(range(grid.bus_count))
        assert "FeederSlot" in client.get("/openapi.json").json()["components"]["schemas"]

        shutil.rmtree(world.state_dir / "private")
        assert shown()[0] == "grid"
        assert shown()[1] != round(lowest, 4)
        page.reload()
        expect(page.get_by_text("private record of this slot is not at hand")).to_be_visible()
