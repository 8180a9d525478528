"""The columns of a simulation's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Columns = Mapping[str, Sequence[Any] | NDArray[Any]]

KEYS: dict[str, type] = {"scheme": str, "day": int, "step": int, "time": str}
"""Every table begins with these."""
COLUMNS: dict[str, dict[str, type]] = {
    "homes": {
        "home": str,
        "load_wh": int,
        "sun_wh": int,
        "curtailed_wh": int,
        "stores_wh": int,
        "import_wh": int,
        "stored_kwh": float,
        "voltage_pu": float,
        "bid_wh": int,
        "ask_wh": int,
        "bought_wh": int,
        "sold_wh": int,
        "cut_wh": int,
        "gap_wh": int,
        "retailer_wh": int,
        "market_nano": int,
        "retailer_nano": int,
        "bill_nano": int,
        "worth_nano": int,
        "planned_limit_kw": float,
        "limit_kw": float,
    },
    "slots": {
        "hours": float,
        "matched_wh": int,
        "traded_wh": int,
        "price_micro": float,
        "curtailed_wh": int,
        "import_wh": int,
        "import_kw": float,
        "loss_kw": float,
        "v_min_pu": float,
        "v_max_pu": float,
        "unbalance_percent": float,
        "loading_percent": float,
        "over_voltage": bool,
        "under_voltage": bool,
        "over_unbalance": bool,
        "overloaded": bool,
        "violated": bool,
    },
    "trades": {
        "buyer": str,
        "seller": str,
        "matched_wh": int,
        "accepted_wh": int,
        "price_micro": int,
        "loss_wh": float,
        "buyer_fee_nano": int,
        "seller_fee_nano": int,
        "surplus_nano": int,
        "cut_by": str,
    },
}
"""Imports, charging and payments are above zero; exports, discharge and income below."""


@dataclass(frozen=True, slots=True, eq=False)
class DayTables:
    """One day under one scheme."""

    homes: pd.DataFrame
    slots: pd.DataFrame
    trades: pd.DataFrame

    @property
    def bills(self) -> pd.DataFrame:
        return bills_of(self.homes)


def table_of(name: str, columns: Columns | None = None) -> pd.DataFrame:
    """Typed even when empty, so that joining tables never turns money into floats."""
    return pd.DataFrame(
        {
            column: np.asarray(() if columns is None else columns[column], object if kind is str else kind)
            for column, kind in (KEYS | COLUMNS[name]).items()
        }
    )


def bills_of(homes: pd.DataFrame) -> pd.DataFrame:
    """A row for each scheme and home."""
    summed = {name: homes[name].to_numpy() for name in COLUMNS["homes"] if name.endswith(("_wh", "_nano"))}
    summed["expenses_nano"] = np.maximum(summed["bill_nano"], 0)
    summed["income_nano"] = np.maximum(-summed["bill_nano"], 0)
    (in_scheme, schemes), (in_home, names) = (
        pd.factorize(homes[key].to_numpy()) for key in ("scheme", "home")
    )
    rows, pairs = pd.factorize(in_scheme * len(names) + in_home)
    scheme, home = np.divmod(pairs, max(len(names), 1))
    bills = {"scheme": schemes[scheme], "home": names[home]}
    for name, values in summed.items():
        bills[name] = np.zeros(len(pairs), np.int64)
        np.add.at(bills[name], rows, values)
    return pd.DataFrame(bills)
