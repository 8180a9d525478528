"""The clearing: matching, mechanisms and loss shares. It knows no chain."""

from feederbook_oracle.market.clearing import Clearing, LocationalPrice, LossCoefficient, NetworkState
from feederbook_oracle.market.factors import Factors, bec, lsf, ptdf, vsc
from feederbook_oracle.market.headroom import (
    Bound,
    ConnectionHeadroom,
    Headroom,
    Room,
    headroom_alone,
    headroom_together,
)
from feederbook_oracle.market.mechanisms.continuous.book import ContinuousBook
from feederbook_oracle.market.mechanisms.registry import clear
from feederbook_oracle.market.rules import FeeRule, Rules, Solver

__all__ = [
    "Bound",
    "Clearing",
    "ConnectionHeadroom",
    "ContinuousBook",
    "Factors",
    "FeeRule",
    "Headroom",
    "LocationalPrice",
    "LossCoefficient",
    "NetworkState",
    "Room",
    "Rules",
    "Solver",
    "bec",
    "clear",
    "headroom_alone",
    "headroom_together",
    "lsf",
    "ptdf",
    "vsc",
]
