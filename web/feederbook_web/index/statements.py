"""A peer's statement as CSV, in the wallet's own columns and figures."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import tzinfo

from feederbook_client.statement import Amounts, Entry, entry_fields, statement_csv
from feederbook_formats.tables.writing import csv_bytes
from feederbook_runtime.arguments import iso_time
from feederbook_web.index.views import StatementEntry


def statement_file(
    entries: Iterable[StatementEntry], slot_seconds: int, zone: tzinfo, currency: str
) -> bytes:
    rows = []
    for entry in entries:
        amounts = Amounts(*(getattr(entry, field.name) or 0 for field in fields(Amounts)))
        when = {
            "slot": entry.slot,
            "start": iso_time(entry.starts_at, zone),
            "end": iso_time(entry.starts_at + slot_seconds, zone),
        }
        rows.append(when | entry_fields(Entry(entry.slot, entry.status, amounts)))
    return csv_bytes(statement_csv(rows, currency))
