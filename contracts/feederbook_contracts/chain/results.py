"""A slot's result, cut into chunks that each name the next by its hash."""

from collections.abc import Iterable
from dataclasses import dataclass

from eth_utils.crypto import keccak

from feederbook_contracts.chain.packing import pack_trade
from feederbook_contracts.chain.records import Slot
from feederbook_contracts.errors import InputError
from feederbook_contracts.orders import Trade

TRADES_PER_CHUNK = 400


@dataclass(frozen=True, slots=True)
class Chunk:
    """The trades of one transaction, as packed words.

    `next` is the following chunk's hash, or in the `last` chunk the hash of the oracle's record.
    """

    words: tuple[int, ...]
    next: bytes
    last: bool
    hash: bytes


@dataclass(frozen=True, slots=True)
class Result:
    """A slot's trades, ready for `MarketCalls.post_result`. Make one with `Result.of`."""

    slot: int
    book_hash: bytes
    chunks: tuple[Chunk, ...]

    @classmethod
    def of(
        cls, slot: Slot, trades: Iterable[Trade], inputs_hash: bytes, trades_per_chunk: int = TRADES_PER_CHUNK
    ) -> "Result":
        """The result of clearing `slot`'s book. Trades of which nothing was accepted are left out.

        `inputs_hash` is the 32-byte hash of the oracle's record. `trades_per_chunk` is the most that one
        transaction carries.
        """
        if len(inputs_hash) != 32:
            raise InputError(f"The inputs' hash has {len(inputs_hash)} bytes. Give one of 32.")
        if not 1 <= trades_per_chunk <= TRADES_PER_CHUNK:
            raise InputError(f"A chunk holds from 1 to {TRADES_PER_CHUNK} trades, not {trades_per_chunk}.")
        words = [pack_trade(slot.number, trade) for trade in trades if trade.accepted_wh]
        chunks: list[Chunk] = []
        following = inputs_hash
        for start in reversed(range(0, len(words) or 1, trades_per_chunk)):
            part, last = tuple(words[start : start + trades_per_chunk]), not chunks
            head = slot.number.to_bytes(4) + slot.book_hash + following + bytes([last])
            chunks.append(Chunk(part, following, last, keccak(head + b"".join(w.to_bytes(32) for w in part))))
            following = chunks[-1].hash
        return cls(slot.number, slot.book_hash, tuple(reversed(chunks)))

    @property
    def hash(self) -> bytes:
        """Commits to the book, every trade and the inputs."""
        return self.chunks[0].hash
