"""`feederbook audit`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import InputError, units
from feederbook_contracts.chain import Slot
from feederbook_formats.record import PrivateRecord, SlotRecord
from feederbook_formats.tables.header import quoted
from feederbook_oracle.audit.auditing import audit_slot, require_result
from feederbook_oracle.audit.findings import Audit, Outcome
from feederbook_oracle.grid import load_grid
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.arguments import format_slot, parse_slots
from feederbook_runtime.config.settings import Config
from feederbook_runtime.options import ConfigOption, JsonOption, TypicalZeroSequenceOption, grid_option
from feederbook_runtime.printing import print_heading, print_json, print_line, print_table, print_warning
from feederbook_runtime.record_source import fetch_record
from feederbook_runtime.session import Session

_WORDS = {Outcome.PASSED: "passed", Outcome.FAILED: "FAILED", Outcome.NOT_RUN: "not run"}


def audit(
    when: Annotated[
        str, typer.Argument(metavar="SLOT", help='A slot\'s number, or its local start: "yesterday 12:15".')
    ],
    record_file: Annotated[
        Path | None,
        typer.Option("--record", metavar="FILE", help="The public record. By default it is fetched."),
    ] = None,
    grid_source: Annotated[str | None, grid_option("By default grid.source, given a private part.")] = None,
    typical_zero_sequence: TypicalZeroSequenceOption = False,
    private_file: Annotated[
        Path | None,
        typer.Option("--private", metavar="FILE", help="The record's private part, from the operator."),
    ] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check the oracle's record of a slot against the chain. Exits 1 on a finding.

    Anyone can check the book, the matching, prices and fees. With the grid and the record's private
    part, it also checks the limits and that no more could have been accepted.
    """
    session = Session.open(config)
    market, settings = session.market, session.config
    slot = require_result(market, _slot_number(session, when))
    if record_file:
        record = SlotRecord.read(record_file)
    else:
        record = SlotRecord.from_bytes(
            fetch_record(session, slot.number), f"The record of slot {slot.number}"
        )
    if record.slot != slot.number and record_file and record.digest() != slot.digest:
        raise InputError(f"{record_file} is the record of slot {record.slot}, not of slot {slot.number}.")
    private = PrivateRecord.read(private_file) if private_file else _own_private(settings, slot)
    if private and not grid_source and (not private_file or "source" in settings.grid.model_fields_set):
        grid_source = settings.grid.source
    typical = typical_zero_sequence or settings.grid.typical_zero_sequence
    grid = load_grid(grid_source, typical_zero_sequence=typical) if grid_source else None
    found = audit_slot(market, slot.number, record, grid, private)

    warnings = [*_other_rules(record, settings), *(f"The oracle noted: {each}" for each in record.warnings)]
    if as_json:
        print_json(
            {
                "version": 1,
                "slot": slot.number,
                "findings": len(found.findings),
                "complete": all(check.outcome is not Outcome.NOT_RUN for check in found.checks),
                "checks": [asdict(check) for check in found.checks],
                "warnings": warnings,
            }
        )
    else:
        print_heading(f"Slot {slot.number}, {format_slot(slot.number, market.parameters, settings.zone)}")
        _print(found)
        for warning in warnings:
            print_warning(warning)
    raise typer.Exit(1 if found.findings else 0)


def _slot_number(session: Session, when: str) -> int:
    if when.isascii() and when.isdigit() and len(when) <= 10:
        return int(when)
    parameters, now, zone = session.market.parameters, session.now(), session.config.zone
    slots = parse_slots(when, parameters, now, zone)
    if len(slots) != 1:
        raise InputError(f"{quoted(when)} is {len(slots)} slots. Give one, by its number or its start.")
    # A bare time that has passed is today's here, though an order would take it for tomorrow's.
    if slots.start in session.market.open_slots() and ":" in when:
        try:
            return parse_slots(f"today {when}", parameters, now, zone).start
        except InputError:
            return slots.start
    return slots.start


def _own_private(settings: Config, slot: Slot) -> PrivateRecord | None:
    path = StateDirectory(settings.oracle.state_dir).private_path(slot.number, slot.digest)
    try:
        path.open("rb").close()
    except OSError:
        return None
    return PrivateRecord.read(path)


def _other_rules(record: SlotRecord, settings: Config) -> Iterator[str]:
    """The chain holds neither mechanism nor limits, so only the market's file can contradict the record."""
    stated = settings.grid.model_dump(exclude_unset=True) | settings.oracle.model_dump(exclude_unset=True)
    if "line_price" in stated:
        stated["line_price_micro"] = int(settings.oracle.line_price * units.MICRO_PER_UNIT)
    for name, value in record.rules.model_dump().items():
        if stated.get(name) not in (None, value):
            yield f"The slot was cleared with {name} = {value}, and {settings.path} has {stated[name]}."


def _print(found: Audit) -> None:
    print_table(
        ["Check", "Result", "Detail"],
        [(each.name, _WORDS[each.outcome], each.detail) for each in found.checks],
    )
    counts = Counter(check.outcome for check in found.checks)
    tally = ", ".join(f"{counts[outcome]} {word}" for outcome, word in _WORDS.items() if counts[outcome])
    verdict = "Keep the record, and take this to the operator." if found.findings else "No finding."
    print_line()
    print_line(f"{tally}. {verdict}")
