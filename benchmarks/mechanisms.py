"""The mechanisms side by side, on the same synthetic books: `python -m benchmarks.mechanisms`."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feederbook_contracts import Order, Side
from feederbook_oracle.grid import Grid, load_grid
from feederbook_oracle.market import Clearing, Rules, clear
from feederbook_runtime.printing import print_table

BOOKS = 20
MAX_WH = 5000


def synthetic_book(grid: Grid, seed: int) -> list[Order]:
    """One order from each home, in a random order of arrival. Most bids are above most asks."""
    rng, orders = np.random.default_rng(seed), []
    for number in rng.permutation(len(grid.loads)).tolist():
        load, is_bid = grid.loads[number], rng.random() < 0.5
        side, prices = (Side.BUY, (140_000, 300_000)) if is_bid else (Side.SELL, (40_000, 156_000))
        energy_wh, price_micro = int(rng.integers(MAX_WH // 5, MAX_WH)), int(rng.integers(*prices))
        orders.append(
            Order(f"o{number}", f"home-{number}", load.bus, load.phase, side, energy_wh, price_micro)
        )
    return orders


def paired_off(orders: Sequence[Order]) -> list[Order]:
    """Each buyer agrees with the seller who arrived in the same place, as peers with no auction might."""
    bids, asks = ([order for order in orders if order.side is side] for side in Side)
    partner = {bid.id: ask.peer for bid, ask in zip(bids, asks, strict=False)}
    partner |= {ask.id: bid.peer for bid, ask in zip(bids, asks, strict=False)}
    return [replace(order, counterparty=partner.get(order.id)) for order in orders]


def scores(orders: Sequence[Order], clearing: Clearing) -> tuple[float, float, float]:
    """Volume in kWh, welfare in money, and Jain's index of the orders' filled shares."""
    filled_wh = np.array([clearing.accepted_wh[order.id] for order in orders])
    worth = np.array([order.price_micro * (1 if order.side is Side.BUY else -1) for order in orders])
    shares = filled_wh / np.array([order.energy_wh for order in orders])
    return filled_wh.sum() / 2e3, worth @ filled_wh / 1e9, shares.sum() ** 2 / (len(shares) * shares @ shares)


def main() -> None:
    grid = load_grid("ieee-european-lv:off_peak_1")
    books = [synthetic_book(grid, seed) for seed in range(BOOKS)]
    clear(grid, (), books[0], Rules())
    rows, block_seconds = [], None
    for mechanism in "block", "joint", "continuous", "bilateral":
        results, seconds = [], []
        for book in books:
            orders = paired_off(book) if mechanism == "bilateral" else book
            started = time.process_time()
            clearing = clear(grid, (), orders, Rules(mechanism=mechanism))
            seconds.append(time.process_time() - started)
            results.append(scores(orders, clearing))
        volume, welfare, fairness = np.mean(results, axis=0)
        median = float(np.median(seconds))
        block_seconds = block_seconds or median
        time_text = f"{median / block_seconds:.1f}×", f"{1000 * median:.0f}"
        rows.append((mechanism, f"{volume:.1f}", f"{welfare:.2f}", f"{fairness:.2f}", *time_text))
    print_table(["Mechanism", "Volume kWh", "Welfare", "Fairness", "Time", "ms"], rows)


if __name__ == "__main__":
    main()
