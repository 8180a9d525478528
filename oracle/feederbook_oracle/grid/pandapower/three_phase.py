"""What a network must have, and must not have, for the three-phase model.

Each result is confirmed by runpp_3ph, so what that skips or misstates is refused here.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from feederbook_contracts import InputError
from feederbook_oracle.grid.pandapower.admittance import Conversion
from feederbook_oracle.grid.pandapower.schema import UNEARTHED_GROUPS, ZERO_SEQUENCE, label
from feederbook_oracle.grid.pandapower.tables import Net, refuse

_EARTHED_GROUPS = ("dyn", "ynyn", "yzn")
_OPEN_KVA = 1e-9
"""pandapower blocks the zero sequence with a huge impedance; this is far above what that admits."""
_TYPICAL = "assume typical values with --typical-zero-sequence (in market.toml, grid.typical_zero_sequence)"
_BALANCED = "or use three-phase (abc) orders with --model ac."


def check_elements(net: Net, name: str) -> None:
    def unsupported(table: str, faulty: Net, cause: str, way_out: str) -> None:
        refuse(
            name, table, faulty, f"{cause}, which the three-phase model cannot carry. {way_out}, {_BALANCED}"
        )

    unsupported("gen", net.gen.in_service, "holds its voltage", "Replace it with an sgen or an ext_grid")
    unsupported("xward", net.xward.in_service, "holds a voltage", "Replace it with a ward")
    unsupported("trafo3w", net.trafo3w.in_service, "has a third winding", "Replace it with transformers")
    resistive = (net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm > 0)
    unsupported("switch", resistive, "has an impedance", "Set its z_ohm to 0")
    leaking = net.impedance.filter(regex="^[gb][ft]0?_pu$").any(axis=1)
    unsupported("impedance", leaking, "has a shunt part", "Give that as a shunt")
    _check_zero_sequence(net, name)
    for column in ("s_sc_max_mva", "x0x_max"):
        refuse(name, "ext_grid", net.ext_grid[column] <= 0, f"needs its {column} above zero.")
    if len(line := net.line):
        unsupported(
            "line", line.g0_us_per_km != 0, "has a zero-sequence conductance", "Set g0_us_per_km to 0"
        )
        shorted = (line.r0_ohm_per_km == 0) & (line.x0_ohm_per_km == 0)
        cause = f"has 0 as r0_ohm_per_km and x0_ohm_per_km. Fill them in, {_TYPICAL}, {_BALANCED}"
        refuse(name, "line", shorted, cause)
    if len(trafo := net.trafo):
        unknown = ~trafo.vector_group.isin(_EARTHED_GROUPS + UNEARTHED_GROUPS)
        unsupported("trafo", unknown, "has a vector_group", "Make it Dyn, YNyn or Yzn")
        earthing = (trafo.rn_ohm != 0) | (trafo.xn_ohm != 0)
        unsupported("trafo", earthing, "is earthed through an impedance", "Set rn_ohm and xn_ohm to 0")
        # pandapower scales a zigzag winding's admittance by the per-unit base.
        rescaled = (trafo.vector_group == "yzn") & (net.sn_mva != 1)
        unsupported("trafo", rescaled, "is Yzn in a grid whose sn_mva is not 1", "Set the grid's sn_mva to 1")
    for option in ("consider_line_temperature", "trafo_model"):
        if net.user_pf_options.get(option) not in (None, False, "t"):
            raise InputError(
                f"{name}: the three-phase model cannot follow its power flow option {option}. "
                f"Remove that from user_pf_options, {_BALANCED}"
            )


def check_earthing(net: Net, conversion: Conversion, name: str) -> None:
    # pandapower keeps only one of a source's impedance and a shunt at the same node.
    sources = np.flatnonzero(conversion.sources)
    for table in ("shunt", "ward"):
        beside = net[table].in_service & np.isin(conversion.nodes_of(net[table].bus.to_numpy()), sources)
        cause = "is at an ext_grid's bus, which the three-phase model cannot carry."
        refuse(name, table, beside, f"{cause} Take it out of service, {_BALANCED}")

    zero = conversion.sequences[0].admittance
    _, islands = connected_components(abs(zero) > _OPEN_KVA, directed=False)
    to_earth = np.abs(zero.sum(axis=1)) > _OPEN_KVA + 1e-14 * np.abs(zero.diagonal())
    floating = conversion.buses[~np.isin(islands[conversion.nodes], islands[to_earth])]
    if len(floating):
        raise InputError(
            f"{name}: bus {floating[0]} has no path to earth, so its phase voltages are undefined. "
            f"Feed it through a Dyn, YNyn or Yzn transformer, {_BALANCED}"
        )


def _check_zero_sequence(net: Net, name: str) -> None:
    missing = []
    for table, listed in ZERO_SEQUENCE.items():
        columns = listed.split() + ["vector_group"] * (table == "trafo")
        blank = net[table].reindex(columns=columns).isna()
        if table == "trafo" and "vector_group" in net.trafo:
            blank = blank[~net.trafo.vector_group.isin(UNEARTHED_GROUPS)]
        if (rows := blank.any(axis=1)).any():
            where = f"the {table} table" if rows.sum() == len(net[table]) else label(table, rows.idxmax())
            missing.append(f"{where} lacks {', '.join(blank.columns[blank.any()])}")
    if missing:
        raise InputError(
            f"{name} has no zero-sequence data, which single-phase power needs: {'; '.join(missing)}. "
            f"Fill in those columns, {_TYPICAL}, {_BALANCED}"
        )
