"""How each market of a fleet is doing."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from feederbook_contracts import FeederbookError, InputError
from feederbook_oracle.service.health.status import Status, read_status
from feederbook_oracle.service.state import StateDirectory
from feederbook_runtime.config.settings import Config
from feederbook_runtime.printing import print_heading, print_line, print_table
from feederbook_runtime.session import Session

_READ_AT_ONCE = 32


class MarketStatus(BaseModel):
    config: str
    status: Status | None = None
    error: str | None = None
    """Why there is no status."""


class FleetStatus(BaseModel):
    version: Literal[1] = 1
    healthy: bool
    markets: list[MarketStatus]


def read_fleet_status(files: Sequence[Path]) -> FleetStatus:
    with ThreadPoolExecutor(_READ_AT_ONCE) as threads:
        markets = list(threads.map(_read, files))
    return FleetStatus(healthy=all(map(_is_healthy, markets)), markets=markets)


def _read(file: Path) -> MarketStatus:
    try:
        session = Session.open(file)
        _require_own_state(session.config)
        return MarketStatus(config=str(file), status=read_status(session))
    except FeederbookError as error:
        return MarketStatus(config=str(file), error=str(error))


def _require_own_state(config: Config) -> None:
    """Otherwise a market that could not start would look healthy, on another market's report."""
    state = StateDirectory(config.oracle.state_dir)
    if (report := state.report()) and config.market.address not in (None, report.market):
        raise InputError(
            f"{state.folder} holds the state of the market at {report.market}. "
            "Give each market its own oracle.state_dir."
        )


def _is_healthy(market: MarketStatus) -> bool:
    return market.status is not None and market.status.healthy


def print_fleet_status(fleet: FleetStatus) -> None:
    healthy = sum(map(_is_healthy, fleet.markets))
    print_heading(f"Markets running and well: {healthy} of {len(fleet.markets)}.")
    print_line()
    print_table(["Market", "Oracle", "To clear", "To pay out", "Voided lately"], map(_row, fleet.markets))
    for market in fleet.markets:
        messages = [each.message for each in market.status.problems] if market.status else [market.error]
        messages += [f"Warning: {each.message}" for each in (market.status.warnings if market.status else ())]
        if messages:
            print_line()
            print_heading(market.config)
        for message in messages:
            print_line(str(message))


def _row(market: MarketStatus) -> tuple[object, ...]:
    if (status := market.status) is None:
        return market.config, "unknown", None, None, None
    oracle = "well" if status.healthy else "has problems" if status.running else "not running"
    if status.chain is None:
        return market.config, oracle, None, None, len(status.voided_slots)
    to_clear = sum(slot.waits_for == "clear" for slot in status.chain.slots)
    return market.config, oracle, to_clear, len(status.chain.slots) - to_clear, len(status.voided_slots)
