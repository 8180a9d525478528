"""A sandbox and dashboards in processes of their own, the wallet's commands, and Chromium.

The tests share one market, and the last one stops it.
"""

import csv
import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import pytest
from playwright.sync_api import expect

from feederbook_client.root import run
from feederbook_contracts.chain import SlotState
from feederbook_deploy.development import travel
from feederbook_runtime.config.writing import update_config
from feederbook_runtime.record_source import checked_record
from feederbook_runtime.session import Session
from testkit.browser import PHONE, overflow_px

pytest_plugins = ["testkit.browser"]

FEEDERBOOK = Path(sys.executable).with_name("feederbook")
MARKUP = "</script></title><b class=planted>Rose & \"Crown\"</b><img src=x onerror='planted()'>"


@contextmanager
def started(*args):
    """Yields the process and the JSON that it prints when it is ready."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # Where it is noon, all the slots fall on one day.
    noon = os.environ | {"TZ": f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"}
    with subprocess.Popen([FEEDERBOOK, *map(str, args), "--json"], env=noon, **pipes) as process:
        try:
            printed = ""
            while not re.search(r"^(\{.*)?\}$", printed, re.M):
                line = process.stdout.readline()
                assert line, process.stderr.read()
                printed += line
            yield process, json.loads(printed)
        finally:
            process.kill()


@dataclass
class Play:
    process: subprocess.Popen
    url: str
    taken_port: int
    session: Session

    def type(self, line):
        assert run([*line.split(), "--config", str(self.session.config.path)]) == 0

    def peer(self, name):
        return self.session.market.peer(self.session.address_of(name))


@pytest.fixture(scope="module")
def play(chromium, tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with started("sandbox", "--dir", tmp_path_factory.mktemp("play"), "--dashboard-port", port) as up:
            process, ready = up
            session = Session.open(Path(ready["config"]))
            # From a slot's very start, none closes by itself while the tests run.
            travel(session.node, session.market.parameters.closes_at(session.market.open_slots().start))
            yield Play(process, ready["dashboard_url"], port, session)


@pytest.fixture(scope="module")
def cut_slot(play):
    """A settled slot in which the voltage limit cut home-55's sale, after one with a lone ask."""
    play.type("sell 1 --price 0.10 --wallet home-4")
    play.type("sandbox advance")
    number = play.session.market.open_slots().start
    play.type("sell 10 --price 0.10 --wallet home-55")
    play.type("buy 10 --price 0.20 --wallet home-3")
    play.type("sandbox advance 2")
    slot = play.session.market.slot(number)
    assert slot.state is SlotState.SETTLED
    assert 0 < slot.volume_wh < 10_000
    return slot


@pytest.fixture(scope="module")
def second_url(play, tmp_path_factory):
    """A dashboard that outlives the sandbox, from a file in which the market and home-55 have odd names."""
    config, path = play.session.config, tmp_path_factory.mktemp("second") / "market.toml"
    path.write_text(config.path.read_text().replace("\nhome-55 =", f"\n{json.dumps(MARKUP)} ="))
    update_config(path, {"name": MARKUP, "oracle.state_dir": str(config.oracle.state_dir)})
    with started("dashboard", "--config", path, "--port", 0) as (_, ready):
        yield ready["url"]


def field(within, name):
    return within.locator(f"[data-field='{name}']")


def expect_values(within, **values):
    """Each is there once, exactly, and printed as a reader would round it."""
    for name, value in values.items():
        found = field(within, name)
        expect(found).to_have_attribute("data-value", str(value))
        if digits := {"wh": 3, "micro": 6, "nano": 9}.get(name.rpartition("_")[2]):
            printed = Decimal(re.sub(r"[^-\d.]", "", found.text_content().replace("−", "-")))
            assert abs(printed - Decimal(value).scaleb(-digits)) <= Decimal("0.00005"), name


def wait_until_drawn(page):
    expect(field(page, "pulse")).to_have_text("Live")
    expect(page.locator("[data-plot]:not([data-drawn]), [data-feeder]:not([aria-busy=false])")).to_have_count(
        0
    )


def views(url, slot):
    return [
        url + path
        for path in (f"/?slot={slot}", f"/feeder?slot={slot}", "/homes", "/homes/55", "/operations")
    ]


def tab_to(page, target):
    for _ in range(80):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"Tab never reaches {target}")


@pytest.mark.slow
def test_a_taken_port_does_not_stop_the_sandbox(play, page):
    assert not play.url.endswith(f":{play.taken_port}")
    page.goto(play.url)
    expect(page).to_have_title("Market · Feederbook sandbox")
    kept = {path.name for path in play.session.config.path.parent.iterdir()}
    assert kept == {"market.toml", "password.txt", "sandbox.json", "state", "wallets"}


@pytest.mark.slow
def test_an_order_appears_clears_and_settles_with_no_reload(play, page, browser_context):
    market, home = play.session.market, browser_context.new_page()
    for tab, path in ((page, "/"), (home, "/homes/home-1")):
        tab.goto(play.url + path)
        wait_until_drawn(tab)
        tab.evaluate("window.sameDocument = true")
    number = market.open_slots().start
    row, order = page.locator(f"#slots [data-slot='{number}']"), home.locator(f"[data-order='{number}-1-0']")
    expect(row).to_have_count(0)

    play.type("sell 1.5 --price 0.10 --wallet home-1")
    play.type("buy 1.2 --price 0.20 --wallet home-2")
    expect_values(row, state="open", bid_wh=1200, ask_wh=1500, deadline=market.slot(number).closes_at)
    expect_values(order, order_state="open", energy_wh=1500, limit_micro=100_000)
    assert play.peer("home-1").balance.locked_nano > 0
    expect_values(home.locator("#totals"), locked_nano=play.peer("home-1").balance.locked_nano)

    play.type("sandbox advance")
    (trade,) = market.trades(market.slot(number))
    assert (trade.accepted_wh, trade.price_micro) == (1200, 150_000)
    expect_values(row, state="cleared", matched_wh=1200, accepted_wh=1200, price_micro=150_000)
    expect_values(order, order_state="partly filled", filled_wh=1200)

    play.type("sandbox advance")
    expect_values(row, state="settled")
    seller = play.peer("home-1")
    (line,) = market.statement(market.slot(number), seller.id)
    expect_values(
        page.locator("#slot"), fee_nano=trade.buyer_fee_nano + trade.seller_fee_nano, audit="passed"
    )
    expect_values(
        home.locator(f"#statement [data-slot='{number}']"), fee_nano=line.fee_nano, net_nano=line.net_nano
    )
    expect_values(
        home.locator("#totals"),
        sold_wh=1200,
        free_nano=seller.balance.free_nano,
        locked_nano=0,
        saving_nano=line.net_nano - 1200 * market.slot(number).prices.surplus_micro,
    )
    for tab in (page, home):
        wait_until_drawn(tab)
        assert tab.locator("[data-drawn]").count() > 0
        assert tab.evaluate("window.sameDocument")

    with home.expect_download() as download:
        home.get_by_role("link", name="Download the statement").click()
    (entry,) = csv.DictReader(download.value.path().read_text().splitlines())
    assert Decimal(entry["net"]).scaleb(9) == line.net_nano


@pytest.mark.slow
def test_the_map_shows_what_the_check_prevented(play, cut_slot, page):
    page.goto(f"{play.url}/feeder?slot={cut_slot.number}")
    expect_values(page, feeder_matched_wh=10_000, feeder_accepted_wh=cut_slot.volume_wh)
    limit_pu, highest = play.session.config.grid.v_max_pu, field(page, "feeder_most")
    record = checked_record(play.session, cut_slot.number)
    (central,) = (each for each in record.network.cleared.readings if each.limit == "v_max")
    assert float(highest.get_attribute("data-value")) == pytest.approx(central.value, abs=1e-4)
    # The worst scenario stands at the margin, and the central one below it.
    edge_pu = limit_pu - record.scenarios.margin.voltage_pu
    assert central.value <= record.trades[0].cut_by.value == pytest.approx(edge_pu, abs=0.002)
    expect(page.locator(".feeder-notes")).to_contain_text("central scenario")
    page.get_by_text("Show it unchecked").click()
    expect(page.locator("[data-limit=v_max]").first).to_contain_text("Broken")
    assert float(highest.get_attribute("data-value")) > limit_pu


@pytest.mark.slow
def test_no_view_overflows_a_phone(play, cut_slot, page):
    page.set_viewport_size(PHONE)
    for url in views(play.url, cut_slot.number):
        assert page.goto(url).ok
        wait_until_drawn(page)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert overflow_px(page) == 0, url


@pytest.mark.slow
def test_the_views_work_by_keyboard(play, cut_slot, page):
    def press(target, key="Enter"):
        tab_to(page, target)
        page.keyboard.press(key)

    def go_to(view):
        press(page.get_by_role("navigation", name="Views").get_by_role("link", name=view))
        expect(page).to_have_title(re.compile(f"^{view}"))
        wait_until_drawn(page)

    page.goto(f"{play.url}/?slot={cut_slot.number}")
    press(page.locator("#trades summary"))
    expect(field(page, "trade_accepted_wh")).to_be_visible()

    press(page.get_by_role("link", name="On the feeder"))
    expect(page.locator("[data-feeder]")).to_have_attribute("data-slot", str(cut_slot.number))
    press(page.get_by_role("radio", name="Voltage"), "ArrowRight")
    expect(page.get_by_role("radio", name="Unbalance")).to_be_checked()
    press(page.get_by_role("switch"), "Space")
    expect(page.locator(".feeder-finding")).to_contain_text("Unchecked")
    press(page.locator(".feeder-stage canvas"))
    expect(field(page, "voltage_pu_a")).to_be_visible()

    press(page.get_by_role("slider"), "Home")
    expect(page.locator("[data-feeder]")).to_have_attribute("data-slot", str(play.session.market.slots()[0]))

    go_to("Homes")
    press(page.get_by_role("link", name="home-3", exact=True))
    expect_values(page.locator("#totals"), bought_wh=cut_slot.volume_wh)
    expect(field(page, "why")).to_contain_text("voltage")

    go_to("Operations")
    expect_values(page, voided_count=0, audits_failed=0)


@pytest.mark.slow
def test_a_name_with_markup_stays_text(second_url, cut_slot, page):
    page.set_viewport_size(PHONE)
    for url in views(second_url, cut_slot.number):
        page.goto(url)
        if "operations" not in url:
            expect(page.locator("main").get_by_text(MARKUP[:12]).first).to_be_attached()
        wait_until_drawn(page)
        expect(page.locator(".brand")).to_have_text(MARKUP)
        assert page.title().endswith(MARKUP)
        assert page.locator(".planted, img").count() == 0, url
        assert overflow_px(page) == 0, url


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "title"),
    [("/homes/nobody", "No such home"), ("/?slot=1", "No such slot"), ("/x", "No such page")],
)
def test_an_unknown_address_gets_a_page_that_leads_on(play, page, watch, path, title):
    watch.allow("status of 404")
    assert page.goto(play.url + path).status == 404
    expect(page.locator("h1")).to_have_text(title)
    page.locator("#problem a").click()
    expect(page.locator("h1")).to_have_text(re.compile("Homes|Market"))


@pytest.mark.slow
def test_figures_stay_and_are_marked_when_the_node_dies(
    play, second_url, cut_slot, page, watch, browser_context
):
    own = browser_context.new_page()
    for tab, url in ((page, second_url), (own, play.url)):
        tab.goto(f"{url}/?slot={cut_slot.number}")
        wait_until_drawn(tab)
        expect(tab.get_by_role("alert")).to_have_count(0)

    watch.allow(f"net::ERR_(CONNECTION|EMPTY).*{re.escape(play.url)}")
    play.process.terminate()
    assert play.process.wait(30) == 0
    _, warning, _ = play.process.stderr.read().splitlines()
    assert f"Port {play.taken_port} is taken" in warning

    expect(page.get_by_role("alert")).to_contain_text("stale")
    expect(field(page, "pulse")).to_have_text("Stale")
    expect(own.get_by_role("alert")).to_contain_text("not answering")
    for tab in (page, own):
        expect_values(tab.locator("#slot"), accepted_wh=cut_slot.volume_wh)
