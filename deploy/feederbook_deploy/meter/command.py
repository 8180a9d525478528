"""`feederbook meter submit`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Call, Receipt, SlotState
from feederbook_deploy.meter.checking import Metered
from feederbook_deploy.meter.gathering import gather
from feederbook_deploy.meter.settling import SlotPlan, plan_slots
from feederbook_deploy.operator.sending import transactions
from feederbook_deploy.payout import send_until_done
from feederbook_formats.meter_log import DamagedLogError, MeterLog
from feederbook_formats.meters import MeterHints
from feederbook_runtime import options
from feederbook_runtime.arguments import format_slot, format_time, iso_time
from feederbook_runtime.meter_options import with_meter_hints
from feederbook_runtime.printing import counted, print_json, print_line, print_note, print_warning
from feederbook_runtime.session import Session

app = typer.Typer(no_args_is_help=True, add_completion=False)


@app.command()
@with_meter_hints
def submit(
    hints: MeterHints,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="Meter files, folders of them, or tables of peer, start, import_kwh, export_kwh.",
        ),
    ],
    peer: Annotated[
        list[str] | None,
        typer.Option(
            "--peer",
            metavar="[METER=]NAME",
            help="Whose the files are, or whose one meter is. By default the peer that it is named for.",
        ),
    ] = None,
    split_evenly: Annotated[
        bool,
        typer.Option("--split-evenly", help="Share out intervals that are longer than a slot: an estimate."),
    ] = False,
    skip_unknown: Annotated[
        bool, typer.Option("--skip-unknown", help="Leave out meters that are no known customer's.")
    ] = False,
    dry_run: options.DryRunOption = False,
    config: options.ConfigOption = None,
    wallet: options.WalletOption = None,
    password_file: options.PasswordFileOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Submit readings, and pay out each slot that then has them all. Safe to run again.

    A missing reading is reported and never taken as zero: the rest are submitted, and it exits 1.
    """
    session = Session.open(config)
    metered = gather(session, files, hints, peer or (), skip_unknown=skip_unknown, split_evenly=split_evenly)
    market, log = session.market, MeterLog(session.config.oracle.readings_dir)
    plans = plan_slots(market, metered)
    logged, damaged = _logged(log, {*metered.net_export_wh, *metered.slots})
    warnings = metered.notes + _corrections(session, logged, metered, plans)
    warnings += [
        f"{log.path(slot)} is damaged. It is set aside, with .damaged after its name." for slot in damaged
    ]
    for warning in warnings:
        print_warning(warning)

    def due() -> list[Call]:
        return [call for plan in plan_slots(market, metered) for call in plan.calls]

    receipts: list[Receipt] = []
    if not dry_run:
        needed = any(plan.calls for plan in plans)
        sender = session.sender(wallet or session.config.meter.wallet, password_file) if needed else None
        for slot in damaged:
            log.set_aside(slot)
        for slot, net_export_wh in metered.net_export_wh.items():
            log.add(slot, net_export_wh)
        if sender:
            # Calls are tried on the latest block, which on an idle chain may be older than a slot's end.
            latest = session.node.block().timestamp
            if any(plan.submitted and latest < plan.slot.ends_at for plan in plans):
                receipts.append(sender.send(Call.empty(sender.address)))
            receipts += send_until_done(market, sender, due)
    after = plan_slots(market, metered) if receipts else plans
    # A deadline may have passed between planning and sending.
    late = {(plan.slot.number, address) for plan in after for address in plan.late}
    sent = sum((plan.slot.number, address) not in late for plan in plans for address in plan.submitted)

    if as_json:
        print_json(
            _document(session, after)
            | {"submitted": sent, "warnings": warnings, "dry_run": dry_run}
            | {"transactions": transactions(receipts)}
        )
    else:
        _print_summary(session, after, sent, dry_run)
    _note_other_slots(session, metered.span)
    if problems := _problems(session, after):
        raise FeederbookError("\n".join(problems))


def _logged(log: MeterLog, slots: set[int]) -> tuple[dict[int, dict[str, int]], list[int]]:
    """The earlier readings of these slots, and the slots whose file is damaged."""
    logged, damaged = {}, []
    for slot in sorted(slots):
        try:
            logged[slot] = log.readings(slot)
        except DamagedLogError:
            damaged.append(slot)
    return logged, damaged


def _corrections(
    session: Session, logged: Mapping[int, Mapping[str, int]], metered: Metered, plans: Sequence[SlotPlan]
) -> list[str]:
    notes = []
    for plan in plans:
        number = plan.slot.number
        earlier, given = logged.get(number, {}), metered.net_export_wh.get(number, {})
        changed = {address for address in given if earlier.get(address, given[address]) != given[address]}
        if changed := changed - {*plan.submitted, *plan.late}:
            traded = session.market.book(number).contracted_wh()
            notes += [
                f"The reading of {_who(session, address)} for {_when(session, number)} differs from the one "
                "submitted before, which is final. Settle any difference outside the market. The oracle's "
                "scenarios take the new one."
                for address in sorted(changed & traded.keys())
            ]
    return notes


def _document(session: Session, plans: Sequence[SlotPlan]) -> dict[str, object]:
    def entry(plan: SlotPlan, address: str) -> dict[str, object]:
        start = iso_time(plan.slot.starts_at, session.config.zone)
        return {"slot": plan.slot.number, "start": start, "peer": address, "name": session.name_of(address)}

    return {
        "settled": [plan.slot.number for plan in plans if plan.slot.state is SlotState.SETTLED],
        "missing": [entry(plan, address) for plan in plans for address in plan.missing],
        "late": [entry(plan, address) for plan in plans for address in plan.late],
    }


def _print_summary(session: Session, plans: Sequence[SlotPlan], sent: int, dry_run: bool) -> None:
    print_line(f"{'Dry run: would submit' if dry_run else 'Submitted'} {counted(sent, 'reading')}.")
    if not plans:
        print_line("No slot in the file's period waits for readings.")
        return
    settled = sum(plan.slot.state is SlotState.SETTLED for plan in plans)
    print_line(
        f"Of {counted(len(plans), 'slot')} with orders in the file's period, {settled} settled so far."
    )
    for plan in plans:
        if not plan.slot.state.has_result:
            print_line(f"{_when(session, plan.slot.number)} got no result in time, and needs no readings.")


def _note_other_slots(session: Session, span: range) -> None:
    market = session.market
    delivered = market.slots(range(market.parameters.slot_at(session.now())), unfinished=True)
    others = (market.slot(number) for number in delivered if number not in span)
    if waiting := [slot for slot in others if slot.state is SlotState.CLEARED and slot.readings_due]:
        deadline = format_time(waiting[0].meter_deadline, session.config.zone)
        print_note(
            f"Outside the file's period, readings are due for {counted(len(waiting), 'slot')}: first for "
            f"{_when(session, waiting[0].number)}, by {deadline}."
        )


def _problems(session: Session, plans: Sequence[SlotPlan]) -> list[str]:
    problems = []
    for plan in plans:
        when, deadline = (
            _when(session, plan.slot.number),
            format_time(plan.slot.meter_deadline, session.config.zone),
        )
        names = ", ".join(_who(session, address) for address in plan.missing or plan.late)
        if plan.missing:
            problems.append(f"{when}: the reading is missing for {names}. Submit it before {deadline}.")
        elif plan.late:
            problems.append(
                f"{when}: the deadline for readings passed at {deadline}, so the slot settles as contracted "
                f"for {names}. Settle any difference outside the market."
            )
    return problems


def _who(session: Session, address: str) -> str:
    return session.name_of(address) or address


def _when(session: Session, slot: int) -> str:
    return format_slot(slot, session.market.parameters, session.config.zone)
