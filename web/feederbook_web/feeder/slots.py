"""One slot on the map, from a clearing or from its record: its flows are solved again, exactly."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from feederbook_contracts import InputError, Order, Phase
from feederbook_formats.record import (
    PrivateRecord,
    RecordedReading,
    RecordedScenarios,
    RecordedState,
    SlotRecord,
)
from feederbook_oracle.grid import Connection, DivergedError, Grid, Limit, Load, Model, Network, Reading
from feederbook_oracle.market import Clearing, Rules
from feederbook_web.feeder import views
from feederbook_web.feeder.flows import flow_view
from feederbook_web.feeder.geometry import geometry
from feederbook_web.feeder.marks import Marks

_WITHOUT_BASE = (
    "The oracle's private record of this slot is not at hand. The colours show the grid file's own loads "
    "with this slot's trades on top, not the flow that the oracle checked. The trades and limits, "
    "marked and listed, are the oracle's own."
)
_ROBUST = "This slot was cleared to hold whichever orders deliver. The map shows them all delivering."
_CENTRAL = (
    "These flows are the central scenario's ({central}). Trades are cut by the worst of {count}, "
    "with a margin."
)
_DC = "This slot was cleared with the dc model, which has no voltages and no phases."


@dataclass(frozen=True, slots=True)
class _Trade:
    sell: str
    buy: str
    matched_wh: int
    accepted_wh: int
    cut_by: Reading | None


@dataclass(frozen=True, slots=True)
class _ClearedSlot:
    """The fields that a clearing and a record have in common."""

    model: Model
    limits: views.FeederLimits
    kw_per_wh: float
    robust: bool
    orders: Sequence[Order]
    trades: Sequence[_Trade]
    cleared: Sequence[Reading]
    unchecked: Sequence[Reading] | None
    scenarios: RecordedScenarios | None = None


def slot_view(
    grid: Grid,
    base: Sequence[Load],
    orders: Sequence[Order],
    clearing: Clearing,
    rules: Rules,
    *,
    slot: int = 0,
    label: str = "",
) -> views.FeederSlot:
    """Return the map's view of `clearing = clear(grid, base, orders, rules)`.

    `label` names it on the slider, as "12:30".
    """
    result = _ClearedSlot(
        model=Model(clearing.model),
        limits=views.FeederLimits.model_validate(rules.limits, from_attributes=True),
        kw_per_wh=rules.kw_per_wh,
        robust=rules.robust,
        orders=orders,
        trades=[
            _Trade(trade.sell, trade.buy, trade.matched_wh, trade.accepted_wh, cut_by)
            for trade, cut_by in zip(clearing.trades, clearing.cut_by, strict=True)
        ],
        cleared=clearing.cleared.readings,
        unchecked=clearing.unchecked.readings if clearing.unchecked else None,
    )
    return _ViewBuilder(grid, base, result).view(slot, label)


def record_view(
    grid: Grid,
    record: SlotRecord,
    private: PrivateRecord | None,
    *,
    label: str = "",
    names: Mapping[str, str] | None = None,
) -> views.FeederSlot:
    """Without the private part that the record commits to, the grid's own loads stand in, with a note.

    `names` are for the peers, by address.
    """
    if record.grid_fingerprint != grid.fingerprint:
        raise InputError(
            f"Slot {record.slot} was cleared on another grid: its fingerprint starts "
            f"{record.grid_fingerprint[:12]}, and this one's {grid.fingerprint[:12]}. "
            "Use the grid file that the market was deployed with."
        )
    orders = [Order(**order.model_dump()) for order in record.orders]
    result = _ClearedSlot(
        model=Model(record.rules.model),
        limits=views.FeederLimits.model_validate(record.rules, from_attributes=True),
        kw_per_wh=3.6 / record.rules.slot_seconds,
        robust=record.rules.robust,
        orders=[replace(order, peer=(names or {}).get(order.peer, order.peer)) for order in orders],
        trades=[
            _Trade(
                each.sell,
                each.buy,
                each.matched_wh,
                each.accepted_wh,
                _read(each.cut_by) if each.cut_by else None,
            )
            for each in record.trades
        ],
        cleared=_readings(record.network.cleared),
        unchecked=_readings(record.network.unchecked) if record.network.unchecked else None,
        scenarios=record.scenarios,
    )
    base = [Load(**load.model_dump()) for load in private.base] if private and private.opens(record) else None
    return _ViewBuilder(grid, base, result).view(record.slot, label)


def _readings(state: RecordedState) -> list[Reading]:
    return [_read(each) for each in state.readings]


def _read(recorded: RecordedReading) -> Reading:
    return Reading(Limit(recorded.limit), **recorded.model_dump(exclude={"limit"}))


class _ViewBuilder:
    def __init__(self, grid: Grid, base: Sequence[Load] | None, result: _ClearedSlot) -> None:
        self._result, self._has_base, self._shape = result, base is not None, geometry(grid)
        self._marks = Marks(self._shape)
        self._orders = {order.id: order for order in result.orders}
        self._places = {each.id: Connection(grid.bus(each.bus), Phase(each.phase)) for each in result.orders}
        self._network = Network.of(grid, result.model, base or (), sorted(set(self._places.values())))

    def view(self, slot: int, label: str) -> views.FeederSlot:
        result, trades = self._result, self._result.trades
        matched_wh, accepted_wh = [each.matched_wh for each in trades], [each.accepted_wh for each in trades]
        notes = {_WITHOUT_BASE: not self._has_base, _ROBUST: result.robust, _DC: result.model is Model.DC}
        if scenarios := result.scenarios:
            notes[_CENTRAL.format(central=scenarios.central, count=len(scenarios.names))] = self._has_base
        return views.FeederSlot(
            slot=slot,
            label=label or f"Slot {slot}",
            model=result.model,
            base="slot" if self._has_base else "grid",
            notes=[note for note, applies in notes.items() if applies],
            limits=result.limits,
            trades=[self._trade(trade) for trade in trades],
            checked=self._case(accepted_wh, result.cleared),
            unchecked=None if matched_wh == accepted_wh else self._case(matched_wh, result.unchecked),
        )

    def _case(self, energy_wh: Sequence[int], readings: Sequence[Reading] | None) -> views.FeederCase:
        if readings is None:
            return views.FeederCase(flow=None, readings=[])
        fed_wh: Counter[Connection] = Counter()
        for trade, wh in zip(self._result.trades, energy_wh, strict=True):
            for order, signed_wh in (trade.sell, wh), (trade.buy, -wh):
                if not self._orders[order].firm:
                    fed_wh[self._places[order]] += signed_wh
        fed_kw = [fed_wh[at] * self._result.kw_per_wh for at in self._network.connections]
        try:
            flow = flow_view(self._shape, self._network.solve(fed_kw))
        except DivergedError:
            flow = None
        return views.FeederCase(flow=flow, readings=[self._marks.reading(each) for each in readings])

    def _trade(self, trade: _Trade) -> views.FeederTrade:
        return views.FeederTrade(
            seller=self._party(trade.sell),
            buyer=self._party(trade.buy),
            matched_wh=trade.matched_wh,
            accepted_wh=trade.accepted_wh,
            cut_by=self._marks.reading(trade.cut_by) if trade.cut_by else None,
        )

    def _party(self, order_id: str) -> views.FeederParty:
        order = self._orders[order_id]
        return self._marks.party(order.peer, self._places[order_id], firm=order.firm)
