from feederbook_oracle.service.health.monitor import Monitor


def test_an_oracle_that_ends_no_pass_is_unhealthy():
    assert Monitor("market", 1, stall_seconds=60).report().problems == ()
    assert [each.task for each in Monitor("market", 1, stall_seconds=-1).report().problems] == ["stalled"]
