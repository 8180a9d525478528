"""Why an order got what it got, from what a slot's public record holds. It needs no chain and no grid."""

from feederbook_client.why.reasons import Cause, Explanation, explain, explain_recorded
from feederbook_client.why.sentences import explanation_fields, sentences

__all__ = ["Cause", "Explanation", "explain", "explain_recorded", "explanation_fields", "sentences"]
