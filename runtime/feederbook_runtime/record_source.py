"""Where a slot's public record is found: in the oracle's state directory if that is here, else on the web."""

import hashlib
from contextlib import suppress

from feederbook_contracts import FeederbookError, InputError
from feederbook_formats.record import SlotRecord
from feederbook_runtime.download import download
from feederbook_runtime.session import Session

__all__ = ["checked_record", "fetch_record"]


def fetch_record(session: Session, slot: int) -> bytes:
    """The bytes that are offered as the slot's record. They are not checked: they may be damaged or false.

    Raises an `InputError` if the slot has no result, and a `FeederbookError` if nobody offers a record.
    """
    return _fetch(session, slot, _digest_on_chain(session, slot))


def checked_record(session: Session, slot: int) -> SlotRecord:
    """The slot's record, once its hash has been found to be the one on chain."""
    digest = _digest_on_chain(session, slot)
    content = _fetch(session, slot, digest)
    record = SlotRecord.from_bytes(content, f"The record of slot {slot}")
    if hashlib.sha256(content).digest() != digest:
        raise FeederbookError(
            f"The record of slot {slot} is not the one whose hash is on chain, so it cannot be trusted. "
            f"Tell the operator, and run: feederbook audit {slot}"
        )
    return record


def _digest_on_chain(session: Session, slot: int) -> bytes:
    found = session.market.slot(slot)
    if found.inputs_hash is None:
        raise InputError(f"Slot {slot} is {found.state} and has no result, so it has no record.")
    return found.inputs_hash


def _fetch(session: Session, slot: int, digest: bytes) -> bytes:
    config = session.config
    with suppress(OSError):
        content = (config.oracle.state_dir / "records" / str(slot) / f"{digest.hex()}.json").read_bytes()
        if config.records_url is None or hashlib.sha256(content).digest() == digest:
            return content
    if config.records_url is None:
        raise FeederbookError(
            f"The record of slot {slot} is not on this machine, and {config.path} has no records_url. "
            "Ask the operator where the records are published, and set it."
        )
    return download(config.records_url, str(slot), f"The record of slot {slot}", "records_url")
