"""A statement as JSON and as CSV, for the wallet and the dashboard alike."""

from collections.abc import Iterable

from feederbook_client.cli.fields import Fields, mean_price_micro, money_fields, price_or_none
from feederbook_client.statement import Amounts, Entry
from feederbook_contracts import units
from feederbook_formats.tables.writing import csv_text

_CSV_COLUMNS = (
    *("slot", "start", "end", "status", "bought_kwh", "sold_kwh", "buy_price", "sell_price"),
    *("bought", "sold", "fee", "gap_kwh", "imbalance", "net", "currency"),
)


def amount_fields(amounts: Amounts) -> Fields:
    return {
        "bought_kwh": units.kwh(amounts.bought_wh),
        "sold_kwh": units.kwh(amounts.sold_wh),
        "gap_kwh": units.kwh(amounts.gap_wh),
        "buy_price": price_or_none(mean_price_micro(amounts.bought_nano, amounts.bought_wh)),
        "sell_price": price_or_none(mean_price_micro(amounts.sold_nano, amounts.sold_wh)),
    } | money_fields(
        bought=amounts.bought_nano,
        sold=amounts.sold_nano,
        fee=amounts.fee_nano,
        imbalance=amounts.imbalance_nano,
        net=amounts.net_nano,
    )


def entry_fields(entry: Entry) -> Fields:
    fields = {"status": entry.status} | amount_fields(entry.amounts)
    if entry.status.pending:
        fields |= dict.fromkeys(("gap_kwh", "imbalance", "imbalance_nano", "net", "net_nano"))
    return fields


def statement_csv(slots: Iterable[Fields], currency: str) -> str:
    """Each of `slots` has an entry's fields, with `slot`, `start` and `end`."""
    rows = (fields | {"currency": currency} for fields in slots)
    return csv_text(_CSV_COLUMNS, ([row[column] for column in _CSV_COLUMNS] for row in rows))
