"""A community's outcome as tables, as JSON, and as warnings."""

from dataclasses import asdict

import numpy as np

from feederbook_agents.community.check import FlowCheck, faults
from feederbook_agents.community.outcome import LossPricing, Outcome
from feederbook_agents.community.plan import Community, CommunityPlan
from feederbook_contracts import units
from feederbook_runtime.arguments import iso_time
from feederbook_runtime.printing import format_kwh, format_money, print_heading, print_line, print_table

_AMOUNTS = ("alone", "bill", "market", "transfer")
_FIGURES = {
    "search_gap": ("Could still be saved, at most", "{:z.4f}{money}"),
    "cost_gap": ("Could still be saved, at most", "{:z.4f}{money}"),
    "relaxation_gap_kva": ("Unphysical losses before repair", "{:z.3f} kVA"),
    "rounds": ("Programs solved", "{:.0f}"),
    "iterations": ("Rounds of negotiation", "{:.0f}"),
    "mismatch_kw": ("Largest remaining mismatch", "{:z.3f} kW"),
}


def warnings_of(outcome: Outcome) -> list[str]:
    community, flow = outcome.community, outcome.flow
    warnings = list(community.grid.warnings) if community.grid else []
    if flow and not flow.holds:
        warnings.append(
            f"The plan's exact flow shows {'; '.join(faults(community, flow))}. The method lp does not see "
            "the grid, and the oracle may cut these trades. Try --method branch-flow."
        )
    if gap := outcome.plan.figures.get("search_gap"):
        warnings.append(
            f"The search was cut short, and a plan up to {gap:.4f} cheaper may exist. "
            "Longer slots are quicker to search."
        )
    if flow and outcome.pricing:
        before, after = _loss_kwh(community, outcome.pricing.flow), _loss_kwh(community, flow)
        if before is not None and after is not None and round(after - before, 3) > 0:
            warnings.append(
                "Pricing losses raised them: the linear fit misleads on this day. Plan without it."
            )
    if (extra := _total(outcome, "bill") - _total(outcome, "alone")) >= units.NANO_PER_UNIT // 200:
        warnings.append(
            f"The members pay {format_money(extra)} more than alone, where they would ignore the grid's "
            "limits and losses. They share this as they would a saving."
        )
    return warnings


def print_outcome(outcome: Outcome, currency: str | None) -> None:
    community, bills = outcome.community, outcome.bills
    horizon, money = community.horizon, f" {currency}" if currency else ""
    print_heading(
        f"{len(bills)} home{'s' * (len(bills) > 1)} from {horizon.label(0)}, "
        f"in {horizon.count} slots of {horizon.step_seconds // 60} minutes, by {outcome.plan.method}"
    )
    names = [*(bill.name for bill in bills), "Total"]
    rows = [
        [bill.bought_wh, bill.sold_wh, bill.alone_nano, bill.bill_nano, bill.market_nano, bill.transfer_nano]
        for bill in bills
    ]
    rows.append([sum(column) for column in zip(*rows, strict=True)])
    print_table(
        ("Home", "Buys kWh", "Sells kWh", "Alone", "Bill", "At market", "Transfer"),
        (
            [name, *map(format_kwh, row[:2]), *map(format_money, row[2:])]
            for name, row in zip(names, rows, strict=True)
        ),
    )
    saving = _total(outcome, "alone") - _total(outcome, "bill")
    print_line()
    print_line(f"Together they {'save' if saving >= 0 else 'lose'} {format_money(abs(saving))}{money}.")
    print_line("Bill: the bill alone, less a share of the saving by energy traded with members.")
    print_line("At market: what market and retailer charge if all orders fill, before fees.")
    print_line("Transfer: the difference, which members settle among themselves.")
    print_line()
    if outcome.flow is None:
        print_line("The file names no grid, so no power flow has checked this plan.")
    else:
        _print_flow(community, outcome.flow, money)
        if outcome.pricing:
            _print_pricing(outcome, outcome.flow, outcome.pricing)
    if figures := outcome.plan.figures:
        print_line()
        facts = [
            (label, text.format(figures[key], money=money))
            for key, (label, text) in _FIGURES.items()
            if key in figures
        ]
        print_table(("", ""), facts, f"The method {outcome.plan.method}")


def outcome_document(outcome: Outcome, currency: str | None) -> dict[str, object]:
    community, plan, pricing = outcome.community, outcome.plan, outcome.pricing
    return {
        "method": plan.method,
        "currency": currency,
        "starts": [iso_time(start, community.horizon.zone) for start in community.horizon.starts],
        "total": {key: units.money(_total(outcome, key)) for key in _AMOUNTS},
        "objective": plan.cost,
        "members": [
            {
                "name": bill.name,
                "bought_kwh": units.kwh(bill.bought_wh),
                "sold_kwh": units.kwh(bill.sold_wh),
                **{key: units.money(getattr(bill, f"{key}_nano")) for key in _AMOUNTS},
                "net_import_kw": schedule.net_import_kw.round(6).tolist(),
                "curtailed_kw": schedule.curtailed_kw.round(6).tolist(),
                "stores": [
                    {
                        "name": store.name,
                        "power_kw": store.power_kw.round(6).tolist(),
                        "stored_kwh": store.stored_kwh.round(6).tolist(),
                    }
                    for store in schedule.stores
                ],
            }
            for bill, schedule in zip(outcome.bills, plan.schedules, strict=True)
        ],
        "flow": outcome.flow and _flow_document(community, outcome.flow),
        "loss_pricing": pricing
        and {"fit": asdict(pricing.fit), "flow_before": _flow_document(community, pricing.flow)},
        "figures": {key: float(value) if np.isfinite(value) else None for key, value in plan.figures.items()},
    }


def _print_flow(community: Community, flow: FlowCheck, money: str) -> None:
    print_table(
        ("Worst", "Value", "Allowed", "Where", "When", "Holds"),
        _worst_rows(community, flow),
        f"Exact {flow.model} flow",
    )
    if (loss_kwh := _loss_kwh(community, flow)) is not None:
        worth = float(community.retail @ flow.loss_kw) * community.horizon.step_hours
        print_line(f"The grid loses {loss_kwh:.3f} kWh, worth {worth:z.2f}{money} at retail, and in no bill.")


def _worst_rows(community: Community, flow: FlowCheck) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for found in flow.worst:
        reading, when = found.reading, community.horizon.label(found.step).split(" ", 1)[1]
        values = reading.format(reading.value), reading.format(reading.allowed)
        rows.append((reading.quantity, *values, reading.place, when, "no" if reading.violated else "yes"))
    return rows


def _print_pricing(outcome: Outcome, flow: FlowCheck, pricing: LossPricing) -> None:
    community, fit = outcome.community, pricing.fit

    def row(name: str, plan: CommunityPlan, exact: FlowCheck) -> tuple[str, ...]:
        hours, loss_kwh = community.horizon.step_hours, _loss_kwh(community, exact)
        fitted_kwh = float(np.sum(fit.loss_kw(community, plan) + exact.idle_loss_kw)) * hours
        import_kwh = float(np.maximum(plan.net_import_kw.sum(axis=0), 0).sum()) * hours
        return name, "-" if loss_kwh is None else f"{loss_kwh:.3f}", f"{fitted_kwh:.3f}", f"{import_kwh:.3f}"

    print_line()
    print_table(
        ("Plan", "Exact losses kWh", "Fitted losses kWh", "Import kWh"),
        [row("before", pricing.plan, pricing.flow), row("after", outcome.plan, flow)],
        "Pricing losses",
    )
    print_line(
        f"Added losses = {fit.per_demand:.5f} x demand {fit.per_import:+.5f} x import {fit.per_pv:+.5f} x PV"
    )
    print_line(f"R squared is {fit.r_squared:.3f}, over {fit.observations} flows.")
    if np.allclose(pricing.plan.net_import_kw.sum(axis=0), outcome.plan.net_import_kw.sum(axis=0), atol=1e-6):
        print_line("The losses cost too little to change what the community imports.")


def _flow_document(community: Community, flow: FlowCheck) -> dict[str, object]:
    starts = [iso_time(start, community.horizon.zone) for start in community.horizon.starts]
    return {
        "model": flow.model.value,
        "holds": flow.holds,
        "loss_kwh": _loss_kwh(community, flow),
        **{
            key: [{"start": starts[found.step], **asdict(found.reading)} for found in findings]
            for key, findings in (("worst", flow.worst), ("breaches", flow.breaches))
        },
        "collapsed": [starts[step] for step in flow.collapsed],
    }


def _loss_kwh(community: Community, flow: FlowCheck) -> float | None:
    return None if flow.collapsed else float(flow.loss_kw.sum()) * community.horizon.step_hours


def _total(outcome: Outcome, amount: str) -> int:
    return sum(int(getattr(bill, f"{amount}_nano")) for bill in outcome.bills)
