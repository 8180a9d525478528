"""Whose readings a market takes: its admitted peers', and those of the others in its connections table."""

from dataclasses import dataclass

from feederbook_contracts import InputError
from feederbook_formats.connections import read_connections
from feederbook_formats.members import W_PER_KW
from feederbook_runtime.session import Session
from feederbook_runtime.table_peers import table_addresses


@dataclass(frozen=True, slots=True)
class Meter:
    peer: str
    """What its readings are logged under: a member's address, or the name in the table."""
    capacity_w: int


class Meters:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._admitted = {
            x.address: Meter(x.address, x.connection.capacity_w) for x in session.market.peers()
        }
        self._others: dict[str, Meter] = {}
        self.notes: list[str] = []
        try:
            rows = read_connections(path) if (path := session.config.limits.connections) else []
            for row, address in zip(rows, table_addresses(session, rows), strict=True):
                if address not in self._admitted:
                    other = Meter(row.peer, round((row.export_kw or 0) * W_PER_KW))
                    self._others |= {text.casefold(): other for text in (row.peer, address or row.peer)}
        except InputError as error:
            # Members' readings have a deadline, and settle money.
            self.notes.append(f"Only admitted peers' readings are taken. {error}")

    @property
    def names(self) -> list[str]:
        """Every name that a meter or its file may have."""
        session = self._session
        return [*session.config.names, *session.keystores.names(), *(x.peer for x in self._others.values())]

    def find(self, text: str) -> Meter | None:
        """Raises an `InputError` for a text that is neither a customer's, an address, nor a known name."""
        if other := self._others.get(text.casefold()):
            return other
        address = self._session.address_of(text)
        return self._admitted.get(address) or self._others.get(address.casefold())
