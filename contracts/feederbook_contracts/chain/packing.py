"""The packed words of contracts/src/Words.sol: where each field lies, and the check that a value fits."""

from dataclasses import astuple, dataclass, fields
from typing import Any

from feederbook_contracts import widths
from feederbook_contracts.chain.abi import ZERO_ADDRESS, checksummed
from feederbook_contracts.chain.records import Caps, OrderId, OrderRequest, Parameters, Prices, SlotState
from feederbook_contracts.errors import InputError
from feederbook_contracts.orders import Phase, Side, Trade

PHASES = tuple(Phase)


def fitting(name: str, value: int, bits: int, *, signed: bool = False) -> int:
    """The value, if the contract's field can hold it."""
    low, high = (-(1 << bits - 1), (1 << bits - 1) - 1) if signed else (0, (1 << bits) - 1)
    if value != int(value) or not low <= value <= high:
        raise InputError(f"{name} is {value:,}. The market takes a whole number from {low:,} to {high:,}.")
    return int(value)


def settings_tuple(settings: Parameters | Caps | Prices) -> tuple[int, ...]:
    bits = {
        "horizon_slots": widths.HORIZON_BITS,
        "min_order_wh": widths.ENERGY_BITS,
        "max_open_orders": widths.ORDER_INDEX_BITS,
    }
    return tuple(
        fitting(field.name, value, bits.get(field.name, 32), signed=isinstance(settings, Prices))
        for field, value in zip(fields(settings), astuple(settings), strict=True)
    )


def _twos_complement(name: str, value: int, bits: int) -> int:
    return fitting(name, value, bits, signed=True) % (1 << bits)


def _unsigned(word: int, start: int, bits: int) -> int:
    return word >> start & (1 << bits) - 1


def _signed(word: int, start: int, bits: int) -> int:
    value = _unsigned(word, start, bits)
    return value - (value >> bits - 1 << bits)


@dataclass(frozen=True, slots=True)
class OrderWord:
    side: Side
    energy_wh: int
    price_micro: int
    firm: bool
    counterparty_id: int
    arrival: int
    cancelled: bool
    released: bool
    fill: tuple[int, int, int]
    """Energy, value and fee."""


def unpack_order(word: int, attempt: int = 0) -> OrderWord:
    """The order, with the fill that the result numbered `attempt` gave it."""
    filled = attempt != 0 and _unsigned(word, 98, 6) == attempt
    filled_wh, fee_nano = _unsigned(word, 128, widths.ENERGY_BITS), _signed(word, 208, widths.FEE_BITS)
    return OrderWord(
        side=Side.SELL if _unsigned(word, 88, 1) else Side.BUY,
        energy_wh=_unsigned(word, 0, widths.ENERGY_BITS),
        price_micro=_signed(word, 24, widths.PRICE_BITS),
        firm=bool(_unsigned(word, 89, 1)),
        counterparty_id=_unsigned(word, 56, widths.PEER_BITS),
        arrival=_unsigned(word, 72, widths.ORDER_COUNT_BITS),
        cancelled=bool(_unsigned(word, 90, 1)),
        released=bool(_unsigned(word, 91, 1)),
        fill=(filled_wh, _signed(word, 152, 56), fee_nano) if filled else (0, 0, 0),
    )


def pack_request(request: OrderRequest) -> int:
    return (
        fitting("energy_wh", request.energy_wh, widths.ENERGY_BITS)
        | _twos_complement("price_micro", request.price_micro, widths.PRICE_BITS) << 24
        | fitting("slot", request.slot, widths.SLOT_BITS) << 56
        | (Side(request.side) is Side.SELL) << 88
        | bool(request.firm) << 89
        | int(checksummed(request.counterparty or ZERO_ADDRESS), 16) << 96
    )


def unpack_book(word: int) -> tuple[SlotState, int, int, bytes]:
    """The slot's state, its counts of orders and of peers, and the book's hash."""
    state = list(SlotState)[_unsigned(word, 0, 8)]
    orders, peers = _unsigned(word, 8, widths.ORDER_COUNT_BITS), _unsigned(word, 24, widths.PEER_BITS)
    return state, orders, peers, (word >> 96).to_bytes(20)


def pack_reading(peer_id: int, net_export_wh: int) -> int:
    peer = fitting("peer", peer_id, widths.PEER_BITS)
    return peer | _twos_complement("net_export_wh", net_export_wh, widths.READING_BITS) << 16


def unpack_bill(energy: int, money: int) -> dict[str, Any]:
    """The words of a `PeerSettled` event, under the names that `StatementLine` has."""
    return {
        "bought_wh": _unsigned(energy, 0, 32),
        "sold_wh": _unsigned(energy, 32, 32),
        "gap_wh": _unsigned(energy, 64, 32),
        "metered": bool(_unsigned(energy, 96, 1)),
        "bought_nano": _signed(money, 0, 64),
        "sold_nano": _signed(money, 64, 64),
        "fee_nano": _signed(money, 128, 64),
        "imbalance_nano": _signed(money, 192, 64),
    }


def unpack_site(word: int) -> tuple[int, str, int, Phase]:
    """The peer's id and address, its bus and its phase."""
    address = checksummed(f"0x{_unsigned(word, 0, 160):040x}")
    peer_id, bus = _unsigned(word, 200, widths.PEER_BITS), _unsigned(word, 160, widths.BUS_BITS)
    return peer_id, address, bus, PHASES[_unsigned(word, 192, 8)]


def pack_trade(slot: int, trade: Trade) -> int:
    bid, ask = OrderId.parse(trade.buy), OrderId.parse(trade.sell)
    place = f"The trade of {bid} with {ask}"
    if not bid.slot == ask.slot == slot:
        raise InputError(f"{place} is not in slot {slot}. Clear each slot from its own book.")
    accepted_wh = fitting(f"{place}: accepted_wh", trade.accepted_wh, widths.ENERGY_BITS)
    word = bid.key | ask.key << 24 | accepted_wh << 48
    for name, start, bits in (
        ("price_micro", 72, widths.PRICE_BITS),
        ("buyer_fee_nano", 104, widths.FEE_BITS),
        ("seller_fee_nano", 152, widths.FEE_BITS),
    ):
        word |= _twos_complement(f"{place}: {name}", getattr(trade, name), bits) << start
    return word


def unpack_trade(slot: int, word: int) -> Trade:
    """The chain knows only what was accepted, so `matched_wh` is that too, and `loss_wh` is zero."""
    energy_wh = _unsigned(word, 48, widths.ENERGY_BITS)
    return Trade(
        buy=str(OrderId.from_key(slot, _unsigned(word, 0, 24))),
        sell=str(OrderId.from_key(slot, _unsigned(word, 24, 24))),
        matched_wh=energy_wh,
        accepted_wh=energy_wh,
        price_micro=_signed(word, 72, widths.PRICE_BITS),
        buyer_fee_nano=_signed(word, 104, widths.FEE_BITS),
        seller_fee_nano=_signed(word, 152, widths.FEE_BITS),
    )
