"""A congested slot on the IEEE European feeder, beside the textbook cone program.

The textbook linearises once, at the base case, and hands every limit at every place to cvxpy, as three
vectorised constraints. It is given our matching, factorised grid and exact sensitivities. It runs no
exact check and shares no losses; our side does both.
"""

from collections.abc import Sequence
from functools import partial

import cvxpy as cp
import numpy as np

from benchmarks.targets.books import homes_trading
from benchmarks.targets.row import Row, Samples, ratio, timed
from feederbook_contracts import Order
from feederbook_oracle.grid import Grid, Limit, Limits, load_grid
from feederbook_oracle.grid.circuit import Reals
from feederbook_oracle.market import Rules, clear
from feederbook_oracle.market.matching import match_by_price
from feederbook_oracle.market.slot import Slot

_RULES = Rules(limits=Limits(v_min_pu=0.94, v_max_pu=1.1))
_MAX_WH = 4000
_SETTINGS = {
    "direct_solve_method": "qdldl",
    "equilibrate_enable": False,
    "iterative_refinement_enable": False,
    "tol_gap_rel": 1e-5,
    "tol_gap_abs": 1e-5,
    "tol_feas": 1e-6,
}
"""The quickest found that is right to about a Wh: twice as fast as Clarabel's defaults. SCS is slower."""
_AGREEMENT = 0.1
"""One linearisation misjudges the volume, but not by this share of it."""


def measure(quick: bool) -> list[Row]:
    """Each sample is another seeded slot."""
    grid = load_grid("ieee-european-lv:off_peak_1")
    books = [_book(grid, seed) for seed in range(1 if quick else 9)]
    clear(grid, (), books[0], _RULES)
    seconds: list[list[float]] = [[], []]
    details: dict[str, float] = {"slots": len(books), "textbook_slots_breaking_a_limit": 0}
    for book in books:
        answers: list[Reals] = []
        (own,) = timed({"": partial(clear, grid, (), book, _RULES)}, 3, warm=False)
        (peer,) = timed(
            {"": lambda book=book, into=answers: into.append(textbook(grid, book))}, 1, warm=False
        )
        seconds[0].append(own.median)
        seconds[1].append(peer.median)
        _compare(grid, book, answers[0], details)
    ours, theirs = (
        Samples("Feederbook", seconds[0], "s"),
        Samples("The textbook cone program", seconds[1], "s"),
    )
    work = "Clearing a congested slot, IEEE European feeder"
    return [Row("textbook", work, ratio("Faster", theirs, ours), "at least", 40, [ours, theirs], details)]


def textbook(grid: Grid, orders: Sequence[Order]) -> Reals:
    """The Wh accepted of each match."""
    slot, matches = Slot.of(grid, (), orders, _RULES), match_by_price(orders)
    envelope = slot.envelope
    cones = envelope.linearise(envelope.base, np.arange(len(envelope.excess(envelope.base))))
    per_kwh = 1000 * slot.effect([slot.route(match) for match in matches]).toarray()
    phasor_slope, rhs_slope = cones.phasor_slope @ per_kwh, cones.rhs_slope @ per_kwh
    # Rows of one size and free of rounding dust, so that the solver takes fewer and cheaper steps.
    scale = 1 / cones.rhs.clip(min=np.abs(rhs_slope).max(axis=1))
    rhs, phasor = scale * cones.rhs, scale * cones.phasor
    rhs_slope, real, imaginary = (
        np.where(np.abs(slope := scale[:, None] * each) > 1e-9, slope, 0)
        for each in (rhs_slope, phasor_slope.real, phasor_slope.imag)
    )
    flat = ~cones.phasor_slope.any(axis=1)
    most_kwh = np.array([match.energy_wh / 1000 for match in matches])
    kwh = cp.Variable(len(matches), bounds=[np.zeros(len(matches)), most_kwh])
    parts = cp.vstack([phasor.real[~flat] + real[~flat] @ kwh, phasor.imag[~flat] + imaginary[~flat] @ kwh])
    limits = [
        rhs[flat] + rhs_slope[flat] @ kwh >= np.abs(phasor[flat]),
        cp.SOC(rhs[~flat] + rhs_slope[~flat] @ kwh, parts),
    ]
    problem = cp.Problem(cp.Maximize(cp.sum(kwh)), limits)
    problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, **_SETTINGS)
    return np.floor(1000 * np.clip(kwh.value, 0, most_kwh) + 0.01)


def _book(grid: Grid, seed: int) -> list[Order]:
    """Synthetic: solar is mostly on one phase, and the demand on the other two."""
    rng = np.random.default_rng(seed)
    selling = [rng.random() < (0.9 if load.phase == "a" else 0.2) for load in grid.loads]
    return homes_trading(grid.loads, selling, _MAX_WH, rng)


def _compare(grid: Grid, book: Sequence[Order], textbook_wh: Reals, details: dict[str, float]) -> None:
    """Check that both solved one congested problem, and run the exact flow of the textbook's answer."""
    clearing, slot = clear(grid, (), book, _RULES), Slot.of(grid, (), book, _RULES)
    if not (clearing.unchecked and clearing.unchecked.violated) or clearing.cleared.violated:
        raise AssertionError("The slot must break a limit as matched, and none as cleared.")
    own_wh = sum(trade.accepted_wh for trade in clearing.trades)
    if abs(textbook_wh.sum() / own_wh - 1) > _AGREEMENT:
        raise AssertionError(f"The textbook accepts {textbook_wh.sum():.0f} Wh, and Feederbook {own_wh}.")
    for name, energy_wh in (
        ("matched", sum(trade.matched_wh for trade in clearing.trades)),
        ("accepted", own_wh),
        ("textbook_accepted", int(textbook_wh.sum())),
    ):
        details[f"{name}_wh"] = details.get(f"{name}_wh", 0) + energy_wh
    flow = slot.network.solve(
        slot.effect([slot.route(match) for match in match_by_price(book)]) @ textbook_wh
    )
    broken = [reading for reading in slot.envelope.worst(flow) if reading.violated]
    details["textbook_slots_breaking_a_limit"] += bool(broken)
    for reading in broken:
        unit = "pu" if reading.limit in (Limit.V_MAX, Limit.V_MIN) else "points"
        name = f"textbook_past_{reading.limit}_{unit}"
        details[name] = max(details.get(name, 0), abs(reading.value - reading.allowed))
