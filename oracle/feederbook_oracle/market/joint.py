from feederbook_oracle.market.clearing import Clearing
from feederbook_oracle.market.slot import Slot


def clear_joint(slot: Slot) -> Clearing:
    raise NotImplementedError
