"""What flows in a slot if nothing trades: the forecast, else the meters, else the grid file."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from feederbook_contracts import Phase, Side
from feederbook_contracts.chain import Book
from feederbook_formats.meter_log import MeterLog
from feederbook_oracle.grid import Grid, Load
from feederbook_oracle.service.forecast import Forecast
from feederbook_runtime.session import Session

_EARLIER_METERINGS = 4


@dataclass(frozen=True, slots=True)
class BaseCase:
    """`loads` take the place of the grid file's at their connections."""

    loads: tuple[Load, ...]
    forecast_peers: int
    metered_slot: int | None


class BaseCases:
    """Each peer is taken from the best source that has it. The files are read afresh for each slot."""

    def __init__(self, session: Session, grid: Grid) -> None:
        self._market = session.market
        self._meters = MeterLog(session.config.oracle.readings_dir)
        path = session.config.oracle.forecast_file
        self._forecast = Forecast(path, session) if path else None
        self._grid_kva: dict[tuple[int | str, Phase], complex] = {}
        for load in grid.loads:
            at, kva = (load.bus, load.phase), complex(load.power_kw, load.reactive_kvar)
            self._grid_kva[at] = self._grid_kva.get(at, 0) + kva

    def of(self, slot: int) -> BaseCase:
        return next(self.candidates(slot))

    def candidates(self, slot: int) -> Iterator[BaseCase]:
        """The current base case, then those that the slot would have had before later readings came."""
        forecast = self.forecast(slot)
        connections = {peer.address: peer.connection for peer in self._market.peers()}
        kw_per_wh = 3.6 / self._market.parameters.slot_seconds
        for metered_slot, metered in self._meterings(slot):
            exported_wh: Counter[tuple[int, Phase]] = Counter()
            for address, energy_wh in {**metered, **forecast}.items():
                if connection := connections.get(address):
                    exported_wh[connection.bus, connection.phase] += energy_wh
            loads = (self._load(*at, -energy_wh * kw_per_wh) for at, energy_wh in sorted(exported_wh.items()))
            yield BaseCase(tuple(loads), len(forecast.keys() & connections.keys()), metered_slot)

    def forecast(self, slot: int) -> Mapping[str, int]:
        """Net export by address. A file that cannot be read raises: no slot is cleared on a guess."""
        return self._forecast.of(slot) if self._forecast else {}

    def _meterings(self, slot: int) -> Iterator[tuple[int | None, Mapping[str, int]]]:
        for _ in range(1 + _EARLIER_METERINGS):
            if (latest := self._meters.latest(slot)) is None:
                break
            slot, readings = latest
            yield slot, untraded_wh(readings, self._market.book(slot))
        yield None, {}

    def _load(self, bus: int, phase: Phase, power_kw: float) -> Load:
        """Meters give no reactive power. A draw keeps the grid file's power factor; an export has none."""
        kva = self._grid_kva.get((bus, phase), 0j)
        return Load(
            bus, phase, power_kw, power_kw * kva.imag / kva.real if min(power_kw, kva.real) > 0 else 0.0
        )


def untraded_wh(net_export_wh: Mapping[str, int], book: Book) -> dict[str, int]:
    """The readings, had the slot's trades not moved power. A firm order's would have flowed anyway."""
    untraded = dict(net_export_wh)
    for entry in book.entries:
        order = entry.order
        if not order.firm and order.peer in untraded:
            untraded[order.peer] -= entry.filled_wh if order.side is Side.SELL else -entry.filled_wh
    return untraded
