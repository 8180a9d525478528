"""Flexible cars through one day. An array has a column for each home, and a row for each slot."""

from collections.abc import Sequence

import numpy as np

from feederbook_contracts.units import WH_PER_KWH
from feederbook_studies.simulation.physics import WattHours
from feederbook_studies.simulation.world import FlexibleCar


class FlexibleCars:
    """A car first takes its own roof's `spare_wh`, as forecast. It bids for the rest in equal parts while it
    waits, and charges what it bought. What it still lacks then, it charges evenly until the day ends.

    So a car gets the same energy under every scheme, and a market changes only when it charges.
    """

    def __init__(self, cars: Sequence[FlexibleCar | None], spare_wh: WattHours, wh_per_kw: float) -> None:
        steps = np.arange(len(spare_wh))[:, None]
        fields = [(x.energy_kwh, x.charge_kw, x.first_step, x.late_step) if x else (0, 0, 0, 0) for x in cars]
        energy_kwh, charge_kw, first_step, late_step = np.transpose(fields)
        need_wh = np.rint(energy_kwh * WH_PER_KWH).astype(np.int64)
        charger_wh = np.floor(charge_kw * wh_per_kw).astype(np.int64) * (steps >= first_step)
        usable_wh = spare_wh.clip(0, charger_wh)
        total_wh = usable_wh.sum(axis=0)
        taken_wh = usable_wh.cumsum(axis=0) * np.minimum(need_wh, total_wh) // np.maximum(total_wh, 1)
        self.own_wh: WattHours = np.diff(taken_wh, axis=0, prepend=0)
        """What each car takes of its own roof's output."""
        self._waiting_room_wh = (charger_wh - self.own_wh) * (steps < late_step)
        self._late_room_wh = (charger_wh - self.own_wh) * (steps >= late_step)
        self._lacking_wh = need_wh - taken_wh[-1]
        self._open_bids_wh = np.zeros_like(spare_wh)
        self._any = any(cars)

    def bid(self, step: int, min_order_wh: int) -> WattHours:
        """What each car bids for. It counts on its bids that are still open, so it never buys too much."""
        if self._any:
            wanted_wh = self._lacking_wh - self._open_bids_wh.sum(axis=0)
            bid_wh = _share_wh(wanted_wh, self._waiting_room_wh[step:])
            self._open_bids_wh[step] = bid_wh * (bid_wh >= min_order_wh)
        return np.asarray(self._open_bids_wh[step])

    def charge(self, step: int, bought_wh: WattHours) -> WattHours:
        """End a slot, and return what each car drew. `bought_wh` is what its home's non-firm bid got."""
        if not self._any:
            return np.asarray(self.own_wh[step])
        drawn_wh = np.minimum(bought_wh, self._open_bids_wh[step])
        drawn_wh += _share_wh(self._lacking_wh, self._late_room_wh[step:])
        self._lacking_wh -= drawn_wh
        self._open_bids_wh[step] = 0
        return np.asarray(self.own_wh[step] + drawn_wh)


def _share_wh(energy_wh: WattHours, room_wh: WattHours) -> WattHours:
    """The first slot's part, when `energy_wh` is spread over these slots in proportion to their room."""
    share_wh = -(-energy_wh * room_wh[0] // np.maximum(room_wh.sum(axis=0), 1))
    return np.asarray(np.minimum(share_wh, room_wh[0]))
