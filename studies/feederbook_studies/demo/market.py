"""The demo's market on a development chain, with progress bars, and the results that it leaves."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from feederbook_contracts import Order
from feederbook_contracts.chain import Caps, Node, Prices, StatementLine
from feederbook_formats.base_case import BaseCase
from feederbook_oracle.decision.deciding import Decision
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.market import Clearing, Rules
from feederbook_runtime.printing import progress
from feederbook_studies.simulation.venue.off_chain import AMPLE_NANO, Readings, Statements
from feederbook_studies.simulation.venue.on_chain import OnChain


@dataclass(frozen=True, slots=True)
class MarketRun:
    """The results of a run through the contract.

    Slots are numbered by their place in the run, from 0. One with no orders has no decision and no
    clearing.
    """

    grid: Grid
    rules: Rules
    chain: OnChain
    slots: int
    decisions: Mapping[int, Decision]
    """As the oracle made them, with their records: orders go by the chain's ids, and peers by address."""
    clearings: Mapping[int, Clearing]
    """The same results, with the orders' own ids and the peers' names."""
    statements: Mapping[str, list[StatementLine]]
    """For each peer, what the contract paid out."""


class ProgressMarket:
    """A `Venue` for one round: every order is placed, then each slot is cleared, then all are settled."""

    def __init__(self, chain: OnChain, slots: int, stage: ExitStack) -> None:
        self._chain, self._slots, self._stage = chain, slots, stage
        self._clearings: dict[int, Clearing] = {}
        self._statements: Statements = {}
        self._advance: Callable[[], None] = lambda: None
        self.limits, self.gains_nano, self.operator_nano = chain.limits, chain.gains_nano, chain.operator_nano

    def place(self, orders: Iterable[tuple[int, Order]]) -> None:
        placed = list(orders)
        self._begin("Admitting and funding the peers, and placing their orders", len(placed))
        self._chain.place(placed, self._advance)
        self._begin("Clearing slots, each confirmed by pandapower", self._slots)

    def clear(self, slot: int, base: BaseCase | Sequence[Load]) -> Clearing:
        self._clearings[slot] = self._chain.clear(slot, base)
        self._advance()
        return self._clearings[slot]

    def settle(self, readings: Readings) -> Statements:
        self._begin("Reading meters and settling")
        self._statements = self._chain.settle(readings)
        return self._statements

    def finished(self) -> MarketRun:
        chain, first, paid = self._chain, min(self._clearings), self._statements.values()
        return MarketRun(
            grid=chain.grid,
            rules=chain.rules,
            chain=chain,
            slots=self._slots,
            decisions={slot - first: decision for slot, decision in chain.decisions.items()},
            clearings={slot - first: self._clearings[slot] for slot in chain.decisions},
            statements={name: [lines[name] for lines in paid if name in lines] for name in chain.wallets},
        )

    def _begin(self, description: str, total: int | None = None) -> None:
        self._stage.close()
        self._advance = self._stage.enter_context(progress(description, total))


@contextmanager
def progress_market(
    node: Node,
    grid: Grid,
    rules: Rules,
    caps: Caps,
    prices: Prices,
    slots: int,
    reserve_nano: int = AMPLE_NANO,
) -> Iterator[ProgressMarket]:
    with ExitStack() as stage:
        stage.enter_context(progress("Deploying the market"))
        yield ProgressMarket(
            OnChain(grid, rules, caps, prices, reserve_nano=reserve_nano, node=node), slots, stage
        )
