"""Export limits for the pages and routes: from the operator's files if it has them, else from the records."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from feederbook_web.index.queries import Queries
from feederbook_web.index.views import Compliance, LimitsDay

if TYPE_CHECKING:
    from feederbook_web.operator_files import OperatorFiles


@dataclass(frozen=True, slots=True)
class Limits:
    queries: Queries
    files: "OperatorFiles | None" = None

    def of(self, who: str, day: date | None = None) -> LimitsDay:
        """By default today's, or from the records, those of the latest day with a result."""
        address, today = self.queries.peer(who).address, self.queries.status().today
        own = self.files.limits(address, day or today) if self.files and today else None
        return own or self.queries.recorded_limits(address, day)

    def compliance(self) -> Compliance | None:
        return self.files.compliance() if self.files else None
