"""Sending the work that slots are waiting for, while the oracle or anyone else may be doing the same."""

from collections.abc import Callable, Sequence

from feederbook_contracts.chain import Call, Market, Receipt, RevertError
from feederbook_contracts.chain.sending.durable import DurableSender

_STALE_CALL_ERRORS = ("WrongState", "NoReadingDue", "TooLate")
_MAX_RETRIES = 5


def send_until_done(
    market: Market, sender: DurableSender, due: Callable[[], Sequence[Call]]
) -> list[Receipt]:
    """Sends what is `due`, in few transactions, and asks again until nothing is."""
    receipts, retries = [], 0
    while calls := due():
        try:
            for call in market.calls.packed(calls):
                receipts.append(sender.send(call))
        except RevertError as error:
            retries += 1
            if error.name not in _STALE_CALL_ERRORS or retries > _MAX_RETRIES:
                raise
    return receipts
