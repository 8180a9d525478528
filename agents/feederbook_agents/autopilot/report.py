"""A round as people and programs read it."""

from feederbook_agents.autopilot.pilot import Round
from feederbook_client import fields
from feederbook_client.household import Household
from feederbook_runtime.arguments import format_time, iso_time
from feederbook_runtime.printing import format_kwh, format_price, print_heading, print_line, print_table


def round_fields(wallet: Household, done: Round, *, dry_run: bool) -> fields.Fields:
    return (
        fields.wallet_fields(wallet)
        | {
            "time": iso_time(done.time, wallet.zone),
            "dry_run": dry_run,
            "fills": [
                fields.slot_fields(wallet, own.slot.number)
                | fields.order_fields(own.placed.order)
                | fields.fill_fields(own.placed)
                for own in done.fills
            ],
            "orders": [
                fields.slot_fields(wallet, each.request.slot)
                | fields.order_fields(each.request)
                | fields.money_fields(lock=each.lock_nano)
                for each in done.orders
            ],
            "set_points": [
                fields.slot_fields(wallet, slot) | plan.model_dump(exclude={"band"})
                for slot, plan in done.plans.items()
            ],
            "notes": list(done.notes),
        }
        | fields.money_fields(budget_left=done.budget_left_nano)
    )


def print_round(wallet: Household, done: Round, *, dry_run: bool) -> None:
    print_heading(f"Autopilot of {wallet.name} at {format_time(done.time, wallet.zone)}")
    for own in done.fills:
        placed = own.placed
        price_micro = fields.mean_price_micro(placed.value_nano, placed.filled_wh)
        print_line(
            f"{wallet.when(own.slot.number)}: filled {format_kwh(placed.filled_wh)} of "
            f"{format_kwh(placed.order.energy_wh)} kWh to {placed.order.side}"
            + ("." if price_micro is None else f", at {format_price(price_micro)}.")
        )
    if done.orders:
        rows = [
            (wallet.when(each.slot), each.side, format_kwh(each.energy_wh), format_price(each.price_micro))
            for each in (placement.request for placement in done.orders)
        ]
        print_table(("Slot", "Side", "kWh", "Limit price"), rows)
    print_line(
        f"{'Would place' if dry_run else 'Placed'} {fields.count_of(len(done.orders), 'order')}, "
        f"leaving {wallet.rounded(done.budget_left_nano)} of the day's budget."
    )
    set_points = [
        (wallet.when(slot), name, f"{point.power_kw:z.3f}", f"{point.stored_kwh:z.3f}")
        for slot, plan in done.plans.items()
        for name, point in plan.stores.items()
    ] + [
        (wallet.when(slot), "PV curtailed", f"{plan.curtailed_kw:.3f}", "")
        for slot, plan in done.plans.items()
        if round(plan.curtailed_kw, 3)
    ]
    if set_points:
        print_table(("Slot", "Device", "kW (+ charges)", "kWh after"), set_points, "Set-points")
    print_line()
