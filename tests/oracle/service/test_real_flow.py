"""Ways in which a feeder can be unsafe though every cleared trade passes its check.

Each goes through the daemon on anvil, and pandapower judges the power that would really flow.
"""

import pytest

from feederbook_formats.record import PrivateRecord, SlotRecord
from testkit.oracle_world import catch_up, problems, warnings
from tests.oracle.service.street import DAY, HOMES, MIDNIGHT, NOON, SHOP, Street, peak_pu, stage_street

pytestmark = pytest.mark.slow

FULL_SUN = dict.fromkeys(HOMES, 5.0)
MILD_SUN = dict.fromkeys(HOMES, 1.4)
SMALL_INVERTERS = dict.fromkeys(HOMES, 1.5)


def with_sale(export_kw, seller, sold_kw):
    """The seller's battery delivers on top of its sun, and the shop takes the energy."""
    return export_kw | {seller: export_kw[seller] + sold_kw, SHOP: -0.3 - sold_kw}


def test_solar_that_nobody_buys_is_held_within_the_limits(street):
    street.table()
    street.history(FULL_SUN)
    oracle = street.started()
    assert peak_pu(FULL_SUN) > 1.14
    for slot in NOON, NOON + DAY:
        assert 1.09 < peak_pu(street.obeying(oracle, slot, FULL_SUN)) <= 1.10
    defaults_kw = {peer: street.statement(oracle, peer).default_w / 1000 for peer in HOMES}
    assert peak_pu(defaults_kw) <= 1.10
    assert warnings(oracle) == {}


def test_noon_is_cleared_on_earlier_noons_though_the_last_reading_is_of_the_night(street):
    street.table(controlled=(), sizes_kw=SMALL_INVERTERS)
    street.history(MILD_SUN, until=MIDNIGHT + 1)
    sold_kw = street.trade(street.started(), NOON, 0, SHOP, 6000)
    assert peak_pu(with_sale(dict.fromkeys(HOMES, -0.3), 0, 6)) < 1.10 < peak_pu(with_sale(MILD_SUN, 0, 6))
    assert 1.09 < peak_pu(with_sale(MILD_SUN, 0, sold_kw)) <= 1.10


def test_a_sale_that_was_never_delivered_becomes_no_load(street):
    street.table(controlled=(), sizes_kw=SMALL_INVERTERS)
    oracle, sun_kw = street.started(), MILD_SUN | {0: -0.3}
    for noon in range(NOON, NOON + 6 * DAY, DAY):
        assert street.trade(oracle, noon, 0, SHOP, 9000) > 1
        street.meter(noon, sun_kw)
    sold_kw = street.trade(oracle, noon := NOON + 6 * DAY, 0, SHOP, 9000)
    assert peak_pu(with_sale(sun_kw, 0, 9)) > 1.11
    assert 1.09 < peak_pu(with_sale(sun_kw, 0, sold_kw)) <= 1.10

    base = PrivateRecord.read(oracle.state.private_path(noon, street.market.slot(noon).digest)).base_case
    seller = [each.peer for each in base.customers].index(street.peer(0))
    assert [scenario.low_w[seller] for scenario in base.scenarios] == [-300] * 6
    history = oracle.feeder.history().of_peers([street.peer(0)])
    assert (history.flexible_kw > 1).all()


@pytest.mark.parametrize("usual_kw", [-0.3, -3.0], ids=["never used", "its usual load"])
def test_a_bid_that_brings_no_counter_flow_lifts_no_partner_past_the_limits(street, usual_kw):
    controlled, sun_kw = (0, 2, "nora"), dict.fromkeys(HOMES, 7.0) | {1: usual_kw}
    street.table(controlled, dict.fromkeys(controlled, 7) | {1: 0})
    street.history(sun_kw)
    oracle = street.started()
    planned_kw = street.obeying(oracle, NOON, sun_kw, controlled)
    sold_kw = street.trade(oracle, NOON, 0, 1, 3000, 50_000)
    assert peak_pu(planned_kw | {0: planned_kw[0] + 3}) > 1.11
    assert sold_kw < 0.5
    assert peak_pu(street.obeying(oracle, NOON, sun_kw, controlled)) <= 1.10


def test_a_home_outside_the_market_counts_as_its_meter_shows(street):
    members = (0, 1, 2)
    street.table(controlled=members)
    street.history(FULL_SUN)
    oracle = street.started()
    assert 1.09 < peak_pu(street.obeying(oracle, NOON, FULL_SUN, members)) <= 1.10
    # She exports nothing at night. Limits made for that, or for the file's 1 kW load, would not hold at noon.
    at_night_kw = street.obeying(oracle, MIDNIGHT + 22, FULL_SUN | {"nora": 5.0}, members)
    assert peak_pu(at_night_kw) > 1.11


def test_one_false_reading_is_named_and_voids_nothing(world, said, tmp_path):
    stage, source = stage_street(world.node, tmp_path, slot_seconds=900)
    (folder := tmp_path / "street").mkdir()
    street, noon = Street(stage, world.proxy, folder, source), 4 * NOON
    street.table(controlled=(), sizes_kw=SMALL_INVERTERS)
    for slot in range(noon - 7 * 96, noon, 96):
        street.meter(slot, MILD_SUN)
        street.meter(slot + 1, MILD_SUN)
    for slot in noon - 96, noon - 1:
        street.log(slot, {1: -14_000})
    oracle = street.started()
    for slot in noon, noon + 1:
        assert 1.09 < peak_pu(with_sale(MILD_SUN, 0, street.trade(oracle, slot, 0, SHOP, 1500))) <= 1.10
    assert problems(oracle) == {}
    assert street.peer(1) in warnings(oracle)["impossible_reading"]
    assert any("56.0 kW" in each.message for each in said("warning"))
    record = SlotRecord.from_bytes(oracle.state.record_bytes(noon, street.market.slot(noon).digest))
    (public,) = [each for each in record.warnings if "Impossible" in each]
    assert street.peer(1) not in public

    for slot in noon - 96, noon - 1:
        street.meter(slot, MILD_SUN)
    street.stage.travel(street.market.parameters.ends_at(noon + 1))
    catch_up(oracle)
    assert "impossible_reading" not in warnings(oracle)
