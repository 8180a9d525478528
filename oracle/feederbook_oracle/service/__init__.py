"""The oracle's daemon: it reads slots from the chain, has `decision` clear them, and posts the results.

Start at `daemon`, which describes one pass. `reading` and `posting` are the two ends of the work on a slot,
which the demo and the simulator use too. `fleet` runs many markets in one process, and `health` reports.
"""
