"""A community's plan by a cone program on the branch-flow equations."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from feederbook_agents.community.branch_flow.program import plan_branch_flow

__all__ = ["plan_branch_flow"]


def __getattr__(name: str) -> object:
    """On first use, because ADMM's members share this folder and should not wait for cvxpy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.program"), name)
