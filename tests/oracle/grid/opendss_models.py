"""A synthetic four-wire street, and OpenDSS driven directly as the judge of what we read."""

import numpy as np
import opendssdirect

from feederbook_oracle.grid import Model, Network
from feederbook_oracle.grid.opendss import load_opendss

STREET = """\
Clear
Set DefaultBaseFrequency=50
New Circuit.street basekv=11 pu=1.02 bus1=Source
New Transformer.T1 buses=[Source 1.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[100 100] xhl=4
New Reactor.star phases=1 bus1=1.4 bus2=1.0 r=1 x=0
New LineCode.four nphases=4 units=km normamps=90
~ rmatrix=[0.6 | 0.05 0.6 | 0.05 0.05 0.6 | 0.05 0.05 0.05 0.6]
~ xmatrix=[0.75 | 0.7 0.75 | 0.68 0.7 0.75 | 0.7 0.68 0.7 0.75]
New Line.first bus1=1.1.2.3.4 bus2=34.1.2.3.4 linecode=four length=150 units=m
New Line.second bus1=34.1.2.3.4 bus2=North.1.2.3.4 linecode=four length=200 units=m
New Reactor.rod phases=1 bus1=North.4 bus2=North.0 r=10 x=0
New Load.one phases=1 bus1=34.1.4 kv=0.23 kw=4 pf=0.95
New Load.shop phases=3 bus1=North.1.2.3.4 kv=0.4 kw=9 kvar=3
Set VoltageBases=[11 0.4]
CalcVoltageBases
"""

opendssdirect.Basic.AllowChangeDir(False)
_JUDGE = opendssdirect.NewContext()


def grid_of(folder, text=STREET):
    (folder / "Master.dss").write_text(text)
    return load_opendss(folder / "Master.dss")


def flow_of(grid, base=()):
    return Network.of(grid, Model.THREE_PHASE, base).solve()


def judge(path, *commands):
    """OpenDSS reads the file itself, and solves it with everything at constant power."""
    # Twice, as a model may set its frequency only after it has made its source.
    for _ in range(2):
        _JUDGE.Text.Command(f'redirect "{path}"')
    for command in (
        "solve",
        *commands,
        "batchedit load..* model=1 vminpu=0.1 vlowpu=0.05 vmaxpu=2",
        *(f"batchedit {kind}..* vminpu=0.1 vmaxpu=2" for kind in ("pvsystem", "generator", "storage")),
        "set controlmode=off tolerance=1e-10 maxiterations=200",
        "solve",
    ):
        _JUDGE.Text.Command(command)
    assert _JUDGE.Solution.Converged()
    return _JUDGE


def judged_volts(engine, grid):
    """From phase to node 4, or to earth where there is none, shaped as our flow's voltages."""
    phasors = np.array(engine.Circuit.AllBusVolts()).view(complex)
    volts = dict(zip(engine.Circuit.AllNodeNames(), phasors, strict=True))
    names = map(grid.bus_name, grid.circuit(Model.THREE_PHASE).buses.tolist())
    return np.array(
        [[volts.get(f"{bus}.{node}", np.nan) - volts.get(f"{bus}.4", 0) for node in "123"] for bus in names]
    )


def judged_pu(engine, grid, *nominal_v):
    sizes = np.abs(judged_volts(engine, grid))
    return sizes / np.where(sizes > 1000, max(nominal_v), min(nominal_v))
