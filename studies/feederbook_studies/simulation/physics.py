"""What really occurs on the feeder in a slot, and how inverters answer to it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from feederbook_contracts import Order, Phase, Side
from feederbook_oracle.grid import Connection, DivergedError, Grid, Limits, Load, Network
from feederbook_oracle.grid.exact import exact_model
from feederbook_oracle.grid.flow.extremes import Extremes, voltage_at
from feederbook_oracle.market import Rules
from feederbook_oracle.market.mechanisms.registry import allocate

Reals = NDArray[np.float64]
WattHours = NDArray[np.int64]
Flags = NDArray[np.bool_]

# A clearing may stand a millionth of nominal past a limit that its base case is on, and there are two.
_SAME_PU = 2e-6
_SAME_PERCENT = 2e-4


class CollapseError(DivergedError):
    """The first `row` of several cases that has no flow."""

    def __init__(self, row: int) -> None:
        super().__init__(f"the power flow of case {row} does not converge")
        self.row = row


@dataclass(frozen=True, slots=True, eq=False)
class NetworkState:
    """An exact flow for each slot, against the stated limits. `home_pu` is each home's highest phase."""

    loss_kw: Reals
    v_min_pu: Reals
    v_max_pu: Reals
    unbalance_percent: Reals
    loading_percent: Reals
    over_voltage: Flags
    under_voltage: Flags
    over_unbalance: Flags
    overloaded: Flags
    home_pu: Reals

    @property
    def violated(self) -> Flags:
        return self.over_voltage | self.under_voltage | self.over_unbalance | self.overloaded


class Feeder:
    """A grid with a home at each connection. Energies are whole Wh in one slot, one for each home."""

    def __init__(self, grid: Grid, connections: Sequence[Connection], rules: Rules, kvar_per_kw: float):
        self._grid, self._rules, self._kvar_per_kw = grid, rules, kvar_per_kw
        self._connections = [Connection(grid.bus(bus), phase) for bus, phase in connections]
        self._model = exact_model(grid, [Load(*each, 0.0) for each in self._connections])
        circuit = grid.circuit(self._model)
        split = {bus for bus, phase in self._connections if phase is not Phase.ABC}
        whole = {load.bus for load in grid.loads if load.phase is Phase.ABC}
        # Otherwise a single-phase home would leave two thirds of the load that it stands for.
        self._replaced = [Load(bus, Phase.ABC, 0.0) for bus in sorted(split & whole)]
        rows = {bus: row for row, bus in enumerate(circuit.buses.tolist())}
        self._rows = np.array([rows[bus] for bus, _ in self._connections], np.intp)
        letters = "abc" if circuit.bus_terminals.shape[1] == 3 else [""]
        self._phases = np.array([[letter in phase for letter in letters] for _, phase in self._connections])

    def loads(self, import_wh: WattHours, load_wh: WattHours) -> list[Load]:
        """Active power from what each home draws, and reactive power from its load alone."""
        kw_per_wh = self._rules.kw_per_wh
        return [
            Load(bus, phase, drawn * kw_per_wh, load * kw_per_wh * self._kvar_per_kw)
            for (bus, phase), drawn, load in zip(
                self._connections, import_wh.tolist(), load_wh.tolist(), strict=True
            )
        ] + self._replaced

    def network_state(self, import_wh: WattHours, load_wh: WattHours) -> NetworkState:
        """Both have a row for each slot. Raises `CollapseError`."""
        nothing = np.zeros(len(self._connections), np.int64)
        network = Network.of(self._grid, self._model, self.loads(nothing, nothing), self._connections)
        kw_per_wh = self._rules.kw_per_wh
        flows = network.solve_many(-import_wh * kw_per_wh, -self._kvar_per_kw * load_wh * kw_per_wh)
        if flows.diverged.size:
            raise CollapseError(int(flows.diverged[0]))
        found = Extremes.of(flows)
        least, most = found.v_min_pu, found.v_max_pu
        unbalance, loading = found.unbalance_percent, found.loading_percent
        limits: Limits = self._rules.limits
        return NetworkState(
            loss_kw=flows.loss_kw,
            v_min_pu=least,
            v_max_pu=most,
            unbalance_percent=unbalance,
            loading_percent=loading,
            over_voltage=most > limits.v_max_pu + _SAME_PU,
            under_voltage=least < limits.v_min_pu - _SAME_PU,
            over_unbalance=unbalance > limits.max_unbalance_percent + _SAME_PERCENT,
            overloaded=loading > limits.max_loading_percent + _SAME_PERCENT,
            home_pu=self._home_pu(voltage_at(flows, self._rows)),
        )

    def roomy(self, import_wh: WattHours, load_wh: WattHours) -> Flags:
        """For each row, whether `carried` is sure to accept all the export that leads to it.

        A block clearing takes everything if that one flow holds. So this asks for clear room under every
        limit, and says no under rules that look at other flows too.
        """
        rules, limits = self._rules, self._rules.limits
        plain = not rules.robust and limits.max_current_rise_percent is None
        if plain and rules.model in (None, self._model):
            with suppress(CollapseError):
                flows = self.network_state(import_wh, load_wh)
                return (
                    (flows.v_max_pu < limits.v_max_pu - _SAME_PU)
                    & (flows.v_min_pu > limits.v_min_pu + _SAME_PU)
                    & (flows.unbalance_percent < limits.max_unbalance_percent - _SAME_PERCENT)
                    & (flows.loading_percent < limits.max_loading_percent - _SAME_PERCENT)
                )
        return np.zeros(len(import_wh), bool)

    def carried(self, import_wh: WattHours, load_wh: WattHours, offered_wh: WattHours) -> WattHours:
        """How much more each home may export, of what it offers: a block clearing with one firm buyer."""
        if not offered_wh.any():
            return offered_wh
        orders = [
            Order(str(home), str(home), *self._connections[home], Side.SELL, int(offered_wh[home]), 0)
            for home in np.flatnonzero(offered_wh).tolist()
        ]
        buyer = replace(orders[0], id="retailer", peer="retailer", side=Side.BUY, firm=True)
        orders.append(replace(buyer, energy_wh=int(offered_wh.sum())))
        rules = replace(self._rules, mechanism="block", fee_rule=None, line_price_micro=0)
        accepted_wh = allocate(self._grid, self.loads(import_wh, load_wh), orders, rules).accepted_wh
        return np.array([accepted_wh.get(str(home), 0) for home in range(len(offered_wh))], np.int64)

    def tripped(self, import_wh: WattHours, load_wh: WattHours, pv_wh: WattHours) -> WattHours:
        """The PV lost when inverters above the voltage limit shut down, one by one from the highest."""
        voltages, lost_wh = self._voltages(import_wh, load_wh), np.zeros_like(pv_wh)
        while (running := pv_wh > lost_wh).any():
            home_pu = voltages(lost_wh)
            # With no flow to read, the largest export is the likeliest to be highest.
            rank = home_pu if np.isfinite(home_pu).all() else -import_wh
            highest = int(np.where(running, rank, -np.inf).argmax())
            if home_pu[highest] <= self._rules.limits.v_max_pu:
                break
            lost_wh[highest] = pv_wh[highest]
        return lost_wh

    def drooped(self, import_wh: WattHours, load_wh: WattHours, pv_wh: WattHours) -> WattHours:
        """The least equal loss, up to each home's export, that holds every inverter to the voltage limit."""
        spare_wh: WattHours = np.minimum(-import_wh, pv_wh).clip(0)
        if not spare_wh.any():
            return spare_wh
        voltages = self._voltages(import_wh, load_wh)

        def holds(each_wh: int) -> bool:
            return bool(voltages(spare_wh.clip(max=each_wh))[pv_wh > 0].max() <= self._rules.limits.v_max_pu)

        too_little, enough = 0, 0 if holds(0) else int(spare_wh.max())
        while enough - too_little > 1:
            middle = (too_little + enough) // 2
            too_little, enough = (too_little, middle) if holds(middle) else (middle, enough)
        return spare_wh.clip(max=enough)

    def _voltages(self, import_wh: WattHours, load_wh: WattHours) -> Callable[[WattHours], Reals]:
        network = Network.of(self._grid, self._model, self.loads(import_wh, load_wh), self._connections)

        def after(lost_wh: WattHours) -> Reals:
            try:
                return self._home_pu(network.solve(-lost_wh * self._rules.kw_per_wh).voltage_pu[self._rows])
            except DivergedError:
                return np.full(len(lost_wh), np.inf)

        return after

    def _home_pu(self, voltage_pu: Reals) -> Reals:
        """From the voltages at the homes' buses."""
        return np.asarray(np.where(self._phases, voltage_pu, 0).max(axis=-1))
