"""The share of the possible surplus that each strategy reaches on textbook supply and demand curves.

Run: python -m benchmarks.bidding [SEEDS]
"""

import sys
from statistics import fmean

from feederbook_agents.bidding import (
    STRATEGIES,
)
from testkit.supply_and_demand import CURVES, SLOTS, sessions, share, traders_of


def main(seeds=30):
    print(
        f"Percent of the possible surplus, mean of {seeds} seeds. Continuous: slots 1-10. Call: 1-10, 11-96."
    )
    for name, curves in CURVES.items():
        for strategy in STRATEGIES:
            figures = []
            for seed in range(seeds):
                book = sessions(traders_of(curves, strategy, seed), "continuous", seed)
                call = sessions(traders_of(curves, strategy, seed), "call", seed, 96)
                figures.append((share(book), share(call[:SLOTS]), share(call[SLOTS:])))
            print(
                f"{name:14} {strategy:18}",
                *(f"{100 * fmean(each):6.1f}" for each in zip(*figures, strict=True)),
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
