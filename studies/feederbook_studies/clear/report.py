"""A cleared slot as a report."""

from collections.abc import Sequence
from pathlib import Path

from feederbook_contracts import Order, Trade, units
from feederbook_oracle.grid import Grid, Limit, Model
from feederbook_oracle.market import Clearing, Rules
from feederbook_runtime.plots import Plot, Series
from feederbook_runtime.printing import format_kwh, format_price
from feederbook_studies.clear import summary
from feederbook_studies.reports.explanations import PER_UNIT, describe_limits
from feederbook_web.feeder import geometry, inline_source, slot_view
from feederbook_web.plots.market import curves_plot
from feederbook_web.report.content import Report, Section, Stat, Table

CURRENCY = "money"
"""An orders file names none."""
_MODELS = {
    Model.DC: "The network is a DC model, which sees no voltage, losses or reactive power.",
    Model.AC: "The network's figures come from an exact AC power flow that takes the phases as balanced.",
    Model.THREE_PHASE: "The network's figures come from an exact three-phase power flow.",
}


def report_of(grid: Grid, file: Path, orders: Sequence[Order], rules: Rules, clearing: Clearing) -> Report:
    return Report(
        subject=f"One slot of {file.name}, cleared on {Path(grid.name).name}",
        headline=summary.headline_of(orders, rules, clearing),
        lead=_lead(clearing),
        stats=_stats(clearing),
        sections=[_market(orders, clearing), _network(grid, orders, rules, clearing), _details(clearing)],
        method=[
            summary.terms_of(rules, clearing),
            rules.design.description,
            f"{_MODELS[clearing.model]} {describe_limits(rules.limits, clearing.model)}",
            *["The limits hold whichever of the accepted orders really deliver."] * rules.robust,
            "The base case is the grid file's own loads and generators. Where it is already past a limit, "
            "trading may not make that worse. “Unchecked” is the same slot with every match accepted.",
            "Power is constant within the slot. Prices and fees are in the currency of the orders.",
            *grid.warnings,
        ],
        caveats=[each for each in clearing.warnings if each not in grid.warnings],
    )


def energy_stats(matched_wh: int, accepted_wh: int, note: str) -> list[Stat]:
    return [
        Stat(label, field, units.kwh(energy_wh), format_kwh(energy_wh), "kWh", words)
        for label, field, energy_wh, words in (
            ("Traded", "accepted_kwh", accepted_wh, note),
            ("Matched by price", "matched_kwh", matched_wh, "before the network's check"),
        )
    ]


def mean_price_micro(trades: Sequence[Trade]) -> float | None:
    accepted_wh = sum(trade.accepted_wh for trade in trades)
    return sum(each.accepted_wh * each.price_micro for each in trades) / accepted_wh if accepted_wh else None


def _lead(clearing: Clearing) -> str:
    if not clearing.unchecked:
        return "Had every match been accepted, the voltage would have collapsed."
    breaches = [
        f"{each.quantity} of {each.format(each.value)} at {each.place} ({each.format(each.allowed)} allowed)"
        for each in clearing.unchecked.readings
        if each.violated
    ]
    return f"Unchecked, trading would have caused {'; '.join(breaches)}." if breaches else ""


def _stats(clearing: Clearing) -> list[Stat]:
    trades, cleared = clearing.trades, clearing.cleared
    price_micro = mean_price_micro(trades)
    stats = energy_stats(
        sum(trade.matched_wh for trade in trades),
        sum(trade.accepted_wh for trade in trades),
        "" if price_micro is None else f"at a mean of {format_price(100 * round(price_micro / 100))} per kWh",
    )
    labels = {Limit.V_MAX: "Highest voltage", Limit.V_MIN: "Lowest voltage", Limit.LOADING: "Highest loading"}
    for each in cleared.readings:
        if each.limit in labels:
            field, note = f"network.cleared.{each.limit}.value", f"{each.format(each.allowed)} allowed"
            stats.append(Stat(labels[each.limit], field, each.value, each.format(each.value), note=note))
    return stats


def _market(orders: Sequence[Order], clearing: Clearing) -> Section:
    if not orders:
        return Section("The market")
    plots = [curves_plot(orders, CURRENCY, mean_price_micro(clearing.trades))]
    if clearing.trades:
        plots.append(_orders_plot(orders, clearing.trades))
    return Section("The market", plots=plots, tables=[Table(*summary.trades_table(clearing.trades))])


def _orders_plot(orders: Sequence[Order], trades: Sequence[Trade]) -> Plot:
    accepted_wh = dict.fromkeys((order.id for order in orders), 0)
    matched_wh = accepted_wh.copy()
    for trade in trades:
        for order_id in trade.buy, trade.sell:
            accepted_wh[order_id] += trade.accepted_wh
            matched_wh[order_id] += trade.matched_wh
    ids = [order_id for order_id, energy_wh in matched_wh.items() if energy_wh]
    series = [
        Series(name, ids, [energy_wh[each] / units.WH_PER_KWH for each in ids], "bars")
        for name, energy_wh in (("Accepted by the network", accepted_wh), ("Matched by price", matched_wh))
    ]
    return Plot("orders", "Matched and accepted energy", "Order", "Energy (kWh)", series)


def _network(grid: Grid, orders: Sequence[Order], rules: Rules, clearing: Clearing) -> Section:
    headers, rows, _ = summary.network_table(rules, clearing)
    return Section(
        "The network",
        feeder=inline_source(
            geometry(grid), [slot_view(grid, (), orders, clearing, rules, label="The slot")]
        ),
        tables=[Table(*summary.cuts_table(clearing)), Table(headers, rows, "Each limit's worst reading")],
        notes=[" ".join([*summary.network_notes(clearing), *[PER_UNIT] * (clearing.model != Model.DC)])],
    )


def _details(clearing: Clearing) -> Section:
    tables = [summary.prices_table(clearing)]
    if clearing.trades and clearing.model != Model.DC:
        tables.append(summary.coefficients_table(clearing))
    return Section("Place by place", tables=[Table(*each) for each in tables if each[1]])
