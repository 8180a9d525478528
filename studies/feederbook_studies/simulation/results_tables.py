"""The rows of a simulation's tables. Each row is preceded by its scheme, day, step and time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

KEYS = ("scheme", "day", "step", "time")


class HomeRow(NamedTuple):
    """Imports, charging and payments are above zero; exports, discharge and income below."""

    home: str
    load_wh: int
    sun_wh: int
    curtailed_wh: int
    stores_wh: int
    import_wh: int
    stored_kwh: float
    voltage_pu: float
    bid_wh: int
    ask_wh: int
    bought_wh: int
    sold_wh: int
    cut_wh: int
    gap_wh: int
    retailer_wh: int
    market_nano: int
    retailer_nano: int
    bill_nano: int
    worth_nano: int


class SlotRow(NamedTuple):
    hours: float
    matched_wh: int
    traded_wh: int
    price_micro: float
    curtailed_wh: int
    import_wh: int
    import_kw: float
    loss_kw: float
    v_min_pu: float
    v_max_pu: float
    unbalance_percent: float
    loading_percent: float
    over_voltage: bool
    under_voltage: bool
    over_unbalance: bool
    overloaded: bool
    violated: bool


class TradeRow(NamedTuple):
    buyer: str
    seller: str
    matched_wh: int
    accepted_wh: int
    price_micro: int
    loss_wh: float
    buyer_fee_nano: int
    seller_fee_nano: int
    surplus_nano: int
    cut_by: str


ROWS: dict[str, type[HomeRow | SlotRow | TradeRow]] = {"homes": HomeRow, "slots": SlotRow, "trades": TradeRow}


@dataclass(frozen=True, slots=True, eq=False)
class DayTables:
    """One day under one scheme."""

    homes: pd.DataFrame
    slots: pd.DataFrame
    trades: pd.DataFrame

    @property
    def bills(self) -> pd.DataFrame:
        return bills_of(self.homes)


def table_of(kind: type[HomeRow | SlotRow | TradeRow], rows: Sequence[tuple[Any, ...]]) -> pd.DataFrame:
    """Typed even when empty, so that joining tables never turns money into floats."""
    types = dict(zip(KEYS, (str, int, int, str), strict=True)) | kind.__annotations__
    return pd.DataFrame(list(rows), columns=list(types)).astype(types)


def bills_of(homes: pd.DataFrame) -> pd.DataFrame:
    """A row for each scheme and home."""
    summed = [name for name in HomeRow._fields if name.endswith(("_wh", "_nano"))]
    parted = homes.assign(
        expenses_nano=homes["bill_nano"].clip(lower=0), income_nano=(-homes["bill_nano"]).clip(lower=0)
    )
    columns = [*summed, "expenses_nano", "income_nano"]
    return parted.groupby(["scheme", "home"], sort=False)[columns].sum().reset_index()
