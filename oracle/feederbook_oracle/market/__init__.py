"""The clearing: matching, mechanisms and loss shares. It knows no chain."""

from feederbook_oracle.market.clearing import Clearing, LossCoefficient, NetworkState
from feederbook_oracle.market.mechanisms import clear
from feederbook_oracle.market.rules import Rules, Solver

__all__ = ["Clearing", "LossCoefficient", "NetworkState", "Rules", "Solver", "clear"]
