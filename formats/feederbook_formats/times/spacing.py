"""How long intervals are, where a table gives only one time for each.

Energy and prices need different rules. A logger's clock wanders, so one short step says nothing of the
next. A market's periods are exact, so one short step shows the period, and a longer one is a gap.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

# So many equal steps on end are a new length of interval, and not rows that are missing.
_RUN = 6
_PRICE_RUN = 12
PRICED_SECONDS = frozenset({60, 300, 600, 900, 1200, 1800, 3600})
_METERED_SECONDS = PRICED_SECONDS | {120, 360}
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
    runs = _runs(times)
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


def price_lengths(times: Sequence[int]) -> list[int]:
    """For each of these distinct times, in either order, how long its price holds. Zero for a lone one."""
    runs, longest = _runs(times), max(PRICED_SECONDS)
    repeated = (step for step, count in runs if count > 1 and step <= longest)
    usual = next(repeated, min((step for step, _ in runs), default=0))
    lengths: list[int] = []
    for step, count in runs:
        if step < usual or (step <= longest and count >= _PRICE_RUN):
            usual = step
        lengths += [usual] * count
    return [*lengths, usual]


def _runs(times: Sequence[int]) -> list[tuple[int, int]]:
    """Each step between neighbours, and how often it comes on end."""
    steps = (abs(later - earlier) for earlier, later in pairwise(times))
    return [(step, sum(1 for _ in run)) for step, run in groupby(steps)]
