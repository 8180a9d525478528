"""The rows that run on anvil, and the arithmetic of the sizing page."""

import pytest

from benchmarks import sizing
from benchmarks.targets import chain, gas, large_slot
from benchmarks.targets.row import UnavailableError
from feederbook_contracts.chain import Call
from feederbook_deploy.development import development_sender


def quick_rows(module):
    try:
        return {row.key: row for row in module.measure(quick=True)}
    except UnavailableError as error:
        pytest.skip(str(error))


@pytest.mark.slow
def test_a_few_homes_pay_more_per_trade_than_a_full_slot():
    rows = quick_rows(gas)
    assert list(rows) == ["order_alone", "order_batched", "trade", "demo_order", "demo_trade"]
    assert rows["demo_trade"].figure.median > rows["trade"].figure.median


def test_a_slot_that_the_network_cuts_settles_within_the_limits():
    rows = quick_rows(large_slot)
    assert [row.met for row in rows.values()] == [True, True]
    details = rows["large_slot_gas"].details
    assert 0 < details["accepted_wh"] < details["matched_wh"]


def test_a_transaction_is_counted_with_its_intrinsic_gas_and_its_signature():
    with chain.real_limits() as node:
        sender, before = development_sender(node, "anyone"), node.block_number()
        sender.send(Call(sender.address, b"\x01" * 100, 30_000, "data"))
        (mined,) = chain.mined_after(node, before)
    # The floor for calldata is 40 gas for each byte that is not zero.
    assert (mined.gas_limit, mined.gas_used, mined.calldata_bytes) == (30_000, 21_000 + 40 * 100, 100)
    assert mined.signed_bytes > 100 + 20 + 64


def test_without_anvil_the_rows_are_unavailable(monkeypatch, tmp_path):
    monkeypatch.setattr("testkit.chains.ROOT", tmp_path)
    with pytest.raises(UnavailableError, match="npm ci"):
        gas.measure(quick=True)


def test_the_sizing_tables_match_a_hand_calculation():
    day = sizing.Day(
        homes=50,
        trades=400,
        traded_kwh=200,
        savings=86.4,
        gas=86_400_000,
        most_result_gas=600_000,
        calldata_bytes=80_000,
        signed_bytes=86_400,
        slot_seconds=[0.15, 0.75],
        grid_mb=20,
        process_mb=400,
    )
    text = sizing.tables(day, sizing.Waiting(poll_seconds=0.011, every_seconds=4), coin_price=2000)
    # 0.75 s in 300 s and 11 ms in 4 s are 0.00525 of a core. 86.4 buys 0.0432 coins: 0.5 gwei for each gas.
    for expected in (
        "| Cores | 1 | 6 | 525 |",
        "| Memory, GB | 0.42 | 22 | 2,200 |",
        "| Gas per second, mean | 1,000 | 1,000,000 | 100,000,000 |",
        "| Gas per second, posting the busiest slot | 2,000 | 2,000,000 | 200,000,000 |",
        "| Share of the saving | 2,000% | 200% | 20% | 2% | 0.2% |",
        "0.5 gwei a gas, or 500 gwei a byte. For trades of 2 kWh: 2 gwei a gas.",
    ):
        assert expected in text
