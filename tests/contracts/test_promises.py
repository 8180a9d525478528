"""Breaking a promise never pays, as docs/reference/market.md states it, on random fills, fees and prices."""

from fractions import Fraction
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederbook_contracts import Side
from feederbook_contracts.chain import Caps, OrderRequest, Prices
from testkit.chains import UNIT, trade
from tests.contracts.conftest import rewinding

FEE_CAP = 50_000


class Fill(NamedTuple):
    sign: int
    """1 for an ask, -1 for a bid."""
    wh: int
    price_micro: int
    fee_nano: int

    @property
    def earned_nano(self):
        return self.sign * self.wh * self.price_micro - self.fee_nano


@st.composite
def fills(draw):
    sign, wh = draw(st.sampled_from((1, -1))), draw(st.integers(10, 1500))
    fee_nano = draw(st.integers(-FEE_CAP, FEE_CAP)) * wh // 7 * draw(st.sampled_from((1, 6)))
    return Fill(sign, wh, draw(st.integers(-30, 70)) * 10_000 + draw(st.integers(0, 2)), fee_nano)


def least_honest_gain(filled, sign, gap_wh):
    """The gain with the gap's energy never traded: the least, over every choice of which Wh that was."""
    gain = Fraction(sum(fill.earned_nano for fill in filled))
    for fill in sorted(filled, key=lambda fill: -Fraction(fill.earned_nano, fill.wh)):
        if fill.sign == sign:
            struck_wh = min(gap_wh, fill.wh)
            gain -= Fraction(struck_wh * fill.earned_nano, fill.wh)
            gap_wh -= struck_wh
    return gain


@pytest.mark.slow
def test_a_gap_never_earns_more_than_not_having_traded_it(stage):
    token, operator, calls = stage.market.token, stage.operator, stage.calls
    operator.send_all([token.mint(operator.address, 9 * UNIT), token.approve(stage.market.address, 9 * UNIT)])
    operator.send(calls.set_caps(Caps(FEE_CAP, 500_000, 100_000)))
    slot, tight = stage.next_slot(), []

    @settings(max_examples=60, deadline=None, derandomize=True)
    @given(
        filled=st.lists(fills(), min_size=1, max_size=6),
        kept=st.fractions(0, 1, max_denominator=13),
        shortfall_micro=st.sampled_from((300_000, 0, -100_000)),
        surplus_micro=st.sampled_from((50_000, 400_000, -100_000)),
        funded=st.sampled_from((True, True, False)),
    )
    def holds(filled, kept, shortfall_micro, surplus_micro, funded):
        position_wh = sum(fill.sign * fill.wh for fill in filled)
        reading_wh = int(position_wh * kept)
        with rewinding(stage.node):
            terms = [calls.set_prices(Prices(0, shortfall_micro, surplus_micro))]
            operator.send(calls.together(terms + [calls.fund(9 * UNIT)] * funded))
            for peer, own in (0, 1), (1, -1):
                sides = [Side.SELL if fill.sign == own else Side.BUY for fill in filled]
                requests = [
                    OrderRequest(slot, side, fill.wh, fill.price_micro)
                    for side, fill in zip(sides, filled, strict=True)
                ]
                stage.peers[peer].send(calls.place(requests))
            locked_nano = stage.balance(0).locked_nano
            trades = [
                trade(*(f"{slot}-2-{i}", f"{slot}-1-{i}")[::sign], wh, price, *(0, fee)[::sign])
                for i, (sign, wh, price, fee) in enumerate(filled)
            ]
            stage.clear(slot, trades)
            stage.read_meters(slot, {0: reading_wh, 1: -position_wh})
            stage.settle(slot)
            gain = stage.balance(0).free_nano - 100 * UNIT
            held = sum(peer.balance.free_nano for peer in stage.market.peers())
            assert held + stage.market.operator_balance().free_nano == (400 + 9 * funded) * UNIT
        gap_wh = abs(position_wh - reading_wh)
        honest = least_honest_gain(filled, 1 if position_wh > 0 else -1, gap_wh)
        assert -locked_nano <= gain <= honest
        tight.append(gap_wh > 0 and len(filled) > 1 and honest - gain < 2)

    holds()
    assert any(tight), "the bound must be met, or any harsh rule would pass"
