"""What a market design consists of, and the registry of those that can be chosen.

Everything that differs between mechanisms is a field of `Mechanism`. No other code asks for one by name.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from feederbook_contracts import InputError, Trade
from feederbook_formats.record import Traits
from feederbook_oracle.market.losses import FeeRule

if TYPE_CHECKING:
    from feederbook_oracle.market.certificate.feasible import FeasibleSet
    from feederbook_oracle.market.claim import Claim, Step
    from feederbook_oracle.market.clearing import Allocation, Clearing
    from feederbook_oracle.market.slot import Slot


@dataclass(frozen=True, slots=True)
class Invariant:
    """Something that every honest result of a mechanism keeps, and that the public record alone can show."""

    held: str
    """What the audit says if there is no fault. `{count}` stands for the number of matches."""
    faults: Callable[[Claim], Iterable[str]]
    """Gives a sentence for each breach."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Mechanism:
    """A market design. The first three fields are enough, and the audit reports a missing check as not run.

    `block_mechanism` fills in every field for a design that matches first and is then cut to fit the network.
    """

    name: str
    """As `--mechanism`, market.toml, a scenario's schemes and the record give it."""
    description: str
    """A sentence for reports."""
    clear: Callable[[Slot], Clearing]
    """Clears a slot, the same way each time. It asks `guard_for` what fits, and ends with `conclude`."""
    allocate: Callable[[Slot], Allocation] | None = None
    """A quicker way to the same trades, without the report on the network, for simulations."""
    fee_rule: FeeRule = FeeRule.SHARES
    """The default. With `bec`, `clear` must give each match's losses and line use to `conclude`."""
    traits: Traits | None = None
    """What `why` may assume. Without them it says only what holds for any mechanism."""
    cut_headline: str | None = None
    """Sums up a congested slot, if a share of the matched energy would mislead. `{kwh}` is what traded."""
    matching: Invariant | None = None
    """The audit's check "matching": who trades with whom, and at what price."""
    fair_shares: Invariant | None = None
    """The audit's check "fair shares": who bears a cut."""
    objective: Callable[[Slot, Sequence[Trade]], FeasibleSet] | None = None
    """What it maximises, and over what. The certificate and the check "nothing withheld" bound this."""
    uncut_is_optimal: bool = False
    """A result with no match cut is the best there is, so its certificate needs no power flow."""
    steps: Callable[[Claim], list[Step]] | None = None
    """If it admits matches one at a time, those that it had to offer, in turn.

    The audit then checks the limits after each, and that each got the headroom that was left.
    Loss shares by `bec` can be checked only with it.
    """


MECHANISMS: dict[str, Mechanism] = {}
"""Every registered mechanism, by name."""


def register(*mechanisms: Mechanism) -> None:
    """Let `mechanisms` be chosen by name in this process. A name that is taken raises an `InputError`.

    To reach every command and worker, call it from a module that an installed package names under
    the entry point group `feederbook.mechanisms`.
    """
    for mechanism in mechanisms:
        if MECHANISMS.setdefault(mechanism.name, mechanism) is not mechanism:
            raise InputError(f"There is a mechanism {mechanism.name!r} already. Give yours another name.")


def charging_each_match() -> list[str]:
    """The names of the mechanisms that take the fee rule `bec` and a line price."""
    return [name for name, mechanism in MECHANISMS.items() if mechanism.fee_rule == FeeRule.BEC]
