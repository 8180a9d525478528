"""The columns of a pandapower network that bear on a power flow."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Table:
    """Columns by kind. Each string lists names, with spaces between."""

    buses: str = "bus"
    positive: str = ""
    numbers: str = ""
    optional: str = ""
    """Numbers that may be blank."""
    words: str = ""
    defaults: Mapping[str, float | bool] = field(default_factory=dict)
    """Numbers and flags, with what a blank means."""


def _tap(prefix: str) -> str:
    return " ".join(f"{prefix}_{part}" for part in ("neutral", "pos", "step_percent", "step_degree"))


VOLTAGE_DEPENDENCE = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")

ZERO_SEQUENCE = {
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km",
    "trafo": "vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial",
    "ext_grid": "s_sc_max_mva rx_max x0x_max r0x0_max",
    "impedance": "rft0_pu xft0_pu rtf0_pu xtf0_pu",
}

UNEARTHED_GROUPS = ("yy", "yd", "dy", "dd")
"""Transformers that pass no zero sequence, and so need no data for it."""

_POWER = {"q_mvar": 0.0, "scaling": 1.0}
_ASYMMETRIC = Table(
    numbers="p_a_mw p_b_mw p_c_mw",
    words="type",
    defaults={"q_a_mvar": 0.0, "q_b_mvar": 0.0, "q_c_mvar": 0.0, "scaling": 1.0},
)
_WINDINGS = ("hv", "mv", "lv")

TABLES = {
    "bus": Table(buses="", positive="vn_kv"),
    "ext_grid": Table(positive="vm_pu", optional=ZERO_SEQUENCE["ext_grid"], defaults={"va_degree": 0.0}),
    "line": Table(
        buses="from_bus to_bus",
        positive="length_km",
        numbers="r_ohm_per_km x_ohm_per_km",
        optional=f"max_i_ka alpha temperature_degree_celsius {ZERO_SEQUENCE['line']}",
        defaults={"c_nf_per_km": 0.0, "g_us_per_km": 0.0, "g0_us_per_km": 0.0, "df": 1.0, "parallel": 1.0},
    ),
    "trafo": Table(
        buses="hv_bus lv_bus",
        positive="sn_mva vn_hv_kv vn_lv_kv",
        numbers="vk_percent vkr_percent",
        optional=f"{_tap('tap')} {_tap('tap2')} id_characteristic_table {ZERO_SEQUENCE['trafo']}",
        words="tap_side tap_changer_type tap2_side tap2_changer_type vector_group",
        defaults={
            **dict.fromkeys(("pfe_kw", "i0_percent", "shift_degree", "rn_ohm", "xn_ohm"), 0.0),
            **dict.fromkeys(("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"), 0.5),
            "df": 1.0,
            "parallel": 1.0,
            "tap_dependency_table": False,
        },
    ),
    "trafo3w": Table(
        buses="hv_bus mv_bus lv_bus",
        positive=" ".join(f"sn_{side}_mva vn_{side}_kv" for side in _WINDINGS),
        numbers=" ".join(f"vk_{side}_percent vkr_{side}_percent" for side in _WINDINGS),
        optional=f"{_tap('tap')} id_characteristic_table",
        words="tap_side tap_changer_type loss_side",
        defaults={
            **dict.fromkeys(("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree"), 0.0),
            "tap_at_star_point": False,
            "tap_dependency_table": False,
        },
    ),
    "impedance": Table(
        buses="from_bus to_bus",
        positive="sn_mva",
        numbers="rft_pu xft_pu rtf_pu xtf_pu",
        optional=ZERO_SEQUENCE["impedance"],
        defaults={f"{part}{zero}_pu": 0.0 for part in ("gf", "bf", "gt", "bt") for zero in ("", "0")},
    ),
    "switch": Table(numbers="element", words="et", defaults={"closed": True, "z_ohm": 0.0}),
    "shunt": Table(
        numbers="q_mvar",
        optional="vn_kv id_characteristic_table",
        defaults={"p_mw": 0.0, "step": 1.0, "step_dependency_table": False},
    ),
    "load": Table(numbers="p_mw", words="type", defaults=_POWER | dict.fromkeys(VOLTAGE_DEPENDENCE, 0.0)),
    "sgen": Table(numbers="p_mw", words="type", defaults=_POWER),
    "storage": Table(numbers="p_mw", defaults=_POWER),
    "motor": Table(
        positive="cos_phi",
        numbers="pn_mech_mw",
        defaults={"efficiency_percent": 100.0, "loading_percent": 100.0, "scaling": 1.0},
    ),
    "asymmetric_load": _ASYMMETRIC,
    "asymmetric_sgen": _ASYMMETRIC,
    "gen": Table(positive="vm_pu", numbers="p_mw", defaults={"scaling": 1.0, "slack": False}),
    "ward": Table(numbers="ps_mw qs_mvar pz_mw qz_mvar"),
    "xward": Table(positive="vm_pu", numbers="ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm"),
}

CHARACTERISTICS = ("trafo_characteristic_table", "shunt_characteristic_table")

UNSUPPORTED = {
    **dict.fromkeys(("svc", "ssc", "tcsc"), "a FACTS device"),
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc"), "a converter to a DC grid"),
    **dict.fromkeys(("dcline", "line_dc", "load_dc", "source_dc"), "part of a DC link"),
}

SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

MODEL_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
)
"""Stored power flow options that shape the admittances. Those that only steer the solver are left out."""

UNSUPPORTED_OPTIONS = ("distributed_slack", "enforce_p_lims", "enforce_q_lims", "run_control", "tdpf")


def label(table: str, index: object) -> str:
    """An element as people read it."""
    kind = {"trafo": "transformer", "trafo3w": "three-winding transformer"}.get(table, table)
    return f"{kind} {index}"
