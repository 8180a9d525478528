"""The oracle on a node or a chain that lets it down."""

import shutil

import pytest

from feederbook_contracts.chain import SlotState
from testkit.fees import GWEI, offers, set_base_fee, stick_the_next_transaction
from testkit.oracle_world import catch_up, problems
from testkit.proxy import SEND, refusal


@pytest.mark.slow
def test_an_outage_a_time_out_and_a_rate_limit_between_chunks_are_said_and_outlasted(world):
    oracle = world.oracle(node_timeout=1, sending={"timeout_seconds": 0.2})
    slot, proxy = world.closed_book(), world.proxy
    for fault, cause in ("down", "No answer"), ("stall", "Timeout"), ("throttle", "HTTP 429"):
        proxy.after = lambda method, *_, fault=fault: method == SEND and setattr(proxy, fault, True)
        if fault == "stall":
            # Each request that stalls costs a second, so only one does.
            proxy.after, proxy.stall = None, 1
        assert not oracle.step()
        assert cause in " ".join(problems(oracle).values())
        assert world.state(slot) is SlotState.POSTING
        proxy.heal()
    world.wind_up(oracle)
    assert world.market.slot(slot).attempt == 1


def test_a_slot_voids_after_an_outage_past_its_deadline_and_the_next_is_cleared(world, said):
    oracle, missed = world.oracle(), world.open_book()
    world.open_book(missed + 1)
    world.proxy.down = True
    world.stage.close(missed + 1)
    assert not oracle.step()
    world.wind_up(oracle, voided=[missed])
    assert [record.levelname for record in said("voided")] == ["ERROR"]
    assert oracle.monitor.report().voided_slots == (missed,)


def test_readings_are_found_on_a_node_that_gives_logs_of_ten_blocks(world):
    oracle, slot = world.oracle(), world.closed_book()
    world.proxy.log_limit = 10
    catch_up(oracle)
    oracle.step()
    world.node.request("anvil_mine", 15)
    world.stage.read_meters(slot)
    world.node.request("anvil_mine", 15)
    assert oracle.step()
    assert world.state(slot) is SlotState.SETTLED
    world.wind_up(oracle)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["swallow", "resend", "already known"])
def test_a_chunk_whose_answer_is_lost_or_wrong_is_posted_once(world, fault):
    oracle, slot = world.oracle(retries=2), world.closed_book()
    if fault == "already known":
        world.proxy.after = lambda method, *_: method == SEND and refusal(fault)
    else:
        setattr(world.proxy, fault, 2)
    nonce = world.node.nonce(world.stage.oracle.address)
    catch_up(oracle)
    assert world.state(slot) is SlotState.CLEARED
    assert world.node.nonce(world.stage.oracle.address) == nonce + 3
    world.wind_up(oracle)


def test_a_node_that_no_longer_knows_the_last_block_seen_does_not_stop_the_oracle(world):
    oracle, seen = world.oracle(), hex(world.node.block_number())
    slot = world.closed_book()
    world.proxy.before = lambda _, params: params[:1] == [seen] and {"result": None}
    catch_up(oracle)
    assert world.state(slot) is SlotState.CLEARED
    world.wind_up(oracle)


@pytest.mark.slow
def test_a_stuck_chunk_is_replaced_with_a_higher_tip_and_cap(world):
    oracle, slot = world.oracle(sending={"replace_after_seconds": 0.1}), world.closed_book()
    stick_the_next_transaction(world, 50 * GWEI)
    catch_up(oracle)
    assert world.state(slot) is SlotState.CLEARED
    first, second, *_ = offers(world)
    assert second["nonce"] == first["nonce"]
    for fee in "maxFeePerGas", "maxPriorityFeePerGas":
        assert second[fee] >= 1.1 * first[fee]
    world.node.request("evm_setAutomine", True)
    world.wind_up(oracle)


@pytest.mark.slow
def test_the_ceiling_holds_though_the_slot_voids_for_it(world):
    world.configure(chain__max_fee_gwei=10)
    oracle = world.oracle(sending={"replace_after_seconds": 0.05, "timeout_seconds": 0.4})
    slot = world.closed_book()
    stick_the_next_transaction(world, 50 * GWEI)
    assert not oracle.step()
    assert not oracle.step()
    assert "max_fee_gwei" in problems(oracle)["pending"]
    assert world.state(slot) is SlotState.CLOSED

    world.proxy.heal()
    world.stage.travel(world.market.slot(slot).clear_deadline)
    set_base_fee(world, GWEI)
    world.node.request("evm_setAutomine", True)
    world.wind_up(oracle, voided=[slot])
    assert max(offer["maxFeePerGas"] for offer in offers(world)) == 10 * GWEI


@pytest.mark.slow
@pytest.mark.parametrize("journal", ["kept", "lost"])
def test_a_result_that_a_reorg_drops_is_posted_again_even_after_it_was_settled(world, said, journal):
    oracle, slot = world.oracle(), world.closed_book()
    snapshot = world.node.request("evm_snapshot")
    world.wind_up(oracle)
    oracle.step()
    posted = world.market.slot(slot).inputs_hash
    world.node.request("evm_revert", snapshot)
    world.node.request("anvil_mine", 20)
    if journal == "lost":
        shutil.rmtree(world.state_dir)
    world.wind_up(oracle)
    assert world.market.slot(slot).inputs_hash == posted
    assert said("reorg")


def test_a_closed_book_that_a_reorg_changes_is_cleared_anew_and_both_records_are_kept(world):
    oracle, slot = world.oracle(), world.open_book()
    snapshot = world.node.request("evm_snapshot")
    world.stage.close(slot)
    catch_up(oracle)
    world.node.request("evm_revert", snapshot)
    world.stage.place(0, slot, "buy", 500, 300_000)
    world.stage.close(slot)
    world.wind_up(oracle)
    counts = {len(record.orders): record.digest() for record in oracle.state.records(slot)}
    assert counts.keys() == {4, 5}
    assert world.market.slot(slot).inputs_hash == counts[5]


def test_a_book_that_changes_between_chunks_gets_no_part_of_the_old_result(world):
    oracle, slot = world.oracle(), world.open_book()
    snapshot = world.node.request("evm_snapshot")
    world.stage.close(slot)

    def reorganise(method, _):
        if method == "eth_estimateGas" and world.proxy.sent:
            world.proxy.heal()
            world.node.request("evm_revert", snapshot)
            world.stage.place(0, slot, "buy", 500, 300_000)
            world.stage.close(slot)

    world.proxy.before = reorganise
    catch_up(oracle)
    world.wind_up(oracle)
    assert len(list(oracle.state.records(slot))) == 2
    assert world.market.book(slot).entries[-1].filled_wh == 500
