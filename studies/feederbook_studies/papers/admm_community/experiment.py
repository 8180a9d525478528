"""The study `admm-community`: one day planned centrally and by ADMM, and what its cars do."""

from dataclasses import dataclass

import numpy as np

from feederbook_agents.community import Community, CommunityPlan, FlowCheck, check_flow
from feederbook_agents.community.branch_flow.program import plan_branch_flow
from feederbook_agents.devices.home import Floats
from feederbook_oracle.grid import Limit
from feederbook_runtime.plots import Plot, Series
from feederbook_studies.papers.admm_community.cases import Negotiation, community_on, negotiate
from feederbook_studies.papers.study import Finding, KeyFinding, Options, Study

_TITLE = "P2P Markets to Support Trading in Smart Grids with Electric Vehicles"
_TOLERANCE, _SHORT_TOLERANCE = 1e-4, 1e-2
_HOURS = range(24)
_TRIP_HOURS = (8, 16)
_SMALLEST_DRAWN = 1e-9

# The paper's Table 1.
_CHARGE_KW = (104, 44, 56, 86, 75, 87, 57, 40, 0, 0, 44, 44, 28, 88, 23, 25, 0, 0, 55, 44, 44, 19, 0, 0)
_DISCHARGE_KW = (0, 0, 0, 22, 31, 21, 0, 7, 0, 0, 20, 56, 7, 43, 33, 0, 0, 0, 16, 98, 99, 16, 0, 0)
_IMPORT_KWH, _PEAK_IMPORT_KW = 24_371, 2543

_CONVEX = "The problem is convex, so ADMM should end at the central optimum."
_EARLY = "Most of the cost is load that no plan can move, so any error is a small share of it."
_SPLIT = "The paper splits the network's equations among the nodes. Here one agent holds them all."
_CARS = (
    "The paper gives neither its prices nor its cars' trips and first charge. Our cars start and end "
    "half full, and trade on every price gap that pays for their losses."
)
_LOSSES = "Ours includes the feeder's losses. The paper's supply equals its demand, so it shows none."


@dataclass(frozen=True, eq=False)
class _Fleet:
    """By hour: the cars' total powers, and a row for each car of its charge at the hour's end."""

    charge_kw: Floats
    discharge_kw: Floats
    stored_percent: Floats

    @classmethod
    def of(cls, plan: CommunityPlan) -> "_Fleet":
        cars = [car for schedule in plan.schedules for car in schedule.vehicles]
        sizes_kwh = [[car.capacity_kwh] for schedule in plan.schedules for car in schedule.day.vehicles]
        return cls(
            np.sum([car.charge_kw for car in cars], axis=0),
            np.sum([car.discharge_kw for car in cars], axis=0),
            100 * np.array([car.stored_kwh for car in cars]) / sizes_kwh,
        )


def run(options: Options) -> Study:
    """The short form stops ADMM at a wider tolerance."""
    community = community_on(options.homes, options.prices)
    tolerance = _SHORT_TOLERANCE if options.short else _TOLERANCE
    central, talks = plan_branch_flow(community), negotiate(community, tolerance)
    plan, iterations = talks.plan, len(talks.costs)
    errors = [abs(cost - central.cost) / (abs(central.cost) or 1) for cost in talks.costs]
    fleet, flow = _Fleet.of(plan), check_flow(community, plan)
    import_kw = plan.net_import_kw.sum(axis=0) + flow.loss_kw
    error = f"{100 * errors[-1]:.5f}%"

    findings = [
        Finding("Tolerance", f"{_TOLERANCE:g}", f"{tolerance:g}"),
        KeyFinding("Iterations", "1,169", f"{iterations:,}", _SPLIT),
        KeyFinding("ADMM's cost against the central", "9.12%", error, _CONVEX),
        Finding("That, after one iteration", "–", f"{100 * errors[0]:.5f}%", _EARLY),
        Finding("Central cost", "–", f"{central.cost:,.4f}", _inputs(options)),
        Finding("ADMM's cost", "–", f"{plan.cost:,.4f}", _inputs(options)),
        *_network_findings(flow, import_kw),
        *_car_findings(fleet),
    ]
    plots = [_convergence_plot(talks, errors), _supply_plot(community, plan, fleet, import_kw)]
    fields = {
        "iterations": iterations,
        "relative_error": errors[-1],
        "central_cost": central.cost,
        "admm_cost": plan.cost,
        "limits_hold": flow.holds,
        "relative_error_by_iteration": errors,
        "mismatch_kw_by_iteration": talks.mismatch_kw,
        "import_kw": import_kw.tolist(),
        "ev_charge_kw": fleet.charge_kw.tolist(),
        "ev_discharge_kw": fleet.discharge_kw.tolist(),
        "ev_lowest_percent": float(fleet.stored_percent.min()),
    }
    headline = f"After {iterations:,} iterations, ADMM's cost is {error} from the central optimum."
    return Study(_TITLE, findings, plots + _car_plots(fleet, _Fleet.of(central)), fields, headline)


def _inputs(options: Options) -> str:
    homes = f"shaped as the homes in {options.homes}" if options.homes else "the paper's"
    prices = f"the first day of {options.prices}" if options.prices else "synthetic"
    return f"Load and PV are {homes}. Prices are {prices}."


def _network_findings(flow: FlowCheck, import_kw: Floats) -> list[Finding]:
    worst = {found.reading.limit: found.reading.value for found in flow.worst}
    band = f"{worst[Limit.V_MIN]:.3f}–{worst[Limit.V_MAX]:.3f} pu"
    return [
        Finding("Voltages in the exact flow", "stable", band + ", past a limit" * (not flow.holds)),
        KeyFinding("Imported", f"{_IMPORT_KWH:,} kWh", f"{import_kw.clip(0).sum():,.0f} kWh", _LOSSES),
        KeyFinding("Peak import", f"{_PEAK_IMPORT_KW:,} kW", f"{import_kw.max():,.0f} kW", _LOSSES),
        Finding("Losses", "–", f"{flow.loss_kw.sum():,.0f} kWh"),
    ]


def _car_findings(fleet: _Fleet) -> list[Finding]:
    parts_kwh = [part.sum() for part in np.split(fleet.charge_kw, _TRIP_HOURS)]
    shares = ", ".join(f"{kwh / sum(parts_kwh):.0%}" for kwh in parts_kwh)
    rows = [
        ("Cars charge", f"{sum(_CHARGE_KW):,} kWh", f"{fleet.charge_kw.sum():,.0f} kWh"),
        ("Before, between, after trips", "57%, 26%, 17%", shares),
        ("Cars give back", f"{sum(_DISCHARGE_KW):,} kWh", f"{fleet.discharge_kw.sum():,.0f} kWh"),
        ("Most given back", _peak(np.array(_DISCHARGE_KW)), _peak(fleet.discharge_kw)),
    ]
    lowest = Finding("Lowest charge of any car", "20% or more", f"{fleet.stored_percent.min():.1f}%")
    return [*(Finding(*row, _CARS) for row in rows), lowest]


def _peak(power_kw: Floats) -> str:
    """The first hour at the highest value as printed, so that solver noise does not choose among equals."""
    return f"{power_kw.max():.0f} kW at {power_kw.round().argmax()}:00"


def _convergence_plot(talks: Negotiation, errors: list[float]) -> Plot:
    runs = {"Cost's error (share of the central)": errors, "Largest mismatch (kW)": talks.mismatch_kw}
    series = [
        Series(name, range(1, len(errors) + 1), np.log10(np.maximum(values, _SMALLEST_DRAWN)).tolist())
        for name, values in runs.items()
    ]
    return Plot("convergence", "How ADMM nears the central optimum", "Iteration", "Power of ten", series)


def _supply_plot(community: Community, plan: CommunityPlan, fleet: _Fleet, import_kw: Floats) -> Plot:
    powers_kw = {
        "Import": import_kw,
        "PV": np.sum([schedule.pv_kw for schedule in plan.schedules], axis=0),
        "From cars": fleet.discharge_kw,
        "Consumption": np.sum([member.load_kw for member in community.members], axis=0),
    }
    series = [Series(name, _HOURS, kw.tolist()) for name, kw in powers_kw.items()]
    return Plot("supply", "What supplies the community, under ADMM's plan", "Hour", "Power (kW)", series)


def _car_plots(fleet: _Fleet, central: _Fleet) -> list[Plot]:
    charging = [
        Series("ADMM", _HOURS, fleet.charge_kw.tolist(), "bars"),
        Series("The paper's Table 1", _HOURS, _CHARGE_KW, "bars"),
        Series("Central", _HOURS, central.charge_kw.tolist(), "points"),
    ]
    stored = [
        Series(name, range(1, 25), pick(fleet.stored_percent, axis=0).tolist())
        for name, pick in (("Mean", np.mean), ("Emptiest car", np.min), ("Fullest car", np.max))
    ]
    return [
        Plot("ev-charging", "The charging of all 21 cars", "Hour", "Power (kW)", charging),
        Plot(
            "ev-charge", "The cars' charge, under ADMM's plan", "Hour", "Charge (%)", stored, {"Reserve": 20}
        ),
    ]
