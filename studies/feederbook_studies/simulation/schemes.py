"""The ways of running a feeder that can be compared."""

import math
from collections import ChainMap
from dataclasses import dataclass, replace
from typing import Any

from feederbook_contracts import InputError
from feederbook_oracle.market import FeeRule, Rules
from feederbook_oracle.market.mechanism import MECHANISMS, charging_each_match

_BASELINES = ("unchecked", "limits", "no-market", "export-cap", "tripping", "droop")
SCHEMES = ChainMap[str, Any](dict.fromkeys(_BASELINES), MECHANISMS).keys()
"""The mechanisms, also any that are registered later, and then what they are compared with."""
UNSOLD = ("limited", "checked", "exported", "curtailed")


@dataclass(frozen=True, slots=True)
class Scheme:
    """A name from `SCHEMES`. `label` tells two of one name apart in the tables."""

    name: str
    export_cap_kw: float = 3.0
    """For each home, under `export-cap`."""
    label: str = ""
    unsold: str = "limited"
    """Under a market that checks the network, what becomes of export that no neighbour bought.

    `limited`: it flows as far as the home's export limit allows, as on a live market. The others have no
    export limits, and clear on the homes' forecasts. `checked`: the retailer takes what the network still
    carries. `exported`: it takes all but what the clearing cut, with no check. `curtailed`: it takes none
    but the home's firm export.
    """

    def __post_init__(self) -> None:
        if self.name not in SCHEMES:
            raise InputError(f'There is no scheme "{self.name}". Choose from: {", ".join(SCHEMES)}.')
        if self.unsold not in UNSOLD:
            raise InputError(f'unsold is "{self.unsold}". Choose from: {", ".join(UNSOLD)}.')
        if not 0 <= self.export_cap_kw < math.inf:
            raise InputError(f"export_cap_kw is {self.export_cap_kw:g}. Give zero or more.")

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def checked(self) -> bool:
        """Whether it is a market that checks the network."""
        return self.name in MECHANISMS

    @property
    def limited(self) -> bool:
        """Whether homes get export limits, as the live oracle sets them."""
        return self.name == "limits" or (self.checked and self.unsold == "limited")

    @property
    def trades(self) -> bool:
        return self.checked or self.name == "unchecked"

    @property
    def paired(self) -> bool:
        """Whether orders must name each other to trade."""
        return self.checked and (traits := MECHANISMS[self.name].traits) is not None and traits.named_only

    def rules(self, rules: Rules, slot_seconds: int) -> Rules:
        """`rules` with this scheme's mechanism, less the settings that it does not take."""
        mechanism = self.name if self.checked else "block"
        if mechanism not in charging_each_match():
            fee_rule = None if rules.fee_rule == FeeRule.BEC else rules.fee_rule
            rules = replace(rules, line_price_micro=0, fee_rule=fee_rule)
        return replace(rules, mechanism=mechanism, slot_minutes=slot_seconds / 60)
