"""A live market's customers: the rows of its connections table, joined with its members."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from feederbook_formats.base_case import Customer, Notice
from feederbook_formats.connections import read_connections
from feederbook_formats.members import W_PER_KW
from feederbook_oracle.grid import Grid, Model
from feederbook_oracle.service.feeder.documents import Member
from feederbook_oracle.service.history_files import customers_of
from feederbook_runtime.session import Session
from feederbook_runtime.table_peers import table_addresses


@dataclass(frozen=True, slots=True)
class Customers:
    customers: tuple[Customer, ...]
    """Sorted by peer."""
    aliases: dict[str, str]
    """Each peer by its address and name, in lower case. Before it joined, it was logged by name."""
    notices: tuple[Notice, ...]

    def others(self, members: Collection[str]) -> list[str]:
        return [each.peer for each in self.customers if each.peer not in members]


def live_customers(session: Session, members: Sequence[Member], grid: Grid, model: Model | None) -> Customers:
    """The chain has the last word on where a member is. One that the table lacks is uncontrolled."""
    path = session.config.limits.connections
    rows = read_connections(path) if path else []
    unlisted = {member.address: member for member in members}
    customers, notices = [], []
    aliases: dict[str, str] = {}
    listed = customers_of(rows, grid, model) if rows else ()
    for row, customer, address in zip(rows, listed, table_addresses(session, rows), strict=True):
        if member := unlisted.pop(address or "", None):
            if (customer.bus, customer.phase) != (member.bus, member.phase):
                detail = (
                    f"{row.place}: {row.peer} is at bus {customer.bus}, phase {customer.phase}, and was "
                    f"admitted at bus {member.bus}, phase {member.phase}, which is used. Correct the row, "
                    "or admit the peer again."
                )
                notices.append(operator_notice("contradicted_connection", detail))
            is_address = row.peer.casefold() == member.address.casefold()
            name = session.name_of(member.address) if is_address else row.peer
            customer = _of_member(customer, member, name)
        customers.append(customer)
        aliases |= {text.casefold(): customer.peer for text in (customer.label, address or row.peer)}
    for address, member in unlisted.items():
        bare = Customer(peer=address, bus=member.bus, phase=member.phase)
        customers.append(_of_member(bare, member, session.name_of(address)))
        aliases |= {text.casefold(): address for text in (customers[-1].label, address)}
    return Customers(tuple(sorted(customers, key=lambda each: each.peer)), aliases, tuple(notices))


def operator_notice(kind: str, detail: str) -> Notice:
    """A notice that is not for the public record."""
    return Notice(kind=kind, public="", detail=detail)


def _of_member(customer: Customer, member: Member, name: str | None) -> Customer:
    return customer.model_copy(
        update={
            "peer": member.address,
            "name": name,
            "bus": member.bus,
            "phase": member.phase,
            "capacity_kw": member.capacity_w / W_PER_KW,
            "firm_export_kw": member.firm_export_w / W_PER_KW,
        }
    )
