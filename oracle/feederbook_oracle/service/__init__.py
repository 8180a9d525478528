"""The oracle's work on a slot: read it from the chain, decide it, and post the result.

Nothing named here signs or sends: writes are returned as calls. `daemon` runs them for real.
"""

from feederbook_oracle.decision.confirmation import UnconfirmedError as UnconfirmedError
from feederbook_oracle.decision.deciding import Decision as Decision
from feederbook_oracle.decision.deciding import decide as decide
from feederbook_oracle.decision.inputs import SlotInputs as SlotInputs
from feederbook_oracle.service.posting import StaleDecisionError as StaleDecisionError
from feederbook_oracle.service.posting import finishing_call as finishing_call
from feederbook_oracle.service.posting import posting_calls as posting_calls
from feederbook_oracle.service.reading import read_inputs as read_inputs
