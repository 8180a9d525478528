"""The oracle's work on a slot: read it from the chain, decide it, and post the result.

Nothing here signs or sends. Writes are returned as calls, for whichever sender the caller trusts.
"""

from feederbook_oracle.service.confirmation import UnconfirmedError
from feederbook_oracle.service.deciding import Decision, decide
from feederbook_oracle.service.posting import StaleDecisionError, finishing_call, posting_calls
from feederbook_oracle.service.reading import SlotInputs, read_inputs

__all__ = [
    "Decision",
    "SlotInputs",
    "StaleDecisionError",
    "UnconfirmedError",
    "decide",
    "finishing_call",
    "posting_calls",
    "read_inputs",
]
