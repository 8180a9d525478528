"""The settings under which a slot is cleared."""

from dataclasses import dataclass, field
from enum import StrEnum

from feederbook_contracts import InputError
from feederbook_oracle.grid import Limits, Model


class Solver(StrEnum):
    CLARABEL = "clarabel"
    SCS = "scs"


class FeeRule(StrEnum):
    SHARES = "shares"
    """Aumann–Shapley shares, which sum to the losses that trading adds."""
    TLC = "tlc"
    """The marginal loss at the result, which sums to more."""
    BEC = "bec"
    """What each match added as it was made, so only for the continuous mechanism."""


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
    robust: bool = False
    """Keep the limits whichever of the accepted orders really deliver."""
    fee_rule: FeeRule | None = None
    """By default `bec` for the continuous mechanism, else `shares`."""
    line_price_micro: int = 0
    """What the continuous mechanism charges per kWh of line use."""

    def __post_init__(self) -> None:
        if not 0 < self.slot_minutes <= 24 * 60:
            raise InputError(f"A slot lasts more than 0 and at most 1440 minutes, not {self.slot_minutes:g}.")
        if self.fee_cap_micro is not None and self.fee_cap_micro < 0:
            raise InputError("The fee cap cannot be negative.")
        if self.line_price_micro < 0:
            raise InputError("The line price cannot be negative.")
        if self.mechanism != "continuous" and (self.line_price_micro or self.fee_rule == FeeRule.BEC):
            setting = "A line price" if self.line_price_micro else "The fee rule bec"
            raise InputError(
                f"{setting} charges each match as it is made, so it needs the continuous mechanism, "
                f"not {self.mechanism}."
            )
        if self.limits.max_slack_kw is not None and self.model != Model.DC:
            raise InputError(
                "A slack limit belongs to the dc model. Choose that model, or leave the limit out."
            )

    @property
    def fees(self) -> FeeRule:
        """The fee rule in force."""
        return self.fee_rule or (FeeRule.BEC if self.mechanism == "continuous" else FeeRule.SHARES)

    @property
    def kw_per_wh(self) -> float:
        """The power that delivers one Wh over the slot."""
        return 60 / self.slot_minutes / 1000
