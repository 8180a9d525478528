"""The dashboard's index: a copy of a market in SQLite, so that pages need not ask the node or the oracle.

`following` runs two threads, `chain` for the contract and `records` for the oracle's records. Both write
through `store`. `facts` derives the figures of a slot, and `queries` reads them as the models in `views`.
"""
