"""Reading the index. Nothing here asks the node, and no answer takes longer as the market ages."""

from datetime import date

from feederbook_contracts import InputError
from feederbook_formats.record import SlotRecord
from feederbook_web.index.views import (
    Day,
    ExplainedOrder,
    Operations,
    Page,
    PeerView,
    SlotDetail,
    SlotSummary,
    StatementEntry,
    Status,
)


class NotFoundError(InputError):
    """There is no such peer or slot. The message says which there are."""


class Queries:
    """Safe in any thread. `following.following(session, path=None, *, tariff=None, rebuild=False)`, a
    context manager, yields one and keeps it current. `routes.router(queries)` serves it under /v1.
    """

    def status(self) -> Status:
        raise NotImplementedError

    def slots(self, cursor: str | None = None, limit: int = 50) -> Page[SlotSummary]:
        """The slots that have had orders."""
        raise NotImplementedError

    def day(self, day: date | None = None) -> Day:
        """By default the day of `featured_slot`, or today."""
        raise NotImplementedError

    def featured_slot(self) -> int | None:
        """The one to show first: the latest with a result, else the nearest with orders."""
        raise NotImplementedError

    def slot(self, number: int) -> SlotDetail:
        """Any slot from the market's first to its horizon, with orders or without."""
        raise NotImplementedError

    def record(self, number: int) -> SlotRecord | None:
        """The slot's record, if the one whose hash is on chain has come."""
        raise NotImplementedError

    def peers(self, cursor: str | None = None, limit: int = 50) -> Page[PeerView]:
        raise NotImplementedError

    def peer(self, who: str | int) -> PeerView:
        """By id, address or name."""
        raise NotImplementedError

    def orders(self, who: str | int, cursor: str | None = None, limit: int = 20) -> Page[ExplainedOrder]:
        raise NotImplementedError

    def statement(self, who: str | int, cursor: str | None = None, limit: int = 50) -> Page[StatementEntry]:
        raise NotImplementedError

    def statement_csv(self, who: str | int, first: date | None = None, last: date | None = None) -> bytes:
        """The file of `feederbook statement --csv`, served at /v1/peers/{peer}/statement.csv."""
        raise NotImplementedError

    def operations(self) -> Operations:
        raise NotImplementedError
