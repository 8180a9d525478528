"""The dashboard's pages, guard and command, served on loopback from a real EVM."""

import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from html.parser import HTMLParser

import httpx
import pytest
from playwright.sync_api import expect

from feederbook_client.root import run
from feederbook_contracts import InputError
from feederbook_contracts.chain import connect
from feederbook_formats.tariffs import read_tariff
from feederbook_runtime.config.settings import load_config
from feederbook_runtime.session import Session
from feederbook_web.serving import serving
from testkit.chains import embedded_market, trade

pytest_plugins = ["testkit.browser"]

ADA = "<i>Ada</i> & co/2"
PAGES = ("/", "/feeder", "/homes", "/homes/1", "/operations")


class Figures(HTMLParser):
    """The first exact value of each field, from the element with this attribute onwards."""

    def __init__(self, text, after=""):
        super().__init__()
        self.values = {}
        self.feed(text[text.index(after) :])

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if "data-field" in attributes:
            self.values.setdefault(attributes["data-field"], attributes.get("data-value"))


def figures(client, path, after=""):
    return Figures(client.get(path).raise_for_status().text, after).values


def session_of(stage, folder, more=""):
    path = folder / "market.toml"
    path.write_text(
        f'version = 1\ncurrency = "EUR"\n[chain]\nconfirmations = 0\n'
        f'[market]\naddress = "{stage.market.address}"\n'
        f'[names]\n"{ADA}" = "{stage.peers[0].address}"\n{more}'
    )
    return Session(load_config(path), stage.node)


def until(client, wanted):
    for _ in range(1200):
        if wanted(client.get("/v1/status").json()):
            return
        time.sleep(0.05)
    pytest.fail("The dashboard did not get there.")


@contextmanager
def visiting(session, wanted=lambda status: status["ready"] and not status["catching_up"], **options):
    with (
        serving(session, **{"grid": False} | options) as url,
        httpx.Client(base_url=url, trust_env=False) as client,
    ):
        until(client, wanted)
        yield client


@pytest.fixture(scope="module")
def stage():
    """One settled slot, one voided on the next day, and one closed that awaits the oracle."""
    stage = embedded_market(2)
    stage.settled = first = stage.next_slot()
    ask, bid = stage.place(0, first, "sell", 2000, 100_000), stage.place(1, first, "buy", 1500, 200_000)
    stage.clear(first, [trade(bid, ask, 1500, 150_000, 3_000_000, 3_000_000)])
    stage.read_meters(first)
    stage.settle(first)
    stage.voided = first + 96
    stage.place(0, stage.voided, "sell", 1000, 100_000)
    stage.void(stage.voided)
    stage.waiting = stage.next_slot()
    stage.place(1, stage.waiting, "buy", 700, 200_000)
    stage.close(stage.waiting)
    return stage


@pytest.fixture
def session(stage, tmp_path):
    return session_of(stage, tmp_path)


@pytest.fixture(scope="module")
def client(stage, tmp_path_factory):
    with visiting(session_of(stage, tmp_path_factory.mktemp("dashboard"))) as client:
        yield client


def test_a_slot_shows_what_the_chain_holds(stage, client):
    shown = figures(client, f"/?slot={stage.settled}", '<section id="slot"')
    expected = {
        "state": "settled",
        "bid_wh": "1500",
        "ask_wh": "2000",
        "accepted_wh": "1500",
        "price_micro": "150000",
        "value_nano": "225000000",
        "fee_nano": "6000000",
    }
    assert {name: shown[name] for name in expected} == expected


def test_a_cut_is_unknown_and_not_zero_without_the_record(client):
    assert figures(client, "/")["day_cut_wh"] is None


def test_the_first_page_lists_slots_past_midnight_with_their_deadline(stage, client):
    shown = figures(client, "/", f'<tr data-key="{stage.waiting}"')
    assert shown["state"] == "closed"
    assert int(shown["deadline"]) == stage.market.parameters.clear_deadline(stage.waiting)


def test_days_lead_to_each_other(stage, client):
    later = client.get("/?day=2027-01-16").text
    assert f'data-slot="{stage.settled}"' not in later
    assert 'href="/?day=2027-01-15"' in later
    gap = client.get("/?day=2027-03-01").text
    assert "No orders on this day" in gap
    assert 'href="/?day=2027-01-16"' in gap


def test_a_home_shows_its_money_and_reasons(stage, client):
    shown = figures(client, "/homes/1")
    assert (shown["sold_wh"], shown["net_nano"]) == ("1500", "222000000")
    assert int(shown["free_nano"]) == stage.balance(0).free_nano
    text = client.get("/homes/1").text
    assert "so its slot was voided" in text
    assert f'href="/v1/peers/{stage.peers[0].address}/statement.csv"' in text


def test_a_second_dashboard_has_its_own_tariff_and_index(session, tmp_path):
    (tmp_path / "tariff.toml").write_text("version = 1\n[retail]\nprice = 0.40\n[feed_in]\nprice = 0.02\n")
    with visiting(session) as first:
        before = figures(first, "/homes/2")["saving_nano"]
        with visiting(session, tariff=read_tariff(tmp_path / "tariff.toml", session.config.zone)) as second:
            # 1.5 kWh at 0.40, less 1.5 kWh at 0.15 and a fee of 0.003.
            assert figures(second, "/homes/2")["saving_nano"] == "372000000" != before
            assert figures(first, "/homes/2")["saving_nano"] == before


def test_operations_name_the_slots_in_trouble(stage, client):
    text = client.get("/operations").text
    for section, slot in (
        ("waiting", stage.waiting),
        ("unrecorded", stage.settled),
        ("voided", stage.voided),
    ):
        assert f'data-slot="{slot}"' in text.split(f'<section id="{section}"')[1].split("</section>")[0]
    assert figures(client, "/operations")["voided_count"] == "1"


def test_a_home_is_found_by_any_name_which_stays_text(stage, client):
    page = client.get("/homes", params={"find": ADA}, follow_redirects=True)
    assert page.url.path == f"/homes/{stage.peers[0].address}"
    assert "&lt;i&gt;Ada" in page.text
    assert "<i>" not in page.text


@pytest.mark.parametrize(
    ("path", "code", "words"),
    [
        ("/homes/nobody", 404, "No such home"),
        ("/homes?find=<b>", 404, "&lt;b&gt;"),
        ("/homes/" + "9" * 40, 404, "No such home"),
        ("/homes/1?cursor=x", 400, "cannot be read"),
        ("/?slot=5", 404, "No such slot"),
        ("/?slot=999999999999", 404, "No such slot"),
        ("/?slot=soon", 400, "not a slot"),
        ("/?day=2027-02-30", 400, "2027-01-15"),
        ("/?day=0001-01-01", 400, "2027-01-15"),
        ("/docs", 404, "No such page"),
        ("/feeder", 200, "without the grid model"),
    ],
)
def test_an_address_with_nothing_to_show_gets_a_page(client, path, code, words):
    page = client.get(path)
    assert (page.status_code, page.headers["content-type"]) == (code, "text/html; charset=utf-8")
    assert words in page.text


@pytest.mark.parametrize(
    "host", ["example.org", "127.0.0.1.example.org", "localhost@example.org", "192.0.2.1"]
)
def test_a_foreign_host_header_is_refused(client, host):
    for path in ("/", "/v1/status", "/static/style.css"):
        assert client.get(path, headers={"Host": host}).status_code == 403


@pytest.mark.parametrize("host", ["localhost:9000", "LOCALHOST", "[::1]:80"])
def test_a_tunnel_may_have_any_port(client, host):
    assert client.get("/", headers={"Host": host}).status_code == 200


def test_it_only_reads_and_allows_no_other_host(client):
    assert client.post("/v1/status").status_code == 405
    assert (client.head("/").status_code, client.head("/").content) == (200, b"")
    for path in (*PAGES, "/nothing", "/favicon.ico"):
        rules = client.get(path).headers["content-security-policy"].split("; ")
        assert {"default-src 'none'", "script-src 'self'"} <= set(rules)
        sources = {source for rule in rules for source in rule.split()[1:]}
        assert sources <= {"'none'", "'self'", "'unsafe-inline'", "data:"}


def test_a_public_dashboard_has_no_feeder_and_no_names(stage, session):
    with visiting(session, grid=True, public=True, host_names=["Market.example"]) as client:
        assert "what each household uses" in client.get("/feeder").text
        assert client.get("/v1/feeder").status_code == 404
        for path in (*PAGES, "/v1/peers", f"/v1/slots/{stage.settled}"):
            assert "Ada" not in client.get(path).raise_for_status().text
        assert client.get("/homes", params={"find": ADA}).status_code == 404
        hosts = ("market.example", "192.0.2.1:8750", "other.example")
        assert [client.get("/", headers={"Host": host}).status_code for host in hosts] == [200, 200, 403]


@pytest.mark.parametrize(("source", "words"), [("absent.json", "cannot be loaded"), ("case9", "not the one")])
def test_a_grid_that_is_missing_or_wrong_costs_only_the_feeder(stage, tmp_path, source, words):
    with visiting(session_of(stage, tmp_path, f'[grid]\nsource = "{source}"'), grid=True) as client:
        assert words in client.get("/feeder").text
        assert 'href="/feeder' not in client.get("/").raise_for_status().text


def test_the_grid_libraries_are_not_imported_to_start():
    code = "import sys, feederbook_web.serving; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_node_that_never_answered_is_said_on_every_page(session):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        node = connect(f"http://127.0.0.1:{unheard.getsockname()[1]}", retries=0)
        with visiting(Session(session.config, node), lambda status: status["problem"]) as client:
            for path in ("/", "/homes", "/homes/1", "/operations"):
                assert "No answer from" in client.get(path).raise_for_status().text


@pytest.mark.parametrize("flags", [["--host", "0.0.0.0"], ["--host", ""], ["--allow-host", "market.example"]])
def test_other_machines_take_an_explicit_flag(session, capsys, monkeypatch, flags):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("It tried to listen."))
    assert run(["dashboard", "--config", str(session.config.path), *flags]) == 2
    assert "--public" in capsys.readouterr().err


def test_a_host_name_that_could_never_match_is_refused(session, capsys):
    flags = ["--public", "--port", "0", "--allow-host", "https://market.example"]
    assert run(["dashboard", "--config", str(session.config.path), *flags]) == 2
    assert "a bare name" in capsys.readouterr().err


def test_a_taken_port_is_bad_input_and_leaves_the_index_alone(session, capsys, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert run(["dashboard", "--config", str(session.config.path), "--port", str(port), "--rebuild"]) == 2
    assert f"Port {port} is in use" in capsys.readouterr().err
    assert not (tmp_path / "dashboard").exists()


def test_an_index_in_use_is_refused_and_a_damaged_one_is_rebuilt(session, tmp_path):
    index = tmp_path / "own.sqlite"
    with (
        visiting(session, index=index),
        pytest.raises(InputError, match="Another dashboard"),
        ExitStack() as stack,
    ):
        stack.enter_context(serving(session, index=index, rebuild=True))
    index.write_bytes(index.read_bytes()[:100])
    with pytest.raises(InputError, match="--rebuild"), ExitStack() as stack:
        stack.enter_context(serving(session, index=index))
    with visiting(session, index=index, rebuild=True) as client:
        assert figures(client, "/")["day_accepted_wh"] == "1500"


@pytest.mark.slow
def test_a_page_fills_and_keeps_focus_scroll_and_what_is_open(tmp_path, page, watch):
    stage = embedded_market(2)
    slot = stage.next_slot()
    with visiting(session_of(stage, tmp_path)) as client:
        page.set_viewport_size({"width": 390, "height": 400})
        page.goto(str(client.base_url))
        expect(page.locator("#empty")).to_contain_text("No orders yet")
        ask = stage.place(0, slot + 1, "sell", 2000, 100_000)
        link = page.locator(f'[data-slot="{slot + 1}"] a')
        page.locator("#orders summary").click()
        page.locator("input[type=date]").fill("2027-05-05")
        link.focus()
        link.scroll_into_view_if_needed()
        top = link.bounding_box()["y"]

        bid = stage.place(1, slot + 1, "buy", 1500, 200_000)
        stage.place(1, slot + 2, "buy", 1500, 200_000)
        stage.clear(slot + 1, [trade(bid, ask, 1500, 150_000)])
        expect(page.locator("[data-plot=energy][data-drawn]")).to_be_attached()
        expect(link).to_be_focused()
        assert link.bounding_box()["y"] == pytest.approx(top, abs=2)
        assert page.locator("#orders").get_attribute("open") is None
        assert page.locator("input[type=date]").input_value() == "2027-05-05"
        watch.allow("ERR_")
    expect(page.locator("#lost")).to_be_visible()
