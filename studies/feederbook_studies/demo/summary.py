"""A run as people read it."""

import textwrap

from feederbook_agents.bidding import Band
from feederbook_formats.printing import format_kwh, format_money, print_heading, print_line, print_table
from feederbook_oracle.market import Clearing
from feederbook_studies.clear.summary import print_clearing
from feederbook_studies.demo.day import Day
from feederbook_studies.demo.outcome import Outcome
from feederbook_studies.demo.totals import Totals, all_lines, run_totals, saving_nano

_WIDTH = 80


def print_day(day: Day) -> None:
    outcome, homes = day.outcome, [each.day for each in day.world.residents(0)]
    totals = run_totals(outcome)
    solar = sum(bool(home.pv_kw.any()) for home in homes)
    print_heading("A day of trading on the IEEE European low-voltage test feeder")
    _say(
        f"{len(homes)} homes traded {format_kwh(totals.accepted_wh)} kWh with each other, in "
        f"{totals.trades:,} trades. {solar} of them have solar panels, and some charge a car by day. "
        f"Their profiles are synthetic (seed {day.world.seed}), and the money is a test token."
    )
    _print_hours(outcome, totals)
    _print_metered(day)
    _print_money(outcome, totals, day.tariff)
    _print_gas(outcome, totals)
    print_line()
    print_line("Next, try a slot of your own: feederbook demo --grid FILE --orders FILE")


def print_own_slot(outcome: Outcome) -> None:
    if not outcome.decisions:
        print_line("The book is empty, so nothing trades.")
    else:
        print_clearing(list(outcome.chain.orders.values()), outcome.rules, outcome.clearings[0])
    if all_lines(outcome):
        print_line()
        print_table(
            ["Peer", "Bought kWh", "Sold kWh", "Fees", "Balance change"],
            [
                (
                    name,
                    format_kwh(line.bought_wh),
                    format_kwh(line.sold_wh),
                    format_money(line.fee_nano, 4),
                    format_money(line.net_nano, 4),
                )
                for name, lines in outcome.statements.items()
                for line in lines
            ],
            "Settled by the contract, with everyone delivering as agreed",
        )
    _print_gas(outcome, run_totals(outcome))


def _print_hours(outcome: Outcome, totals: Totals) -> None:
    rows = []
    for hour, clearing in outcome.clearings.items():
        if (own := Totals.of(clearing)).matched_wh:
            energies_wh = own.matched_wh, own.accepted_wh, own.matched_wh - own.accepted_wh
            rows.append((f"{hour:02}:00", *map(format_kwh, energies_wh), _danger(clearing)))
    _section("The network")
    slots, cut_wh = outcome.slots, totals.matched_wh - totals.accepted_wh
    verdict = (
        f"Unchecked, that would have broken a limit of the network in {totals.slots_violating_unchecked} of "
        f"the {slots} hours. The grid operator checks each hour with a power flow, and cut "
        f"{format_kwh(cut_wh)} kWh ({cut_wh / totals.matched_wh:.1%}). What it accepted breaks a limit in "
        f"{totals.slots_violating or 'none'} of them."
        if cut_wh
        else "The network could carry all of it."
    )
    _say(f"Bids and offers matched for {format_kwh(totals.matched_wh)} kWh. {verdict}")
    print_line()
    print_table(["Hour", "Matched kWh", "Traded kWh", "Cut kWh", "Why: what would have happened"], rows)
    if cut_wh:
        print_line("1 pu is the nominal voltage. Solar energy that is not sold is not exported.")
    if len(rows) < slots:
        print_line(f"In the other {slots - len(rows)} hours no offer met a bid.")


def _print_metered(day: Day) -> None:
    slots = day.tables.slots
    print_line()
    _say(
        "The check rests on forecasts. With the load and sun that really came, the voltage lay between "
        f"{slots['v_min_pu'].min():.4f} and {slots['v_max_pu'].max():.4f} pu, and a limit was passed in "
        f"{slots['violated'].sum() or 'none'} of the hours."
    )


def _danger(clearing: Clearing) -> str:
    if not clearing.unchecked:
        return "the voltage collapses"
    return "; ".join(
        f"{reading.quantity} of {reading.format(reading.value)} at {reading.place} "
        f"({reading.format(reading.allowed)} allowed)"
        for reading in clearing.unchecked.readings
        if reading.violated
    )


def _print_money(outcome: Outcome, totals: Totals, tariff: Band) -> None:
    lines = all_lines(outcome)
    if not lines:
        return
    short = [line for line in lines if line.sold_wh > line.bought_wh]
    spare = [line for line in lines if line.sold_wh <= line.bought_wh]
    value_nano, saved_nano = sum(line.bought_nano for line in lines), saving_nano(lines, tariff)
    savings = [saving_nano(own, tariff) for own in outcome.statements.values()]
    _section("The money")
    print_table(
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
    )
    print_line()
    _say(
        f"The mean price was {value_nano / totals.accepted_wh / 1e6:.3f} per kWh. After fees, charges and "
        f"credits, the homes saved {format_money(saved_nano)} against buying the same energy at a retail "
        f"tariff of {tariff.retail_micro / 1e6:.2f} and selling it at a feed-in tariff of "
        f"{tariff.feed_in_micro / 1e6:.2f}: from {format_money(min(savings))} to "
        f"{format_money(max(savings))} a home. Gas, taxes and grid tariffs on traded energy are not counted."
    )


def _print_gas(outcome: Outcome, totals: Totals) -> None:
    chain = outcome.chain
    gas, orders, node = chain.gas, len(chain.orders), chain.market.node

    def each(purpose: str, count: int, unit: str) -> str:
        return f"{gas[purpose] // count:,} per {unit}" if count else ""

    _section("The chain")
    _say(f"{chain.transactions:,} signed transactions on {node.name}. Gas is the measure of their cost.")
    print_line(f"The market's contract is at {chain.market.address}.")
    print_line()
    print_table(
        ["Step", "Gas", ""],
        [
            (f"Placing orders ({orders:,})", f"{gas['place']:,}", each("place", orders, "order")),
            ("Posting results", f"{gas['clear']:,}", each("clear", totals.trades, "trade")),
            ("Metering and settling", f"{gas['settle']:,}", each("settle", totals.trades, "trade")),
            ("Deploying, admitting and funding", f"{gas['other']:,}", ""),
            ("Total", f"{sum(gas.values()):,}", ""),
        ],
    )


def _section(heading: str) -> None:
    print_line()
    print_heading(heading)


def _say(paragraph: str) -> None:
    print_line(textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False))
