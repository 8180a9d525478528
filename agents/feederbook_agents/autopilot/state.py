"""The autopilot's state file, with what the chain cannot tell it. Losing the file never repeats an order."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from feederbook_agents.bidding import Band
from feederbook_client.household import Household
from feederbook_contracts import InputError
from feederbook_formats.atomic import write_whole


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class SetPoint(_Stored):
    """`power_kw` is above zero when charging, and `stored_kwh` is the charge at the slot's end."""

    power_kw: float
    stored_kwh: float


class SlotPlan(_Stored):
    """What the devices are to do in one slot. It is fixed once made, since orders rest on it."""

    band: Band
    stores: dict[str, SetPoint]
    curtailed_kw: float

    @property
    def added_kw(self) -> float:
        """What it adds to the home's net import."""
        return self.curtailed_kw + sum(each.power_kw for each in self.stores.values())


class State(_Stored):
    version: Literal[1] = 1
    slots: dict[int, SlotPlan] = {}
    awaited: set[int] = set()
    """Slots in which it ordered, and whose result the strategy has yet to see."""
    stated_kwh: dict[str, float | None] = {}
    """Each store's `start_kwh` as the home's file last gave it. A change there is a new measurement."""
    strategy: dict[str, Any] | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return cls()
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None
        except ValidationError:
            raise InputError(
                f"{path} is damaged, or not of version 1. Delete it, and give each store's charge as "
                "start_kwh in the home's file. No order will be placed twice."
            ) from None

    def write(self, path: Path) -> None:
        write_whole(path, self.model_dump_json().encode())


def state_path(wallets: Path, wallet: Household) -> Path:
    """A fresh sandbox has the chain id and the address of the last one, but not its time of deployment."""
    market = wallet.market
    name = f"{market.node.chain_id}-{market.address}-{market.deployment.deployed_at}-{wallet.address}.json"
    return wallets / "autopilot" / name
