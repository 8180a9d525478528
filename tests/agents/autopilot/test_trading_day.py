import pytest

from testkit.autopilots import trade


@pytest.mark.slow
def test_real_homes_trade_at_noon_and_the_meter_finds_their_forecast_errors(shared, tmp_path):
    bills = trade(shared / "data" / "homes", tmp_path, homes=5, hours=range(10, 14), every=2)
    markets = [bill.market for bill in bills]
    assert sum(each.bought_wh for each in markets) == sum(each.sold_wh for each in markets) > 0
    assert sum(each.gap_wh for each in markets) > 0
    assert [each.net_nano for each in markets] == [bill.balance_change_nano for bill in bills]
    assert all(bill.market.sold_wh == 0 for bill in bills if bill.devices == "none")
    assert sum(bill.trading for bill in bills) < sum(bill.alone for bill in bills)
