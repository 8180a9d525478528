import numpy as np
import pytest

from feederbook_oracle.decision.confirmation import UnconfirmedError, confirm
from feederbook_oracle.grid import Limit, Limits, Load, Model
from feederbook_oracle.market import Rules, clear
from testkit import feeders
from testkit.books import ask, bid, random_book, volume_wh

# The block paper counts buses from 1.
FROM_7_TO_17 = [ask("s7", 900, 0.11, 6), bid("b17", 900, 0.2, 16)]
FROM_15_TO_3 = [ask("s15", 900, 0.1, 14), bid("b3", 900, 0.3, 2)]


def rules_for(rise, model=None):
    return Rules(model=model, slot_minutes=60, limits=Limits(v_min_pu=0.8, max_current_rise_percent=rise))


def test_capacity_grows_linearly_with_the_rise():
    grid = feeders.case33bw_unbalanced()
    kw = [volume_wh(clear(grid, (), FROM_7_TO_17, rules_for(rise))) / 1e3 for rise in (10, 30, 50)]
    assert kw[2] - kw[1] == pytest.approx(kw[1] - kw[0], rel=0.05)
    assert kw[1] == pytest.approx(3 * kw[0], rel=0.05)


def test_a_counter_flow_lets_a_trade_have_more_in_the_block_than_alone():
    grid, rules = feeders.case33bw_unbalanced(), rules_for(30)
    alone, block = (clear(grid, (), book, rules) for book in (FROM_15_TO_3, FROM_15_TO_3 + FROM_7_TO_17))
    assert block.accepted_wh["s15"] > alone.accepted_wh["s15"] + 20_000


def test_a_dc_line_takes_its_share_of_the_load_behind_it():
    """Behind line 15 of the 33-bus feeder lie 60 and 90 kW."""
    clearing = clear(feeders.case33bw(), (), FROM_7_TO_17, rules_for(30, Model.DC))
    assert volume_wh(clearing) == pytest.approx(0.3 * 150_000, abs=2)
    cut = clearing.cut_by[0]
    assert (cut.quantity, cut.format(cut.value), cut.place) == ("current rise", "30.0%", "line 15")
    assert clearing.base.readings[1].value == 0


@pytest.mark.parametrize("model", [Model.AC, Model.THREE_PHASE])
def test_pandapower_confirms_the_result_and_no_more(model):
    grid, rules = feeders.random_feeder(), rules_for(30, model)
    clearing = clear(grid, (), random_book(grid, 1, 4), rules)
    assert {cut.limit for cut in clearing.cut_by if cut} == {Limit.CURRENT_RISE}
    before, after = (grid.reference_flow(model, (), added).current_a for added in ((), clearing.added))
    assert 28 < 100 * np.nanmax((after - before) / np.maximum(before, 1)) <= 30.01
    confirm(grid, model, (), clearing.added, rules.limits)
    more = [Load(load.bus, load.phase, load.power_kw * 1.1) for load in clearing.added]
    with pytest.raises(UnconfirmedError, match=r"current rise of \d\d\.\d% at line"):
        confirm(grid, model, (), more, rules.limits)


def test_an_idle_line_may_carry_its_share_of_one_ampere():
    book = [ask("s", 5, 0.1, 2), bid("b", 5, 0.2, 3)]
    clearing = clear(feeders.cigre_lv(0.0), (), book, rules_for(50))
    assert volume_wh(clearing) == pytest.approx(0.5 * 400 * 3**0.5, abs=2)
    assert (clearing.cut_by[0].limit, clearing.warnings) == (Limit.CURRENT_RISE, ())


def test_it_is_not_read_when_unset():
    clearing = clear(feeders.case33bw(), (), FROM_7_TO_17, rules_for(None))
    assert [reading.limit for reading in clearing.cleared.readings] == [
        Limit.V_MAX,
        Limit.V_MIN,
        Limit.LOADING,
    ]
