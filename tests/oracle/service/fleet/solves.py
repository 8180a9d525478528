"""Solves that misbehave. They are in a module of their own so that a worker can import them."""

import os
import time

from feederbook_oracle.service.jobs import solve


def held_once(folder, contract, grid, inputs, *rest):
    """The first solve for that market names its process in `folder/held`, and waits for `folder/free`."""
    if inputs.contract == contract and not (folder / "held").exists():
        (folder / "draft").write_text(str(os.getpid()))
        (folder / "draft").rename(folder / "held")
        while not (folder / "free").exists():
            time.sleep(0.02)
    return solve(grid, inputs, *rest)
