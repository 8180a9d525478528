"""An explanation in plain words, and as JSON."""

from datetime import tzinfo

from feederbook_client.fields import count_of, fill_figures, order_fields, price_or_none
from feederbook_client.household import OrderState
from feederbook_client.why.limits import cut_sentences
from feederbook_client.why.reasons import Cause, Explanation, Offer, Reason
from feederbook_contracts import Side, units
from feederbook_formats.record import RecordedReading, Traits
from feederbook_runtime.arguments import format_time
from feederbook_runtime.printing import format_kwh, format_money, format_price

_LEFT_OUT = {
    Cause.IGNORED_LIMIT: "this home's meter has shown export past its limit, so its asks do not count until "
    "the operator reinstates it. Check that the inverter follows its limit, and tell the operator",
    Cause.UNSAFE_FIRM_EXPORT: "it is firm, and the network cannot carry that much from this home. Ask for no "
    "more than the export limit, or leave off --firm",
    Cause.IMPOSSIBLE: "it is firm, and the network could not supply that much at all. Check its amount",
}


def sentences(explanation: Explanation, currency: str = "", counterparty: str | None = None) -> list[str]:
    """`explanation` in words: the order, what it got, and then each reason.

    `currency` follows each sum of money. `counterparty` is shown for the address that the order names.
    """
    order = explanation.order
    words = _Words(explanation, counterparty or order.counterparty)
    return [
        order_sentence(order, currency, counterparty),
        _outcome(explanation, currency),
        *(words.reason(reason) for reason in explanation.reasons),
    ]


def order_sentence(order: Offer, currency: str = "", counterparty: str | None = None) -> str:
    wish = "buy {} kWh at up to {}" if order.side is Side.BUY else "sell {} kWh at {} or more"
    price = f"{format_price(order.price_micro)} {currency}".rstrip()
    only = f", with {counterparty or order.counterparty} alone" if order.counterparty else ""
    article = "A firm" if order.firm else "An"
    return f"{article} order to {wish.format(format_kwh(order.energy_wh), price)}{only}."


def no_result_sentence(
    state: OrderState, closes_at: int, clear_deadline: int, zone: tzinfo, *, overdue: bool
) -> str:
    """Where an order stands that no result covers. `overdue` is true once its slot can only be voided."""
    closes, deadline = format_time(closes_at, zone), format_time(clear_deadline, zone)
    late = f"The oracle gave no result by {deadline}"
    if state is OrderState.CANCELLED:
        return "It was cancelled before its slot closed, so it took no part, and its lock was freed."
    if state is OrderState.OPEN:
        return f"It is still open: nothing trades until its slot closes, at {closes}."
    if state is OrderState.VOIDED:
        return f"{late}, so its slot was voided. Nothing traded or was charged."
    if overdue:
        return f"{late}, so nothing trades. Voiding the slot frees its lock."
    return f"Its slot has closed and is not yet cleared. The oracle has until {deadline} to give its result."


def explanation_fields(explanation: Explanation) -> dict[str, object]:
    """`explanation` as the fields of `why --json`, in kWh and whole units of money."""
    order = explanation.order
    return (
        {"id": order.id, "peer": order.peer}
        | order_fields(order)
        | fill_figures(explanation.filled_wh, explanation.value_nano, explanation.fee_nano)
        | {"mechanism": explanation.rules.mechanism, "robust": explanation.rules.robust}
        | {"reasons": [_reason_fields(reason) for reason in explanation.reasons]}
    )


def _reason_fields(reason: Reason) -> dict[str, object]:
    return {
        "cause": reason.cause,
        "energy_kwh": units.kwh(reason.energy_wh),
        "limit": reason.limit and reason.limit.model_dump(),
        "fitted_kwh": units.kwh(reason.fitted_wh) if reason.cause is Cause.LIMIT else None,
        "best_price": price_or_none(reason.best_price_micro),
        "needed_price": price_or_none(reason.needed_price_micro),
        "ahead": list(reason.ahead),
    }


def _outcome(explanation: Explanation, currency: str) -> str:
    order, filled_wh, fee_nano = explanation.order, explanation.filled_wh, explanation.fee_nano
    if not filled_wh:
        return "It got nothing." if order.energy_wh else "It had no energy to trade."
    verb = "bought" if order.side is Side.BUY else "sold"
    lead = "It was filled: it" if filled_wh == order.energy_wh else "It"
    price = format_price(round(explanation.value_nano / filled_wh / 100) * 100)
    fee = f"a network {'fee' if fee_nano > 0 else 'rebate'} of {format_money(abs(fee_nano), 4)} {currency}"
    charge = fee.rstrip() if round(fee_nano, -5) else f"{'almost ' * bool(fee_nano)}no network fee"
    return f"{lead} {verb} {format_kwh(filled_wh)} kWh at {price} per kWh, with {charge}."


class _Words:
    def __init__(self, explanation: Explanation, counterparty: str | None) -> None:
        self.rules, self.counterparty = explanation.rules, counterparty
        self.in_scenarios = explanation.in_scenarios
        self.traits = self.rules.known_traits or Traits()
        self.buying = explanation.order.side is Side.BUY
        self.own, self.other = ("bid", "ask") if self.buying else ("ask", "bid")

    def reason(self, reason: Reason) -> str:
        energy = f"{format_kwh(reason.energy_wh)} kWh"
        if reason.cause in _LEFT_OUT:
            return f"The oracle left it out of the auction: {_LEFT_OUT[reason.cause]}."
        if reason.cause is Cause.LIMIT:
            fitted = f"{format_kwh(reason.fitted_wh)} kWh" if reason.fitted_wh else "nothing"
            matched = format_kwh(reason.energy_wh + reason.fitted_wh)
            return (
                f"{energy} had a partner, and the network cut it: of {matched} kWh, {fitted} fitted "
                f"beside the slot's other trades. {self._limit(reason.limit)}"
            )
        if reason.cause is Cause.NETWORK:
            return f"{energy} did not trade, though {self.other}s at its price were left. " + (
                f"The network had no room for them. {self._limit(reason.limit)}"
                if reason.limit
                else "The network had no room, or the losses would have cost more than the trade was worth."
            )
        return f"{energy} found no partner: {self._unmatched(reason)}.{self._advice(reason)}"

    def _unmatched(self, reason: Reason) -> str:
        other = self.other
        if reason.best_price_micro is not None:
            best = "lowest" if self.buying else "highest"
            price = format_price(reason.best_price_micro)
            taken = ", and others came first for it" * (reason.needed_price_micro != reason.best_price_micro)
            return f"its price did not cross. The {best} {other} that it did not reach was {price}{taken}"
        back = "named its owner in turn" if self.traits.named_only else "was open to it"
        return {
            Cause.QUEUE: f"the {other}s at its price went to {count_of(len(reason.ahead), self.own)} "
            f"ahead of it, {self.traits.priority}",
            Cause.NO_OPPOSITE: f"nobody offered to {'sell' if self.buying else 'buy'} in this slot",
            Cause.OPPOSITE_LEFT_OUT: f"the oracle left out every {other} that was open to it",
            Cause.EXHAUSTED: f"it had met every {other} that was open to it",
            Cause.OWN_ORDERS: f"the only {other}s were its owner's, and nobody trades with themselves",
            Cause.COUNTERPARTY: f"it trades with {self.counterparty} alone, who had no {other} that {back}",
            Cause.RESERVED: f"each {other} of another peer was for a named counterparty",
            Cause.NOT_AGREED: "this market trades only orders that name each other, and it names nobody",
            Cause.MECHANISM: "the record does not say how this market's mechanism chooses among orders",
        }[reason.cause]

    def _advice(self, reason: Reason) -> str:
        if reason.needed_price_micro is None:
            return ""
        price = format_price(reason.needed_price_micro)
        better = f"A bid of {price} or more" if self.buying else f"An ask of {price} or less"
        return f" {better} would have found one, if the network had room."

    def _limit(self, reading: RecordedReading | None) -> str:
        if reading is None:
            return (
                "The oracle names no limit: it kept clear of voltage collapse, or its search stopped short."
            )
        text = cut_sentences(reading, self.rules, in_scenarios=self.in_scenarios)
        return f"{text} {self.traits.rationing}." if self.traits.rationing else text
