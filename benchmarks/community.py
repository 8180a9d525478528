"""The time that a community's day takes, beside the figures of Dynge and of Antunes.

python -m benchmarks.community

The papers' times are from their own machines and solvers, and Dynge's from data that is not public.
"""

import time
from collections.abc import Callable
from datetime import UTC, date

import numpy as np

from feederbook_agents.community import Community, CommunityPlan, plan_community, plan_lp
from feederbook_agents.community.admm import plan_admm
from feederbook_agents.community.admm.antunes import antunes_case
from feederbook_agents.community.branch_flow.program import plan_branch_flow
from feederbook_agents.devices import Battery, HomeDay, Horizon
from feederbook_oracle.grid import load_grid


def synthetic_homes(step_minutes: int) -> Community:
    """52 homes on the IEEE European feeder, each with the paper's battery, and every other with PV."""
    grid, rng = load_grid("ieee-european-lv"), np.random.default_rng(0)
    horizon = Horizon.of_day(date(2027, 6, 15), UTC, step_minutes)
    hour = (np.arange(horizon.count) + 0.5) * horizon.step_hours

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - centre) / width) ** 2))

    spot = 0.05 + 0.04 * bump(8, 2) + 0.09 * bump(19, 2.5) - 0.02 * bump(3, 3)
    homes = (
        HomeDay(
            f"home-{number}",
            horizon,
            load_kw=(0.5 + bump(7.5, 1.5) + 1.8 * bump(19, 2.5)) * rng.lognormal(0, 0.4, horizon.count),
            pv_kw=number % 2 * rng.uniform(3, 8) * np.maximum(bump(13, 4) - 0.05, 0),
            retail=spot + 0.05,
            feed_in=0.95 * spot,
            battery=Battery(13.5, 5, 5, 0.95, 0.95),
            bus=load.bus,
        )
        for number, load in enumerate(grid.loads[:52], 1)
    )
    return Community(tuple(homes), grid)


def timed(case: str, work: Callable[[], CommunityPlan], paper: str = "") -> CommunityPlan:
    started = time.process_time()
    plan = work()
    print(f"| {case} | {time.process_time() - started:.2f} | {paper} |", flush=True)
    return plan


def main() -> None:
    hourly, quarterly, antunes = synthetic_homes(60), synthetic_homes(15), antunes_case()
    print("| Case | CPU s | The paper's s |\n|---|---:|---:|")
    timed("52 homes, 24 steps, `lp`", lambda: plan_lp(hourly), "12.79")
    timed("The same, with bills alone and exact flows", lambda: plan_community(hourly).plan)
    timed("52 homes, 96 steps, `lp`", lambda: plan_lp(quarterly))
    central = timed("Antunes's case, `branch-flow`", lambda: plan_branch_flow(antunes))
    split = timed("Antunes's case, `admm`", lambda: plan_admm(antunes), "3,927")
    print(
        f"\nADMM took {split.figures['iterations']:.0f} iterations, and is "
        f"{abs(split.cost / central.cost - 1):.4%} from the central cost. The paper has 1,169 and 9.12%."
    )
    priced = plan_community(hourly, price_losses=True)
    if priced.pricing and priced.flow:
        print(
            f"Pricing losses takes those of the 52 homes from {priced.pricing.flow.loss_kw.sum():.2f} to "
            f"{priced.flow.loss_kw.sum():.2f} kWh, with an R squared of {priced.pricing.fit.r_squared:.2f}."
        )


if __name__ == "__main__":
    main()
