"""The totals of a run. Energy matched and cut is the oracle's figure, and money is the contract's."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from feederbook_agents.bidding import Band
from feederbook_contracts import units
from feederbook_contracts.chain import StatementLine
from feederbook_oracle.grid import Limit
from feederbook_oracle.market import Clearing
from feederbook_studies.demo.day import Day
from feederbook_studies.demo.market import MarketRun


@dataclass(frozen=True, slots=True)
class Totals:
    """Sums over cleared slots."""

    trades: int
    """Those of which something was accepted."""
    matched_wh: int
    accepted_wh: int
    cut_wh: Mapping[Limit, int]
    loss_wh: float
    slots_violating_unchecked: int
    slots_violating: int

    @classmethod
    def of(cls, *clearings: Clearing) -> "Totals":
        trades = [trade for each in clearings for trade in each.trades]
        cut_wh: Counter[Limit] = Counter()
        for each in clearings:
            for trade, reading in zip(each.trades, each.cut_by, strict=True):
                if reading:
                    cut_wh[reading.limit] += trade.matched_wh - trade.accepted_wh
        return cls(
            trades=sum(trade.accepted_wh > 0 for trade in trades),
            matched_wh=sum(trade.matched_wh for trade in trades),
            accepted_wh=sum(trade.accepted_wh for trade in trades),
            cut_wh=dict(cut_wh.most_common()),
            loss_wh=sum(trade.loss_wh for trade in trades),
            slots_violating_unchecked=sum(
                not each.unchecked or each.unchecked.violated for each in clearings
            ),
            slots_violating=sum(each.cleared.violated for each in clearings),
        )


def run_totals(run: MarketRun) -> Totals:
    return Totals.of(*run.clearings.values())


def all_lines(run: MarketRun) -> list[StatementLine]:
    return [line for lines in run.statements.values() for line in lines]


def saving_nano(lines: Iterable[StatementLine], tariff: Band) -> int:
    """What a home gained, after fees and imbalance, over having the same energy on the tariffs."""
    total_nano = 0
    for line in lines:
        kept_wh = abs(line.sold_wh - line.bought_wh) - line.gap_wh
        earned_micro = tariff.feed_in_micro if line.sold_wh > line.bought_wh else -tariff.retail_micro
        total_nano += line.net_nano - kept_wh * earned_micro
    return total_nano


def run_document(run: MarketRun, day: Day | None = None) -> dict[str, object]:
    """The run as `--json` gives it. A slot of one's own has no `day`."""
    _, alone, real = day.measures if day else ({}, {}, {})
    totals, lines, chain = run_totals(run), all_lines(run), run.chain
    return {
        "chain_id": chain.market.node.chain_id,
        "contract": chain.market.address,
        "peers": len(chain.wallets),
        "slots": run.slots,
        "orders": len(chain.orders),
        "trades": totals.trades,
        "matched_kwh": units.kwh(totals.matched_wh),
        "accepted_kwh": units.kwh(totals.accepted_wh),
        "cut_kwh": {limit: units.kwh(cut_wh) for limit, cut_wh in totals.cut_wh.items()},
        "slots_violating_unchecked": totals.slots_violating_unchecked,
        "slots_violating": totals.slots_violating,
        "slots_violating_real": real.get("violated_slots"),
        "curtailed_kwh": real.get("curtailed_kwh"),
        "curtailed_without_auction_kwh": alone.get("curtailed_kwh"),
        "value": units.money(sum(line.bought_nano for line in lines)),
        "fees": units.money(sum(line.fee_nano for line in lines)),
        "imbalance": units.money(sum(line.imbalance_nano for line in lines)),
        "savings": units.money(saving_nano(lines, day.tariff)) if day else None,
        "transactions": chain.transactions,
        "gas": chain.gas,
    }
