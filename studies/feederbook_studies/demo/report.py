"""A run of the demo as a report."""

from dataclasses import replace
from pathlib import Path

from feederbook_contracts import units
from feederbook_oracle.grid import Limit
from feederbook_oracle.market import Clearing, clear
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
        headline=narrative.safety_sentence(day),
        lead=narrative.shares_paragraph(day),
        stats=_stats(day, totals, saved_nano),
        caveats=[
            f"The homes are synthetic (seed {day.world.seed}) and drawn so as to strain the feeder, with "
            "cars where they can relieve it. On other streets the auction may free little solar energy. "
            "The money is a test token.",
            *(f"{hour:02}:00: {text}" for hour, each in run.clearings.items() for text in each.warnings),
        ],
        sections=[_real_flow(day), _auction(run), _feeder(run), _money(day), _chain(run)],
        method=[
            narrative.homes_paragraph(day),
            run.rules.design.description,
            "Limits and clearing rest on scenarios: every home's readings at that hour on recent days, up to "
            f"two days before. Each hour is cleared with the {model} model, and pandapower's own power flow "
            f"confirms the result in every scenario. {describe_limits(run.rules.limits, model)}",
            "“Unchecked” is the same hour with every match accepted. Power is constant within an hour.",
            "A home's panels serve its own load and car first. It exports the rest as far as its limit "
            "allows, sold or not. It offers what the limit would curtail more cheaply, and a sale of that "
            "raises its limit.",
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


def _stats(day: Day, totals: Totals, saved_nano: int) -> list[Stat]:
    free, alone, real = day.measures
    broken, lost_kwh = real["violated_slots"], real["curtailed_kwh"]
    others = f"limits alone: {alone['violated_slots']}\nno limits: {free['violated_slots']}"
    instead = f"limits alone: {alone['curtailed_kwh']:.1f}"
    saved = units.money(saved_nano), format_money(saved_nano), _TOKEN
    return [
        Stat(
            "Really past a limit",
            "slots_violating_real",
            broken,
            f"{broken}",
            f"of {day.run.slots} hours",
            others,
        ),
        Stat("Solar energy curtailed", "curtailed_kwh", lost_kwh, f"{lost_kwh:.1f}", "kWh", instead),
        *energy_stats(totals.matched_wh, totals.accepted_wh, f"in {totals.trades:,} trades"),
        Stat("Saved on the trades", "savings", *saved, "against retail and feed-in tariffs"),
    ]


def _real_flow(day: Day) -> Section:
    limits, days = day.run.rules.limits, (day.no_limits, day.limits_alone, day.tables)
    ways = [(name, each.slots) for name, each in zip(narrative.WAYS, days, strict=True)][::-1]

    def series(column: str, scale: float = 1) -> list[Series]:
        return [Series(name, x["step"].tolist(), (x[column] * scale).tolist()) for name, x in ways]

    plots = [
        Plot(limit.value, title, _HOUR, label, series(column), {"Limit": limits[limit]})
        for limit, column, title, label in (
            (Limit.V_MAX, "v_max_pu", "The highest voltage", "Voltage (pu)"),
            (Limit.UNBALANCE, "unbalance_percent", "The worst unbalance", "Unbalance (%)"),
        )
    ]
    lost = series("curtailed_wh", 1 / units.WH_PER_KWH)[:2]
    plots.append(Plot("curtailed", "Solar energy curtailed", _HOUR, "Energy (kWh)", lost))
    return Section("What really flowed", plots=plots, tables=[Table(*narrative.comparison_table(day))])


def _auction(run: MarketRun) -> Section:
    headers, rows, _ = narrative.hours_table(run)
    return Section(
        "The auction",
        [narrative.check_paragraph(run)],
        [energy_plot(_slot_totals(run), _HOUR)],
        [Table(headers, rows, "Hour by hour")],
        [" ".join(narrative.hours_notes(run))],
    )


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
