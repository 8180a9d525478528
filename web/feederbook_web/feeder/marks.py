"""A peer or a limit's reading, at its position among the map's buses and branches."""

from feederbook_oracle.grid import Connection, Reading
from feederbook_web.feeder.views import FeederGeometry, FeederParty, FeederReading


class Marks:
    def __init__(self, shape: FeederGeometry) -> None:
        self._buses = {bus: at for at, bus in enumerate(shape.buses)}
        self._branches = {branch.name: at for at, branch in enumerate(shape.branches)}

    def party(self, peer: str, connection: Connection, *, firm: bool) -> FeederParty:
        bus, phase = connection
        return FeederParty(peer=peer, bus=self._buses[int(bus)], phase=phase, firm=firm)

    def reading(self, reading: Reading) -> FeederReading:
        return FeederReading(
            limit=reading.limit,
            value=reading.value,
            allowed=reading.allowed,
            state="broken" if reading.violated else "binds" if reading.binds else "holds",
            quantity=reading.quantity,
            place=reading.place,
            value_text=reading.format(reading.value),
            allowed_text=reading.format(reading.allowed),
            bus=None if reading.bus is None else self._buses.get(reading.bus),
            branch=self._branches.get(reading.branch or ""),
        )
