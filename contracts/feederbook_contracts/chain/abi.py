"""The shipped artifacts, and encoding by their ABI without web3's contract objects."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import eth_abi
from eth_utils.address import is_checksum_formatted_address, is_hex_address, to_checksum_address
from eth_utils.crypto import keccak

from feederbook_contracts.errors import InputError

ZERO_ADDRESS = "0x" + "00" * 20


@lru_cache(maxsize=4096)
def checksummed(address: str) -> str:
    """The address in its standard spelling. A mistyped one is an `InputError`."""
    if not (address.startswith("0x") and is_hex_address(address)):
        raise InputError(f"{address!r} is not an address: that is 0x and 40 hexadecimal digits.")
    standard = to_checksum_address(address)
    if is_checksum_formatted_address(address) and address != standard:
        raise InputError(
            f"{address} has a typing error: its capitals do not match its checksum. Copy it again."
        )
    return standard


def _type_of(parameter: Mapping[str, Any]) -> str:
    kind: str = parameter["type"]
    if not kind.startswith("tuple"):
        return kind
    return f"({','.join(map(_type_of, parameter['components']))}){kind.removeprefix('tuple')}"


@dataclass(frozen=True, slots=True)
class Member:
    """A function, event or error. `hash` is an event's topic; its first four bytes are a selector."""

    name: str
    hash: bytes
    names: tuple[str, ...]
    inputs: tuple[str, ...]
    indexed: tuple[bool, ...]
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "Member":
        name, parameters = entry.get("name", ""), entry["inputs"]
        inputs = tuple(map(_type_of, parameters))
        return cls(
            name=name,
            hash=keccak(text=f"{name}({','.join(inputs)})"),
            names=tuple(parameter["name"] for parameter in parameters),
            inputs=inputs,
            indexed=tuple(parameter.get("indexed", False) for parameter in parameters),
            outputs=tuple(map(_type_of, entry.get("outputs", ()))),
        )


class Artifact:
    """A compiled contract."""

    def __init__(self, compiled: Mapping[str, Any]) -> None:
        self.abi: Sequence[Mapping[str, Any]] = compiled["abi"]
        self.bytecode = bytes.fromhex(compiled["bytecode"][2:])
        self.functions = self._members("function")
        self.events = self._members("event")
        self.errors = self._members("error")

    def _members(self, kind: str) -> dict[str, Member]:
        return {entry.get("name", ""): Member.of(entry) for entry in self.abi if entry["type"] == kind}

    def creation(self, *arguments: object) -> bytes:
        """The data of a transaction that deploys it."""
        constructor = self._members("constructor").get("")
        return self.bytecode + eth_abi.abi.encode(constructor.inputs if constructor else (), arguments)

    def encode(self, function: str, *arguments: object) -> bytes:
        member = self.functions[function]
        return member.hash[:4] + eth_abi.abi.encode(member.inputs, arguments)

    def decode(self, function: str, returned: bytes) -> tuple[Any, ...]:
        return eth_abi.abi.decode(self.functions[function].outputs, returned)


@cache
def artifact(name: str) -> Artifact:
    """`Market` or `TestToken`."""
    return Artifact(json.loads((files("feederbook_contracts") / "artifacts" / f"{name}.json").read_bytes()))
