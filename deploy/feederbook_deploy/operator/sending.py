"""What the operator's commands share: sending as the operator, and saying what was done."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from feederbook_contracts.chain import Receipt
from feederbook_contracts.chain.sending.durable import DurableSender
from feederbook_runtime.printing import print_json, print_line
from feederbook_runtime.session import Session


def operator_sender(session: Session, wallet: str | None, password_file: Path | None) -> DurableSender:
    return session.sender(wallet or session.config.operator.wallet, password_file)


def transactions(receipts: Sequence[Receipt]) -> list[str]:
    return [f"0x{receipt.transaction.hex()}" for receipt in receipts]


def report(as_json: bool, sentence: str, facts: Mapping[str, object], receipts: Sequence[Receipt]) -> None:
    if as_json:
        print_json({**facts, "transactions": transactions(receipts)})
    else:
        print_line(sentence)
