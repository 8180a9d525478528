"""A folder of wallets: one standard encrypted keystore (Web3 Secret Storage, version 3) per name."""

from __future__ import annotations

import getpass
import json
import os
import re
import sys
import tempfile
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feederbook_contracts import FeederbookError, InputError

if TYPE_CHECKING:
    from eth_account.signers.local import LocalAccount

__all__ = ["Keystores", "ask_secret", "new_password", "read_key", "read_password"]

_NAME = re.compile(r"(?!0[xX])\w[\w.-]{0,63}")
_KEY = re.compile(r"(?:0[xX])?([0-9a-fA-F]{64})")
_ADDRESS = re.compile(r"(?:0x)?([0-9a-fA-F]{40})")
_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
_SCRYPT_ROUNDS = 2**18
_QUICK_SCRYPT_ROUNDS = 2**4
_MAX_FILE_BYTES = 2**16
_NAMES_SHOWN = 6


class Keystores:
    """Wallet NAME is the file NAME.json. The folder is made with the first wallet."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)

    def names(self) -> list[str]:
        """In natural order: home-2 comes before home-10."""
        names = [file.stem for file in self.folder.glob("*.json") if _NAME.fullmatch(file.stem)]
        return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))

    def path(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            # Not echoed: it may be a key that was pasted in the wrong place.
            raise InputError(
                "A wallet's name has up to 64 letters, digits, dots and dashes, and does not start with 0x. "
                "Choose one like home-1."
            )
        if _KEY.fullmatch(name):
            raise InputError("That looks like a key, not a wallet's name. Choose a name like home-1.")
        return self.folder / f"{name}.json"

    def address(self, name: str) -> str:
        """Needs no password."""
        from eth_utils.address import to_checksum_address

        found = _ADDRESS.fullmatch(str(self._keystore(name).get("address")))
        if not found:
            raise InputError(
                f"{self.path(name)} does not state its address. "
                f"Run: feederbook wallet import NEW-NAME --keystore {self.path(name)}"
            )
        return to_checksum_address(f"0x{found[1]}")

    def require_unused(self, name: str) -> None:
        if os.path.lexists(self.path(name)):
            raise InputError(
                f"There is a wallet {name} already, in {self.path(name)}, and it is never overwritten. "
                "Choose another name."
            )

    def create(self, name: str, password: str, key: bytes | None = None, quick: bool = False) -> str:
        """Store that key, or a new one, and return its address.

        `quick` makes the password cheap to try, and so to guess: it is for play money only.
        """
        from eth_account import Account

        self.require_unused(name)
        account = Account.create() if key is None else Account.from_key(key)
        rounds = _QUICK_SCRYPT_ROUNDS if quick else _SCRYPT_ROUNDS
        keystore = Account.encrypt(account.key, password, kdf="scrypt", iterations=rounds)
        try:
            self._write_once(self.path(name), json.dumps(keystore, indent=2) + "\n")
        except OSError as error:
            self.require_unused(name)
            raise FeederbookError(
                f"{self.path(name)} cannot be written ({error.strerror}). Choose a folder that you own."
            ) from None
        return str(account.address)

    def unlock(self, name: str, password_file: Path | None = None) -> LocalAccount:
        """The wallet's signer. The password is in the file given, or else asked for."""
        from eth_account import Account

        address = self.address(name)
        key = _decrypt(self.path(name), self._keystore(name), f"wallet {name}", password_file)
        account: LocalAccount = Account.from_key(key)
        if account.address != address:
            raise InputError(
                f"{self.path(name)} states the address {address} and holds the key of {account.address}. "
                "Restore it from your backup."
            )
        return account

    def _keystore(self, name: str) -> dict[str, Any]:
        if not self.path(name).exists():
            names = self.names()
            near = get_close_matches(name, names, _NAMES_SHOWN) or names[:_NAMES_SHOWN]
            way_out = f"Pick one with --wallet, such as {', '.join(near)}, or run" if near else "Run"
            raise InputError(
                f"There is no wallet {name} in {self.folder}. {way_out}: feederbook wallet new {name}"
            )
        return _parse_keystore(self.path(name), _read_text(self.path(name)))

    def _write_once(self, path: Path, text: str) -> None:
        """The file appears whole or not at all, for its owner alone, and never in another's place."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=self.folder, prefix=".new-") as draft:
            _write_through(draft, text)
            try:
                os.link(draft.name, path)
            except FileExistsError:
                raise
            except OSError:  # A file system with no hard links, as on a memory stick.
                with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                    _write_through(file, text)


def read_password(password_file: Path | None, whose: str) -> str:
    """The file's first line, or else what is typed at a hidden prompt."""
    if password_file is None:
        return ask_secret(f"Password for {whose}: ", f"the password of {whose}", "--password-file FILE")
    return re.split(r"[\r\n]", _read_text(password_file), maxsplit=1)[0]


def new_password(password_file: Path | None, name: str) -> str:
    """The password for a wallet that is about to be made. A prompt asks twice."""
    password = read_password(password_file, f"the new wallet {name}")
    if not password:
        where = f"The first line of {password_file}" if password_file else "The password"
        raise InputError(f"{where} is empty, which would leave the key unprotected. Give a password.")
    if password_file is None and password != ask_secret(
        "The same again: ", "the password", "--password-file FILE"
    ):
        raise InputError("The two passwords differ, so no wallet was made. Run the command again.")
    return password


def read_key(file: Path | None, password_file: Path | None = None) -> bytes:
    """A private key from a file of 64 hexadecimal digits, from a keystore, or from a hidden prompt."""
    if file is None:
        text = ask_secret("Private key (hidden): ", "the key", "--key-file FILE or --keystore FILE")
    elif _KEY.fullmatch(str(file)):
        raise InputError(
            "A key is never taken as an argument: other programs can read those. Put it in a file, or leave "
            "the option out to be asked for it. Clear it from your shell's history."
        )
    elif (text := _read_text(file)).lstrip().startswith("{"):
        return _decrypt(file, _parse_keystore(file, text), str(file), password_file)
    found = _KEY.fullmatch(text.strip())
    if not found or not 0 < int(found[1], 16) < _CURVE_ORDER:
        raise InputError(
            f"{file or 'What you typed'} is not a private key. Give its 64 hexadecimal digits, with or "
            "without 0x, or a JSON keystore."
        )
    return bytes.fromhex(found[1])


def ask_secret(prompt: str, what: str, option: str) -> str:
    """What is typed at a hidden prompt. With no terminal it fails at once, so that no script hangs."""
    if sys.stdin is None or not sys.stdin.isatty():
        raise InputError(f"There is no terminal to ask for {what}. Put it in a file and add {option}.")
    try:
        return getpass.getpass(prompt)
    except EOFError:
        raise InputError(f"Nothing was typed for {what}. Type it, or add {option}.") from None


def _write_through(file: Any, text: str) -> None:
    file.write(text)
    file.flush()
    os.fsync(file.fileno())


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(_MAX_FILE_BYTES)
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{file} cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text. Check the path, or save it as UTF-8.") from None


def _parse_keystore(file: Path, text: str) -> dict[str, Any]:
    try:
        # Some wallets write "Crypto".
        keystore = {key.lower(): value for key, value in json.loads(text).items()}
    except (ValueError, AttributeError):
        keystore = {}
    if keystore.get("version") != 3 or not isinstance(keystore.get("crypto"), dict):
        raise InputError(f"{file} is not a whole keystore of version 3. Restore it from your backup.")
    return keystore


def _decrypt(file: Path, keystore: dict[str, Any], whose: str, password_file: Path | None) -> bytes:
    from eth_account import Account

    password = read_password(password_file, whose)
    try:
        return bytes(Account.decrypt(keystore, password))
    except Exception as error:  # A damaged keystore fails in as many ways as it has fields.
        if "MAC mismatch" not in str(error):
            raise InputError(f"{file} is damaged. Restore it from your backup.") from None
    way_out = f"Put the right one in {password_file}" if password_file else "Run the command again"
    raise InputError(f"Wrong password for {whose}. {way_out}, or name another file with --password-file.")
