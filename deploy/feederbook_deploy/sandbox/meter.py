"""The sandbox's meter. A home that trades meets its contract exactly, unless the meter is given readings.

Every other home does what its synthetic load and sun would, within its export limit.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo

from feederbook_contracts.chain import Book, Market, Sender, Slot, SlotState
from feederbook_contracts.chain.abi import checksummed
from feederbook_deploy.sandbox import homes
from feederbook_formats.meter_log import MeterLog

Readings = Callable[[Book], Mapping[str, int]]
"""From a delivered slot's book to each peer's net export in Wh, by address."""

HISTORY_DAYS = 6
"""The log reaches this far back. It is the least that gives tomorrow's limits five days to go by."""

_DAY_SECONDS = 24 * 3600


@dataclass(eq=False)
class Meter:
    """`addresses` are those of home-1, home-2 and so on. `limits_w` gives their limits at a slot's start."""

    market: Market
    sender: Sender
    log: MeterLog
    addresses: Sequence[str]
    zone: tzinfo
    limits_w: Callable[[int], Mapping[str, int]]
    readings: Readings
    _unread: int = field(default=0, init=False)
    """The first slot that has not been logged."""

    def is_behind(self) -> bool:
        """Whether the clock has jumped over a day or more that is not logged yet."""
        return (
            self.market.parameters.starts_at(self._unread) + _DAY_SECONDS < self.market.node.block().timestamp
        )

    def read(self, slots: Iterable[Slot], now: int) -> None:
        """Logs the slots that have ended by `now`, and submits the readings that any of `slots` waits for."""
        market, times = self.market, self.market.parameters
        due = [
            slot
            for slot in slots
            if slot.state is SlotState.CLEARED and slot.readings_due and slot.ends_at <= now
        ]
        # The operator may have given the role to another wallet, to try `meter submit`.
        is_ours = bool(due) and market.roles().meter == self.sender.address
        traders: dict[int, set[str]] = {}
        for slot in due:
            book = market.book(slot.number)
            traders[slot.number] = set(book.contracted_wh())
            if is_ours:
                given = {checksummed(address): int(wh) for address, wh in self.readings(book).items()}
                self.log.add(slot.number, given)
                if now < slot.meter_deadline:
                    self.sender.send_all(market.calls.submit_readings(book, given))
        first = max(self._unread, times.slot_at(now - HISTORY_DAYS * _DAY_SECONDS))
        for number in range(first, times.slot_at(now)):
            others = self._synthetic_wh(number)
            for address in {*traders.get(number, ()), *self.log.readings(number)}:
                others.pop(address, None)
            self.log.add(number, others)
            self._unread = number + 1

    def _synthetic_wh(self, slot: int) -> dict[str, int]:
        times = self.market.parameters
        start = times.starts_at(slot)
        limits_w = self.limits_w(start)
        net_kw = homes.net_export_kw(len(self.addresses), start + times.slot_seconds // 2, self.zone)
        return {
            address: int(min(1000 * kw, limits_w.get(address, 1000 * kw)) * times.slot_seconds / 3600)
            for address, kw in zip(self.addresses, net_kw.tolist(), strict=True)
        }
