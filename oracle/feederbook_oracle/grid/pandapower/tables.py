"""A user's network, checked and reduced to the electrical data of what is in service."""

import copy
import hashlib
import json
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandapower
import pandas as pd
from numpy.typing import NDArray
from pandapower.control import Characteristic

from feederbook_contracts import InputError
from feederbook_oracle.grid.pandapower import schema
from feederbook_oracle.grid.pandapower.schema import TABLES, label

Net: TypeAlias = Any
"""A `pandapowerNet`: a dictionary of tables."""

_FINGERPRINT_VERSION = 1
_FINGERPRINT_BITS = 30


def refuse(name: str, table: str, faulty: "pd.Series[bool]", cause: str) -> None:
    """Raise for the first row of a table that `faulty` marks, if there is one."""
    if faulty.any():
        more = f" (and {faulty.sum() - 1} more)" if faulty.sum() > 1 else ""
        raise InputError(f"{name}: {label(table, faulty.idxmax())}{more} {cause}")


def electrical_copy(source: Net, name: str) -> Net:
    """Leaves behind results, names, drawings and controllers, so taps stay where the file has them."""
    net = empty_network()
    for setting in ("sn_mva", "f_hz"):
        value = source.get(setting)
        if not isinstance(value, int | float | np.number) or not 0 < float(value) < np.inf:
            raise InputError(f"{name}: the grid's {setting} is {value!r}. It must be a positive number.")
        net[setting] = float(value)
    for table in TABLES:
        rows = _rows(source, table, name)
        if len(rows):
            net[table] = _typed(_at_saved_tap(source, rows, table, name), table, net[table], name)
    for table in schema.CHARACTERISTICS:
        if isinstance(source.get(table), pd.DataFrame) and len(source[table]):
            net[table] = source[table].apply(pd.to_numeric, errors="coerce").astype(float)
    options = source.get("user_pf_options") or {}
    net.user_pf_options = {key: options[key] for key in schema.MODEL_OPTIONS if key in options}
    _refuse_unsupported(source, net, options, name)
    _check_connections(source, net, name)
    _check_branches(net, name)
    _spell_for_solver(net)
    return net


def check_admittances(net: Net, unsound_rows: dict[str, NDArray[np.bool_]], name: str) -> None:
    for table, unsound in unsound_rows.items():
        if unsound.any():
            faulty = pd.Series(unsound.reshape(-1, len(net[table])).any(axis=0), net[table].index)
            refuse(name, table, faulty, "has data that give no impedance. Check its impedances and taps.")


def scratch_copy(net: Net) -> Net:
    """A copy that pandapower may write to. It replaces the empty tables that it fills."""
    scratch = copy.copy(net)
    for key, value in net.items():
        if isinstance(value, dict | pd.DataFrame) and len(value):
            scratch[key] = value.copy()
    return scratch


def fingerprint(net: Net) -> str:
    content = {"version": _FINGERPRINT_VERSION, "f_hz": net.f_hz, "options": net.user_pf_options}
    for table in (*TABLES, *schema.CHARACTERISTICS):
        if table in net and len(net[table]):
            columns = {key: _stable(values) for key, values in net[table].items() if values.notna().any()}
            wanted = _columns(table) if table in TABLES else list(columns)
            content[table] = {key: columns[key] for key in wanted if key in columns}
            content[table]["index"] = net[table].index.tolist()
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def empty_network() -> Net:
    """Copying one is many times quicker than making one."""
    return copy.deepcopy(_template())


@cache
def _template() -> Net:
    return pandapower.create_empty_network(add_stdtypes=False)


def _stable(values: "pd.Series[Any]") -> list[Any]:
    """Numbers as they are after any number of trips through pandapower's JSON, which keeps 15 places."""
    if values.dtype != float:
        return values.tolist()
    saved = np.array(json.loads(values.to_json(orient="records", double_precision=15)), np.float64)
    # Rounded in binary, where the decimals that people type never lie on a tie.
    mantissa, exponent = np.frexp(saved)
    rounded = np.ldexp(np.round(np.ldexp(mantissa, _FINGERPRINT_BITS)), exponent - _FINGERPRINT_BITS)
    return [float(number + 0.0).hex() for number in rounded]


def _columns(table: str) -> list[str]:
    kinds = TABLES[table]
    listed = (kinds.buses, kinds.positive, kinds.numbers, kinds.optional, kinds.words, *kinds.defaults)
    return [*" ".join(listed).split(), "in_service"]


def _rows(source: Net, table: str, name: str) -> pd.DataFrame:
    """The rows in service, in order of index. Buses stay either way, as lines may end at them."""
    rows = source.get(table, pd.DataFrame())
    if not isinstance(rows, pd.DataFrame):
        raise InputError(f"{name}: its {table} entry is not a table. Save it again with pandapower.to_json.")
    if not len(rows):
        return pd.DataFrame({"in_service": np.zeros(0, bool)})
    index = pd.to_numeric(rows.index.to_series(), errors="coerce")
    refuse(name, table, ~((index >= 0) & (index % 1 == 0)), "needs a whole number from 0 as its index.")
    refuse(name, table, index.duplicated(), "appears twice. Give each row an index of its own.")
    rows = rows.set_axis(index.to_numpy(np.int64)).sort_index()
    rows["in_service"] = _numbers(rows, table, "in_service", name).fillna(1) != 0
    return rows if table == "bus" else rows[rows.in_service]


def _numbers(rows: pd.DataFrame, table: str, column: str, name: str) -> "pd.Series[float]":
    if column not in rows:
        return pd.Series(np.nan, rows.index)
    numbers = pd.to_numeric(rows[column], errors="coerce").astype(float)
    garbled = numbers.isna() & rows[column].notna() & (rows[column] != "").fillna(False)
    if garbled.any():
        refuse(
            name, table, garbled, f"has {rows[column][garbled].iloc[0]!r} as {column}, which is no number."
        )
    return numbers.where(np.isfinite(numbers))


def _at_saved_tap(source: Net, rows: pd.DataFrame, table: str, name: str) -> pd.DataFrame:
    """Release 2 gives an impedance that depends on the tap as a curve. Taps stay, so one point is enough."""
    if "tap_dependent_impedance" not in rows:
        return rows
    dependent = _numbers(rows, table, "tap_dependent_impedance", name).fillna(0) != 0
    taps, rows = _numbers(rows, table, "tap_pos", name), rows.copy()
    curves = source.get("characteristic", {}).get("object", {})
    cause = "has a tap_dependent_impedance with no usable characteristic. Give it one, or set that to False."
    found = pd.Series(False, rows.index)
    for column in TABLES[table].numbers.split():
        rows[column] = _numbers(rows, table, column, name)
        for index, key in _numbers(rows, table, f"{column}_characteristic", name)[dependent].dropna().items():
            curve, own = curves.get(int(key)), rows.index == index
            value = float(curve(taps[own].item())) if isinstance(curve, Characteristic) else np.nan
            refuse(name, table, pd.Series(own & ~np.isfinite(value), rows.index), cause)
            rows.loc[own, column], found[own] = value, True
    refuse(name, table, dependent & ~found, cause)
    return rows


def _typed(rows: pd.DataFrame, table: str, template: pd.DataFrame, name: str) -> pd.DataFrame:
    kinds = TABLES[table]
    columns: dict[str, Any] = {
        str(key): False if kind == "bool" else np.nan for key, kind in template.dtypes.items()
    }
    columns["in_service"] = rows.in_service
    for column in f"{kinds.buses} {kinds.positive} {kinds.numbers}".split():
        columns[column] = _numbers(rows, table, column, name)
        refuse(name, table, columns[column].isna(), f"has no {column}. Give it one.")
    for column in kinds.positive.split():
        refuse(name, table, columns[column] <= 0, f"needs its {column} above zero.")
    for column, default in kinds.defaults.items():
        columns[column] = _numbers(rows, table, column, name).fillna(float(default)).astype(type(default))
    # pandapower takes a column's presence to mean that it is filled in.
    for column in kinds.optional.split():
        if (numbers := _numbers(rows, table, column, name)).notna().any():
            columns[column] = numbers
    for column in kinds.words.split():
        words = [word.strip() or None if isinstance(word, str) else None for word in rows.get(column, ())]
        if any(words) or column in template or (column == "tap2_changer_type" and "tap2_pos" in columns):
            columns[column] = pd.Series(words or None, rows.index, object)
    return pd.DataFrame(columns, rows.index)


def _refuse_unsupported(source: Net, net: Net, options: dict[str, Any], name: str) -> None:
    for table, kind in schema.UNSUPPORTED.items():
        cause = f"is {kind}, which Feederbook cannot model. Replace it with a load or an sgen."
        refuse(name, table, _rows(source, table, name).in_service, cause)
    if options.get("voltage_depend_loads", True):
        dependent = net.load[list(schema.VOLTAGE_DEPENDENCE)].any(axis=1)
        cause = "depends on voltage, and Feederbook models constant power. Set its const_z and const_i to 0."
        refuse(name, "load", dependent, cause)
    net.load[list(schema.VOLTAGE_DEPENDENCE)] = 0.0
    unsupported = [key for key in schema.UNSUPPORTED_OPTIONS if options.get(key)]
    if options.get("trafo_loading", "current") != "current":
        unsupported.append("trafo_loading")
    if unsupported:
        raise InputError(
            f"{name}: Feederbook cannot follow its power flow option {unsupported[0]}. "
            "Remove that from user_pf_options."
        )


def _check_connections(source: Net, net: Net, name: str) -> None:
    if net.bus.empty:
        raise InputError(f"{name} has no buses.")
    for table, kinds in TABLES.items():
        for column in kinds.buses.split():
            stray = ~net[table][column].isin(net.bus.index)
            refuse(name, table, stray, f"has a {column} that is not in the bus table.")
            net[table][column] = net[table][column].astype(np.int64)
    refuse(name, "switch", ~net.switch.et.isin(schema.SWITCHED), "needs an et of b, l, t or t3.")
    for kind, table in schema.SWITCHED.items():
        switches = net.switch[net.switch.et == kind]
        stray = ~switches.element.isin(_all_indices(source, table))
        refuse(name, "switch", stray, f"has an element that is not in the {table} table.")
        net.switch = net.switch.drop(switches.index[~switches.element.isin(net[table].index)])
    net.switch["element"] = net.switch.element.astype(np.int64)
    sources = pd.concat([net.ext_grid.bus, net.gen.bus[net.gen.slack]])
    if not net.bus.in_service[sources].any():
        raise InputError(
            f"{name} has no ext_grid in service, so nothing supplies it. "
            "Add one at the substation with pandapower.create_ext_grid."
        )


def _all_indices(source: Net, table: str) -> "pd.Index[int]":
    return source.get(table, pd.DataFrame()).index.astype(np.int64)  # type: ignore[no-any-return]


def _check_branches(net: Net, name: str) -> None:
    line, trafo = net.line, net.trafo
    shorted = (line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0)
    refuse(name, "line", shorted, "has no impedance. Replace it with a closed bus-to-bus switch.")
    refuse(name, "line", line.max_i_ka < 0, "has a negative max_i_ka. Leave it blank for no limit.")
    impossible = (trafo.vk_percent == 0) | (trafo.vkr_percent.abs() > trafo.vk_percent.abs())
    refuse(name, "trafo", impossible, "needs its vk_percent above zero and no less than its vkr_percent.")
    for table in ("line", "trafo"):
        for column in ("df", "parallel"):
            refuse(name, table, net[table][column] <= 0, f"needs its {column} above zero.")


def _spell_for_solver(net: Net) -> None:
    net.line["max_i_ka"] = net.line.max_i_ka.where(net.line.max_i_ka > 0, np.inf)
    # `type` often holds a word such as "PV", and runpp_3ph skips what is neither wye nor delta.
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        net[table]["type"] = ["delta" if str(kind).lower() == "delta" else "wye" for kind in net[table].type]
    # Standard types say "Dyn5", which runpp_3ph refuses: it takes the clock number from shift_degree.
    if "vector_group" in net.trafo:
        net.trafo["vector_group"] = net.trafo.vector_group.str.rstrip("0123456789").str.lower()
    if not net.user_pf_options.get("consider_line_temperature"):
        net.line = net.line.drop(columns=["alpha", "temperature_degree_celsius"], errors="ignore")
