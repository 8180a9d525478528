"""Each way that the contract refuses a call, as a sentence with the way out."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import eth_abi
from eth_abi.exceptions import DecodingError

from feederbook_contracts.chain.abi import artifact, checksummed
from feederbook_contracts.chain.records import OrderId, SlotState
from feederbook_contracts.errors import FeederbookError
from feederbook_contracts.units import kwh, money_text

_CLEAR_AGAIN = "Clear the slot again from its book on the chain."

SENTENCES = {
    "BadParameters": "The parameters do not fit. A slot lasts from a minute to a day, the oracle's "
    "time ends no later than delivery does, and only the gate time may be zero.",
    "UnsupportedDecimals": "The token has {decimals} decimals. Choose one with 6 or 18.",
    "BadAddress": "That address can hold neither a role nor money. Give the address of a wallet.",
    "NotOperator": "Only the operator may do this. Use the wallet {operator}.",
    "NotSuccessor": "This wallet was not offered the operator's role. Ask the operator to propose it first.",
    "NotOracle": "Only the oracle posts results. Use {oracle}, or have the operator rotate it.",
    "NotMeter": "Only the meter submits readings. Use {meter}, or have the operator rotate it.",
    "NotAdmitted": "{wallet} is not admitted to this market. Ask the operator to admit it.",
    "Suspended": "{wallet} is suspended: it can cancel and withdraw, but not place orders. "
    "Ask the operator to reinstate it.",
    "FirmExportOverCapacity": "Firm export exceeds the connection's capacity. Grant less, or raise that.",
    "TooManyPeers": "This market has admitted 65,535 wallets, the most it can. Deploy another.",
    "TooManyMoves": "{wallet} has changed its bus or phase 63 times, the most it can. Admit a new wallet.",
    "BadAmount": "The token cannot move {amountNano}. Give an amount above zero, with no more decimals "
    "than the token has, that keeps the market's holdings under 10^27.",
    "InsufficientFunds": "This locks {neededNano} and you have {freeNano} free. "
    "Run: feederbook deposit {missing}",
    "Overdrawn": "You asked for {amountNano} and {freeNano} is free. Take less, or wait for slots to settle.",
    "LockOverLimit": "This would lock {neededNano}, more than your limit of {limitNano}. "
    "Look at the slot's caps, then order less or raise the limit.",
    "SlotClosed": "Slot {slot} has closed. Choose a slot that is still open.",
    "BeyondHorizon": "Slot {slot} is not open yet: the last open slot is {lastSlot}. Choose an earlier one.",
    "OrderTooSmall": "The smallest order is {minimumWh} kWh. Order at least that.",
    "OverCapacity": "Your orders on this side of slot {slot} would come to {offeredWh} kWh, and your "
    "connection carries {limitWh} kWh. Order less, or cancel one.",
    "OverFirmExport": "Your firm asks in slot {slot} would come to {offeredWh} kWh, and your firm export "
    "is {limitWh} kWh. Offer less as firm, or ask the operator for more.",
    "TooManyOpenOrders": "You may have {limit} open orders in slot {slot}. Cancel one first.",
    "BookFull": "Slot {slot} takes no more orders: 255 from one peer or 65,535 in all, cancelled ones "
    "included. Choose another slot.",
    "BadCounterparty": "{wallet} cannot be the counterparty. Name an admitted peer other than yourself.",
    "NoSuchOrder": "Order {key} does not exist or was cancelled. Look at the slot's orders again.",
    "WrongState": "Slot {slot} is {state}, so this step does not apply. Look at the slot's state again.",
    "EmptyBook": "Slot {slot} has had no orders. There is nothing to do.",
    "TooEarly": "It is too early for this step in slot {slot}. Try again from {allowedAt}.",
    "TooLate": "The deadline for this step in slot {slot} passed at {deadlineAt}. Anyone can now finish "
    "the slot: void it if it has no result, or else settle it as contracted.",
    "BookChanged": "This result is for another book than that of slot {slot}. " + _CLEAR_AGAIN,
    "ResultChanged": "The result of slot {slot} has moved on since it was read. Read the slot, and resume.",
    "UnexpectedChunk": "This is not the chunk that slot {slot} expects next. Read the slot, and resume.",
    "TooManyAttempts": "Slot {slot} has had 63 results begun, the most it can. Finish the last or let it "
    "void, and look for a second oracle that disagrees with this one.",
    "EmptyTrade": "A trade of order {key} has no energy. Leave it out of the result.",
    "SelfTrade": "Order {key} is matched with an order of its own peer. " + _CLEAR_AGAIN,
    "WrongSide": "Order {key} is on the wrong side of a trade. " + _CLEAR_AGAIN,
    "WrongCounterparty": "Order {key} is matched with a peer other than the one it names. " + _CLEAR_AGAIN,
    "PriceOutsideLimit": "A trade's price is outside the limit of order {key}. " + _CLEAR_AGAIN,
    "Overfilled": "Order {key} is filled past its size. " + _CLEAR_AGAIN,
    "FeeOverCap": "A fee or rebate of order {key} is over the slot's cap. Hold each within the cap.",
    "NoReadingDue": "No reading is due for peer {peer} in slot {slot}: it did not trade, or its reading "
    "has come. Submit only those that are due.",
    # From the OpenZeppelin code that the market inherits.
    "SafeERC20FailedOperation": "The token {token} refused the transfer. Check your balance and allowance; "
    "if the token blocks your address, withdraw to another.",
    "ReentrancyGuardReentrantCall": "Money cannot move inside a token transfer. Call the market directly.",
    "FailedCall": "A call in a batch failed with no reason, most likely out of gas. Send it with more.",
    "AddressEmptyCode": "There is no contract at {target}. Check the address and the chain.",
}

TOKEN_SENTENCES = {
    "ERC20InsufficientBalance": "{sender} holds too few tokens for this. Get more, or move less.",
    "ERC20InsufficientAllowance": "{spender} may not take that many of your tokens. Approve them first.",
}

_ERROR_STRING = bytes.fromhex("08c379a0")


class RevertError(FeederbookError):
    """A contract refused a call. `name` is its error's, or empty if unknown; `values` are its arguments."""

    def __init__(self, message: str, name: str = "", values: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.name = name
        self.values = dict(values or {})


def explain(data: bytes) -> RevertError:
    """The error for what a reverted call returned."""
    sentences = SENTENCES | TOKEN_SENTENCES
    try:
        for member in (artifact("Market").errors | artifact("TestToken").errors).values():
            if member.hash[:4] == data[:4] and member.name in sentences:
                values = dict(zip(member.names, eth_abi.abi.decode(member.inputs, data[4:]), strict=True))
                return RevertError(sentences[member.name].format(**_in_words(values)), member.name, values)
        if data[:4] == _ERROR_STRING:
            (reason,) = eth_abi.abi.decode(["string"], data[4:])
            return RevertError(
                f"The token refused: {reason!r}. Check your balance and allowance; "
                "if the token blocks your address, withdraw to another."
            )
    except (DecodingError, UnicodeDecodeError):
        pass
    reason = f"the unknown error 0x{data[:36].hex()}" if data else "no reason"
    return RevertError(
        f"The call was refused with {reason}. Check the market's address, the token and the gas."
    )


def _in_words(values: Mapping[str, Any]) -> dict[str, object]:
    """Arguments as people read them. The unit is in each one's name."""
    words: dict[str, object] = {}
    for name, value in values.items():
        if isinstance(value, str):
            words[name] = checksummed(value)
        elif name.endswith("Nano"):
            words[name] = money_text(value)
        elif name.endswith("Wh"):
            words[name] = kwh(value)
        elif name.endswith("At"):
            words[name] = f"{datetime.fromtimestamp(value).astimezone():%Y-%m-%d %H:%M:%S %Z}"
        elif name == "key":
            words[name] = OrderId.from_key(values["slot"], value)
        elif name == "state":
            words[name] = list(SlotState)[value]
        else:
            words[name] = value
    if "neededNano" in values and "freeNano" in values:
        # Up to a whole cent, which any token can move.
        words["missing"] = money_text(-((values["freeNano"] - values["neededNano"]) // 10**7) * 10**7)
    return words
