"""The study `dc-clearing`: a day on two grids under the DC model, and an extreme hour under DC and AC."""

from dataclasses import asdict, dataclass

from feederbook_agents.devices.home import Floats
from feederbook_oracle.grid import Limits, Model
from feederbook_runtime.plots import Plot, Series
from feederbook_studies.papers.dc_clearing import cases
from feederbook_studies.papers.study import Finding, KeyFinding, Options, Study

_TITLE = "Peer-to-Peer (P2P) Electricity Markets for Low Voltage Networks"
_HOURS, _SUNNY_HOURS, _SHOWN_HOUR = range(24), range(7, 18), 11


@dataclass(frozen=True, slots=True)
class _Table:
    """What the paper prints: the energy traded in each sunny hour, and the slack at hour 11."""

    name: str
    grid: str
    traded_kwh: tuple[float, ...]
    slack_kw: float
    last_hour_note: str = ""
    slack_note: str = ""


_TABLE_I = _Table(
    "Table I",
    "cigre",
    (0.126, 1.392, 4.596, 6.156, 7.290, 7.434, 6.642, 5.448, 3.732, 1.746, 0.060),
    7.222,
    last_hour_note="A misprint: the paper's six PV systems make 0.001 kWh each in that hour.",
    slack_note="The paper cuts the fourth decimal off, and we round it.",
)
_TABLE_II = _Table(
    "Table II",
    "village",
    (0.420, 4.640, 15.320, 20.520, 24.300, 24.780, 22.140, 18.160, 12.440, 5.820, 0.020),
    22.860,
    slack_note="The paper's slack counts 21 PV systems, and its trades count 20.",
)
_TABLE_III_KWH = (64.946, 63.742, 1.204, 41.887, 41.887, 41.887)
_TABLE_III_TOTAL_KWH = 255.552
_OTHER_MODEL = (
    "The authors' model takes susceptance per km without the line's length, leaves islands unconnected "
    "and reverses trades. Ours is tested against pandapower's DC flow."
)
_REACTIVE = "The same trades, with the reactive power of the CIGRE grid's own loads left in place."


def run(options: Options) -> Study:
    """The short form leaves out Table II."""
    case = cases.cigre(options.homes)
    days = {_TABLE_I: cases.clear_day(case)}
    if not options.short:
        days[_TABLE_II] = cases.clear_day(cases.village(options.homes))
    dc, ac = cases.clear_extreme(case, Model.DC), cases.clear_extreme(case, Model.AC)

    own = f"Ours is on the first day of the profiles in {options.homes}." if options.homes else ""
    findings = [found for table, day in days.items() for found in _table_findings(table, day, own)]
    fields: dict[str, object] = {
        f"{table.grid}_{name}": values for table, day in days.items() for name, values in asdict(day).items()
    }
    fields["extreme"] = {"matched_kwh": dc.matched_kwh, "dc": _extreme_fields(dc), "ac": _extreme_fields(ac)}
    return Study(
        _TITLE,
        findings + _extreme_findings(dc, ac, own),
        [*(_day_plot(table, day) for table, day in days.items()), *_extreme_plots(case, dc, ac)],
        fields,
        f"Of the extreme case's {dc.matched_kwh:.1f} kWh, the DC model accepts {sum(dc.sold_kwh):.1f} "
        f"(AC flow: {_band(dc.voltage_pu)}) "
        f"and the AC model {sum(ac.sold_kwh):.1f} ({_band(ac.voltage_pu)}).",
    )


def _table_findings(table: _Table, day: cases.Day, own: str) -> list[Finding]:
    """`own` is the note on real profiles. With those, a difference is not due to the paper's errors."""
    traded = [
        Finding(
            f"{table.name}: traded in hour {hour}",
            f"{printed:.3f} kWh",
            f"{day.traded_kwh[hour]:.3f} kWh",
            own or table.last_hour_note * (hour == _SUNNY_HOURS[-1]),
        )
        for hour, printed in zip(_SUNNY_HOURS, table.traded_kwh, strict=True)
    ]
    cut_kwh = sum(day.matched_kwh) - sum(day.traded_kwh)
    cut = Finding(f"{table.name}: cut by the network", "0.000 kWh", f"{cut_kwh:z.3f} kWh", own)
    return [
        *traded,
        KeyFinding.of(cut) if table is _TABLE_I else cut,
        Finding(
            f"{table.name}: slack in hour {_SHOWN_HOUR}",
            f"{table.slack_kw:.3f} kW",
            f"{day.slack_kw[_SHOWN_HOUR]:.3f} kW",
            own or table.slack_note,
        ),
    ]


def _extreme_findings(dc: cases.Extreme, ac: cases.Extreme, own: str) -> list[Finding]:
    return [
        KeyFinding(
            "Extreme case: accepted under DC",
            f"{_TABLE_III_TOTAL_KWH:.3f} kWh",
            f"{sum(dc.sold_kwh):.3f} kWh",
            own or _OTHER_MODEL,
        ),
        Finding("Its voltages in an AC flow", "–", _band(dc.voltage_pu), own),
        Finding("Those, with reactive load", "–", _band(dc.voltage_with_reactive_pu), _REACTIVE),
        KeyFinding("Extreme case: accepted under AC", "–", f"{sum(ac.sold_kwh):.3f} kWh", own),
        Finding("Its voltages", "–", _band(ac.voltage_pu), own),
    ]


def _band(voltage_pu: Floats | None) -> str:
    return "no solution" if voltage_pu is None else f"{voltage_pu.min():.3f}–{voltage_pu.max():.3f} pu"


def _extreme_fields(found: cases.Extreme) -> dict[str, float | None]:
    voltage_pu = found.voltage_pu
    return {
        "accepted_kwh": round(sum(found.sold_kwh), 3),
        "v_min_pu": None if voltage_pu is None else float(voltage_pu.min()),
        "v_max_pu": None if voltage_pu is None else float(voltage_pu.max()),
    }


def _day_plot(table: _Table, day: cases.Day) -> Plot:
    series = [
        Series("Traded", _HOURS, day.traded_kwh, "bars"),
        Series(f"Traded, in {table.name}", _SUNNY_HOURS, table.traded_kwh, "points"),
        Series("Load", _HOURS, day.load_kwh),
        Series("Slack, either way", _HOURS, day.slack_kw),
    ]
    return Plot(table.grid, f"A day under the DC model, as in {table.name}", "Hour", "Energy (kWh)", series)


def _extreme_plots(case: cases.Case, dc: cases.Extreme, ac: cases.Extreme) -> list[Plot]:
    sellers, limits = [str(bus) for bus in case.sellers], Limits()
    models = {"Cleared under DC": dc, "Cleared under AC": ac}
    sold = [Series(name, sellers, found.sold_kwh, "bars") for name, found in models.items()]
    buses = case.grid.circuit(Model.AC).buses.tolist()
    voltages = [
        Series(name, buses, found.voltage_pu.tolist(), "points")
        for name, found in models.items()
        if found.voltage_pu is not None
    ]
    return [
        Plot(
            "extreme-sales",
            "What each seller sells in the extreme case",
            "Seller's bus",
            "Accepted (kWh)",
            [*sold, Series("The paper's Table III", sellers, _TABLE_III_KWH, "bars")],
        ),
        Plot(
            "extreme-voltages",
            "The AC flow of each result of the extreme case",
            "Bus",
            "Voltage (pu)",
            voltages,
            {"Lowest allowed": limits.v_min_pu, "Highest allowed": limits.v_max_pu},
        ),
    ]
