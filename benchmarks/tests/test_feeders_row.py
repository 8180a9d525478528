from benchmarks.targets import feeders
from feederbook_oracle.workers import Workers


def test_the_timed_job_decides_distinct_feeders():
    """In this process: tests/oracle/workers/test_workers.py starts the clusters."""
    batch, seconds = [feeders.synthetic_feeder(seed) for seed in range(3)], []
    decisions = feeders._timed(Workers(), batch, seconds)
    assert len(seconds) == 1
    assert len({each.grid.fingerprint for each in batch}) == 3
    assert len({each.record.digest() for each in decisions}) == 3
    assert all(sum(trade.accepted_wh for trade in each.clearing.trades) > 0 for each in decisions)
