"""The inputs of a headroom calculation, from files or from the operator's live market."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from feederbook_contracts import InputError, Order
from feederbook_oracle import market
from feederbook_oracle.grid import Connection, Grid, Load, load_grid
from feederbook_oracle.market import Rules
from feederbook_studies.clear.book import read_book


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    grid: Grid
    rules: Rules
    base: tuple[Load, ...] = ()
    traded: tuple[Order, ...] = ()
    """Each order with the energy that was accepted of it."""
    capacity_kw: dict[Connection, float] | None = None
    peers: dict[Connection, list[str]] = field(default_factory=dict)
    slot: int | None = None
    when: str | None = None
    warnings: tuple[str, ...] = ()


def case_from_files(
    source: str, orders: Path | None, rules: Rules, typical_zero_sequence: bool, encoding: str | None
) -> Case:
    grid = load_grid(source, typical_zero_sequence=typical_zero_sequence)
    file, model = read_book(orders, grid, rules.model, encoding) if orders else (None, rules.model)
    book, rules = file.orders if file else (), replace(rules, model=model)
    if not (book or grid.loads):
        raise InputError(f"{grid.name} has no loads, so it has no connections. Name some with --orders.")
    clearing = market.clear(grid, (), book, rules)
    peers: dict[Connection, list[str]] = {}
    for at, peer in dict.fromkeys((Connection(grid.bus(o.bus), o.phase), o.peer) for o in book):
        peers.setdefault(at, []).append(peer)
    traded = tuple(replace(order, energy_wh=clearing.accepted_wh[order.id]) for order in book)
    return Case(grid=grid, rules=rules, traded=traded, peers=peers, warnings=clearing.warnings)
