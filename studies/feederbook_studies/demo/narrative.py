"""A run in paragraphs and tables, which the terminal and the report share."""

from collections.abc import Callable
from typing import Any

from feederbook_oracle.market import Clearing
from feederbook_runtime.printing import counted, format_kwh, format_money
from feederbook_studies.demo.day import Day
from feederbook_studies.demo.market import MarketRun
from feederbook_studies.demo.totals import Totals, all_lines, run_totals, saving_nano
from feederbook_studies.reports.writing import Tabled

DAY_TITLE = "A day of trading on the IEEE European low-voltage test feeder"
WAYS = ("No limits", "Limits alone", "With the auction")
"""The names of `Day.measures`."""


def safety_sentence(day: Day) -> str:
    free, _, real = (each["violated_slots"] for each in day.measures)
    if not free and not real:
        return "The feeder stayed safe all day, as it would have with no control at all."
    outcome = f"was unsafe in {counted(real, 'hour')}" if real else "stayed safe all day"
    return (
        f"The feeder {outcome}. Without export limits, it would have been unsafe in {counted(free, 'hour')}."
    )


def shares_paragraph(day: Day) -> str:
    """What the limits did, and what the auction added."""
    free, alone, real = day.measures
    by_limits, by_auction = free["bills_nano"] - alone["bills_nano"], alone["bills_nano"] - real["bills_nano"]
    unsafe = alone["violated_slots"]
    safety = f"leave {counted(unsafe, 'hour')} unsafe" if unsafe else "keep every hour safe"
    return (
        f"Export limits alone, with no market, {safety}. They curtail "
        f"{alone['curtailed_kwh']:.1f} kWh of solar energy, which "
        f"{'saves' if by_limits > 0 else 'costs'} the homes {format_money(abs(by_limits))} tokens. The "
        "auction lets cars charge on their neighbours' solar energy. It takes curtailment to "
        f"{real['curtailed_kwh']:.1f} kWh, and {'saves' if by_auction >= 0 else 'costs'} the homes "
        f"{format_money(abs(by_auction))} tokens."
    )


def comparison_table(day: Day) -> Tabled:
    figures: list[tuple[str, str, Callable[[Any], str]]] = [
        ("Hours past a network limit", "violated_slots", str),
        ("Highest voltage, 1 is nominal", "v_max_pu", "{:.4f}".format),
        ("Worst unbalance, %", "max_unbalance_percent", "{:.2f}".format),
        ("Solar energy curtailed, kWh", "curtailed_kwh", "{:.1f}".format),
        ("The homes' bills, tokens", "bills_nano", format_money),
    ]
    measures = day.measures
    rows = [(label, *(written(each[key]) for each in measures)) for label, key, written in figures]
    return ["With the real load and sun", *WAYS], rows, ""


def homes_paragraph(day: Day) -> str:
    homes = day.world.residents(0)
    solar, cars = sum(bool(x.day.pv_kw.any()) for x in homes), sum(x.car is not None for x in homes)
    return (
        f"Of the {len(homes)} homes, {solar} have solar panels, and {cars} a car that charges by day if it "
        "buys, and otherwise in the evening. The grid operator set each roof's export limit the day before, "
        f"from past readings. The homes first lived {counted(len(day.world.days) - 1, 'day')} off chain, "
        "because the operator counts only on cars that it has seen charge. Their profiles and history are "
        f"synthetic (seed {day.world.seed}), and drawn so that the cars can relieve a strained feeder. The "
        "money is a test token."
    )


def check_paragraph(run: MarketRun) -> str:
    totals = run_totals(run)
    slots, cut_wh = run.slots, totals.matched_wh - totals.accepted_wh
    verdict = (
        "The grid operator checks each hour against the readings of several recent days, and cut "
        f"{format_kwh(cut_wh)} kWh ({cut_wh / totals.matched_wh:.1%}) that might have been unsafe. On a "
        "typical one of those days, accepting every match would have broken a limit in "
        f"{totals.slots_violating_unchecked or 'none'} of the {slots} hours. What it accepted breaks a limit "
        f"in {totals.slots_violating or 'none'} of them."
        if cut_wh
        else "The network could carry all of it."
    )
    return (
        f"Bids and offers matched for {format_kwh(totals.matched_wh)} kWh. {verdict} The homes traded "
        f"{format_kwh(totals.accepted_wh)} kWh, in {counted(totals.trades, 'trade')}."
    )


def hours_table(run: MarketRun) -> Tabled:
    rows = []
    for hour, clearing in run.clearings.items():
        if (own := Totals.of(clearing)).matched_wh:
            energies_wh = own.matched_wh, own.accepted_wh, own.matched_wh - own.accepted_wh
            rows.append((f"{hour:02}:00", *map(format_kwh, energies_wh), _causes(clearing)))
    return ["Hour", "Matched kWh", "Traded kWh", "Cut kWh", "Cut for the risk of"], rows, ""


def hours_notes(run: MarketRun) -> list[str]:
    idle = run.slots - sum(Totals.of(each).matched_wh > 0 for each in run.clearings.values())
    return [f"In the other {idle} hours no offer met a bid."] if idle else []


def _causes(clearing: Clearing) -> str:
    """One place for each kind of limit that cut a match."""
    readings = {each.limit: each for each in clearing.cut_by if each}
    return "; ".join(f"{each.quantity} at {each.place}" for each in readings.values())


def money_table(run: MarketRun) -> Tabled:
    totals, lines = run_totals(run), all_lines(run)
    short = [line for line in lines if line.sold_wh > line.bought_wh]
    spare = [line for line in lines if line.sold_wh <= line.bought_wh]
    value_nano = sum(line.bought_nano for line in lines)
    return (
        ["", "kWh", "Money"],
        [
            (label, format_kwh(energy_wh), format_money(amount_nano))
            for label, energy_wh, amount_nano in (
                ("Buyers paid sellers", totals.accepted_wh, value_nano),
                ("Fees for the losses that trades add", totals.loss_wh, sum(x.fee_nano for x in lines)),
                (
                    "Charged to sellers who delivered short",
                    sum(line.gap_wh for line in short),
                    sum(line.imbalance_nano for line in short),
                ),
                (
                    "Credited to buyers who used less",
                    sum(line.gap_wh for line in spare),
                    -sum(line.imbalance_nano for line in spare),
                ),
            )
        ],
        "",
    )


def savings_paragraph(day: Day) -> str:
    run, tariff = day.run, day.tariff
    totals, lines = run_totals(run), all_lines(run)
    value_nano, saved_nano = sum(line.bought_nano for line in lines), saving_nano(lines, tariff)
    savings = [saving_nano(own, tariff) for own in run.statements.values()]
    return (
        f"The mean price was {value_nano / totals.accepted_wh / 1e6:.3f} per kWh. After fees, charges and "
        f"credits, the homes saved {format_money(saved_nano)} against buying the same energy at a retail "
        f"tariff of {tariff.retail_micro / 1e6:.2f} and selling it at a feed-in tariff of "
        f"{tariff.feed_in_micro / 1e6:.2f}: from {format_money(min(savings))} to "
        f"{format_money(max(savings))} a home. Gas, taxes and grid tariffs are not counted, nor is the "
        "feed-in price of the solar energy that the auction frees."
    )


def settled_table(run: MarketRun) -> Tabled:
    return (
        ["Peer", "Bought kWh", "Sold kWh", "Fees", "Balance change"],
        [
            (
                name,
                format_kwh(line.bought_wh),
                format_kwh(line.sold_wh),
                format_money(line.fee_nano, 4),
                format_money(line.net_nano, 4),
            )
            for name, lines in run.statements.items()
            for line in lines
        ],
        "Settled by the contract, with everyone delivering as agreed",
    )


def chain_paragraph(run: MarketRun) -> str:
    count, node = run.chain.transactions, run.chain.market.node
    return f"{count:,} signed transactions on {node.name}. Gas is the measure of their cost."


def gas_table(run: MarketRun) -> Tabled:
    totals, gas, orders = run_totals(run), run.chain.gas, len(run.chain.orders)

    def each(purpose: str, count: int, unit: str) -> str:
        return f"{gas[purpose] // count:,} per {unit}" if count else ""

    return (
        ["Step", "Gas", ""],
        [
            (f"Placing orders ({orders:,})", f"{gas['place']:,}", each("place", orders, "order")),
            ("Posting results", f"{gas['clear']:,}", each("clear", totals.trades, "trade")),
            ("Metering and settling", f"{gas['settle']:,}", each("settle", totals.trades, "trade")),
            ("Deploying, admitting and funding", f"{gas['other']:,}", ""),
            ("Total", f"{sum(gas.values()):,}", ""),
        ],
        "",
    )
