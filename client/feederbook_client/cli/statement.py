"""`feederbook statement`."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from feederbook_client import statement as statements
from feederbook_client.cli.wallet_session import WalletSession
from feederbook_client.fields import Fields, count_of, mean_price_micro, slot_fields, wallet_fields
from feederbook_client.household import Household
from feederbook_contracts import InputError
from feederbook_formats.tables.writing import csv_bytes
from feederbook_runtime import printing
from feederbook_runtime.arguments import format_time
from feederbook_runtime.options import ConfigOption, JsonOption, PasswordFileOption, WalletOption

_PLACES = 4
_NOTES = {
    statements.EntryStatus.UNMETERED: "no reading came, so settled as contracted",
    statements.EntryStatus.UNSETTLED: "traded, but awaiting the meter or the payout, and not in the total",
    statements.EntryStatus.CLEARING: "closed, and awaiting the oracle's result",
    statements.EntryStatus.VOIDED: "no result came in time, so nothing was traded or charged",
}


def statement(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Where --csv writes. By default stdout.")
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(
            "--period", "--slot", metavar="WHEN", help="Such as today, 2027-01 or 14:30. By default all time."
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="WHEN", help="The first day or time.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="WHEN", help="The last day, or the time to stop at.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Write CSV, with exact amounts.")] = False,
    config: ConfigOption = None,
    wallet: WalletOption = None,
    password_file: PasswordFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show energy, price, fee and imbalance for each closed slot in which you had an order."""
    if file and not as_csv:
        raise InputError(f"Say what {file} is: --period {file} for a period, or --csv {file} for a file.")
    if period and (start or end):
        raise InputError("Give either --period, or --from and --to.")
    file = None if str(file) == "-" else file
    if as_csv and as_json and not file:
        raise InputError("CSV and JSON cannot share stdout. Name a file after --csv, or drop --json.")
    session = WalletSession(config, wallet)
    entries = list(statements.statement_of(session.home, session.period(period, start, end)))
    home = session.home
    if as_csv:
        _write_csv(home, entries, file)
    if as_json:
        slots, total = _slots(home, entries), statements.amount_fields(statements.total_of(entries))
        printing.print_json(wallet_fields(home) | {"slots": slots, "total": total})
    elif not as_csv:
        _print(home, entries)


def _slots(home: Household, entries: Sequence[statements.Entry]) -> list[Fields]:
    return [slot_fields(home, entry.slot) | statements.entry_fields(entry) for entry in entries]


def _write_csv(home: Household, entries: Sequence[statements.Entry], file: Path | None) -> None:
    text = statements.statement_csv(_slots(home, entries), home.currency)
    if file is None:
        sys.stdout.write(text)
        return
    if file.is_file() and file.suffix.casefold() in (".json", ".toml"):
        raise InputError(f"{file} could be a wallet or a market's file, so it stays. Name a .csv file.")
    try:
        file.write_bytes(csv_bytes(text))
    except OSError as error:
        raise InputError(f"{file} cannot be written ({error.strerror}). Choose another path.") from None
    printing.print_note(f"Wrote {count_of(len(entries), 'slot')} to {file}.")


def _print(home: Household, entries: Sequence[statements.Entry]) -> None:
    if not entries:
        printing.print_line(f"No closed slot in this period has an order of {home.name}.")
        printing.print_line(f"For orders in slots that are still open, run: {home.command('orders')}")
        return
    rows = []
    for entry in entries:
        cells = _cells(entry.amounts) if entry.status.paid else [""] * 6
        if entry.status is statements.EntryStatus.UNSETTLED:
            cells[:4] = _cells(entry.amounts)[:4]
        start = format_time(home.market.parameters.starts_at(entry.slot), home.zone)
        rows.append([start, entry.status, *cells])
    total = statements.total_of(entries)
    printing.print_table(
        ["Slot", "Status", "Bought kWh", "Sold kWh", "Price", "Fee", "Imbalance", "Net"],
        [*rows, ["Total", "", *_cells(total)]],
        f"Statement of {home.name}, in {home.currency} and {home.zone} time",
    )
    printing.print_line()
    net = printing.format_money(abs(total.net_nano), _PLACES)
    verb = "earned" if total.net_nano > 0 else "paid"
    if any(entry.status.paid for entry in entries):
        printing.print_line(f"You {verb} {net} {home.currency} in all. Net is after the fee and imbalance.")
    for status, count in Counter(entry.status for entry in entries).items():
        if status in _NOTES:
            printing.print_line(f"{status.capitalize()}, {count_of(count, 'slot')}: {_NOTES[status]}.")


def _cells(amounts: statements.Amounts) -> list[str]:
    sides = ((amounts.bought_nano, amounts.bought_wh), (amounts.sold_nano, amounts.sold_wh))
    prices = [price for side in sides if (price := mean_price_micro(*side)) is not None]
    return [
        printing.format_kwh(amounts.bought_wh),
        printing.format_kwh(amounts.sold_wh),
        " / ".join(printing.format_price(round(price, -2)) for price in prices),
        *(
            printing.format_money(n, _PLACES)
            for n in (amounts.fee_nano, amounts.imbalance_nano, amounts.net_nano)
        ),
    ]
