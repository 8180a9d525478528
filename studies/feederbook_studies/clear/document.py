"""A cleared slot as `--json` gives it."""

from collections.abc import Sequence

from feederbook_contracts import Order, units
from feederbook_oracle.grid import Reading
from feederbook_oracle.market import Clearing, NetworkState, Rules


def clearing_document(orders: Sequence[Order], rules: Rules, clearing: Clearing) -> dict[str, object]:
    return {
        "mechanism": rules.mechanism,
        "model": clearing.model,
        "matched_kwh": units.kwh(sum(trade.matched_wh for trade in clearing.trades)),
        "accepted_kwh": units.kwh(sum(trade.accepted_wh for trade in clearing.trades)),
        "orders": [
            {"id": order.id, "accepted_kwh": units.kwh(clearing.accepted_wh[order.id])} for order in orders
        ],
        "trades": [
            {
                "buy": trade.buy,
                "sell": trade.sell,
                "matched_kwh": units.kwh(trade.matched_wh),
                "accepted_kwh": units.kwh(trade.accepted_wh),
                "price": units.price(trade.price_micro),
                "loss_kwh": trade.loss_wh / units.WH_PER_KWH,
                "buyer_fee": units.money(trade.buyer_fee_nano),
                "seller_fee": units.money(trade.seller_fee_nano),
                "cut_by": cut_by and {"limit": cut_by.limit} | reading_fields(cut_by),
            }
            for trade, cut_by in zip(clearing.trades, clearing.cut_by, strict=True)
        ],
        "network": {
            "base": _state(clearing.base),
            "unchecked": clearing.unchecked and _state(clearing.unchecked),
            "cleared": _state(clearing.cleared),
        },
        "loss_coefficients": [
            {
                "peer": each.peer,
                "bus": each.connection.bus,
                "phase": each.connection.phase,
                "tlc": each.per_kwh,
            }
            for each in clearing.loss_coefficients
        ],
        "locational_prices": [
            {
                "bus": each.connection.bus,
                "phase": each.connection.phase,
                "price": each.price,
                "energy": each.energy,
                "losses": each.losses,
                "congestion": each.congestion,
            }
            for each in clearing.locational_prices
        ],
        "warnings": clearing.warnings,
    }


def _state(state: NetworkState) -> dict[str, object]:
    readings = {reading.limit.value: reading_fields(reading) for reading in state.readings}
    return {**readings, "loss_kw": state.loss_kw, "violated": state.violated}


def reading_fields(reading: Reading) -> dict[str, object]:
    return {
        "value": reading.value,
        "allowed": reading.allowed,
        "violated": reading.violated,
        "place": reading.place,
        "bus": reading.bus,
        "branch": reading.branch,
        "phase": reading.phase,
    }
