"""The gas targets, and staged transactions whose receipts show what each kind of work costs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from feederbook_contracts import Phase, Side
from feederbook_contracts.chain import Connection, Node, OrderId, OrderRequest, Parameters, Receipt
from feederbook_deploy.development import development_sender
from testkit.chains import UNIT, Stage, stage_market, trade

PEERS, SLOTS = 55, 24
ALONE_GAS, BATCHED_GAS, TRADE_GAS = 80_000, 40_000, 38_000


@dataclass(frozen=True, slots=True)
class Cost:
    """What some transactions used together, and the orders or trades that share it."""

    gas: int
    count: int = 1

    @property
    def each(self) -> float:
        return self.gas / self.count


def costs(node: Node) -> dict[str, Cost]:
    """On a new market of 55 peers, who each have one order in each of 24 slots. Even peers sell."""
    stage = stage_market(node, PEERS, parameters=Parameters(slot_seconds=3600))
    first = stage.next_slot()
    day, spare = range(first, first + SLOTS), first + SLOTS

    opening = Cost(_place(stage, 0, day), SLOTS)
    others = [_place(stage, peer, day) for peer in range(1, PEERS)]
    found = {
        "order, first in its slot": Cost(_place(stage, 0, [spare])),
        "order, not first in its slot": Cost(_place(stage, 1, [spare])),
        "order, the peer's second": Cost(_place(stage, 1, [spare])),
        "cancel": Cost(stage.peers[1].send(stage.calls.cancel(2, [OrderId(spare, 2, 1)])).gas_used),
        "batch, first in every slot": opening,
        "batch, first in no slot": Cost(others[0], SLOTS),
        "batch, all 55 peers": Cost(opening.gas + sum(others), PEERS * SLOTS),
        **_newcomer(stage, spare + 1),
    }
    for slot, count in zip(day[2:10:2], (20, 30, 40, 50), strict=True):
        found[f"{count} trades"] = _trades(stage, [slot], count)
    return found | {
        "30 trades, payout sent apart": _trades(stage, [day[10]], 30, together=False),
        "1 trade, 55 orders": _trades(stage, [day[12]], 1),
        "30 trades, 4 slots settled together": _trades(stage, day[14:18], 30),
        "no trade, 55 orders": Cost(_gas(stage.clear(day[19], []) + stage.settle(day[19]))),
        "voiding 55 orders": Cost(_gas(stage.void(day[20]))),
        "1 trade, 2 orders": _trades(stage, [spare], 1),
    }


def _gas(receipts: Iterable[Receipt]) -> int:
    return sum(receipt.gas_used for receipt in receipts)


def _place(stage: Stage, peer: int, slots: Iterable[int]) -> int:
    side, price_micro = (Side.BUY, 250_000) if peer % 2 else (Side.SELL, 100_000)
    requests = [OrderRequest(slot, side, 1800, price_micro) for slot in slots]
    return stage.peers[peer].send(stage.calls.place(requests)).gas_used


def _newcomer(stage: Stage, slot: int) -> dict[str, Cost]:
    """Two wallets join, and each opens a slot with its first order ever, under a limit on the lock."""
    token, calls, found = stage.market.token, stage.calls, {}
    for i, name in enumerate(("first in its slot", "naming a counterparty")):
        peer = development_sender(stage.node, f"newcomer {i}")
        stage.operator.send(token.mint(peer.address, 100 * UNIT))
        joining = [
            stage.operator.send(calls.admit(peer.address, Connection(1, Phase.A, 40_000, 8_000))),
            *peer.send_all([token.approve(calls.address, 10 * UNIT), calls.deposit(peer.address, 10 * UNIT)]),
        ]
        found["joining: admit, approve, deposit"] = Cost(_gas(joining))
        request = OrderRequest(
            slot + i, Side.BUY, 1800, 250_000, False, stage.peers[0].address if i else None
        )
        found[f"order, a new peer's, {name}"] = Cost(
            peer.send(calls.place([request], 10 * UNIT - 1)).gas_used
        )
    return found


def _trades(stage: Stage, slots: Sequence[int], count: int, *, together: bool = True) -> Cost:
    """All of the slots' results, readings and payouts. Every other trader falls short.

    As in matching by price, each trade after the first brings in one more order.
    """
    receipts = []
    for slot in slots:
        ids = [str(OrderId(slot, peer + 1, 0)) for peer in range(PEERS)]
        pairs = [(ids[i + 1], ids[i]) if i % 2 == 0 else (ids[i], ids[i + 1]) for i in range(count)]
        receipts += stage.clear(slot, [trade(*pair, 900, 175_000, 1_234_567, 1_234_567) for pair in pairs])
    stage.travel(stage.market.parameters.ends_at(slots[-1]))
    calls = []
    for book in map(stage.market.book, slots):
        contracted = enumerate(book.contracted_wh().items())
        readings = {peer: wh - i % 2 * (wh // 10) for i, (peer, wh) in contracted}
        calls += [*stage.calls.submit_readings(book, readings), stage.calls.settle(book.slot)]
    receipts += stage.meter.send_all(stage.calls.packed(calls) if together else calls)
    assert all(stage.market.slot(slot).state.finished for slot in slots)
    return Cost(_gas(receipts), count * len(slots))
