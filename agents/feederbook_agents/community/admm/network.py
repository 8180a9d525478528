"""The network agent's part. It knows the feeder, the tariff and where members connect, and no device."""

from typing import Any

import numpy as np
from scipy import sparse

from feederbook_agents.community.admm.conic import ConicProgram
from feederbook_agents.community.branch_flow.feeder import Feeder
from feederbook_agents.community.branch_flow.relaxation import LossPenalty, price_scale
from feederbook_agents.community.plan import Reals
from feederbook_contracts import FeederbookError


class NetworkAgent:
    """One step's variables are the feeder's state, the members' powers, and the community's bill."""

    def __init__(self, feeder: Feeder, retail: Reals, feed_in: Reals) -> None:
        self.feeder, self.loss_penalty = feeder, LossPenalty(feeder, len(retail))
        self.scale = price_scale(retail, feed_in)
        self.opening_prices = (retail + feed_in) / 2
        self._waste_earns = (-feed_in).clip(0) / self.scale
        self._steps = [_step(feeder, prices / self.scale) for prices in np.column_stack([retail, feed_in])]

    def carry(self, offers_kw: Reals, prices: Reals, penalty: float) -> Reals:
        """The powers that it would best deliver at these prices, with a penalty for leaving the offers."""
        feeder, base_kva = self.feeder, self.feeder.base_kva
        members = slice(4 * feeder.size, -1)
        curvature = np.zeros(4 * feeder.size + len(offers_kw) + 1)
        curvature[members] = penalty * base_kva / self.scale
        pull = -(prices + penalty * offers_kw) / self.scale
        slopes = np.vstack([self.loss_penalty.slopes / base_kva, pull, np.ones(len(self._steps))])
        columns = []
        for program, own in zip(self._steps, slopes.T, strict=True):
            if (found := program.solve(curvature, own)) is None:
                # At a negative price, losses with no penalty on them can grow until the solver stalls.
                if self.loss_penalty.raise_to(2 * self._waste_earns, feeder.flow(offers_kw)):
                    return self.carry(offers_kw, prices, penalty)
                raise FeederbookError(
                    f"The network agent found no flow on {feeder.name}. Use --method branch-flow."
                )
            columns.append(found)
        solution = np.column_stack(columns)
        self.loss_penalty.update(solution[: members.start])
        return base_kva * solution[members]


def _step(feeder: Feeder, prices: Reals) -> ConicProgram:
    size, bounds, base_kva = feeder.size, feeder.bounds, feeder.base_kva
    state = sparse.diags_array(np.ones(4 * size), format="csr")
    p, q, current, voltage = (state[run * size : (run + 1) * size] for run in range(4))
    sending = feeder.upstream @ voltage
    by_cone = np.arange(4 * size).reshape(4, size).T.ravel()
    cones = sparse.csr_array(sparse.vstack([current + sending, 2 * p, 2 * q, current - sending]))[by_cone]
    # The bill is at least the import's worth at either price.
    billed = [np.outer(prices, feeder.rooted.T @ p), np.outer(prices, feeder.at_source), -np.ones((2, 1))]
    blocks: list[list[Any]] = [
        [feeder.equations, -base_kva * feeder.loads, None],
        [bounds.rows, None, None],
        [sparse.csr_array(block) for block in billed],
        [-cones, None, None],
    ]
    targets = [
        feeder.constants,
        bounds.planned - bounds.offset,
        prices * feeder.idle_kw / base_kva,
        feeder.rooted * [1, 0, 0, -1],
    ]
    return ConicProgram(blocks, np.concatenate(targets, axis=None), 3 * size, size)
