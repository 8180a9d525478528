"""The fields that the commands' JSON shares: each figure as people type it, and exactly."""

from decimal import Decimal

from feederbook_client.household import Household
from feederbook_contracts import Order, units
from feederbook_contracts.chain import Balance, OrderRequest, PlacedOrder
from feederbook_formats.record import RecordedOrder
from feederbook_runtime.arguments import iso_time

Fields = dict[str, object]


def wallet_fields(home: Household) -> Fields:
    return {"wallet": home.name, "address": home.address, "currency": home.currency}


def money_fields(**amounts_nano: int) -> Fields:
    """`free=1_500_000_000` gives `free` as 1.5 and `free_nano`."""
    typed = {name: units.money(amount) for name, amount in amounts_nano.items()}
    return typed | {f"{name}_nano": amount for name, amount in amounts_nano.items()}


def balance_fields(balance: Balance) -> Fields:
    return money_fields(free=balance.free_nano, locked=balance.locked_nano)


def slot_fields(home: Household, slot: int) -> Fields:
    times = home.market.parameters
    return {
        "slot": slot,
        "start": iso_time(times.starts_at(slot), home.zone),
        "end": iso_time(times.ends_at(slot), home.zone),
    }


def order_fields(order: Order | OrderRequest | RecordedOrder) -> Fields:
    return {
        "side": order.side,
        "energy_kwh": units.kwh(order.energy_wh),
        "price": units.price(order.price_micro),
        "firm": order.firm,
        "counterparty": order.counterparty,
    }


def fill_fields(placed: PlacedOrder) -> Fields:
    return fill_figures(placed.filled_wh, placed.value_nano, placed.fee_nano)


def fill_figures(filled_wh: int, value_nano: int, fee_nano: int) -> Fields:
    return {
        "filled_kwh": units.kwh(filled_wh),
        "fill_price": price_or_none(mean_price_micro(value_nano, filled_wh)),
    } | money_fields(value=value_nano, fee=fee_nano)


def mean_price_micro(value_nano: int, energy_wh: int) -> int | None:
    return round(Decimal(value_nano) / energy_wh) if energy_wh else None


def price_or_none(price_micro: int | None) -> Decimal | None:
    return None if price_micro is None else units.price(price_micro)


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
