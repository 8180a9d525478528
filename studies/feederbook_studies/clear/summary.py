"""A cleared slot as people read it."""

from collections import defaultdict
from collections.abc import Sequence

from feederbook_contracts import Order, Trade
from feederbook_oracle.grid import Model, Reading
from feederbook_oracle.market import Clearing, Rules
from feederbook_runtime.printing import format_kwh, format_money, format_price, print_line, print_table
from feederbook_studies.reports.writing import Tabled


def print_clearing(orders: Sequence[Order], rules: Rules, clearing: Clearing) -> None:
    print_line(headline_of(orders, rules, clearing))
    print_line(terms_of(rules, clearing))
    if clearing.trades:
        _print(trades_table(clearing.trades))
    if any(clearing.cut_by):
        _print(cuts_table(clearing))
        if rules.robust:
            print_line("These limits bind if only some of the accepted orders deliver.")
    _print(network_table(rules, clearing))
    for note in network_notes(clearing):
        print_line(note)
    if clearing.locational_prices:
        _print(prices_table(clearing))
    if clearing.trades and clearing.model != Model.DC:
        _print(coefficients_table(clearing))


def _print(table: Tabled) -> None:
    print_line()
    print_table(*table)


def terms_of(rules: Rules, clearing: Clearing) -> str:
    return (
        f"Mechanism {rules.mechanism}, {clearing.model} model, {rules.slot_minutes:g}-minute slot, "
        f"losses at {format_price(rules.loss_price_micro)} per kWh."
    )


def coefficients_table(clearing: Clearing) -> Tabled:
    return (
        ["Peer", "Bus", "Phase", "TLC"],
        [(each.peer, *each.connection, f"{each.per_kwh:+z.4f}") for each in clearing.loss_coefficients],
        "Loss coefficients: kWh lost for one more kWh fed in",
    )


def headline_of(orders: Sequence[Order], rules: Rules, clearing: Clearing) -> str:
    if not orders:
        return "The book is empty, so nothing trades."
    if not clearing.trades:
        return "No bid reaches an ask that it may trade with, so nothing trades."
    matched_wh = sum(trade.matched_wh for trade in clearing.trades)
    accepted_wh = sum(trade.accepted_wh for trade in clearing.trades)
    if accepted_wh == matched_wh:
        return f"The network carries all {format_kwh(matched_wh)} kWh that matched."
    if headline := rules.design.cut_headline:
        return headline.replace("{kwh}", format_kwh(accepted_wh))
    return (
        f"The network carries {format_kwh(accepted_wh)} of the {format_kwh(matched_wh)} kWh that matched "
        f"({1000 * accepted_wh // matched_wh / 10}%)."
    )


def trades_table(trades: Sequence[Trade]) -> Tabled:
    return (
        ["Buy", "Sell", "Matched kWh", "Accepted kWh", "Price", "Loss kWh", "Buyer fee", "Seller fee"],
        [
            (
                trade.buy,
                trade.sell,
                format_kwh(trade.matched_wh),
                format_kwh(trade.accepted_wh),
                format_price(trade.price_micro),
                format_kwh(trade.loss_wh),
                format_money(trade.buyer_fee_nano, 4),
                format_money(trade.seller_fee_nano, 4),
            )
            for trade in trades
        ],
        "Trades",
    )


def prices_table(clearing: Clearing) -> Tabled:
    return (
        ["Bus", "Phase", "Price", "Energy", "Losses", "Congestion"],
        [
            (
                *each.connection,
                *(f"{part:z.4f}" for part in (each.price, each.energy, each.losses, each.congestion)),
            )
            for each in clearing.locational_prices
        ],
        "Locational prices, per kWh",
    )


def cuts_table(clearing: Clearing) -> Tabled:
    cuts: dict[Reading, list[Trade]] = defaultdict(list)
    for trade, reading in zip(clearing.trades, clearing.cut_by, strict=True):
        if reading:
            cuts[reading].append(trade)
    return (
        ["Limit", "Where", "Cut kWh", "Trades (buy/sell)"],
        [
            (
                f"{reading.quantity} at {reading.format(reading.allowed)}",
                reading.place,
                format_kwh(sum(trade.matched_wh - trade.accepted_wh for trade in trades)),
                " ".join(f"{trade.buy}/{trade.sell}" for trade in trades),
            )
            for reading, trades in cuts.items()
        ],
        "What was cut",
    )


def network_table(rules: Rules, clearing: Clearing) -> Tabled:
    states = {"base": clearing.base, "unchecked": clearing.unchecked, "cleared": clearing.cleared}
    rows = []
    for number, first in enumerate(clearing.base.readings):
        label = f"{first.quantity}, {first.format(rules.limits[first.limit])}"
        for case, state in states.items():
            if state:
                reading = state.readings[number]
                past = reading.allowed != rules.limits[reading.limit]
                note = "violation" if reading.violated else "over in base" if past else ""
                rows.append((label, case, reading.format(reading.value), reading.place, note))
                label = ""
    return ["Limit", "Case", "Worst", "Where", ""], rows, "The network"


def network_notes(clearing: Clearing) -> list[str]:
    collapse = "Unchecked, the power flow has no solution: the voltage would collapse."
    losses = (
        "The dc model has no losses, and sees no voltage or reactive power."
        if clearing.model == Model.DC
        else f"Losses: {clearing.base.loss_kw:.3f} kW in the base case, "
        f"{clearing.cleared.loss_kw:.3f} kW cleared."
    )
    return [losses] if clearing.unchecked else [collapse, losses]
