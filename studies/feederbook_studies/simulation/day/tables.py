"""Turning a finished day into its `homes`, `slots` and `trades` tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feederbook_agents.devices import Horizon
from feederbook_contracts.chain import StatementLine
from feederbook_runtime.arguments import iso_time
from feederbook_studies.simulation.day.book import Positions, SlotMarket
from feederbook_studies.simulation.day.homes import EnergyFlows
from feederbook_studies.simulation.day.traders import Traders
from feederbook_studies.simulation.physics import NetworkState, Reals
from feederbook_studies.simulation.results.columns import COLUMNS, KEYS, Columns, DayTables, table_of


@dataclass(frozen=True, slots=True, eq=False)
class DayLog:
    """All that happened in a day. Each field has an item for every slot, and each array a column per peer."""

    traded: Sequence[SlotMarket]
    energy: EnergyFlows
    stored_kwh: Reals
    network: NetworkState
    statements: Sequence[Mapping[str, StatementLine]]
    planned_limit_w: Reals
    final_limit_w: Reals


def tables_of(
    scheme: str, index: int, horizon: Horizon, kw_per_wh: float, traders: Traders, day: DayLog
) -> DayTables:
    times = np.array([iso_time(start, horizon.zone) for start in horizon.starts], object)

    def table(name: str, rows_by_step: int | list[int], columns: Columns) -> Any:
        steps = np.repeat(np.arange(horizon.count), rows_by_step)
        keys = np.full(len(steps), scheme, object), np.full(len(steps), index), steps, times[steps]
        return table_of(name, {**dict(zip(KEYS, keys, strict=True)), **columns})

    return DayTables(
        table("homes", len(traders.columns), _homes(traders, day)),
        table("slots", 1, _slots(horizon, kw_per_wh, day)),
        table("trades", [len(each.trades) for each in day.traded], _trades(traders, day)),
    )


def _homes(traders: Traders, day: DayLog) -> Columns:
    energy, import_wh = day.energy, day.energy.import_wh
    own = Positions(*np.stack([each.positions for each in day.traded], axis=1))
    feed_in_micro = np.array([[band.feed_in_micro for band in bands] for bands in traders.bands]).T
    retail_micro = np.array([[band.retail_micro for band in bands] for bands in traders.bands]).T
    gap_wh, market_nano = np.zeros((2, *import_wh.shape), np.int64)
    for step, lines in enumerate(day.statements):
        columns = [traders.columns[name] for name in lines]
        gap_wh[step, columns] = [line.gap_wh for line in lines.values()]
        market_nano[step, columns] = [-line.net_nano for line in lines.values()]
    # The contract has settled the gap, so the retailer sees only what flowed beyond the position.
    position_wh = own.bought_wh - own.sold_wh
    retailer_wh = import_wh - position_wh + np.where(position_wh > 0, gap_wh, -gap_wh)
    retailer_nano = retailer_wh * np.where(retailer_wh > 0, retail_micro, feed_in_micro)
    by_step: dict[str, NDArray[Any]] = {
        "home": np.tile(np.array(list(traders.columns), object), len(import_wh)),
        "load_wh": energy.load_wh,
        "sun_wh": energy.sun_wh,
        "curtailed_wh": energy.sun_wh - energy.pv_wh,
        "stores_wh": energy.stores_wh,
        "import_wh": import_wh,
        "stored_kwh": day.stored_kwh,
        "voltage_pu": day.network.home_pu,
        "bid_wh": own.bid_wh,
        "ask_wh": own.ask_wh,
        "bought_wh": own.bought_wh,
        "sold_wh": own.sold_wh,
        "cut_wh": own.cut_wh,
        "gap_wh": gap_wh,
        "retailer_wh": retailer_wh,
        "market_nano": market_nano,
        "retailer_nano": retailer_nano,
        "bill_nano": market_nano + retailer_nano,
        "worth_nano": energy.load_wh * retail_micro,
        "planned_limit_kw": day.planned_limit_w / 1000,
        "limit_kw": day.final_limit_w / 1000,
    }
    return {name: values.ravel() for name, values in by_step.items()}


def _trades(traders: Traders, day: DayLog) -> Columns:
    trades = [trade for each in day.traded for trade in each.trades]
    buyers, sellers, spreads_micro = [], [], []
    for step, traded in enumerate(day.traded):
        for trade in traded.trades:
            buyers.append(buyer := traded.orders[trade.buy].peer)
            sellers.append(seller := traded.orders[trade.sell].peer)
            paying, paid = (traders.bands[traders.columns[peer]][step] for peer in (buyer, seller))
            spreads_micro.append(paying.retail_micro - paid.feed_in_micro)
    derived: Columns = {
        "buyer": buyers,
        "seller": sellers,
        "surplus_nano": [x.accepted_wh * micro for x, micro in zip(trades, spreads_micro, strict=True)],
        "cut_by": [reading.limit.value if reading else "" for each in day.traded for reading in each.cut_by],
    }
    copied = COLUMNS["trades"].keys() - derived.keys()
    return {**derived, **{name: [getattr(trade, name) for trade in trades] for name in copied}}


def _slots(horizon: Horizon, kw_per_wh: float, day: DayLog) -> Columns:
    network, import_wh = day.network, day.energy.import_wh.sum(axis=1)
    traded_wh = [sum(trade.accepted_wh for trade in each.trades) for each in day.traded]
    value_nano = [sum(trade.accepted_wh * trade.price_micro for trade in each.trades) for each in day.traded]
    derived: Columns = {
        "hours": [horizon.step_hours] * horizon.count,
        "matched_wh": [sum(trade.matched_wh for trade in each.trades) for each in day.traded],
        "traded_wh": traded_wh,
        "price_micro": [
            nano / wh if wh else math.nan for nano, wh in zip(value_nano, traded_wh, strict=True)
        ],
        "curtailed_wh": (day.energy.sun_wh - day.energy.pv_wh).sum(axis=1),
        "import_wh": import_wh,
        "import_kw": import_wh * kw_per_wh + network.loss_kw,
    }
    return {**derived, **{name: getattr(network, name) for name in COLUMNS["slots"].keys() - derived.keys()}}
