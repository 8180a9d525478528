"""One market's results and their records: made, resumed or rebuilt. It sends nothing."""

import hmac
from collections.abc import Callable

from feederbook_contracts import InputError, Trade, units
from feederbook_contracts.chain import Result, Slot, SlotState
from feederbook_formats.config import Config
from feederbook_formats.record import SlotRecord
from feederbook_formats.session import Session
from feederbook_oracle.grid import Limits, Model, load_grid
from feederbook_oracle.market import FeeRule, Rules, Solver
from feederbook_oracle.market.mechanisms import MECHANISMS
from feederbook_oracle.service.base_case import BaseCase, BaseCases
from feederbook_oracle.service.confirmation import UnconfirmedError
from feederbook_oracle.service.deciding import Decision, decide, require_grid
from feederbook_oracle.service.reading import SlotInputs, read_inputs
from feederbook_oracle.service.state import StateDirectory


class Clerk:
    """`secret` is the sender's: the records' salts derive from it."""

    def __init__(
        self, session: Session, state: StateDirectory, secret: Callable[[str], bytes], trades_per_chunk: int
    ) -> None:
        self._market = market = session.market
        self._state = state
        self._trades_per_chunk = trades_per_chunk
        self._rules = configured_rules(session.config)
        settings = session.config.grid
        self._grid = load_grid(settings.source, typical_zero_sequence=settings.typical_zero_sequence)
        require_grid(self._grid, market.deployment.grid_hash, market.address)
        self._bases = BaseCases(session, self._grid)
        self._bases.forecast(market.open_slots().start)
        self._secret = secret(f"feederbook record salt 1 {market.node.chain_id} {market.address}")

    def record(self, slot: Slot, block: int) -> tuple[SlotRecord, BaseCase]:
        """Decides the slot. Its record is on the disk before anyone can post the result."""
        base = self._bases.of(slot.number)
        decision = self._decide(read_inputs(self._market, slot.number, block), base)
        self._state.save(decision.record, decision.private)
        return decision.record, base

    def result(self, slot: Slot, record: SlotRecord) -> Result:
        trades = [Trade(**trade.model_dump(exclude={"cut_by"})) for trade in record.trades]
        return Result.of(slot, trades, record.digest(), self._trades_per_chunk)

    def continues(self, slot: Slot, record: SlotRecord) -> bool:
        """Whether the slot's half-posted result is this record's."""
        return any(chunk.hash == slot.digest for chunk in self.result(slot, record).chunks)

    def half_posted(self, slot: Slot) -> SlotRecord | None:
        """The stored record of the result that is being posted, whatever the base case has become since."""
        if slot.state is not SlotState.POSTING:
            return None
        same_book = (
            each for each in self._state.records(slot.number) if each.book_hash == slot.book_hash.hex()
        )
        return next((record for record in same_book if self.continues(slot, record)), None)

    def has_record(self, slot: Slot) -> bool:
        return self._state.record_path(slot.number, slot.digest).exists()

    def rebuild(self, slot: Slot) -> bool:
        """Makes the record of a slot's result again. Only one with the hash that is on chain is kept."""
        inputs = read_inputs(self._market, slot.number)
        for base in self._bases.candidates(slot.number):
            try:
                decision = self._decide(inputs, base)
            except (InputError, UnconfirmedError):
                continue
            if decision.record.digest() == slot.inputs_hash:
                self._state.save(decision.record, decision.private)
                return True
        return False

    def _decide(self, inputs: SlotInputs, base: BaseCase) -> Decision:
        salt = hmac.digest(self._secret, inputs.slot.number.to_bytes(4), "sha256")
        return decide(self._grid, inputs, base.loads, self._rules, salt)


def configured_rules(config: Config) -> Rules:
    """The rules that a market's file sets. The slot's length and the loss price come from the chain."""
    grid, oracle = config.grid, config.oracle
    if oracle.mechanism not in MECHANISMS:
        raise InputError(
            f"{config.path}: there is no mechanism {oracle.mechanism!r}. "
            f"Set oracle.mechanism to one of: {', '.join(MECHANISMS)}."
        )
    try:
        return Rules(
            mechanism=oracle.mechanism,
            model=Model(grid.model) if grid.model else None,
            limits=Limits(**grid.model_dump(exclude={"source", "typical_zero_sequence", "model"})),
            solver=Solver(oracle.solver),
            robust=oracle.robust,
            fee_rule=FeeRule(oracle.fee_rule) if oracle.fee_rule else None,
            line_price_micro=int(oracle.line_price * units.MICRO_PER_UNIT),
        )
    except InputError as error:
        raise InputError(f"{config.path}: {error}") from None
