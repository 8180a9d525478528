"""The widths of the contract's fields, and the ranges that follow from them.

They stand here, and not under `chain`, so that a file reader or `--help` can use them without loading the
Ethereum libraries. `chain.packing` says where each field lies within its word, and has the
widths that no other module needs.
"""

SLOT_BITS = 32
PEER_BITS = 16
ORDER_INDEX_BITS = 8
ORDER_COUNT_BITS = 16
HORIZON_BITS = 16
BUS_BITS = 32
POWER_BITS = 32
ENERGY_BITS = 24
AMOUNT_BITS = 128
# These three are signed.
PRICE_BITS = 32
FEE_BITS = 48
READING_BITS = 40

MAX_SLOT = (1 << SLOT_BITS) - 1
# Both counts are for one slot, and include cancelled orders.
MAX_ORDERS_OF_PEER = (1 << ORDER_INDEX_BITS) - 1
MAX_ORDERS_IN_SLOT = (1 << ORDER_COUNT_BITS) - 1
# How often a peer's bus or phase may ever change.
MAX_MOVES = 63
MAX_POWER_W = (1 << POWER_BITS) - 1
MAX_ORDER_WH = (1 << ENERGY_BITS) - 1
MAX_PRICE_MICRO = (1 << PRICE_BITS - 1) - 1
MAX_FEE_NANO = (1 << FEE_BITS - 1) - 1
# Under this cap on the fee per kWh, the fee of the largest order still fits.
MAX_FEE_CAP_MICRO = 1 << FEE_BITS - 1 - ENERGY_BITS
