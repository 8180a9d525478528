"""What is assumed or uncertain in a network: typical zero-sequence data, and placeholder ratings."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from feederbook_oracle.grid.pandapower.schema import UNEARTHED_GROUPS, label
from feederbook_oracle.grid.pandapower.tables import Net

_LOW_KV, _MEDIUM_KV = 1, 60
_PLACEHOLDERS = (("line", "max_i_ka", 10, "kA"), ("trafo", "sn_mva", 5000, "MVA"))
"""No real line or transformer is rated this high. Converters write such numbers for "no limit"."""


def supply_zero_sequence(net: Net) -> Iterator[str]:
    """Fill each blank with a typical value, and say which. What the file gives is kept."""
    for table, typical in _typical(net).items():
        rows, stated = net[table], []
        supplied = pd.Series(False, rows.index)
        if table == "line" and {"r0_ohm_per_km", "x0_ohm_per_km"} <= set(rows):
            pair = ["r0_ohm_per_km", "x0_ohm_per_km"]
            rows.loc[(rows[pair] == 0).all(axis=1), pair] = float("nan")
        for column, (values, words) in typical.items():
            given = rows[column] if column in rows else pd.Series(float("nan"), rows.index)
            blank = given.isna()
            if "vector_group" in rows:
                blank &= ~rows.vector_group.isin(UNEARTHED_GROUPS)
            if blank.any():
                kind = object if isinstance(values, str) else float
                rows[column] = given.astype(kind).mask(blank, values)
                stated.append(f"{column} = {words}")
                supplied |= blank
        if stated:
            yield (
                f"Typical zero-sequence values stand in for {_some(table, supplied)}: {'; '.join(stated)}. "
                "Phase voltages and unbalance are estimates."
            )


def placeholder_ratings(net: Net) -> Iterator[str]:
    for table, column, least, unit in _PLACEHOLDERS:
        ratings = net[table][column]
        if (unreal := ratings.between(least, float("inf"), inclusive="left")).any():
            yield (
                f"The rating of {_some(table, unreal)} looks like a placeholder ({ratings[unreal].iloc[0]:g} "
                f"{unit}), so no loading limit will bind there. Put the real rating in {column}."
            )


def _typical(net: Net) -> dict[str, dict[str, tuple[Any, str]]]:
    """By table and column: the values, and how they are stated."""
    line, trafo, impedance = net.line, net.trafo, net.impedance
    # Current that returns in a neutral as thick as the phases meets four times their impedance.
    ratio = 3.0 + (line.from_bus.map(net.bus.vn_kv) <= _LOW_KV)
    times = {(3,): "3", (4,): "4"}.get(tuple(ratio.unique()), f"4 (3 above {_LOW_KV} kV)")
    source_kv = net.ext_grid.bus.map(net.bus.vn_kv)
    fault_mva = source_kv.map(lambda kv: 10.0 if kv <= _LOW_KV else 250.0 if kv <= _MEDIUM_KV else 5000.0)
    return {
        "line": {
            "r0_ohm_per_km": (ratio * line.r_ohm_per_km, f"{times} times r_ohm_per_km"),
            "x0_ohm_per_km": (ratio * line.x_ohm_per_km, f"{times} times x_ohm_per_km"),
            "c0_nf_per_km": (line.c_nf_per_km, "c_nf_per_km"),
        },
        "trafo": {
            "vector_group": ("dyn", "Dyn"),
            "vk0_percent": (trafo.vk_percent, "vk_percent"),
            "vkr0_percent": (trafo.vkr_percent, "vkr_percent"),
            **_constants(mag0_percent=100, mag0_rx=0, si0_hv_partial=0.9),
        },
        "ext_grid": {
            "s_sc_max_mva": (fault_mva, " or ".join(f"{mva:g}" for mva in fault_mva.unique())),
            **_constants(rx_max=0.1, x0x_max=1, r0x0_max=0.1),
        },
        "impedance": {
            f"{part}0_pu": (impedance[f"{part}_pu"], f"{part}_pu") for part in ("rft", "xft", "rtf", "xtf")
        },
    }


def _constants(**values: float) -> dict[str, tuple[float, str]]:
    return {column: (value, f"{value:g}") for column, value in values.items()}


def _some(table: str, marked: "pd.Series[bool]") -> str:
    return label(table, marked.idxmax()) + (f" and {marked.sum() - 1} more" if marked.sum() > 1 else "")
