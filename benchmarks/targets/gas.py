"""Gas to place an order and to clear and settle a trade, from the receipts of whole transactions."""

from dataclasses import replace

from benchmarks.targets.chain import measured_chain
from benchmarks.targets.row import Row, Samples
from testkit.gas import ALONE_GAS, BATCHED_GAS, TRADE_GAS, Cost, costs


def measure(quick: bool) -> list[Row]:
    with measured_chain() as node:
        rows = staged_rows(costs(node))
    return rows + _demo_rows(quick)


def staged_rows(found: dict[str, Cost]) -> list[Row]:
    def row(key: str, work: str, target: int, *names: str) -> Row:
        figure, *sides = (Samples(name, [found[name].each], "gas") for name in names)
        return Row(key, work, figure, "at most", target, sides)

    return [
        row(
            "order_alone",
            "Placing an order alone",
            ALONE_GAS,
            "order, first in its slot",
            "order, not first in its slot",
            "order, a new peer's, first in its slot",
            "order, a new peer's, naming a counterparty",
        ),
        row(
            "order_batched",
            "Placing an order in a batch of 24 slots",
            BATCHED_GAS,
            "batch, all 55 peers",
            "batch, first in no slot",
            "batch, first in every slot",
        ),
        row(
            "trade",
            "Clearing, metering and settling, per trade, 55 peers",
            TRADE_GAS,
            "30 trades",
            "50 trades",
            "30 trades, payout sent apart",
            "20 trades",
            "1 trade, 55 orders",
        ),
    ]


def _demo_rows(quick: bool) -> list[Row]:
    """With `quick`, only a few of its homes trade."""
    from feederbook_oracle.market import Rules
    from feederbook_studies.demo.day import read_demo, trade_day
    from feederbook_studies.demo.totals import run_totals

    world, scheme = read_demo(Rules(), seed=0)
    if quick:
        world = replace(world, days=[world.residents(0)[-4:]])
    with measured_chain() as node:
        run = trade_day(node, world, scheme).run
    gas, orders, trades = run.chain.gas, len(run.chain.orders), run_totals(run).trades
    placing = Samples(f"{orders:,} orders", [gas["place"] / orders], "gas")
    trading = Samples(f"{trades:,} trades", [(gas["clear"] + gas["settle"]) / trades], "gas")
    return [
        Row("demo_order", "The demo's day, per order", placing, "at most", BATCHED_GAS),
        Row("demo_trade", "The demo's day, per trade", trading, "at most", TRADE_GAS),
    ]
