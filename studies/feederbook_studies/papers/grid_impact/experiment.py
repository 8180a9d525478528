"""Impact of local electricity markets and peer-to-peer trading on low-voltage grid operations."""

from dataclasses import asdict, replace

from feederbook_agents.community import LossFit
from feederbook_agents.devices import Battery, HomeDay
from feederbook_oracle.grid import Grid, load_grid
from feederbook_runtime.plots import Plot, Series
from feederbook_studies.papers.grid_impact import inputs
from feederbook_studies.papers.grid_impact.cases import Case, Tally, run_cases
from feederbook_studies.papers.study import Finding, KeyFinding, Options, Study

# The paper says only that most homes have PV, and 51% of those a battery. Each uses 60 kWh a summer day.
_STREET = inputs.Street(
    homes=52, with_pv=35, with_battery=18, battery=Battery(13.5, 5, 5, 0.95, 0.95), daily_kwh=(50, 100)
)
_DAYS, _SHORT_DAYS = 21, 1
_PV_SHARE_OF_DEMAND = 0.33
_FIGURES = "loss_kwh", "peak_import_kw", "cost", "traded_kwh", "hours_past_a_limit"
_PAPER_LOSS_KWH = {
    Case.REFERENCE: 937.15,
    Case.PV: 517.96,
    Case.PV_MARKET: 517.96,
    Case.BATTERIES: 566.36,
    Case.BATTERIES_MARKET: 644.47,
    Case.LOSSES_PRICED: 614.39,
}
_FIT_NOTE = (
    "The fitted losses are linear in import, so pricing them makes every hour's import dearer by the same "
    "share, and gives a battery almost no reason to move."
)

Tallies = dict[Case, Tally]


def run(options: Options) -> Study:
    grid = load_grid(inputs.FEEDER)
    days = homes_by_day(grid, options)
    tallies, fit = run_cases(grid, days, options.seed)
    pv = _change(tallies, "loss_kwh", Case.PV_MARKET, Case.PV)
    batteries = _change(tallies, "loss_kwh", Case.BATTERIES_MARKET, Case.BATTERIES)
    source = inputs.inputs_note(options)
    return Study(
        title=f"A market's grid impact: {len(days[0])} homes, {24 * len(days)} hours, {source}",
        headline=f"Trading changes losses by {pv} with PV alone, and by {batteries} with batteries.",
        findings=_findings(tallies, fit),
        plots=_plots(tallies, len(days)),
        fields={
            "days": len(days),
            "cases": {
                case.value: {name: getattr(tally, name) for name in _FIGURES}
                for case, tally in tallies.items()
            },
            "loss_fit": asdict(fit),
        },
    )


def homes_by_day(grid: Grid, options: Options) -> list[list[HomeDay]]:
    """PV is sized to the paper's share of demand, and as in its program is never curtailed."""
    days = inputs.first_days(grid, _STREET, options, _SHORT_DAYS if options.short else _DAYS)
    days = inputs.spot_tariff(days, options.prices)
    load_kwh = sum(float(home.load_kw.sum()) for homes in days for home in homes)
    sun_kwh = sum(float(home.pv_kw.sum()) for homes in days for home in homes)
    scale = _PV_SHARE_OF_DEMAND * load_kwh / sun_kwh if sun_kwh else 0.0
    return [[replace(home, pv_kw=scale * home.pv_kw, curtailable=False) for home in homes] for homes in days]


def _change(tallies: Tallies, figure: str, case: Case, base: Case) -> str:
    after, before = (getattr(tallies[each], figure) for each in (case, base))
    return f"{(after - before) / abs(before):+z.1%}" if before else f"from 0 to {after:,.1f}"


def _findings(tallies: Tallies, fit: LossFit) -> list[Finding]:
    def losses(what: str, case: Case, base: Case, note: str = "") -> Finding:
        paper_kwh = _PAPER_LOSS_KWH[case]
        paper = f"{paper_kwh:.1f} ({paper_kwh / _PAPER_LOSS_KWH[base] - 1:+.1%})"
        ours = f"{tallies[case].loss_kwh:.1f} ({_change(tallies, 'loss_kwh', case, base)})"
        return Finding(what, paper, ours, note)

    def change(what: str, paper: str, figure: str, case: Case, base: Case) -> Finding:
        return Finding(what, paper, _change(tallies, figure, case, base))

    bare, pv, batteries, market = Case.REFERENCE, Case.PV, Case.BATTERIES, Case.BATTERIES_MARKET
    peak, traded = "peak_import_kw", "traded_kwh"
    return [
        Finding("Losses in kWh: no PV", f"{_PAPER_LOSS_KWH[bare]:.1f}", f"{tallies[bare].loss_kwh:.1f}"),
        losses("Losses: PV, against none", pv, bare),
        KeyFinding.of(losses("Losses: a market, with PV alone", Case.PV_MARKET, pv)),
        losses("Losses: batteries, against PV alone", batteries, pv),
        KeyFinding.of(losses("Losses: a market, with batteries", market, batteries)),
        losses("Losses: priced in that market", Case.LOSSES_PRICED, market, _FIT_NOTE),
        change("Losses: a flat tariff in that market", "-20.7%", "loss_kwh", Case.FLAT_TARIFF, market),
        Finding("Fitted loss per kWh imported", "0.0218", f"{fit.per_import:.4f}"),
        Finding("R² of that fit", "0.93", f"{fit.r_squared:.2f}"),
        change("Peak import: PV, against none", "-13.7%", peak, pv, bare),
        change("Peak import: batteries, against no PV", "+19.2%", peak, batteries, bare),
        change("Peak import: a market, with batteries", "+0.0%", peak, market, batteries),
        change("Peak import: EVs in place of batteries", "doubled", peak, Case.CARS, market),
        KeyFinding.of(change("Cost: a market, with PV alone", "-3.5%", "cost", Case.PV_MARKET, pv)),
        KeyFinding.of(change("Cost: a market, with batteries", "-2.6%", "cost", market, batteries)),
        change("Traded: batteries, against PV alone", "+118.5%", traded, market, Case.PV_MARKET),
        change("Traded: EVs in place of batteries", "+70%", traded, Case.CARS, market),
    ]


def _plots(tallies: Tallies, days: int) -> list[Plot]:
    main = Case.REFERENCE, Case.PV, Case.PV_MARKET, Case.BATTERIES, Case.BATTERIES_MARKET
    hours = [hour + 0.5 for hour in range(24)]
    by_hour = [
        Series(case.value, hours, tallies[case].loss_kw.reshape(days, 24).mean(axis=0).tolist())
        for case in main
    ]
    durations = [
        Series(case.value, range(1, 24 * days + 1), sorted(tallies[case].import_kw.tolist(), reverse=True))
        for case in (*main, Case.CARS)
    ]
    traded = [
        Series(
            case.value,
            [str(day + 1) for day in range(days)],
            tallies[case].traded_kw.reshape(days, 24).sum(axis=1).tolist(),
            "bars",
        )
        for case in (Case.PV_MARKET, Case.BATTERIES_MARKET)
    ]
    ours_kwh = {case: tallies[case].loss_kwh for case in _PAPER_LOSS_KWH}
    totals = [
        Series(name, list(map(str, kwh)), [100 * each / kwh[Case.REFERENCE] for each in kwh.values()], "bars")
        for name, kwh in (("paper", _PAPER_LOSS_KWH), ("ours", ours_kwh))
    ]
    return [
        Plot("totals", "Losses over the period", "Case", "Losses (% of the reference)", totals),
        Plot("losses", "Losses over the mean day", "Time of day (h)", "Losses (kW)", by_hour),
        Plot("import", "Duration of the homes' net import", "Time above (h)", "Net import (kW)", durations),
        Plot("traded", "Energy traded between homes", "Day", "Energy (kWh)", traded),
    ]
