"""Why an order got what it got, from what a slot's public record holds. It needs no chain and no grid."""

from feederbook_client.why.reasons import Cause, Explanation, Reason, explain
from feederbook_client.why.words import explanation_fields, sentences

__all__ = ["Cause", "Explanation", "Reason", "explain", "explanation_fields", "sentences"]
