"""The two strategies that learn nothing."""

from feederbook_agents.bidding.strategy import Band, Strategy
from feederbook_contracts import Side


class Truthful(Strategy):
    """Bids the retail price and asks the feed-in price."""

    def propose(self, side: Side, band: Band) -> float:
        return band.limit_micro(side)


class ZeroIntelligence(Strategy):
    """Any price in the band, with equal chance: Gode and Sunder's budget-constrained trader."""

    def propose(self, side: Side, band: Band) -> float:
        return self.uniform(band.feed_in_micro, band.retail_micro)
