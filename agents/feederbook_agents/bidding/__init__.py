"""Bidding strategies, a community battery, and trading sessions to try them in."""

from feederbook_agents.bidding.battery.on_chain import trade_battery
from feederbook_agents.bidding.battery.trader import CommunityBattery
from feederbook_agents.bidding.registry import STRATEGIES, strategy_named
from feederbook_agents.bidding.sessions import Trader, Trading, trade_by_call, trade_continuously
from feederbook_agents.bidding.strategy import Band, Outcome, Shout, Strategy

__all__ = [
    "STRATEGIES",
    "Band",
    "CommunityBattery",
    "Outcome",
    "Shout",
    "Strategy",
    "Trader",
    "Trading",
    "strategy_named",
    "trade_battery",
    "trade_by_call",
    "trade_continuously",
]
