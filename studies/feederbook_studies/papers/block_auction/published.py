"""What the block paper prints. Each row has a figure for each pair, in kW."""

from feederbook_studies.papers.block_auction.feeder import Case, Criteria

TITLE = "A Peer-to-Peer Energy Trading Framework in Distribution Systems Considering Network Constraints"

_TABLE_II = {
    (1, 30, 5): (132, 51, 110, 98),
    (2, 30, 5): (132, 51, 110, 98),
    (1, 10, 5): (44, 17, 36, 32),
    (1, 50, 5): (221, 85, 184, 163),
    (1, 50, 10): (221, 85, 184, 163),
    (1, 200, 5): (884, 341, 736, 655),
    (1, 200, 10): (884, 342, 574, 533),
    (1, 500, 5): (2211, 855, 1239, 1150),
    (2, 500, 5): (2221, 854, 1841, 1638),
}
# Without its last two rows, whose unbalance limit is illegible in our copy.
_TABLE_III = {
    (1, 30, 5): (138, 40, 38, 101),
    (2, 30, 5): (148, 41, 35, 93),
    (1, 10, 5): (50, 18, 9, 28),
    (1, 50, 5): (216, 70, 88, 156),
    (1, 50, 10): (222, 72, 74, 162),
    (1, 200, 5): (1061, 0, 198, 344),
    (1, 200, 10): (1061, 0, 198, 344),
    (2, 200, 5): (848, 213, 338, 726),
    (5, 200, 5): (949, 339, 230, 607),
}
CAPACITY_KW = {
    Case(Criteria(*criteria), cross): power_kw
    for cross, table in ((False, _TABLE_II), (True, _TABLE_III))
    for criteria, power_kw in table.items()
}

ALONE_KW = (132, 51, 59, 98)
"""On one phase, with ΔI at 30%."""
SHUT_OUT_ALONE_KW = 313
"""What 7→17 gets alone across phases, with ΔI at 200%."""

TLC_KW = {
    False: ((0.0965, 0.3768), (0.0559, -0.2164), (0.6074, 0.0671), (0.0197, 0.4162)),
    True: ((0.5140, 0.6455), (0.1918, 0.3782), (0.2946, 0.0897), (0.0582, 1.0354)),
}
"""Tables IV and V, by whether trades cross phases: the seller's and the buyer's."""


def capacity_kw(unbalance: float, current: float, *, cross: bool = False) -> tuple[int, ...]:
    """The row for these limits, with ΔV at 5%."""
    return CAPACITY_KW[Case(Criteria(unbalance, current, 5), cross)]
