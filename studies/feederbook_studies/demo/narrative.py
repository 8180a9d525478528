"""A run in paragraphs and tables, which the terminal and the report share."""

from feederbook_oracle.market import Clearing
from feederbook_runtime.printing import format_kwh, format_money
from feederbook_studies.demo.day import Day
from feederbook_studies.demo.market import MarketRun
from feederbook_studies.demo.totals import Totals, all_lines, run_totals, saving_nano
from feederbook_studies.reports.writing import Tabled

DAY_TITLE = "A day of trading on the IEEE European low-voltage test feeder"


def homes_paragraph(day: Day) -> str:
    totals, homes = run_totals(day.run), [each.day for each in day.world.residents(0)]
    solar = sum(bool(home.pv_kw.any()) for home in homes)
    return (
        f"{len(homes)} homes traded {format_kwh(totals.accepted_wh)} kWh with each other, in "
        f"{totals.trades:,} trades. {solar} of them have solar panels, and some charge a car by day. "
        f"Their profiles are synthetic (seed {day.world.seed}), and the money is a test token."
    )


def check_paragraph(run: MarketRun) -> str:
    totals = run_totals(run)
    slots, cut_wh = run.slots, totals.matched_wh - totals.accepted_wh
    verdict = (
        f"Unchecked, that would have broken a limit of the network in {totals.slots_violating_unchecked} of "
        f"the {slots} hours. The grid operator checks each hour with a power flow, and cut "
        f"{format_kwh(cut_wh)} kWh ({cut_wh / totals.matched_wh:.1%}). What it accepted breaks a limit in "
        f"{totals.slots_violating or 'none'} of them."
        if cut_wh
        else "The network could carry all of it."
    )
    return f"Bids and offers matched for {format_kwh(totals.matched_wh)} kWh. {verdict}"


def hours_table(run: MarketRun) -> Tabled:
    rows = []
    for hour, clearing in run.clearings.items():
        if (own := Totals.of(clearing)).matched_wh:
            energies_wh = own.matched_wh, own.accepted_wh, own.matched_wh - own.accepted_wh
            rows.append((f"{hour:02}:00", *map(format_kwh, energies_wh), _unchecked_breaches(clearing)))
    return ["Hour", "Matched kWh", "Traded kWh", "Cut kWh", "Why: what would have happened"], rows, ""


def hours_notes(run: MarketRun) -> list[str]:
    totals, notes = run_totals(run), []
    if totals.matched_wh > totals.accepted_wh:
        notes.append("1 pu is the nominal voltage. Solar energy that is not sold is not exported.")
    if idle := run.slots - sum(Totals.of(each).matched_wh > 0 for each in run.clearings.values()):
        notes.append(f"In the other {idle} hours no offer met a bid.")
    return notes


def metered_paragraph(day: Day) -> str:
    slots = day.tables.slots
    return (
        "The check rests on forecasts. With the load and sun that really came, the voltage lay between "
        f"{slots['v_min_pu'].min():.4f} and {slots['v_max_pu'].max():.4f} pu, and a limit was passed in "
        f"{slots['violated'].sum() or 'none'} of the hours."
    )


def _unchecked_breaches(clearing: Clearing) -> str:
    if not clearing.unchecked:
        return "the voltage collapses"
    return "; ".join(
        f"{reading.quantity} of {reading.format(reading.value)} at {reading.place} "
        f"({reading.format(reading.allowed)} allowed)"
        for reading in clearing.unchecked.readings
        if reading.violated
    )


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
        f"{format_money(max(savings))} a home. Gas, taxes and grid tariffs on traded energy are not counted."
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
