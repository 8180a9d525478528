"""Each way to be refused. A case sets the scene, and returns who sends which call."""

from dataclasses import replace

import pytest

from feederbook_contracts import Phase, Side
from feederbook_contracts.chain import (
    Call,
    Caps,
    Connection,
    OrderId,
    OrderRequest,
    Parameters,
    Prices,
    Result,
    RevertError,
)
from feederbook_contracts.chain.abi import ZERO_ADDRESS, artifact
from feederbook_contracts.chain.packing import pack_trade
from feederbook_contracts.chain.results import Chunk
from feederbook_contracts.chain.reverts import SENTENCES, explain
from feederbook_deploy.deployment import MarketPlan, market_creation, token_creation
from testkit.chains import INPUTS_HASH, UNIT, trade
from tests.contracts.quirky import quirky_market

CASES = []
HOME = Connection(1, Phase.A, 40_000)


def refused(name, says=""):
    def register(scene):
        CASES.append(pytest.param(name, says, scene, id=f"{name}-{len(CASES)}"))
        return scene

    return register


def raw(s, function, *arguments):
    """A call that the bindings would not make."""
    return Call(s.market.address, artifact("Market").encode(function, *arguments), 1_000_000, function)


def order(s, side=Side.BUY, energy_wh=1000, price_micro=200_000, slot=None, **more):
    return OrderRequest(slot or s.next_slot(), side, energy_wh, price_micro, **more)


def placing(s, *requests, **options):
    return s.peers[0], s.calls.place(requests, **options)


def booked(s, **bid):
    """Peer 0 bids up to 0.20 for 1 kWh, and peer 1 asks at least 0.10 for 2."""
    n = s.next_slot()
    return n, s.place(0, n, "buy", 1000, 200_000, **bid), s.place(1, n, "sell", 2000, 100_000)


def posting(s, slot, trades=(), **chunking):
    return s.calls.post_result(slot, Result.of(slot, trades, INPUTS_HASH, **chunking))


def cleared(s):
    n, bid, ask = booked(s)
    s.clear(n, [trade(bid, ask, 1000, 150_000)])
    return n


def creating(s, token=None, **parameters):
    plan = MarketPlan(s.oracle.address, s.meter.address, Parameters(**parameters))
    return s.operator, market_creation(token or s.market.token.address, plan)


# Deployment and roles

for wrong in (
    {"slot_seconds": 59},
    {"slot_seconds": 86_401},
    {"clear_seconds": 0},
    {"clear_seconds": 1501},
    {"meter_seconds": 0},
    {"horizon_slots": 0},
    {"min_order_wh": 0},
    {"max_open_orders": 0},
):
    refused("BadParameters")(lambda s, wrong=wrong: creating(s, **wrong))
refused("UnsupportedDecimals", "has 8")(lambda s: creating(s, s.operator.send(token_creation(8)).contract))

for call in (
    lambda s: s.calls.propose_operator(s.oracle.address),
    lambda s: s.calls.set_roles(s.oracle.address, s.oracle.address),
    lambda s: s.calls.set_caps(Caps()),
    lambda s: s.calls.set_prices(Prices()),
    lambda s: s.calls.admit(s.oracle.address, HOME),
    lambda s: s.calls.set_suspended(s.peers[0].address, True),
    lambda s: s.calls.draw(s.oracle.address, UNIT),
    lambda s: s.calls.together([s.calls.set_caps(Caps()), s.calls.set_caps(Caps())]),
):
    refused("NotOperator")(lambda s, call=call: (s.oracle, call(s)))
refused("NotSuccessor")(lambda s: (s.oracle, s.calls.accept_operator()))
refused("NotOracle")(lambda s: (s.operator, posting(s, s.close(booked(s)[0]))[0]))
refused("NotOracle")(lambda s: (s.operator, raw(s, "continueResult", 1, ([], bytes(32), True))))
refused("NotMeter")(lambda s: (s.oracle, raw(s, "submitReadings", cleared(s), [])))

refused("BadAddress")(lambda s: (s.operator, s.calls.set_roles(ZERO_ADDRESS, s.meter.address)))
refused("BadAddress")(lambda s: (s.operator, s.calls.set_roles(s.oracle.address, ZERO_ADDRESS)))
refused("BadAddress")(lambda s: (s.operator, s.calls.admit(ZERO_ADDRESS, HOME)))
refused("BadAddress")(lambda s: (s.peers[0], s.calls.withdraw(ZERO_ADDRESS, UNIT)))
refused("BadAddress")(lambda s: (s.peers[0], s.calls.withdraw(s.market.address, UNIT)))

# Peers

refused("NotAdmitted")(lambda s: (s.oracle, s.calls.place([order(s)])))
refused("NotAdmitted")(lambda s: (s.operator, s.calls.deposit(s.oracle.address, UNIT)))
refused("NotAdmitted")(lambda s: (s.oracle, s.calls.withdraw(s.oracle.address, UNIT)))
refused("NotAdmitted")(lambda s: (s.operator, s.calls.set_suspended(s.oracle.address, False)))
refused("FirmExportOverCapacity")(
    lambda s: (s.operator, s.calls.admit(s.oracle.address, replace(HOME, firm_export_w=40_001)))
)


@refused("Suspended")
def _(s):
    s.operator.send(s.calls.set_suspended(s.peers[0].address, True))
    return placing(s, order(s))


@refused("TooManyPeers")
def _(s):
    def word(place):
        return int(s.node.request("eth_getStorageAt", s.market.address, hex(place), "latest"), 16)

    (count,) = [place for place in range(16) if word(place) == len(s.peers)]
    s.node.request("anvil_setStorageAt", s.market.address, hex(count), f"0x{65_535:064x}")
    return s.operator, s.calls.admit(s.oracle.address, HOME)


@refused("TooManyMoves")
def _(s):
    moves = [s.calls.admit(s.peers[0].address, replace(HOME, bus=100 + i)) for i in range(64)]
    s.operator.send(s.calls.together(moves[:-1]))
    return s.operator, moves[-1]


# Money

refused("BadAmount")(lambda s: (s.peers[0], s.calls.withdraw(s.peers[0].address, 0)))
refused("BadAmount", "0.0000015")(lambda s: (s.peers[0], s.calls.withdraw(s.peers[0].address, 1500)))
refused("BadAmount")(lambda s: (s.operator, s.calls.fund(10**37)))
refused("Overdrawn", "100.01 and 100.00")(
    lambda s: (s.peers[0], s.calls.withdraw(s.peers[0].address, 100_010_000_000))
)
refused("Overdrawn")(lambda s: (s.operator, s.calls.draw(s.operator.address, UNIT)))
refused("InsufficientFunds", "locks 100.855 and you have 100.00 free. Run: feederbook deposit 0.86")(
    lambda s: placing(s, order(s, price_micro=100_805_000))
)
refused("LockOverLimit", "lock 0.25, more")(lambda s: placing(s, order(s), max_lock_nano=249_999_999))


@refused("BadAmount")
def _(s):
    token = s.market.token
    s.operator.send_all(
        [token.mint(s.operator.address, 2 * 10**36), token.approve(s.market.address, 2 * 10**36)]
    )
    s.operator.send(s.calls.fund(10**36))
    return s.operator, s.calls.fund(10**36)


@refused("SafeERC20FailedOperation")
def _(s):
    return s.peers[0], quirky_market(s.node, refusing=True).calls.withdraw(s.peers[0].address, UNIT)


@refused("ReentrancyGuardReentrantCall")
def _(s):
    again = s.calls.deposit(s.peers[0].address, UNIT).data
    return s.peers[0], quirky_market(s.node, callback=again).calls.withdraw(s.peers[0].address, UNIT)


refused("FailedCall")(lambda s: (s.operator, raw(s, "multicall", [b"\0\0\0\0"])))

# Orders

refused("SlotClosed")(lambda s: placing(s, order(s, slot=s.market.open_slots()[0] - 1)))
refused("SlotClosed")(lambda s: (s.operator, s.calls.set_prices(Prices(), s.market.open_slots()[0] - 1)))
refused("SlotClosed")(
    lambda s: (s.peers[0], s.calls.cancel(1, [OrderId(s.close(booked(s)[0]).number, 1, 0)]))
)
refused("BeyondHorizon")(lambda s: placing(s, order(s, slot=s.market.open_slots().stop)))
refused("OrderTooSmall", "0.01 kWh")(lambda s: placing(s, order(s, energy_wh=9)))
for side in Side:
    refused("OverCapacity", "10.001 kWh, and your connection carries 10 kWh")(
        lambda s, side=side: placing(s, order(s, side, 5000), order(s, side, 5001))
    )
refused("OverFirmExport", "2.001 kWh")(
    lambda s: placing(s, order(s, Side.SELL, firm=True), order(s, Side.SELL, 1001, firm=True))
)
refused("TooManyOpenOrders", "16 open")(lambda s: placing(s, *[order(s, energy_wh=10)] * 17))
refused("BadCounterparty")(lambda s: placing(s, order(s, counterparty=s.peers[0].address)))
refused("BadCounterparty")(lambda s: placing(s, order(s, counterparty=s.oracle.address)))
refused("NoSuchOrder")(lambda s: (s.peers[0], s.calls.cancel(1, [OrderId(booked(s)[0], 1, 1)])))
refused("NoSuchOrder")(lambda s: (s.peers[0], s.calls.cancel(1, [OrderId(booked(s)[0], 1, 0)] * 2)))


@refused("BookFull")
def _(s):
    small = order(s, energy_wh=10)
    for first in range(0, 255, 15):
        ids = [OrderId(small.slot, 1, first + i) for i in range(15)]
        s.peers[0].send(s.calls.together([s.calls.place([small] * 15), s.calls.cancel(1, ids)]))
    return placing(s, small)


# The order of steps, and the deadlines


def at(s, time, sender, call):
    s.travel(time)
    return sender, call


refused("EmptyBook")(lambda s: (s.oracle, posting(s, s.close(s.next_slot()))[0]))
refused("EmptyBook")(lambda s: (s.meter, s.calls.void(s.market.slot(s.next_slot() - 9))))
refused("WrongState", "is cleared")(lambda s: (s.meter, s.calls.void(s.market.slot(cleared(s)))))
refused("WrongState", "is cleared")(lambda s: (s.oracle, posting(s, s.market.slot(cleared(s)))[0]))
refused("WrongState", "is closed")(lambda s: (s.meter, s.calls.settle(s.close(booked(s)[0]))))
refused("WrongState", "is open")(lambda s: (s.meter, raw(s, "submitReadings", booked(s)[0], [])))
refused("WrongState", "is open")(lambda s: (s.meter, raw(s, "releaseUnfilled", booked(s)[0], [1])))

for name, deadline, early, sender, scene, step in (
    ("TooEarly", "closes_at", 1, "oracle", lambda s: booked(s)[0], lambda s, slot: posting(s, slot)[0]),
    ("TooLate", "clear_deadline", 0, "oracle", lambda s: booked(s)[0], lambda s, slot: posting(s, slot)[0]),
    ("TooEarly", "clear_deadline", 1, "meter", lambda s: booked(s)[0], lambda s, slot: s.calls.void(slot)),
    ("TooEarly", "ends_at", 1, "meter", cleared, lambda s, slot: raw(s, "submitReadings", slot.number, [])),
    ("TooLate", "meter_deadline", 0, "meter", cleared, lambda s, x: raw(s, "submitReadings", x.number, [])),
    ("TooEarly", "meter_deadline", 1, "meter", cleared, lambda s, slot: s.calls.settle(slot)),
):

    @refused(name)
    def _(s, deadline=deadline, early=early, sender=sender, scene=scene, step=step):
        slot = s.market.slot(scene(s))
        return at(s, getattr(slot, deadline) - early, getattr(s, sender), step(s, slot))


# A reading of zero packs to its peer's id.
for readings in [3], [0], [1, 1]:

    @refused("NoReadingDue")
    def _(s, readings=readings):
        n = cleared(s)
        return at(s, s.market.slot(n).ends_at, s.meter, raw(s, "submitReadings", n, readings))


# A result's chunks


@refused("BookChanged")
def _(s):
    n = booked(s)[0]
    stale = s.market.slot(n)
    s.peers[0].send(s.calls.cancel(1, [OrderId(n, 1, 0)]))
    return at(s, stale.closes_at, s.oracle, posting(s, stale)[0])


for name, sent, then in (
    ("ResultChanged", 1, 0),
    ("UnexpectedChunk", 2, 1),
    ("UnexpectedChunk", 1, 2),
    ("UnexpectedChunk", 0, 1),
):

    @refused(name)
    def _(s, sent=sent, then=then):
        n, bid, ask = booked(s)
        chunks = posting(s, s.close(n), [trade(bid, ask, 100, 150_000)] * 3, trades_per_chunk=1)
        s.oracle.send_all(chunks[:sent])
        return s.oracle, chunks[then]


@refused("TooManyAttempts")
def _(s):
    slot = s.close(booked(s)[0])
    begin = [raw(s, "beginResult", slot.number, slot.book_hash, bytes(32), ([], bytes(32), False))]
    s.oracle.send(s.calls.together([replace(begin[0], gas=150_000)] * 63))
    return s.oracle, begin[0]


# A result's trades

for name, trades in (
    ("WrongSide", lambda bid, ask: [trade(ask, bid, 1000, 150_000)]),
    ("PriceOutsideLimit", lambda bid, ask: [trade(bid, ask, 1000, 200_001)]),
    ("PriceOutsideLimit", lambda bid, ask: [trade(bid, ask, 1000, 99_999)]),
    ("Overfilled", lambda bid, ask: [trade(bid, ask, 1001, 150_000)]),
    ("Overfilled", lambda bid, ask: [trade(bid, ask, 1000, 150_000), trade(bid, ask, 1, 150_000)]),
    ("FeeOverCap", lambda bid, ask: [trade(bid, ask, 1000, 150_000, 50_000_001, 0)]),
    ("FeeOverCap", lambda bid, ask: [trade(bid, ask, 1000, 150_000, 0, -50_000_001)]),
    ("SelfTrade", lambda bid, ask: [trade(bid, bid[:-1] + "1", 1000, 150_000)]),
    ("NoSuchOrder", lambda bid, ask: [trade(bid, ask[:-1] + "1", 1000, 150_000)]),
):

    @refused(name)
    def _(s, trades=trades):
        n, bid, ask = booked(s)
        return s.oracle, posting(s, s.close(n), trades(bid, ask))[0]


@refused("NoSuchOrder")
def _(s):
    n, bid, ask = booked(s)
    s.peers[0].send(s.calls.cancel(1, [OrderId.parse(bid)]))
    return s.oracle, posting(s, s.close(n), [trade(bid, ask, 1000, 150_000)])[0]


@refused("WrongCounterparty")
def _(s):
    n, bid, ask = booked(s, counterparty=s.peers[2].address)
    return s.oracle, posting(s, s.close(n), [trade(bid, ask, 1000, 150_000)])[0]


@refused("EmptyTrade")
def _(s):
    n, bid, ask = booked(s)
    slot, chunk = s.close(n), Chunk((pack_trade(n, trade(bid, ask, 0, 150_000)),), INPUTS_HASH, True, b"")
    return s.oracle, s.calls.post_result(slot, Result(n, slot.book_hash, (chunk,)))[0]


@pytest.mark.parametrize(("name", "says", "scene"), CASES)
def test_the_call_is_refused_with_a_sentence(stage, name, says, scene):
    sender, call = scene(stage)
    with pytest.raises(RevertError) as refusal:
        # At the latest block, so that a deadline is tried to the second.
        stage.node.simulate(call, sender.address, stage.node.block_number())
    assert refusal.value.name == name
    assert says in str(refusal.value)


def test_every_error_has_a_sentence_and_a_case():
    errors = set(artifact("Market").errors)
    assert set(SENTENCES) == errors
    # Multicall raises this if the market has no code of its own, so no call can meet it.
    assert {case.values[0] for case in CASES} == errors - {"AddressEmptyCode"}


@pytest.mark.parametrize("data", [b"", b"\xde\xad\xbe\xef", artifact("Market").errors["Overdrawn"].hash[:10]])
def test_an_unknown_or_cut_revert_still_gets_a_sentence(data):
    assert explain(data).name == ""
    assert "was refused with" in str(explain(data))
