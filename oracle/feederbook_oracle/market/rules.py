"""The settings under which a slot is cleared."""

from dataclasses import dataclass, field
from enum import StrEnum

from feederbook_contracts import InputError
from feederbook_oracle.grid import Limits, Model


class Solver(StrEnum):
    CLARABEL = "clarabel"
    SCS = "scs"


@dataclass(frozen=True, slots=True, kw_only=True)
class Rules:
    mechanism: str = "block"
    model: Model | None = None
    """By default three-phase if the grid has unbalanced loads or an order is single-phase, else balanced."""
    slot_minutes: float = 15
    limits: Limits = field(default_factory=Limits)
    loss_price_micro: int = 100_000
    fee_cap_micro: int | None = None
    """The most that one side pays or is paid per kWh, as the contract enforces it."""
    solver: Solver = Solver.CLARABEL

    def __post_init__(self) -> None:
        if not 0 < self.slot_minutes <= 24 * 60:
            raise InputError(f"A slot lasts more than 0 and at most 1440 minutes, not {self.slot_minutes:g}.")
        if self.fee_cap_micro is not None and self.fee_cap_micro < 0:
            raise InputError("The fee cap cannot be negative.")

    @property
    def kw_per_wh(self) -> float:
        """The power that delivers one Wh over the slot."""
        return 60 / self.slot_minutes / 1000
