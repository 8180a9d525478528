"""The contract's settlement in Python, equal to it to the last unit.

See Escrow.sol and docs/reference/market.md.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from feederbook_contracts import Order, Trade
from feederbook_contracts.chain import Caps, Prices, StatementLine


@dataclass(slots=True)
class _Fill:
    """One order's trades, summed. Its fees and rebates are netted."""

    sells: bool
    wh: int = 0
    value_nano: int = 0
    fee_nano: int = 0

    @property
    def rebate_nano(self) -> int:
        return max(-self.fee_nano, 0)

    def charge_nano(self, prices: Prices) -> int:
        """What failing all of it costs, rebate aside."""
        if self.sells:
            return max(self.wh * prices.shortfall_micro, self.value_nano)
        return -min(self.wh * prices.surplus_micro, self.value_nano)


@dataclass(slots=True)
class _Claim:
    """One peer's totals for a slot, before credits and rebates are cut to what the operator can pay."""

    bought_wh: int = 0
    sold_wh: int = 0
    bought_nano: int = 0
    sold_nano: int = 0
    fee_nano: int = 0
    rebate_nano: int = 0
    gap_wh: int = 0
    imbalance_nano: int = 0


class Ledger:
    """What each peer has gained since the start, and what the operator's account holds."""

    def __init__(self, caps: Caps, prices: Prices, operator_nano: int) -> None:
        self.operator_nano = operator_nano
        self.gains_nano: Counter[str] = Counter()
        self._ids: dict[str, int] = {}
        self._prices = replace(
            prices,
            shortfall_micro=min(prices.shortfall_micro, caps.shortfall_micro),
            surplus_micro=max(prices.surplus_micro, -caps.surplus_micro),
        )

    def admit(self, peer: str) -> None:
        self._ids.setdefault(peer, len(self._ids) + 1)
        self.gains_nano.setdefault(peer, 0)

    def settle(
        self, slot: int, orders: Sequence[Order], trades: Iterable[Trade], net_export_wh: Mapping[str, int]
    ) -> dict[str, StatementLine]:
        """Pay one slot out. `orders` are in order of arrival, and each peer who traded has a reading."""
        claims = {
            peer: _claim(fills, net_export_wh[peer], self._prices)
            for peer, fills in _fills(orders, trades).items()
        }
        claims_nano = sum(own.rebate_nano + max(-own.imbalance_nano, 0) for own in claims.values())
        income_nano = sum(own.fee_nano + max(own.imbalance_nano, 0) for own in claims.values())
        cover_nano = income_nano + self.operator_nano

        def covered(claim_nano: int) -> int:
            return claim_nano if cover_nano >= claims_nano else claim_nano * cover_nano // claims_nano

        lines = {}
        for peer, own in claims.items():
            imbalance_nano = own.imbalance_nano if own.imbalance_nano >= 0 else -covered(-own.imbalance_nano)
            lines[peer] = line = StatementLine(
                slot=slot,
                peer_id=self._ids[peer],
                bought_wh=own.bought_wh,
                sold_wh=own.sold_wh,
                bought_nano=own.bought_nano,
                sold_nano=own.sold_nano,
                fee_nano=own.fee_nano - covered(own.rebate_nano),
                gap_wh=own.gap_wh,
                imbalance_nano=imbalance_nano,
                metered=True,
            )
            net_nano = line.net_nano
            self.gains_nano[peer] += net_nano
            self.operator_nano -= net_nano
        return lines


def _claim(fills: list[_Fill], export_wh: int, prices: Prices) -> _Claim:
    own = _Claim()
    for fill in fills:
        if fill.sells:
            own.sold_wh += fill.wh
            own.sold_nano += fill.value_nano
        else:
            own.bought_wh += fill.wh
            own.bought_nano += fill.value_nano
        if fill.fee_nano > 0:
            own.fee_nano += fill.fee_nano
        else:
            own.rebate_nano -= fill.fee_nano
    sells = own.sold_wh > own.bought_wh
    kept_wh = export_wh if sells else -export_wh
    own.gap_wh = max(abs(own.sold_wh - own.bought_wh) - max(kept_wh, 0), 0)
    if own.gap_wh:
        liable = [fill for fill in fills if fill.sells is sells]
        own.imbalance_nano, forfeit_nano = _price_gap(liable, own.gap_wh, prices)
        own.rebate_nano -= forfeit_nano
    return own


def _fills(orders: Sequence[Order], trades: Iterable[Trade]) -> dict[str, list[_Fill]]:
    """Each trader's filled orders, in the order in which it placed them."""
    by_id: dict[str, _Fill] = {}
    for trade in trades:
        if trade.accepted_wh:
            value_nano = trade.accepted_wh * trade.price_micro
            for name, sells, fee_nano in (
                (trade.buy, False, trade.buyer_fee_nano),
                (trade.sell, True, trade.seller_fee_nano),
            ):
                if fill := by_id.get(name):
                    fill.wh += trade.accepted_wh
                    fill.value_nano += value_nano
                    fill.fee_nano += fee_nano
                else:
                    by_id[name] = _Fill(sells, trade.accepted_wh, value_nano, fee_nano)
    by_peer = defaultdict(list)
    for order in orders:
        if order.id in by_id:
            by_peer[order.peer].append(by_id[order.id])
    return by_peer


def _price_gap(fills: Sequence[_Fill], gap_wh: int, prices: Prices) -> tuple[int, int]:
    """The charge and the forfeited rebates. The highest stake per Wh goes first, and of equals the latest."""

    def rank(fill: _Fill) -> int:
        stake_nano = fill.charge_nano(prices) + fill.rebate_nano
        rate = (abs(stake_nano) << 48) // fill.wh
        return rate if stake_nano >= 0 else -rate

    imbalance_nano = forfeit_nano = 0
    for fill in sorted(fills, key=rank)[::-1] if len(fills) > 1 else fills:
        failed_wh = min(gap_wh, fill.wh)
        imbalance_nano += _divide_up(failed_wh * fill.charge_nano(prices), fill.wh)
        forfeit_nano += _divide_up(failed_wh * fill.rebate_nano, fill.wh)
        gap_wh -= failed_wh
    return imbalance_nano, forfeit_nano


def _divide_up(amount: int, divisor: int) -> int:
    return -(-amount // divisor)
