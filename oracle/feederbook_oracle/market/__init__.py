"""The clearing: matching, mechanisms and loss shares. It knows no chain."""

from importlib import metadata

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
from feederbook_oracle.market.losses import FeeRule
from feederbook_oracle.market.matching import Match, match_by_price
from feederbook_oracle.market.mechanism import Mechanism, register
from feederbook_oracle.market.mechanisms.block import block_mechanism
from feederbook_oracle.market.mechanisms.continuous.book import ContinuousBook
from feederbook_oracle.market.mechanisms.registry import clear
from feederbook_oracle.market.rules import Rules, Solver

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
    "Match",
    "Mechanism",
    "NetworkState",
    "Room",
    "Rules",
    "Solver",
    "bec",
    "block_mechanism",
    "clear",
    "headroom_alone",
    "headroom_together",
    "lsf",
    "match_by_price",
    "ptdf",
    "register",
    "vsc",
]

# Each names a module that calls `register`. They come last, so that they can import the names above.
for _plugin in metadata.entry_points(group="feederbook.mechanisms"):
    _plugin.load()
