"""A sandbox's folder: who may use it, and what an earlier run leaves there."""

import json
import os
import secrets
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from feederbook_contracts import InputError
from feederbook_contracts.locks import take_flock
from feederbook_formats.atomic import write_whole

CONFIG = "market.toml"
WALLETS = "wallets"
PASSWORD = "password.txt"
STATE = "state"

_VERSION = 1
_MARK = "sandbox.json"
_DRAFT = ".market.starting.toml"
_ELSEWHERE = "Give --dir a new or empty folder."


class Folder:
    """`sandbox.json` marks it as a sandbox's, and says which market.toml the sandbox wrote."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = path / CONFIG
        self.draft = path / _DRAFT
        """Beside `config`, so that its relative paths hold once it is renamed."""
        self.password_file = path / PASSWORD

    def clear(self) -> None:
        """Removes an earlier run's market.toml and records. Keys stay: one of them may be the user's own."""
        try:
            self.config.unlink(missing_ok=True)
            self._mark(None, None)
            self.draft.unlink(missing_ok=True)
            if (self.path / STATE).exists():
                shutil.rmtree(self.path / STATE)
        except OSError as error:
            raise InputError(f"{self.path} cannot be cleared ({error}). {_ELSEWHERE}") from None
        if not self.password_file.exists():
            write_whole(self.password_file, f"{secrets.token_urlsafe(16)}\n".encode())

    def clear_journals(self, chain_id: int) -> None:
        """The wallets' pending transactions on an earlier chain would be sent again on the new one."""
        for journal in (self.path / WALLETS / "journals").glob(f"{chain_id}-*"):
            journal.unlink()

    def publish(self, rpc_url: str, market: str) -> None:
        """The draft becomes market.toml, whole and at once."""
        self._mark(rpc_url, market)
        try:
            write_whole(self.config, self.draft.read_bytes(), replace=False)
        except FileExistsError:
            raise InputError(f"{self.config} appeared while the sandbox started. {_ELSEWHERE}") from None
        self.draft.unlink()

    def require_own(self) -> None:
        """Other files may lie here, as long as the sandbox needs none of their names."""
        mark = self._read_mark()
        if os.path.lexists(self.config) and not (mark and self._is_marked_config(mark)):
            raise InputError(f"{self.config} is not a sandbox's, and is never overwritten. {_ELSEWHERE}")
        if not mark:
            for name in (WALLETS, PASSWORD, STATE, _MARK):
                if os.path.lexists(self.path / name):
                    raise InputError(
                        f"{self.path / name} is not a sandbox's, and is in its way. {_ELSEWHERE}"
                    )

    def _is_marked_config(self, mark: dict[str, Any]) -> bool:
        try:
            config = tomllib.loads(self.config.read_text("utf-8-sig"))
            found = config["chain"]["rpc_url"], config["market"]["address"]
        except (OSError, ValueError, LookupError, TypeError):
            return False
        return bool(found == (mark.get("rpc_url"), mark.get("market")))

    def _read_mark(self) -> dict[str, Any] | None:
        try:
            mark = json.loads((self.path / _MARK).read_bytes())
        except (OSError, ValueError):
            return None
        return mark if isinstance(mark, dict) and mark.get("feederbook_sandbox") == _VERSION else None

    def _mark(self, rpc_url: str | None, market: str | None) -> None:
        mark = {"feederbook_sandbox": _VERSION, "rpc_url": rpc_url, "market": market}
        write_whole(self.path / _MARK, f"{json.dumps(mark)}\n".encode())


@contextmanager
def claimed(path: Path) -> Iterator[Folder]:
    """The folder, for this sandbox alone. The system frees the lock however the process ends."""
    path = Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's raises for an unknown user)
    try:
        path.mkdir(parents=True, exist_ok=True)
        handle = os.open(path, os.O_RDONLY)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{path} cannot be used as a folder ({cause}). {_ELSEWHERE}") from None
    try:
        if not take_flock(handle):
            raise InputError(
                f"A sandbox is running in {path} already. Use that one, stop it, or give another --dir."
            )
        folder = Folder(path)
        folder.require_own()
        yield folder
    finally:
        os.close(handle)
