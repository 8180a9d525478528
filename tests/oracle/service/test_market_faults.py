"""The oracle with a market, a slot or settings that are not as they should be."""

import shutil

import pytest

from feederbook_contracts import InputError, Side
from feederbook_contracts.chain import Call, OrderRequest, Parameters, SlotState
from feederbook_contracts.chain.abi import ZERO_ADDRESS
from feederbook_deploy.development import development_sender
from feederbook_oracle.decision import deciding
from feederbook_oracle.decision.confirmation import UnconfirmedError
from testkit.chains import UNIT
from testkit.oracle_world import World, catch_up, problems, stage_on, write_grid
from testkit.proxy import SEND
from tests.contracts.quirky import _mock


def another_market(world, **options):
    (folder := world.folder / "another").mkdir()
    return World(stage_on(world.node, world.grid_source, **options), world.proxy, folder, world.grid_source)


def half_post(world, oracle):
    """The node is lost once the first chunk is in."""
    world.proxy.after = lambda method, *_: method == SEND and setattr(world.proxy, "down", True)
    assert not oracle.step()
    world.proxy.heal()


@pytest.mark.slow
def test_a_book_too_large_for_one_call_or_transaction_is_cleared_and_settled(world, said):
    world = another_market(world, parameters=Parameters(max_open_orders=255))
    slot = world.stage.next_slot()
    for peer, side in zip(world.stage.peers, [*Side, *Side], strict=True):
        requests = [OrderRequest(slot, side, 10, 100_000)] * 105
        peer.send_all([world.stage.calls.place(requests)] * 2)
    world.stage.close(slot)
    world.wind_up(world.oracle(trades_per_chunk=400))
    assert world.market.slot(slot).trade_count == 420
    sent = [record.message.split()[0] for record in said("mined")]
    assert sent == ["beginResult", "continueResult", "settle", "settle"]


@pytest.mark.slow
@pytest.mark.parametrize("quirk", ["blocks a peer", "returns nothing", "takes a fee", "calls back"])
def test_a_whole_slot_runs_on_an_odd_token(world, quirk):
    issuer = development_sender(world.node, "issuer")
    token = issuer.send(Call(None, _mock().creation(), 2_000_000, "deploy the mock")).contract
    world = another_market(world, token=token)
    stage, market = world.stage, world.market
    buyer, seller = stage.peers[0], stage.peers[2]
    quirks = (
        quirk == "returns nothing",
        False,
        2 * (quirk == "takes a fee"),
        seller.address if quirk == "blocks a peer" else ZERO_ADDRESS,
        # The selector of `version()`, which the token calls in the middle of each transfer.
        bytes.fromhex("54fd4d50") * (quirk == "calls back"),
    )
    issuer.send(Call(token, _mock().encode("configure", *quirks), 500_000, "configure"))
    buyer.send_all([market.token.mint(buyer.address, UNIT), market.token.approve(market.address, UNIT)])
    buyer.send(stage.calls.deposit(buyer.address, UNIT))
    world.closed_book()
    world.wind_up(world.oracle())
    assert stage.balance(2).free_nano > 100 * UNIT
    seller.send(stage.calls.withdraw(issuer.address, 100 * UNIT))
    world.check_ledger()


def test_no_gas_money_is_said_and_the_slot_is_cleared_once_some_comes(world):
    oracle, slot, address = world.oracle(), world.closed_book(), world.stage.oracle.address
    world.node.request("anvil_setBalance", address, "0x0")
    assert not oracle.step()
    assert f"out of gas money, and slots void without it. Send {address}" in problems(oracle)["gas"]
    assert world.state(slot) is SlotState.CLOSED
    world.node.request("anvil_setBalance", address, hex(10**20))
    world.wind_up(oracle)


def test_the_wrong_chain_contract_grid_mechanism_or_key_is_refused_before_anything_is_sent(world):
    world.closed_book()
    right = world.path.read_text()
    for wrong, cause in [
        ({"chain__chain_id": 1}, "is for chain 1, and"),
        ({"market__address": world.market.token.address}, "no Feederbook market at"),
        ({"grid__source": write_grid(world.folder / "other.json", 1)}, "is not the grid of the market"),
        ({"oracle__mechanism": "lottery"}, "no mechanism 'lottery'"),
    ]:
        world.configure(**wrong)
        with pytest.raises(InputError, match=cause):
            world.oracle()
        world.path.write_text(right)

    stage, oracle = world.stage, world.oracle()
    world.proxy.before = lambda method, _: method == "eth_chainId" and {"result": "0x1"}
    assert not oracle.step()
    assert "is now on chain 1" in problems(oracle)["node"]
    world.proxy.heal()

    stage.operator.send(stage.calls.set_roles(stage.meter.address, stage.meter.address))
    with pytest.raises(InputError, match="cannot post results"):
        world.oracle()
    assert not oracle.step()
    assert stage.meter.address in problems(oracle)["role"]
    assert world.proxy.sent == []
    stage.operator.send(stage.calls.set_roles(stage.oracle.address, stage.meter.address))
    world.wind_up(oracle)


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["differ about", "not borne out", "Unexpected ZeroDivisionError"])
def test_a_slot_that_cannot_be_solved_is_said_spares_the_next_and_voids(world, said, monkeypatch, cause):
    world = another_market(world, parameters=Parameters(clear_seconds=1500))
    bad = world.open_book()
    good = world.open_book(bad + 1)
    confirm, errors = (
        deciding.confirm_result,
        [UnconfirmedError(cause) if "borne" in cause else ZeroDivisionError()],
    )

    def fail_once(*arguments):
        if errors:
            raise errors.pop()
        confirm(*arguments)

    if cause == "differ about":
        world.contradicting_forecasts(bad)
    else:
        monkeypatch.setattr(deciding, "confirm_result", fail_once)
    world.stage.close(good)
    oracle = world.oracle(retry_seconds=60)
    assert all(oracle.step() for _ in range(3))
    assert (world.state(bad), world.state(good)) == (SlotState.CLOSED, SlotState.CLEARED)
    (problem,) = oracle.monitor.report().problems
    assert (problem.slot, problem.failures) == (bad, 1)
    assert cause in problem.message
    assert [record.message for record in said("problem")] == [problem.message]
    assert (
        f'problems{{market="{world.market.address}",task="clear"}} 1.0' in oracle.monitor.metrics().decode()
    )

    world.stage.travel(world.market.slot(bad).clear_deadline)
    world.wind_up(oracle, voided=[bad])


@pytest.mark.slow
def test_a_deleted_state_directory_is_rebuilt_as_far_as_the_inputs_allow(world, said):
    slots = range(world.stage.next_slot(), world.stage.next_slot() + 9, 3)
    lost, unchanged, stored = slots
    for slot in slots:
        world.log(slot - 96, {0: -300})
        world.stage.close(world.open_book(slot))
        world.wind_up(oracle := world.oracle())
    digests = {slot: world.market.slot(slot).inputs_hash for slot in (unchanged, stored)}
    before = [oracle.state.private_path(*each).read_bytes() for each in digests.items()]

    for slot in lost, stored:
        world.log(slot - 96, {0: -400})
    for slot in lost, unchanged:
        next(oracle.feeder.store.folder.glob(f"bases/{slot}-*")).unlink()
    shutil.rmtree(world.state_dir)
    catch_up(oracle)
    assert [oracle.state.private_path(*each).read_bytes() for each in digests.items()] == before
    assert all(oracle.state.record_bytes(*each) for each in digests.items())
    assert [record.fields["slot"] for record in said("lost")] == [lost]
    assert not oracle.state.has_records(lost)


def test_a_half_posted_result_is_resumed_from_its_record_though_the_forecast_has_changed(world):
    slot = world.closed_book()
    half_post(world, world.oracle(sending={"timeout_seconds": 0.1}))
    world.forecast(slot, {0: 0.5})
    world.wind_up(world.oracle())
    assert world.market.slot(slot).attempt == 1


@pytest.mark.slow
def test_an_oracle_that_disagrees_replaces_a_half_posted_result_only_once_that_is_abandoned(world):
    slot, first = world.closed_book(), world.oracle(sending={"timeout_seconds": 0.1})
    world.forecast(slot, {0: 0.5})
    world.configure(oracle__state_dir="second")
    second = world.oracle()
    half_post(world, first)
    world.node.request("evm_mine")
    sent = len(world.proxy.sent)
    assert not second.step()
    assert len(world.proxy.sent) == sent

    world.stage.travel(world.node.block().timestamp + 60)
    catch_up(second)
    catch_up(first)
    world.wind_up(second)
    assert world.market.slot(slot).attempt == 2


def test_a_deadline_that_passes_during_the_solve_sends_no_result(world, said, monkeypatch):
    oracle, slot, confirm = world.oracle(), world.closed_book(), deciding.confirm_result

    def confirm_late(*arguments):
        world.stage.travel(world.market.slot(slot).clear_deadline)
        confirm(*arguments)

    monkeypatch.setattr(deciding, "confirm_result", confirm_late)
    assert not oracle.step()
    assert (world.proxy.sent, problems(oracle)) == ([], {})
    assert "past its deadline" in said("overtaken")[0].message
    world.wind_up(oracle, voided=[slot])
