"""Sending the work that slots are waiting for, while the oracle or anyone else may be doing the same."""

from collections.abc import Callable, Sequence

from feederbook_contracts.chain import Call, Market, Receipt, RevertError
from feederbook_contracts.chain.sending.durable import DurableSender

_OVERTAKEN = ("WrongState", "NoReadingDue", "TooLate")
_MAX_SETBACKS = 5


def send_until_done(
    market: Market, sender: DurableSender, due: Callable[[], Sequence[Call]]
) -> list[Receipt]:
    """Sends what is `due`, in few transactions, and asks again until nothing is."""
    receipts, setbacks = [], 0
    while calls := due():
        try:
            for call in market.calls.packed(calls):
                receipts.append(sender.send(call))
        except RevertError as error:
            setbacks += 1
            if error.name not in _OVERTAKEN or setbacks > _MAX_SETBACKS:
                raise
    return receipts
