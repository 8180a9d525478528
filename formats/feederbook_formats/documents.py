"""JSON documents that are hashed or signed, and so have exactly one spelling."""

import hashlib
import json
import os
from pathlib import Path
from typing import ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from feederbook_contracts import InputError


class Part(BaseModel):
    """A piece of a document. It never changes, and takes no field that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Document(Part):
    """A whole file. `_noun` names it in messages, and `_newest` is the last version that can be read."""

    _noun: ClassVar[str]
    _newest: ClassVar[int] = 1

    def to_bytes(self) -> bytes:
        """The one way to write it: JSON in ASCII, with sorted keys and no spaces."""
        return json.dumps(self.model_dump(mode="json"), sort_keys=True, separators=(",", ":")).encode()

    def digest(self) -> bytes:
        """The SHA-256 of `to_bytes`."""
        return hashlib.sha256(self.to_bytes()).digest()

    @classmethod
    def from_bytes(cls, content: bytes, name: str = "The record") -> Self:
        """Parse and validate `content`. A fault raises an `InputError` whose message starts with `name`."""
        again = "Get it again from the oracle."
        try:
            document = json.loads(content)
        except (ValueError, RecursionError):
            raise InputError(f"{name} is cut short, or is not JSON. {again}") from None
        version = document.get("version") if isinstance(document, dict) else None
        if type(version) is not int:
            raise InputError(f"{name} is not {cls._noun}: it has no version number. {again}")
        if version > cls._newest:
            raise InputError(
                f"{name} is of version {version}, and this Feederbook reads version {cls._newest}. "
                "Upgrade Feederbook."
            )
        try:
            # Strict, so that no file reads as another than the one that was hashed.
            return cls.model_validate_json(json.dumps(document), strict=True)
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"]))
            raise InputError(f"{name} is not {cls._noun} ({field}: {first['msg']}). {again}") from None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read the file at `path`, as `from_bytes` does."""
        try:
            content = Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        return cls.from_bytes(content, str(path))
