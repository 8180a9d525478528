"""Bidding strategies, a community battery, and a trading session to try them in."""

from feederbook_agents.bidding.naming import STRATEGIES, strategy_named
from feederbook_agents.bidding.strategy import Band, Outcome, Shout, Strategy

__all__ = ["STRATEGIES", "Band", "Outcome", "Shout", "Strategy", "strategy_named"]
