"""A run's folder: whose it is, and that only one run at a time writes to it."""

import json
import os
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from feederbook_contracts import InputError
from feederbook_contracts.locks import take_flock
from feederbook_formats.atomic import write_whole
from feederbook_studies.reports.writing import is_report
from feederbook_studies.simulation.output import checkpoints
from feederbook_studies.simulation.output.files import FILES, SUMMARY

_VERSION = 2
"""In a run of version 1, a market with no `unsold` means `checked`."""
_RUN = "run.json"
_CHECKPOINTS = "checkpoints"
_RESULT = "|".join(map(re.escape, FILES))
_WAY_OUT = "Give a new or empty folder."
# A file manager leaves these in any folder that it has shown.
_LITTER = {".DS_Store", "Thumbs.db", ".directory"}


class Folder:
    """Entering it claims the folder for this run, or refuses and changes nothing."""

    def __init__(self, path: Path, name: str, digest: str, on_chain: bool) -> None:
        self._path = path
        self._run = {
            "version": _VERSION,
            "scenario": name,
            "digest": digest,
            "on_chain": on_chain,
            "feederbook": metadata.version("feederbook"),
        }
        self.checkpoints = checkpoints.Checkpoints(path / _CHECKPOINTS, f"{digest}/{on_chain}")

    def __enter__(self) -> Self:
        try:
            with suppress(FileExistsError):
                self._path.mkdir(parents=True)
            self._handle = os.open(self._path, os.O_RDONLY | os.O_DIRECTORY)
            try:
                if not take_flock(self._handle):
                    raise InputError(
                        f"Another run is using {self._path}. Wait for it, or give another folder."
                    )
                self._claim()
            except BaseException:
                os.close(self._handle)
                raise
        except OSError as error:
            raise InputError(f"{self._path} cannot hold the results ({error.strerror}). {_WAY_OUT}") from None
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._handle)

    @property
    def finished(self) -> bool:
        return (self._path / SUMMARY).exists()

    def drop_checkpoints(self) -> None:
        """The results are whole by now, so a checkpoint that cannot be removed does no harm."""
        with suppress(OSError):
            # The results' names must be on the disk before what could rebuild them is gone.
            os.fsync(self._handle)
            for path in _entries(self.checkpoints.folder):
                if re.fullmatch(checkpoints.NAME, path.name):
                    path.unlink()
            self.checkpoints.folder.rmdir()

    def _claim(self) -> None:
        held = self._held()
        if held and self.finished:
            self._require_same(held, ("digest", "on_chain"))
            return
        work, drafts = self._sorted(is_claimed=bool(held))
        # A run that failed before its first day ended has nothing to lose, and its scenario may be mended.
        if work:
            self._require_same(held, ("digest", "on_chain", "feederbook"))
        for draft in drafts:
            draft.unlink()
        if held != self._run and not work:
            write_whole(self._path / _RUN, json.dumps(self._run, indent=2).encode() + b"\n", 0o644)

    def _held(self) -> dict[str, Any]:
        """What `run.json` says, or nothing if there is none or it is someone else's."""
        try:
            held = json.loads((self._path / _RUN).read_bytes())
        except (FileNotFoundError, IsADirectoryError, ValueError):
            return {}
        if not isinstance(held, dict) or not {"version", "feederbook"} <= held.keys():
            return {}
        if held["version"] not in (1, _VERSION):
            raise InputError(
                f"{self._path} holds a run of format {held['version']}, not {_VERSION}. {_WAY_OUT}"
            )
        return held if held.keys() == self._run.keys() else {}

    def _sorted(self, is_claimed: bool) -> tuple[list[Path], list[Path]]:
        """The files that hold work, and those that a killed run left half written. A stranger is refused."""
        entries, work, drafts = _entries(self._path), [], []
        if is_claimed:
            entries = [path for path in entries if path.name != _RUN]
            if self.checkpoints.folder.is_dir():
                entries.remove(self.checkpoints.folder)
                entries += _entries(self.checkpoints.folder)
        for path in entries:
            own = _RESULT if path.parent == self._path else checkpoints.NAME
            drafted = f"{own}|{re.escape(_RUN)}" if is_claimed else re.escape(_RUN)
            if path.is_file() and is_claimed and re.fullmatch(own, path.name):
                work.append(path)
            elif path.is_file() and re.fullmatch(rf"\.({drafted})\.[a-z0-9_]{{8}}", path.name):
                drafts.append(path)
            elif not is_report(path):
                stranger = path.relative_to(self._path)
                raise InputError(f"{self._path} holds {stranger}, which this run did not write. {_WAY_OUT}")
        return work, drafts

    def _require_same(self, held: dict[str, Any], keys: tuple[str, ...]) -> None:
        causes = {
            "digest": f'another scenario, or of "{held["scenario"]}" before it or its files changed',
            "on_chain": f"this scenario {'on' if held['on_chain'] else 'off'} chain",
            "feederbook": f"an unfinished run by Feederbook {held['feederbook']}",
        }
        for key in keys:
            if held[key] != self._run[key]:
                raise InputError(f"{self._path} holds the results of {causes[key]}. {_WAY_OUT}")


def first_version_digest(path: Path) -> str | None:
    """The digest of the run in this folder, if that is of version 1 and has finished a day."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        held = json.loads((path / _RUN).read_bytes())
        if held["version"] == 1 and ((path / SUMMARY).exists() or _entries(path / _CHECKPOINTS)):
            return str(held["digest"])
    return None


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name not in _LITTER)
