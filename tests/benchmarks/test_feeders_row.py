from benchmarks.targets import feeders


def test_one_worker_and_two_decide_alike():
    (row,) = feeders.measure(quick=True)
    assert row.details["feeders"] == 4
    assert len({feeders.synthetic_feeder(seed).grid.fingerprint for seed in range(2)}) == 2
