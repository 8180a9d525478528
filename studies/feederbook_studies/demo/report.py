"""A run of the demo as a report."""

from dataclasses import replace
from pathlib import Path

from feederbook_contracts import units
from feederbook_oracle.grid import Limit
from feederbook_oracle.market import Clearing, NetworkState, clear
from feederbook_runtime.plots import Plot, Series
from feederbook_runtime.printing import format_money
from feederbook_studies.clear.report import energy_stats, mean_price_micro, report_of
from feederbook_studies.demo import narrative
from feederbook_studies.demo.day import Day
from feederbook_studies.demo.market import MarketRun
from feederbook_studies.demo.totals import Totals, all_lines, run_totals, saving_nano
from feederbook_studies.reports.explanations import describe_limits
from feederbook_web.feeder import geometry, inline_source, record_view
from feederbook_web.plots.market import SlotTotals, energy_plot, prices_plot
from feederbook_web.report.content import Report, Section, Stat, Table

_HOUR = "Time of day (h)"
_TOKEN = "tokens"


def day_report(day: Day) -> Report:
    run, totals = day.run, run_totals(day.run)
    saved_nano = saving_nano(all_lines(run), day.tariff)
    model = next(iter(run.clearings.values())).model
    return Report(
        subject=narrative.DAY_TITLE,
        headline=_headline(run, totals, saved_nano),
        lead=narrative.check_paragraph(run),
        stats=_stats(day, totals, saved_nano),
        caveats=[
            f"The homes are synthetic (seed {day.world.seed}) and drawn so as to strain the feeder. "
            "The money is a test token.",
            *(f"{hour:02}:00: {text}" for hour, each in run.clearings.items() for text in each.warnings),
        ],
        sections=[_network(day), _feeder(run), _money(day), _chain(run)],
        method=[
            narrative.homes_paragraph(day),
            run.rules.design.description,
            f"Each hour is cleared on the homes' forecasts with the {model} model, and pandapower's own "
            f"power flow confirms the result before it is posted. {describe_limits(run.rules.limits, model)}",
            "“Unchecked” is the same hour with every match accepted. Power is constant within an hour.",
            "A home's panels serve its own load first. What it still needs comes from the retailer if no "
            "neighbour sells it. Solar energy that is not sold is not exported, and the savings leave out "
            "what it might have earned.",
            "Loads and sunshine differ from their forecasts. The contract settles on the meters' readings.",
        ],
    )


def own_slot_report(run: MarketRun, file: Path) -> Report:
    grid, rules = run.grid, run.rules
    clearing = run.clearings.get(0) or clear(grid, (), (), rules)
    report = report_of(grid, file, list(run.chain.orders.values()), rules, clearing)
    settled = Section("The money", tables=[Table(*narrative.settled_table(run))] if all_lines(run) else [])
    return replace(
        report,
        # The demo's JSON has the energies, and no readings.
        stats=[each for each in report.stats if each.field.endswith("_kwh")],
        sections=[*report.sections, settled, _chain(run)],
        method=[
            *report.method,
            "The slot went through the contract on a development chain, in a test token.",
        ],
    )


def _headline(run: MarketRun, totals: Totals, saved_nano: int) -> str:
    money = f"{'saved' if saved_nano >= 0 else 'lost'} {format_money(abs(saved_nano))} {_TOKEN}"
    traded = f"{len(run.chain.wallets)} homes traded {units.kwh(totals.accepted_wh):.0f} kWh and {money}."
    if averted := max(totals.slots_violating_unchecked - totals.slots_violating, 0):
        return f"{traded} The network's check stopped unsafe trades in {averted} of {run.slots} hours."
    return traded


def _stats(day: Day, totals: Totals, saved_nano: int) -> list[Stat]:
    unchecked, cleared, hours = totals.slots_violating_unchecked, totals.slots_violating, day.run.slots
    metered = f"on the forecast; {day.tables.slots['violated'].sum()} with the real load and sun"
    saved = units.money(saved_nano), format_money(saved_nano), _TOKEN
    return [
        *energy_stats(totals.matched_wh, totals.accepted_wh, f"in {totals.trades:,} trades"),
        Stat("Saved by the homes", "savings", *saved, "against retail and feed-in tariffs"),
        Stat(
            "Past a limit, unchecked",
            "slots_violating_unchecked",
            unchecked,
            f"{unchecked}",
            f"of {hours} hours",
        ),
        Stat(
            "Past a limit, as cleared", "slots_violating", cleared, f"{cleared}", f"of {hours} hours", metered
        ),
    ]


def _network(day: Day) -> Section:
    run = day.run
    plots = [energy_plot(_slot_totals(run), _HOUR)]
    seen = {each.limit for clearing in run.clearings.values() for each in clearing.cleared.readings}
    for limit, title, label in (
        (Limit.V_MAX, "The highest voltage", "Voltage (pu)"),
        (Limit.UNBALANCE, "The worst unbalance", "Unbalance (%)"),
        (Limit.LOADING, "The highest loading", "Loading (%)"),
    ):
        if limit in seen:
            series = [
                _worst("As cleared", {hour: each.cleared for hour, each in run.clearings.items()}, limit),
                _worst("Unchecked", {hour: each.unchecked for hour, each in run.clearings.items()}, limit),
            ]
            plots.append(Plot(limit.value, title, _HOUR, label, series, {"Limit": run.rules.limits[limit]}))
    headers, rows, _ = narrative.hours_table(run)
    return Section(
        "The network",
        [narrative.metered_paragraph(day)],
        plots,
        [Table(headers, rows, "Hour by hour")],
        [" ".join(narrative.hours_notes(run))],
    )


def _worst(name: str, states: dict[int, NetworkState | None], limit: Limit) -> Series:
    """An hour in which the voltage would collapse is a gap in the line."""
    values = [
        next((each.value for each in (state.readings if state else ()) if each.limit is limit), float("nan"))
        for state in states.values()
    ]
    return Series(name, list(states), values)


def _slot_totals(run: MarketRun) -> list[SlotTotals]:
    def of(hour: int, clearing: Clearing) -> SlotTotals:
        totals = Totals.of(clearing)
        fee_nano = sum(each.buyer_fee_nano + each.seller_fee_nano for each in clearing.trades)
        return SlotTotals(
            hour, totals.matched_wh, totals.accepted_wh, mean_price_micro(clearing.trades), fee_nano
        )

    return [of(*each) for each in run.clearings.items()]


def _feeder(run: MarketRun) -> Section:
    names = {address: name for name, address in run.chain.wallets.items()}
    views = (
        record_view(run.grid, each.record, each.private, label=f"{hour:02}:00", names=names)
        for hour, each in run.decisions.items()
    )
    return Section("The feeder, hour by hour", feeder=inline_source(geometry(run.grid), views))


def _money(day: Day) -> Section:
    run = day.run
    if not all_lines(run):
        return Section("The money", ["Nothing was traded, so no money moved."])
    saved = sorted(saving_nano(own, day.tariff) / units.NANO_PER_UNIT for own in run.statements.values())
    series = [Series("Saved", range(1, len(saved) + 1), saved, "bars")]
    return Section(
        "The money",
        [narrative.savings_paragraph(day)],
        [
            prices_plot(_slot_totals(run), _TOKEN, _HOUR),
            Plot(
                "savings",
                "What each home saved",
                "Homes, from least saved to most",
                f"Saved ({_TOKEN})",
                series,
            ),
        ],
        [Table(*narrative.money_table(run))],
    )


def _chain(run: MarketRun) -> Section:
    return Section("The chain", [narrative.chain_paragraph(run)], tables=[Table(*narrative.gas_table(run))])
