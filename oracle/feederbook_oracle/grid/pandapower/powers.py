"""The constant powers of a network: loads, generators, storage, motors and wards."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feederbook_contracts import Phase
from feederbook_oracle.grid.circuit import Indices, Phasors
from feederbook_oracle.grid.grid import Load
from feederbook_oracle.grid.pandapower.tables import Net

PHASES = (Phase.A, Phase.B, Phase.C)
POWER_TABLES = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")


@dataclass(frozen=True, eq=False)
class Powers:
    """A row for each element."""

    buses: Indices
    drawn_kva: Phasors
    """A column per phase; for a delta element, per pair: ab, bc, ca."""
    delta: NDArray[np.bool_]

    @classmethod
    def of(cls, net: Net, tables: Iterable[str] = POWER_TABLES) -> "Powers":
        tables = tuple(tables)
        return cls(
            np.concatenate([net[table].bus.to_numpy(np.intp) for table in tables]),
            np.concatenate([_drawn_kva(net[table], table) for table in tables]),
            np.concatenate([net[table].type.to_numpy() == "delta" for table in tables]),
        )

    @property
    def even(self) -> NDArray[np.bool_]:
        return np.asarray((self.drawn_kva == self.drawn_kva[:, :1]).all(axis=1))

    def as_loads(self) -> Iterator[Load]:
        """An even element is one `abc` load; an uneven one is a load on each phase that it uses."""
        for bus, kva, even in zip(self.buses.tolist(), self.drawn_kva, self.even, strict=True):
            for phase, power in [(Phase.ABC, kva.sum())] if even else zip(PHASES, kva, strict=True):
                if even or power:
                    yield Load(bus, phase, float(power.real), float(power.imag))


def _drawn_kva(rows: pd.DataFrame, table: str) -> Phasors:
    if table.startswith("asymmetric"):
        columns = [rows[f"p_{phase}_mw"] + 1j * rows[f"q_{phase}_mvar"] for phase in PHASES]
    else:
        columns = [(rows.p_mw + 1j * rows.q_mvar) / 3] * 3
    scale = rows.scaling.to_numpy(float) * (-1e3 if table.endswith("sgen") else 1e3)
    return np.asarray(np.column_stack(columns) * scale[:, None], complex)


def add_loads(net: Net, buses: Indices, drawn_kva: Phasors) -> None:
    """Append wye loads, given a column per phase, in one step."""
    if not len(buses):
        return
    columns = {f"p_{phase}_mw": kva.real / 1e3 for phase, kva in zip(PHASES, drawn_kva.T, strict=True)}
    columns |= {f"q_{phase}_mvar": kva.imag / 1e3 for phase, kva in zip(PHASES, drawn_kva.T, strict=True)}
    rows = pd.DataFrame({"bus": buses, **columns, "scaling": 1.0, "in_service": True, "type": "wye"})
    if len(net.asymmetric_load):
        rows = pd.concat([net.asymmetric_load[rows.columns], rows], ignore_index=True)
    net.asymmetric_load = rows


def fold_into_loads(net: Net) -> None:
    """Restate storage, motors and the constant power of wards as loads, since runpp_3ph skips them."""
    storage, motor = net.storage, net.motor
    motor_mw = motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent * motor.scaling
    parts = [
        (storage.bus, (storage.p_mw + 1j * storage.q_mvar) * storage.scaling),
        (motor.bus, motor_mw * (1 + 1j * np.tan(np.arccos(motor.cos_phi)))),
        *((ward.bus, ward.ps_mw + 1j * ward.qs_mvar) for ward in (net.ward, net.xward)),
    ]
    buses = np.concatenate([bus.to_numpy(np.intp) for bus, _ in parts])
    drawn_mva = np.concatenate([mva.to_numpy(complex) for _, mva in parts])
    add_loads(net, buses, np.outer(drawn_mva * 1e3 / 3, np.ones(3, complex)))
    net.storage, net.motor = storage.iloc[:0], motor.iloc[:0]
    for ward in (net.ward, net.xward):
        ward[["ps_mw", "qs_mvar"]] = 0.0
