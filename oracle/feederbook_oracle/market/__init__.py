"""The clearing: matching, mechanisms and loss shares. It knows no chain."""

from feederbook_oracle.market.clearing import Clearing, LocationalPrice, LossCoefficient, NetworkState
from feederbook_oracle.market.mechanisms import clear
from feederbook_oracle.market.rules import FeeRule, Rules, Solver

__all__ = [
    "Clearing",
    "FeeRule",
    "LocationalPrice",
    "LossCoefficient",
    "NetworkState",
    "Rules",
    "Solver",
    "clear",
]
