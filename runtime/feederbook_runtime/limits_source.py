"""A connection's export limits as the oracle signs and serves them, and how a reader checks them.

The answer is `{"signature":"0x…","statement":{…}}`. The signature is EIP-191's `personal_sign` over `DOMAIN`
followed by the statement's bytes exactly as they stand in the answer.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from eth_account import Account
from eth_account.messages import encode_defunct

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.base_case import RecordedReading
from feederbook_formats.documents import Document, Part
from feederbook_formats.tables.header import quoted
from feederbook_runtime.download import NotFoundError, download
from feederbook_runtime.session import Session

__all__ = ["LimitsStatement", "NoLimitsError", "SlotLimit", "fetch_limits", "verified_limits"]

DOMAIN = b"Feederbook export limits\n"
"""It keeps a signature from being taken for one on any other kind of message."""
LIFETIME_SECONDS = 3600
"""How long a statement holds, and so how long a device may follow limits that have since been replaced."""


class NoLimitsError(FeederbookError):
    """The oracle has no limits for this peer, as for one whose connection is not controlled."""


class SlotLimit(Part):
    """The most that a connection may export in one slot, as mean watts at its meter."""

    start: int
    """Unix seconds."""
    seconds: int
    export_w: int
    planned_w: int
    """The limit before the auction, whose accepted asks raise it to `export_w`."""
    final: bool
    """The slot has its result on chain, or can no longer get one."""
    limited_by: RecordedReading | None
    """The check that holds `planned_w` down, if one does."""


class LimitsStatement(Document):
    """One connection's limits for today and tomorrow. Times are Unix seconds."""

    _noun = "a statement of export limits"

    version: Literal[1] = 1
    chain_id: int
    contract: str
    peer: str
    """The address or the name that it was asked for by. An answer never holds both."""
    name: str | None = None
    """`peer` as it was spelt in the request, if that differs in letter case."""
    issued_at: int
    expires_at: int
    default_w: int
    """What to keep to in a slot that is not listed, and once this statement has expired."""
    slots: tuple[SlotLimit, ...]

    def at(self, time: int) -> SlotLimit | None:
        """The slot in which `time` falls, if it is listed."""
        return next((slot for slot in self.slots if slot.start <= time < slot.start + slot.seconds), None)

    def export_w_at(self, time: int) -> int:
        """What a device that has heard nothing newer may export at `time`."""
        slot = self.at(time)
        return slot.export_w if slot and time < self.expires_at else self.default_w

    def signed(self, sign: Callable[[bytes], bytes]) -> bytes:
        """The answer that is served. `sign` gives a message's EIP-191 signature."""
        content = self.to_bytes()
        return b'{"signature":"0x%s","statement":%s}' % (sign(DOMAIN + content).hex().encode(), content)


def verified_limits(
    content: bytes, *, oracle: str, chain_id: int, contract: str, peer: str, now: int
) -> LimitsStatement:
    """The statement in an answer. It asks nothing of the chain.

    Raises a `FeederbookError` unless the address `oracle` signed it, it is about `peer` in the market at
    `contract` on `chain_id`, and it has not expired at `now`.
    """
    try:
        answer = json.loads(content)
        signature, text = bytes.fromhex(answer["signature"][2:]), json.dumps(answer["statement"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise FeederbookError("The answer is no signed statement of limits. Check limits_url.") from None
    statement = LimitsStatement.from_bytes(text.encode(), "The answer")
    signer = None
    # The library raises errors of several kinds for bytes that are no signature.
    with suppress(Exception):
        signer = Account.recover_message(encode_defunct(DOMAIN + statement.to_bytes()), signature=signature)
    if signer is None or signer.lower() != oracle.lower():
        fault = f"are not signed by the market's oracle, {oracle}"
    elif (statement.chain_id, statement.contract.lower()) != (chain_id, contract.lower()):
        fault = "are another market's"
    elif peer not in (statement.peer, statement.name):
        fault = "are another peer's"
    elif now >= statement.expires_at:
        fault = "have expired"
    else:
        return statement
    raise FeederbookError(f"The export limits {fault}, so they cannot be trusted. Tell the operator.")


def fetch_limits(session: Session, peer: str) -> LimitsStatement:
    """The checked limits of `peer`, an address or a name, from `limits_url` or this machine's oracle.

    Raises `NoLimitsError` if the oracle has none for it. The oracle's address and the time are the chain's.
    """
    asked, market = peer, session.market
    # A name that is not known here may still be in the operator's table.
    with suppress(InputError):
        asked = session.address_of(peer)
    shown = peer if len(peer) == 42 else quoted(peer)
    try:
        content = download(_limits_url(session), asked, f"The export limits of {shown}", "limits_url")
    except NotFoundError as error:
        raise NoLimitsError(
            f"There are no export limits for {shown} at {error.host}. Only a controlled connection has any."
        ) from None
    return verified_limits(
        content,
        oracle=market.roles().oracle,
        chain_id=market.node.chain_id,
        contract=market.address,
        peer=asked,
        now=session.now(),
    )


def _limits_url(session: Session) -> str:
    config = session.config
    if config.limits_url:
        return config.limits_url
    with suppress(OSError, ValueError, LookupError, TypeError):
        url = json.loads((config.oracle.state_dir / "status.json").read_bytes())["url"]
        if isinstance(url, str) and url.startswith("http://127.0.0.1:"):
            return f"{url}/v1/limits"
    raise FeederbookError(
        f"No oracle runs on this machine, and {config.path} has no limits_url. "
        "Ask the operator where export limits are published, and set it."
    )
