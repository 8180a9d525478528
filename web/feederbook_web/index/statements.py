"""A peer's statement as CSV, in the wallet's own columns and figures."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import tzinfo

from feederbook_client.cli.statement import _CSV_COLUMNS, _amount_fields
from feederbook_client.statement import Amounts
from feederbook_formats.csv_output import csv_bytes, csv_text
from feederbook_formats.typed import iso_time
from feederbook_web.index.views import StatementEntry


def statement_file(
    entries: Iterable[StatementEntry], slot_seconds: int, zone: tzinfo, currency: str
) -> bytes:
    rows = []
    for entry in entries:
        amounts = Amounts(*(getattr(entry, field.name) or 0 for field in fields(Amounts)))
        cells = _amount_fields(amounts) | {
            "slot": entry.slot,
            "start": iso_time(entry.starts_at, zone),
            "end": iso_time(entry.starts_at + slot_seconds, zone),
            "status": entry.status,
            "currency": currency,
        }
        if entry.net_nano is None:
            cells |= dict.fromkeys(("gap_kwh", "imbalance", "net"))
        rows.append([cells[column] for column in _CSV_COLUMNS])
    return csv_bytes(csv_text(_CSV_COLUMNS, rows))
