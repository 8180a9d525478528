"""One solve: what a worker is sent, and what must hold of its answer before that is posted."""

from concurrent.futures import Future
from dataclasses import asdict, dataclass, field

from feederbook_contracts import Trade
from feederbook_contracts.chain import Result, Slot
from feederbook_formats.base_case import BaseCase
from feederbook_formats.record import PrivateRecord, RecordedOrder, SlotRecord
from feederbook_oracle.decision.confirmation import UnconfirmedError
from feederbook_oracle.decision.deciding import Decision, decide
from feederbook_oracle.decision.inputs import SlotInputs
from feederbook_oracle.market import Rules
from feederbook_oracle.workers import SharedGrid


def solve(grid: SharedGrid, inputs: SlotInputs, base: BaseCase, rules: Rules, salt: bytes) -> Decision:
    """Runs on a worker, which is sent only these arguments. The salt reveals no other slot's."""
    return decide(grid.get(), inputs, base, rules, salt)


@dataclass(frozen=True, slots=True, kw_only=True)
class Job:
    """A solve that was submitted, with its inputs. `began` and `deadline` are on the monotonic clock."""

    inputs: SlotInputs
    base: BaseCase
    private: PrivateRecord = field(repr=False)
    future: Future[Decision]
    began: float
    deadline: float
    forecast_peers: int = 0
    metered_slot: int | None = None
    """The latest earlier slot that has readings."""

    def is_for(self, slot: Slot) -> bool:
        """Whether it solves this slot as it stands. A reorganisation may change the book or terms."""
        ours = self.inputs.slot
        terms = ("number", "book_hash", "prices", "caps")
        return all(getattr(ours, term) == getattr(slot, term) for term in terms)

    def record(self) -> SlotRecord:
        """The answer's record. Raises what the solve raised, or `UnconfirmedError` for a wrong answer.

        The answer must be a `Decision`, which `decide` makes only after the exact flow has confirmed it.
        """
        decision = self.future.result()
        if fault := self._fault(decision):
            raise UnconfirmedError(
                f"The answer is not posted, because {fault}. Check that every worker runs this version of "
                "Feederbook, and that nobody else can reach the scheduler."
            )
        return decision.record

    def _fault(self, decision: object) -> str | None:
        if not isinstance(decision, Decision):
            return "it is no confirmed result"
        record, inputs, slot = decision.record, self.inputs, self.inputs.slot
        if (record.chain_id, record.contract, record.slot) != (inputs.chain_id, inputs.contract, slot.number):
            return "it is for another market or slot"
        orders = tuple(RecordedOrder(**asdict(order)) for order in inputs.orders)
        if (record.book_hash, record.orders) != (slot.book_hash.hex(), orders):
            return "it is for another book"
        if record.grid_fingerprint != inputs.grid_hash.hex() or not self.private.opens(record):
            return "it is for another grid or base case"
        trades = trades_of(record)
        if trades != decision.clearing.trades or Result.of(slot, trades, record.digest()) != decision.result:
            return "its record is not that of the confirmed trades"
        return None


def trades_of(record: SlotRecord) -> tuple[Trade, ...]:
    return tuple(Trade(**trade.model_dump(exclude={"cut_by"})) for trade in record.trades)
