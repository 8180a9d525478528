"""market.toml: which market to use, and how its operator runs it. `writing` writes it."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from feederbook_contracts import InputError, units, widths
from feederbook_contracts.chain import Caps, Parameters, Prices
from feederbook_contracts.chain.abi import checksummed

VERSION = 1
ENVIRONMENT_VARIABLE = "FEEDERBOOK_CONFIG"
DEFAULT_PATH = Path("market.toml")

MAX_FEE_CAP = Decimal(widths.MAX_FEE_CAP_MICRO) / units.MICRO_PER_UNIT
MAX_PRICE = Decimal(widths.MAX_PRICE_MICRO) / units.MICRO_PER_UNIT


def _address(text: str) -> str:
    try:
        return checksummed(text)
    except InputError as error:
        # Not the text itself: a key pasted here by mistake must not reach a log.
        raise ValueError(str(error) if len(text) <= 44 else "an address is 0x and 40 digits") from None


def _url(text: str) -> str:
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("give a URL like http://127.0.0.1:8545")
    return text


def _zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        near = get_close_matches(name.title(), available_timezones(), 1, 0.5) or ["Europe/Berlin"]
        raise ValueError(f"{name!r} is not a time zone. Give one like {near[0]}") from None


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return _folder(info) / os.path.expanduser(path)  # noqa: PTH111 (Path's raises for an unknown user)


def names_a_built_in(source: str) -> bool:
    """Whether a grid's source is shaped like the name of one of pandapower's networks."""
    return source.partition(":")[0].replace("-", "_").isidentifier()


def outside_caps(prices: Prices, caps: Caps) -> str | None:
    """Which price the contract would not charge as set, but hold to its cap."""
    if prices.shortfall_micro > caps.shortfall_micro:
        return f"the shortfall price is above its cap, {units.price(caps.shortfall_micro)}"
    if prices.surplus_micro < -caps.surplus_micro:
        return f"the surplus price is further below zero than its cap, {units.price(caps.surplus_micro)}"
    return None


def _folder(info: ValidationInfo) -> Path:
    return Path(info.context or ".")


Address = Annotated[str, AfterValidator(_address)]
Url = Annotated[str, AfterValidator(_url)]
Place = Annotated[Path, AfterValidator(_beside_the_file)]
Text = Annotated[str, Field(min_length=1)]
Count = Annotated[int, Field(strict=True)]
Price = Annotated[Decimal, Field(ge=-MAX_PRICE, le=MAX_PRICE, decimal_places=6)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False)


class ChainSettings(Section):
    rpc_url: Url = Field("http://127.0.0.1:8545", repr=False)
    chain_id: Count | None = Field(None, gt=0)
    confirmations: Count = Field(2, ge=0)
    """How many blocks must follow the one that closed a slot before the oracle clears it."""
    max_fee_gwei: Decimal | None = Field(None, gt=0, le=10**9, decimal_places=9)

    @property
    def max_fee_wei(self) -> int | None:
        return None if self.max_fee_gwei is None else int(self.max_fee_gwei * 10**9)


class MarketSettings(Section):
    address: Address | None = None
    token: Address | None = None
    deployer: Address | None = None
    deployer_nonce: Count | None = Field(None, ge=0)
    """With `deployer`, where an unfinished `deploy` began."""


class WalletSettings(Section):
    folder: Place = Path("wallets")
    default: Text | None = None
    password_file: Place | None = None


class DeploymentSettings(Section):
    slot_minutes: Count = Field(15, ge=1, le=1440)
    gate_minutes: Count = Field(10, ge=0, le=7 * 1440)
    clear_minutes: Count = Field(10, ge=1)
    meter_hours: Count = Field(72, ge=1, le=366 * 24)
    horizon_slots: Count = Field(192, ge=1, lt=2**widths.HORIZON_BITS)
    min_order_kwh: Decimal = Field(Decimal("0.01"), gt=0, le=16_000, decimal_places=3)
    max_open_orders: Count = Field(16, ge=1, le=widths.MAX_ORDERS_OF_PEER)

    @model_validator(mode="after")
    def _cleared_in_time(self) -> Self:
        if self.clear_minutes > (most := self.gate_minutes + self.slot_minutes):
            raise ValueError(f"a result must come before delivery ends, so clear_minutes is at most {most}")
        return self

    @property
    def on_chain(self) -> Parameters:
        return Parameters(
            slot_seconds=60 * self.slot_minutes,
            gate_seconds=60 * self.gate_minutes,
            clear_seconds=60 * self.clear_minutes,
            meter_seconds=3600 * self.meter_hours,
            horizon_slots=self.horizon_slots,
            min_order_wh=int(self.min_order_kwh * units.WH_PER_KWH),
            max_open_orders=self.max_open_orders,
        )


class CapSettings(Section):
    fee: Decimal = Field(Decimal("0.05"), ge=0, le=MAX_FEE_CAP, decimal_places=6)
    shortfall: Price = Field(Decimal("0.50"), ge=0)
    surplus: Price = Field(Decimal(0), ge=0)

    @property
    def on_chain(self) -> Caps:
        return Caps(*map(_micro, (self.fee, self.shortfall, self.surplus)))


class PriceSettings(Section):
    loss: Price = Decimal("0.10")
    shortfall: Price = Decimal("0.30")
    surplus: Price = Decimal("0.05")

    @property
    def on_chain(self) -> Prices:
        return Prices(*map(_micro, (self.loss, self.shortfall, self.surplus)))


class GridSettings(Section):
    source: Text = "ieee-european-lv"
    """What `load_grid` takes: a built-in's name, or a path that holds from any folder."""
    typical_zero_sequence: bool = Field(False, strict=True)
    model: Literal["dc", "ac", "three-phase"] | None = None
    v_min_pu: float = Field(0.9, ge=0, lt=2)
    v_max_pu: float = Field(1.1, gt=0, lt=2)
    max_unbalance_percent: float = Field(2.0, gt=0)
    max_loading_percent: float = Field(100.0, gt=0)
    max_current_rise_percent: float | None = Field(None, ge=0)
    max_angle_degrees: float = Field(30.0, gt=0)
    max_slack_kw: float | None = Field(None, gt=0)

    @field_validator("source")
    @classmethod
    def _file_or_name(cls, source: str, info: ValidationInfo) -> str:
        path = _beside_the_file(Path(source), info)
        return source if names_a_built_in(source) and not os.path.exists(path) else str(path)  # noqa: PTH110 (never raises)

    @model_validator(mode="after")
    def _band(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError("v_min_pu must be below v_max_pu")
        return self


class OperatorSettings(Section):
    wallet: Text = "operator"


class MeterSettings(Section):
    wallet: Text = "meter"


class OracleSettings(Section):
    wallet: Text = "oracle"
    mechanism: Text = "block"
    robust: bool = Field(False, strict=True)
    fee_rule: Literal["shares", "tlc", "bec"] | None = None
    line_price: Price = Field(Decimal(0), ge=0)
    solver: Literal["clarabel", "scs"] = "clarabel"
    state_dir: Place = Path("oracle")
    port: Count = Field(9464, ge=0, lt=2**16)
    """Of /healthz and /metrics, on loopback. Zero takes any free one."""
    poll_seconds: float = Field(5, gt=0, le=3600)
    forecast_file: Place | None = None
    readings_dir: Place = Path("readings")


class LimitSettings(Section):
    connections: Place | None = None
    """The table of the feeder's customers, members or not."""
    history: Place | None = None
    """A meter file, or a folder of them, with readings from before `oracle.readings_dir` had any."""
    power_factor: float = Field(0.95, ge=0.5, le=1)
    auction_room_pu: float = Field(0.0, ge=0, le=0.03)


class Config(Section):
    version: Literal[1]
    name: Text = "Feederbook market"
    currency: Text = "TEST"
    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    records_url: Url | None = None
    limits_url: Url | None = None
    chain: ChainSettings
    market: MarketSettings
    wallets: WalletSettings
    deployment: DeploymentSettings
    caps: CapSettings
    prices: PriceSettings
    grid: GridSettings
    operator: OperatorSettings
    oracle: OracleSettings
    limits: LimitSettings
    meter: MeterSettings
    names: dict[str, Address] = Field(default_factory=dict)
    """Peers' addresses, by the names that the operator gave them."""
    _path: Path = PrivateAttr(DEFAULT_PATH)

    @model_validator(mode="before")
    @classmethod
    def _every_section(cls, data: Any) -> Any:
        """An absent section is read as an empty one, so that its default paths lie beside the file."""
        return {name: {} for name in _SECTIONS} | data if isinstance(data, dict) else data

    @field_validator("prices")
    @classmethod
    def _within_caps(cls, prices: PriceSettings, info: ValidationInfo) -> PriceSettings:
        if "caps" in info.data and (fault := outside_caps(prices.on_chain, info.data["caps"].on_chain)):
            raise ValueError(f"{fault}. Change the price, or raise the cap")
        return prices

    @property
    def path(self) -> Path:
        """The file, as it was named."""
        return self._path

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


_SECTIONS = {
    name: field.annotation
    for name, field in Config.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Section)
}


def config_path(path: Path | None) -> Path:
    """The path given, else FEEDERBOOK_CONFIG, else ./market.toml. A folder stands for the file in it."""
    path = Path(os.path.expanduser(path or os.environ.get(ENVIRONMENT_VARIABLE) or DEFAULT_PATH))  # noqa: PTH111
    return path / DEFAULT_PATH if path.is_dir() else path


def load_config(path: Path | None = None) -> Config:
    path = config_path(path)
    return parse_config(read_config_text(path), path)


def read_config_text(path: Path) -> str:
    try:
        content = path.read_bytes()
        return content.decode(json.detect_encoding(content))
    except FileNotFoundError:
        raise InputError(
            f"There is no {path}. Name your market's file with --config or {ENVIRONMENT_VARIABLE}. "
            "Its operator gives you one; to start a market, run: feederbook init"
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}).") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


def parse_config(text: str, path: Path) -> Config:
    """The settings in `text`, as if it were the file at `path`."""
    try:
        data = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not TOML: {error}. Text goes in straight quotes, a path with \\ in 'single' "
            "ones, and a number is written like 0.25."
        ) from None
    if not isinstance(data.get("version"), int):
        raise InputError(
            f"{path} has no version number. If it is a market's file, begin it: version = {VERSION}"
        )
    if data["version"] != VERSION:
        raise InputError(
            f"{path} is of version {data['version']!r}, and this Feederbook reads version {VERSION}. "
            "Upgrade Feederbook."
        )
    try:
        config = Config.model_validate(data, context=path.absolute().parent)
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {_sentence(each)}" for each in error.errors())) from None
    config._path = path  # noqa: SLF001 (private only so that pydantic takes no such key from the file)
    return config


def cause_of(error: Mapping[str, Any]) -> str:
    """One of pydantic's complaints, to follow the name of the setting or flag."""
    if error["type"] == "value_error":
        return f": {str(error['ctx']['error']).rstrip('.')}."
    if error["type"] == "model_type":
        return f" is a section. Write [{error['loc'][-1]}] on a line of its own."
    if error["type"] == "path_type":
        return " should be a path, in quotes."
    return re.sub(r"^(Decimal input|Input|String) ", " ", error["msg"]) + "."


def _sentence(error: Mapping[str, Any]) -> str:
    place = ".".join(map(str, error["loc"]))
    if error["type"] != "extra_forbidden":
        return place + cause_of(error)
    *section, key = error["loc"]
    fields = (_SECTIONS[section[0]] if section else Config).model_fields
    homes = [f"under [{name}]" for name, model in _SECTIONS.items() if key in model.model_fields]
    homes += ["above the first section"] * (key in Config.model_fields)
    if homes:
        return f"{place} is not a setting. Move {key} to its place {' or '.join(homes)}."
    if near := get_close_matches(key.lower(), fields, 1):
        return f"{place} is not a setting. Is {near[0]} meant?"
    return f"{place} is not a setting. Those known here are {', '.join(fields)}."


def _micro(price: Decimal) -> int:
    return int(price * units.MICRO_PER_UNIT)
