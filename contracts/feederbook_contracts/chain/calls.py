"""Every write to the market, as a `Call`. Nothing here touches a node.

Gas limits are upper bounds by formula: an estimate runs the call many times, and is stale once
another order reaches the slot first.
"""

from collections.abc import Iterable, Mapping, Sequence

from feederbook_contracts import widths
from feederbook_contracts.chain import records
from feederbook_contracts.chain.abi import ZERO_ADDRESS, artifact, checksummed
from feederbook_contracts.chain.node import MAX_TRANSACTION_GAS, Call
from feederbook_contracts.chain.packing import PHASES, fitting, pack_reading, pack_request, settings_tuple
from feederbook_contracts.chain.results import Result
from feederbook_contracts.errors import InputError

ORDERS_PER_CALL = 200
ORDERS_PER_PAYOUT = 300

_MAX_DATA_BYTES = 127 * 1024
_TRANSFER_GAS = 300_000
_FURTHER_ORDER_GAS = 14_000
"""Reading one more order of a peer, and ranking it by price against the peer's gap."""


class MarketCalls:
    """Builds the transactions of the market at `address`. `Market.calls` is one of these.

    Each method returns a `Call`, or a list of them, for a sender with the right role to send. Amounts are
    billionths of the currency. A value that does not fit its field raises `InputError`.
    """

    def __init__(self, address: str) -> None:
        self.address = checksummed(address)

    def _call(self, gas: int, function: str, *arguments: object) -> Call:
        return _within_limits(
            Call(self.address, artifact("Market").encode(function, *arguments), gas, function)
        )

    def together(self, calls: Sequence[Call]) -> Call:
        """Several of the market's calls as one transaction: all or none, and cheaper."""
        if len(calls) == 1:
            return calls[0]
        if any(call.to != self.address for call in calls):
            raise InputError(
                "Only calls to the market itself can share a transaction. Send the others alone."
            )
        data = artifact("Market").encode("multicall", [call.data for call in calls])
        label = "+".join(dict.fromkeys(call.label for call in calls))
        return _within_limits(Call(self.address, data, _gas_together(calls), label))

    def packed(self, calls: Iterable[Call]) -> list[Call]:
        """The same calls, in order, in as few transactions as the limits of real chains allow."""
        groups: list[list[Call]] = []
        for call in calls:
            joined = [*groups[-1], call] if groups else []
            size = sum(len(each.data) + 96 for each in joined) + 68
            if joined and _gas_together(joined) <= MAX_TRANSACTION_GAS and size <= _MAX_DATA_BYTES:
                groups[-1] = joined
            else:
                groups.append([call])
        return [self.together(group) for group in groups]

    # The operator

    def propose_operator(self, successor: str | None) -> Call:
        """Offers the operator's role to that address. None withdraws the offer."""
        return self._call(80_000, "proposeOperator", checksummed(successor or ZERO_ADDRESS))

    def accept_operator(self) -> Call:
        """Takes the operator's role. The proposed successor sends it."""
        return self._call(80_000, "acceptOperator")

    def set_roles(self, oracle: str, meter: str) -> Call:
        """Gives the oracle's and the meter's roles to these addresses."""
        return self._call(80_000, "setRoles", checksummed(oracle), checksummed(meter))

    def set_caps(self, caps: records.Caps) -> Call:
        """Sets the caps of every slot that has not yet had an order."""
        return self._call(100_000, "setCaps", settings_tuple(caps))

    def set_prices(self, prices: records.Prices, from_slot: int | None = None) -> Call:
        """Sets the prices from `from_slot` on, or from the first slot that is still open."""
        slot = fitting("slot", from_slot or 0, widths.SLOT_BITS)
        return self._call(150_000, "setPrices", slot, settings_tuple(prices))

    def admit(self, wallet: str, connection: records.Connection) -> Call:
        """Admits the address `wallet` as a peer, or changes its connection."""
        fields = (
            fitting("bus", connection.bus, widths.BUS_BITS),
            PHASES.index(connection.phase),
            fitting("capacity_w", connection.capacity_w, widths.POWER_BITS),
            fitting("firm_export_w", connection.firm_export_w, widths.POWER_BITS),
        )
        return self._call(130_000, "admit", checksummed(wallet), fields)

    def set_suspended(self, wallet: str, suspended: bool) -> Call:
        """Stops a peer from placing orders, or lets it again. Its existing orders stand."""
        return self._call(60_000, "setSuspended", checksummed(wallet), suspended)

    def fund(self, amount_nano: int) -> Call:
        """Moves the sender's tokens into the operator's account. The market must be approved to take them."""
        return self._call(_TRANSFER_GAS, "fund", _amount(amount_nano))

    def draw(self, to: str, amount_nano: int) -> Call:
        """Pays free money from the operator's account to the address `to`."""
        return self._call(_TRANSFER_GAS, "draw", checksummed(to), _amount(amount_nano))

    # A peer

    def deposit(self, wallet: str, amount_nano: int) -> Call:
        """Credits that peer with the sender's tokens, which the market must be approved to take."""
        return self._call(_TRANSFER_GAS, "deposit", checksummed(wallet), _amount(amount_nano))

    def withdraw(self, to: str, amount_nano: int) -> Call:
        """Pays the sender's free money to the address `to`."""
        return self._call(_TRANSFER_GAS, "withdraw", checksummed(to), _amount(amount_nano))

    def place(self, requests: Sequence[records.OrderRequest], max_lock_nano: int | None = None) -> Call:
        """Places up to `ORDERS_PER_CALL` orders, all or none.

        The call fails if together they would lock more than `max_lock_nano`.
        """
        if len(requests) > ORDERS_PER_CALL:
            raise InputError(
                f"One transaction places {ORDERS_PER_CALL} orders, not {len(requests)}. Split them."
            )
        rows = [pack_request(request) for request in requests]
        # The contract reads zero as no limit.
        limit = 0 if max_lock_nano is None else max(1, _amount(max_lock_nano, "max_lock_nano"))
        gas = 50_000 + 38_000 * len(rows) + 28_000 * len({request.slot for request in requests})
        return self._call(gas, "placeOrders", rows, limit)

    def cancel(self, peer_id: int, ids: Sequence[records.OrderId]) -> Call:
        """Cancels the sender's orders in open slots.

        `peer_id` is the sender's. The contract gets only slots and indices, so another peer's id would
        otherwise cancel one of the sender's own orders.
        """
        for order_id in ids:
            if order_id.peer_id != peer_id:
                raise InputError(f"Order {order_id} is another peer's. You can cancel only your own.")
        return self._call(
            50_000 + 28_000 * len(ids), "cancelOrders", [(each.slot, each.index) for each in ids]
        )

    # The oracle

    def post_result(self, slot: records.Slot, result: Result) -> list[Call]:
        """What remains to be sent, in order, given the slot as it stands.

        A half-posted result is resumed if it is this one, and replaced if it is another.
        """
        hashes = [chunk.hash for chunk in result.chunks]
        posted = (
            hashes.index(slot.digest)
            if slot.state is records.SlotState.POSTING and slot.digest in hashes
            else 0
        )
        calls = []
        for index, chunk in enumerate(result.chunks[posted:], posted):
            gas, fields = 220_000 + 32_000 * len(chunk.words), (chunk.words, chunk.next, chunk.last)
            if index == 0:
                calls.append(
                    self._call(gas, "beginResult", result.slot, result.book_hash, slot.digest, fields)
                )
            else:
                calls.append(self._call(gas, "continueResult", result.slot, fields))
        return calls

    # The meter

    def submit_readings(self, book: records.Book, net_export_wh: Mapping[str, int]) -> list[Call]:
        """Those of the readings, by address, that the cleared slot is waiting for.

        Each is held between zero and the peer's contracted position, which settles the same and
        publishes no more of a household's use than its gap.
        """
        readings = {checksummed(address): energy_wh for address, energy_wh in net_export_wh.items()}
        contracted, due = book.contracted_wh(), set(book.readings_due) & set(readings)
        placed = {entry.order.peer: entry.id for entry in book.entries if entry.order.peer in due}
        groups: list[list[int]] = []
        gas: list[int] = []
        for address, last in placed.items():
            low, high = sorted((0, contracted[address]))
            if not groups or gas[-1] > 6_000_000:
                groups.append([])
                gas.append(130_000)
            groups[-1].append(pack_reading(last.peer_id, min(max(int(readings[address]), low), high)))
            gas[-1] += 32_000 + _FURTHER_ORDER_GAS * last.index
        return [
            self._call(limit, "submitReadings", book.slot.number, group)
            for limit, group in zip(gas, groups, strict=True)
        ]

    # Anyone

    def settle(self, slot: records.Slot, max_orders: int = ORDERS_PER_PAYOUT) -> Call:
        """One step of the payout, of about `max_orders` orders. Send it again until the slot is settled."""
        return self._call(_payout_gas(slot, max_orders), "settle", slot.number, max_orders)

    def void(self, slot: records.Slot, max_orders: int = ORDERS_PER_PAYOUT) -> Call:
        """One step of voiding, of about `max_orders` orders. Send it again until the slot is voided."""
        return self._call(_payout_gas(slot, max_orders), "voidSlot", slot.number, max_orders)

    def release_unfilled(self, slot: int, orders: Sequence[records.OrderId]) -> Call:
        """Frees the unfilled orders of a cleared slot for the peers of `orders`: list all of theirs."""
        peers = sorted({order.peer_id for order in orders})
        return self._call(110_000 + 10_000 * (len(peers) + len(orders)), "releaseUnfilled", slot, peers)


def _amount(amount_nano: int, name: str = "amount_nano") -> int:
    return fitting(name, amount_nano, widths.AMOUNT_BITS)


def _payout_gas(slot: records.Slot, max_orders: int) -> int:
    # A peer is paid whole, so the last may take the call past `max_orders`.
    asked = fitting("max_orders", max_orders, widths.ORDER_COUNT_BITS)
    orders = min(slot.order_count, asked + widths.MAX_ORDERS_OF_PEER)
    peers = min(slot.peer_count, max_orders)
    return 200_000 + 40_000 * peers + _FURTHER_ORDER_GAS * (orders - peers)


def _gas_together(calls: Sequence[Call]) -> int:
    # Each call's own limit includes the 21,000 of a transaction. A sub-call gets 63/64 of what is left.
    return 30_000 + sum(call.gas - 10_000 for call in calls) * 64 // 63


def _within_limits(call: Call) -> Call:
    if call.gas > MAX_TRANSACTION_GAS or len(call.data) > _MAX_DATA_BYTES:
        raise InputError(f"This {call.label} is too large for one transaction. Split it.")
    return call
