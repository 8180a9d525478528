"""Seeded synthetic order books."""

from collections.abc import Sequence

import numpy as np

from feederbook_contracts import Order, Phase, Side
from feederbook_oracle.grid import Load


def homes_trading(
    homes: Sequence[Load], selling: Sequence[bool], most_wh: int, rng: np.random.Generator
) -> list[Order]:
    """An order for each home, of a fifth of `most_wh` up to all of it. Every bid is above every ask."""
    return [
        Order(
            f"o{number}",
            f"home-{number}",
            home.bus,
            Phase(home.phase),
            Side.SELL if sells else Side.BUY,
            int(rng.integers(most_wh // 5, most_wh)),
            int(rng.integers(50_000, 120_000) if sells else rng.integers(120_000, 250_000)),
        )
        for number, (home, sells) in enumerate(zip(homes, selling, strict=True))
    ]
