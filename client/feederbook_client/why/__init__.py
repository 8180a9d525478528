"""Why an order got what it got, from what a slot's public record holds. It needs no chain and no grid."""

from feederbook_client.why.reasons import Cause as Cause
from feederbook_client.why.reasons import Explanation as Explanation
from feederbook_client.why.reasons import explain as explain
from feederbook_client.why.sentences import explanation_fields as explanation_fields
from feederbook_client.why.sentences import sentences as sentences
