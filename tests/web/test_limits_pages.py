"""Export limits and compliance on the dashboard, for the operator and for everyone else."""

from datetime import datetime
from types import SimpleNamespace
from unittest.mock import patch

import httpx
import pytest
from playwright.sync_api import expect

from feederbook_contracts import Side
from feederbook_contracts.chain import OrderRequest
from feederbook_deploy.sandbox.running import run_sandbox
from feederbook_formats.meter_log import MeterLog
from feederbook_runtime.session import Session
from testkit.browser import PHONE, overflow_px
from tests.web.test_dashboard import until, visiting

pytest_plugins = ["testkit.browser"]
pytestmark = pytest.mark.slow


def trade(sandbox, seller):
    slot = sandbox.market.open_slots().start
    for name, side in ((seller, Side.SELL), ("home-2", Side.BUY)):
        sandbox.sender(name).send(sandbox.market.calls.place([OrderRequest(slot, side, 500, 100_000)]))
    sandbox.advance(2)
    return slot


@pytest.fixture(scope="module")
def noon(tmp_path_factory):
    """In hourly slots, home-20 sells at 11:00, exports 22 kW at 12:00, and has its ask left out at 14:00."""
    with (
        patch("feederbook_deploy.sandbox.setup.local_zone", return_value="UTC"),
        httpx.Client(trust_env=False) as client,
        run_sandbox(tmp_path_factory.mktemp("noon"), dashboard_port=0, slot_minutes=60) as sandbox,
    ):
        sandbox.advance(24 + (11 - sandbox.market.open_slots().start) % 24)
        sold = trade(sandbox, "home-20")
        sandbox.advance()
        names, log = sandbox.config.names, MeterLog(sandbox.config.oracle.readings_dir)
        # home-55 keeps its limit, and adds enough to break the voltage limit.
        log.add(sold + 1, {names["home-20"]: 22_000, names["home-55"]: 5000})
        sandbox.advance(0)
        left_out = trade(sandbox, "home-20")
        client.base_url = sandbox.dashboard_url
        until(client, lambda _: client.get(f"/v1/slots/{left_out}").json().get("checks"))
        day = datetime.fromtimestamp(3600 * sold, sandbox.config.zone).date()
        yield SimpleNamespace(sandbox=sandbox, client=client, sold=sold, left_out=left_out, day=day)


def test_the_operator_sees_each_limit_beside_its_reading(noon):
    found = noon.client.get("/v1/peers/home-20/limits").json()
    assert (found["day"], found["source"], len(found["slots"])) == (str(noon.day), "operator", 24)
    night, sold, past = (found["slots"][hour] for hour in (2, 11, 12))
    assert night["metered_w"] < 0
    assert night["limited_by"] is None
    assert (sold["metered_w"], sold["limit_w"] - sold["planned_w"]) == (500, 500)
    assert (past["metered_w"], past["limited_by"]["limit"]) == (22_000, "v_max")
    assert [each for each in found["slots"] if each["past_limit"]] == [past]
    assert found["slots"][-1]["metered_w"] is None
    assert noon.client.get("/v1/peers/home-20/limits?day=2999-01-01").json()["slots"] == []
    assert "No limit of this home is known" in noon.client.get("/homes/20?day=1999-01-01").text
    assert noon.client.get("/homes/20?day=soon").status_code == 400


def test_the_operator_sees_who_passed_a_limit_and_what_that_broke(noon):
    found = noon.client.get("/v1/compliance").json()
    (offender,) = found["offenders"]
    assert (offender["label"], offender["export_w"], offender["asks_left_out"]) == ("home-20", 22_000, True)
    assert [(each["starts_at"], each["reading"]["limit"]) for each in found["breaches"]] == [
        (3600 * (noon.sold + 1), "v_max")
    ]
    assert any("home-20" in warning for warning in found["warnings"])


def test_an_ask_that_was_left_out_is_shown_so(noon):
    detail = noon.client.get(f"/v1/slots/{noon.left_out}").json()
    assert [each["left_out"] for each in detail["orders"]] == ["ignored_limit", None]
    assert detail["summary"]["audit"] == "passed"
    assert "export past its limit" in noon.client.get("/v1/peers/20/orders").json()["items"][0]["why"][-1]
    (note,) = noon.client.get(f"/v1/feeder/slots/{noon.sold}").json()["notes"]
    assert "central scenario" in note


@pytest.mark.parametrize("who", ["public", "household"])
def test_others_see_only_the_limits_in_the_records(noon, tmp_path, who):
    config = noon.sandbox.config
    if who == "household":
        config = config.model_copy(
            update={"oracle": config.oracle.model_copy(update={"readings_dir": tmp_path})}
        )
    options = {"public": who == "public", "grid": True, "index": tmp_path / "index.sqlite"}
    with visiting(Session(config, noon.sandbox.node), **options) as client:
        until(client, lambda _: client.get("/v1/operations").json()["audits_passed"] == 2)
        found = client.get("/v1/peers/20/limits").json()
        assert client.get("/v1/compliance").status_code == 404
        home, operations = (client.get(path).text for path in ("/homes/20", "/operations"))
    own = noon.client.get("/v1/peers/20/limits").json()["slots"]
    assert found["source"] == "records"
    assert found["slots"] == [own[hour] | {"metered_w": None} for hour in (11, 14)]
    assert 'data-plot="limits"' in home
    assert "Metered" not in home + operations
    assert "Some connections have exported past a limit" in operations


def test_the_pages_draw_fit_a_phone_and_follow_the_operators_files(noon, page):
    page.set_viewport_size(PHONE)
    page.goto(f"{noon.sandbox.dashboard_url}/operations")
    expect(page.locator("[data-offender=home-20]")).to_contain_text("22.00")
    expect(page.locator("[data-field=breach]")).to_contain_text("oltage")
    assert overflow_px(page) == 0
    page.locator("#compliance").get_by_role("link", name="home-20").click()
    expect(page.locator("[data-plot=limits][data-drawn]")).to_contain_text("Past the limit")
    assert overflow_px(page) == 0

    # No transaction follows this reading, so only the files tell the page.
    log, address = MeterLog(noon.sandbox.config.oracle.readings_dir), noon.sandbox.config.names["home-20"]
    log.add(noon.sold + 2, {address: 21_000})
    expect(page.locator("[data-field=past_limit]")).to_have_text("2 slots")
    log.add(noon.sold + 2, {address: 1000})
    expect(page.locator("[data-field=past_limit]")).to_have_text("1 slot")
