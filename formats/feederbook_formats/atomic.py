"""Writing a file so that a crash leaves either the old content or the new."""

import os
import tempfile
from pathlib import Path

from feederbook_contracts import FeederbookError

PRIVATE = 0o600


def write_whole(path: Path, content: bytes, mode: int = PRIVATE, *, replace: bool = True) -> None:
    """Writes `content` to `path` atomically: a reader sees the old file or the new, never a part.

    The content goes to a temporary file beside `path`, which is synced to the disk and then given that name.
    Missing folders are made. `mode` is the file's permissions, by default for its owner alone. Without
    `replace`, a file that is there already raises `FileExistsError`. Other failures raise `FeederbookError`.
    """
    try:
        if replace:
            path = path.resolve()  # A link must go on pointing at the file.
        path.parent.mkdir(0o700 if mode == PRIVATE else 0o777, parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    except OSError as error:
        raise _unwritable(path, error) from None
    draft = Path(name)
    try:
        with os.fdopen(handle, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(handle)
        draft.chmod(mode)
        if replace:
            draft.replace(path)
        else:
            path.hardlink_to(draft)
    except FileExistsError:
        raise
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        draft.unlink(missing_ok=True)


def _unwritable(path: Path, error: OSError) -> FeederbookError:
    return FeederbookError(f"{path} cannot be written ({error.strerror}). Check its folder and the disk.")
