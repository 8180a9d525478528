"""How an oracle is doing: what the chain shows, and what the oracle last said of itself."""

import time
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from feederbook_contracts import FeederbookError
from feederbook_contracts.chain import Market, NodeError, SlotState
from feederbook_oracle.service.health.monitor import stall_seconds, with_stall
from feederbook_oracle.service.health.readiness import require_gas_money
from feederbook_oracle.service.health.report import Problem, StandingWarning, Task
from feederbook_oracle.service.posting import is_finishable
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.printing import print_heading, print_line, print_table
from feederbook_runtime.session import Session

_SLOTS_SHOWN = 10
_WAITS = {"clear": "its result", "void": "voiding", "meter": "readings", "settle": "settling"}


class WaitingSlot(BaseModel):
    slot: int
    starts_at: int
    state: SlotState
    orders: int
    waits_for: Literal["clear", "void", "meter", "settle"]
    deadline: int | None


class ChainStatus(BaseModel):
    market: str
    block: int
    block_time: int
    oracle: str
    gas_money_wei: str
    """In text, as it is past what JSON's readers hold exactly."""
    slots: list[WaitingSlot]


class Status(BaseModel):
    version: Literal[1] = 1
    healthy: bool
    running: bool
    url: str | None
    last_pass_at: int | None
    problems: list[Problem]
    warnings: list[StandingWarning]
    voided_slots: list[int]
    chain: ChainStatus | None
    """None while the node gives no answer."""


def read_status(session: Session) -> Status:
    settings = session.config.oracle
    state = StateDirectory(settings.state_dir)
    running, report = state.in_use(), state.report()
    if running and report:
        report = with_stall(report, stall_seconds(settings.poll_seconds))
    reported = report.problems if report else ()
    chain, seen = None, []
    try:
        chain = _on_chain(session.market)
        require_gas_money(session.node, chain.oracle, int(chain.gas_money_wei))
    except FeederbookError as error:
        if chain is None and not isinstance(error, NodeError):
            raise
        task = Task.NODE if isinstance(error, NodeError) else Task.GAS
        seen = [Problem(task=task, message=str(error), since=int(time.time()))]
    problems = [*reported, *(each for each in seen if all(each.task is not known.task for known in reported))]
    return Status(
        healthy=running and not problems,
        running=running,
        url=report.url if running and report else None,
        last_pass_at=report.updated_at if report else None,
        problems=problems,
        warnings=list(report.warnings) if report else [],
        voided_slots=list(report.voided_slots) if report else [],
        chain=chain,
    )


def _on_chain(market: Market) -> ChainStatus:
    head = market.node.block()
    closed = range(market.parameters.open_slots(head.timestamp).start)
    oracle = market.roles(head.number).oracle
    slots = []
    for number in market.slots(closed, unfinished=True, block=head.number):
        slot = market.slot(number, head.number)
        due, cleared = is_finishable(slot, head.timestamp), slot.state.has_result
        slots.append(
            WaitingSlot(
                slot=number,
                starts_at=slot.starts_at,
                state=slot.state,
                orders=slot.order_count,
                waits_for=("settle" if due else "meter") if cleared else ("void" if due else "clear"),
                deadline=None if due else slot.meter_deadline if cleared else slot.clear_deadline,
            )
        )
    return ChainStatus(
        market=market.address,
        block=head.number,
        block_time=head.timestamp,
        oracle=oracle,
        gas_money_wei=str(market.node.gas_money_wei(oracle)),
        slots=slots,
    )


def print_status(status: Status, session: Session) -> None:
    def local(at: int | None, layout: str = "%Y-%m-%d %H:%M") -> str:
        return "-" if at is None else datetime.fromtimestamp(at, session.config.zone).strftime(layout)

    if not status.running:
        print_heading(f"No oracle is running on {session.config.oracle.state_dir}.")
        print_line("Start it with: feederbook oracle run")
    else:
        print_heading("The oracle is running" + (" and well." if status.healthy else ", with problems."))
    for problem in status.problems:
        print_line(f"Problem since {local(problem.since)}: {problem.message}")
    for warning in status.warnings:
        print_line(f"Warning since {local(warning.since)}: {warning.message}")
    exact = "%Y-%m-%d %H:%M:%S %Z"
    facts = [("Last pass", local(status.last_pass_at, exact)), ("Server", status.url or "-")]
    if chain := status.chain:
        facts += [
            ("Market", chain.market),
            ("Block", f"{chain.block}, at {local(chain.block_time, exact)}"),
            ("Oracle", chain.oracle),
            ("Gas money", f"{int(chain.gas_money_wei) / 1e18:.6g} of the chain's coin"),
        ]
    if status.voided_slots:
        facts.append(("Voided lately", ", ".join(map(str, status.voided_slots))))
    print_line()
    print_table(["", ""], facts)
    if chain is None:
        return
    print_line()
    if not chain.slots:
        print_line("No closed slot is waiting.")
        return
    shown = sorted(chain.slots, key=lambda slot: (slot.waits_for == "meter", slot.slot))[:_SLOTS_SHOWN]
    print_table(
        ["Slot", "Starts", "State", "Orders", "Waits for", "Until"],
        [
            (s.slot, local(s.starts_at), s.state, s.orders, _WAITS[s.waits_for], local(s.deadline))
            for s in shown
        ],
    )
    if more := len(chain.slots) - len(shown):
        print_line(f"And {more} more, which --json lists.")
