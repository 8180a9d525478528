"""How long intervals are, where a table gives only one time for each."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

# So many equal steps on end are a new length of interval, and not rows that are missing.
_RUN = 6
_METERED_SECONDS = {60, 120, 300, 360, 600, 900, 1200, 1800, 3600}
_MONTH_SECONDS = range(27 * 86400, 32 * 86400)


def lengths_between(times: Sequence[int]) -> list[int]:
    """For each two neighbours of these distinct times in order, how much of the step is an interval."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    if not steps:
        return []
    counts = Counter(steps)
    commonest = min(counts, key=lambda step: (-counts[step], step))
    # In a short file the commonest step may itself be a gap.
    if counts[commonest] < _RUN and min(counts) in _METERED_SECONDS:
        commonest = min(counts)
    runs = [(step, sum(1 for _ in run)) for step, run in groupby(steps)]
    settled = [step for step, count in runs if count >= _RUN and step in _METERED_SECONDS]
    usual = settled[0] if settled and commonest in _METERED_SECONDS else commonest
    lengths: list[int] = []
    for step, count in runs:
        if count >= _RUN and (step in _METERED_SECONDS or step == commonest):
            usual = step
        # A logger's clock wanders, and days and months differ in length.
        is_whole = step <= usual * 1.05 or (step in _MONTH_SECONDS and usual in _MONTH_SECONDS)
        lengths += [step if is_whole else usual] * count
    return lengths
