"""A local copy of a market, which follows the chain and the oracle's records, and answers without them."""
