"""The settings under which a slot is cleared."""

from dataclasses import dataclass, field
from enum import StrEnum

from feederbook_contracts import InputError
from feederbook_oracle.grid import Limits, Model
from feederbook_oracle.market.losses import FeeRule
from feederbook_oracle.market.mechanism import MECHANISMS, Mechanism, charging_each_match


class Solver(StrEnum):
    """The cone solver that proposes results. An exact power flow confirms them whichever it is."""

    CLARABEL = "clarabel"
    SCS = "scs"


@dataclass(frozen=True, slots=True, kw_only=True)
class Rules:
    """How a slot is cleared. Prices are in millionths per kWh. A bad setting raises an `InputError`."""

    mechanism: str = "block"
    """The name of a registered `Mechanism`."""
    model: Model | None = None
    """By default three-phase if the grid has unbalanced loads or an order is single-phase, else balanced."""
    slot_minutes: float = 15
    """The slot's length, over which each trade's power is constant."""
    limits: Limits = field(default_factory=Limits)
    """What the network must keep. Where the base case is past a limit, trades may not make it worse."""
    loss_price_micro: int = 100_000
    """What a kWh of losses costs."""
    fee_cap_micro: int | None = None
    """The most that one side pays or is paid per kWh, as the contract enforces it."""
    solver: Solver = Solver.CLARABEL
    robust: bool = False
    """Keep the limits whichever of the accepted orders really deliver."""
    fee_rule: FeeRule | None = None
    """By default the mechanism's own: `bec` for `continuous`, and `shares` for the other built-in ones."""
    line_price_micro: int = 0
    """What a kWh of line use costs, under a mechanism that charges each match as it is made."""

    def __post_init__(self) -> None:
        if not 0 < self.slot_minutes <= 24 * 60:
            raise InputError(f"A slot lasts more than 0 and at most 1440 minutes, not {self.slot_minutes:g}.")
        if self.fee_cap_micro is not None and self.fee_cap_micro < 0:
            raise InputError("The fee cap cannot be negative.")
        if self.line_price_micro < 0:
            raise InputError("The line price cannot be negative.")
        if self.mechanism not in (able := charging_each_match()) and (
            self.line_price_micro or self.fee_rule == FeeRule.BEC
        ):
            setting = "A line price" if self.line_price_micro else "The fee rule bec"
            raise InputError(
                f"{setting} charges each match as it is made, so it needs the {' or '.join(able)} "
                f"mechanism, not {self.mechanism}."
            )
        if self.limits.max_slack_kw is not None and self.model != Model.DC:
            raise InputError(
                "A slack limit belongs to the dc model. Choose that model, or leave the limit out."
            )

    @property
    def design(self) -> Mechanism:
        """The mechanism that `mechanism` names. An unknown name raises an `InputError`."""
        if self.mechanism not in MECHANISMS:
            raise InputError(
                f"There is no mechanism {self.mechanism!r}. Choose from: {', '.join(MECHANISMS)}."
            )
        return MECHANISMS[self.mechanism]

    @property
    def fees(self) -> FeeRule:
        """The fee rule in force."""
        return self.fee_rule or self.design.fee_rule

    @property
    def kw_per_wh(self) -> float:
        """The power that delivers one Wh over the slot."""
        return 60 / self.slot_minutes / 1000
