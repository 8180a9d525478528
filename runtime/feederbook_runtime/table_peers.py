"""Which wallet each row of a market's connections table stands for."""

from collections.abc import Sequence

from feederbook_contracts import InputError
from feederbook_formats.connections import ConnectionRow
from feederbook_formats.meters.owners import Owners
from feederbook_formats.tables.faults import Faults
from feederbook_runtime.session import Session


def table_addresses(session: Session, rows: Sequence[ConnectionRow]) -> list[str | None]:
    """For each row its address, or None if its peer is no address and no known name in any letter case."""
    owners = Owners.of([*session.config.names, *session.keystores.names()])
    addresses: list[str | None] = []
    places: dict[str, ConnectionRow] = {}
    faults = Faults()
    for row in rows:
        try:
            known = owners.named(row.peer)
            addresses.append(address := session.address_of(known) if known else None)
            if address and (first := places.setdefault(address, row)) is not row:
                raise InputError(f"this is the same peer as in {first.place}. Give each connection one row.")
        except InputError as error:
            faults.add(row.error(str(error)))
    faults.raise_any()
    return addresses
