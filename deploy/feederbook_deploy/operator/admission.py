"""Checking applicants against the grid and the chain, before any of them is admitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from feederbook_contracts import InputError, Phase
from feederbook_contracts.chain import Connection, Peer
from feederbook_contracts.chain.abi import ZERO_ADDRESS
from feederbook_deploy.feeder import market_grid
from feederbook_formats.members import Applicant
from feederbook_formats.tables.faults import Faults
from feederbook_formats.tables.header import quoted
from feederbook_oracle.grid import Grid, Model
from feederbook_runtime.session import Session


class Change(StrEnum):
    ADMITTED = "admitted"
    CHANGED = "changed"
    UNCHANGED = "unchanged"


@dataclass(frozen=True, slots=True)
class Admission:
    address: str
    name: str | None
    connection: Connection
    before: Peer | None

    @property
    def change(self) -> Change:
        if self.before is None:
            return Change.ADMITTED
        return Change.UNCHANGED if self.before.connection == self.connection else Change.CHANGED


def plan_admissions(session: Session, applicants: Sequence[Applicant]) -> list[Admission]:
    """Raises one `InputError` that names every applicant at fault."""
    grid, faults = market_grid(session), Faults()
    peers = {peer.address: peer for peer in session.market.peers()}
    admissions: dict[str, Admission] = {}
    names = dict(session.config.names)
    for applicant in applicants:
        try:
            address = wallet_address(session, applicant.address)
            if address in admissions:
                raise InputError(
                    f"{address} is in the file twice. A wallet has one connection: keep one row."
                )
            if applicant.name:
                _check_name(session, applicant.name, address, names.setdefault(applicant.name, address))
            connection = _connection(session, grid, applicant)
            admissions[address] = Admission(address, applicant.name, connection, peers.get(address))
        except InputError as error:
            faults.add(applicant.error(str(error)))
    faults.raise_any()
    return list(admissions.values())


def name_changes(session: Session, admissions: Sequence[Admission]) -> dict[str, str | None]:
    """The settings that give these peers their names, in place of any that they had."""
    changes: dict[str, str | None] = {}
    for admission in admissions:
        old = session.name_of(admission.address)
        if admission.name and admission.name != old:
            changes |= {f"names.{old}": None} if old else {}
            changes[f"names.{admission.name}"] = admission.address
    return changes


def wallet_address(session: Session, who: str) -> str:
    """As `Session.address_of`, less the addresses that are surely nobody's wallet."""
    address = session.address_of(who)
    known = {ZERO_ADDRESS: "nobody's", session.market.address: "the market's"}
    if owner := (known | {session.market.token.address: "the token's"}).get(address):
        raise InputError(f"{address} is {owner} address. Give that of a wallet.")
    return address


def _check_name(session: Session, name: str, address: str, holder: str) -> None:
    if holder == address and name in session.keystores.names():
        holder = session.keystores.address(name)
    if holder != address:
        raise InputError(
            f"the name {quoted(name)} stands for {holder} already. Choose another, or if the peer has a new "
            f"wallet, remove the name from {session.config.path} first."
        )


def _connection(session: Session, grid: Grid, applicant: Applicant) -> Connection:
    bus = grid.bus(applicant.bus)
    if applicant.phase is not Phase.ABC and session.config.grid.model is None:
        # One single-phase order makes the oracle use this model for the whole slot.
        grid.circuit(Model.THREE_PHASE)
    return Connection(bus, applicant.phase, applicant.capacity_w, applicant.firm_export_w)
