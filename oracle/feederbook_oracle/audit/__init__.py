"""Checking the oracle: a slot's record against the chain, the rules and the network."""

from feederbook_oracle.audit.auditing import audit_slot
from feederbook_oracle.audit.findings import Audit, Check, Outcome

__all__ = ["Audit", "Check", "Outcome", "audit_slot"]
