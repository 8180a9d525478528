"""Fetches what an operator publishes, with errors that name the setting and never the whole URL."""

from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urlsplit
from urllib.request import urlopen

from feederbook_contracts import FeederbookError

_TIMEOUT_SECONDS = 20
_MAX_BYTES = 256 * 2**20


class NotFoundError(FeederbookError):
    """The server at `host` answered 404."""

    def __init__(self, message: str, host: str) -> None:
        super().__init__(message)
        self.host = host


def download(base_url: str, item: str, what: str, setting: str) -> bytes:
    """The bytes of `item` under `base_url`. Messages begin with `what`, and advise checking `setting`."""
    parts = urlsplit(base_url)
    url = parts._replace(path=f"{parts.path.rstrip('/')}/{quote(item, safe='')}").geturl()
    # The rest of the address may hold a key.
    host = parts.netloc.rpartition("@")[2]
    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as answer:
            content: bytes = answer.read(_MAX_BYTES)
    except HTTPError as error:
        error.close()
        if error.code == HTTPStatus.NOT_FOUND:
            message = f"{what} is missing at {host}. Check {setting}, or ask the operator."
            raise NotFoundError(message, host) from None
        cause = f"it answers with status {error.code}"
    except (OSError, HTTPException, ValueError) as error:
        reason = error.reason if isinstance(error, URLError) else error
        cause = getattr(reason, "strerror", None) or "it gives no whole answer"
    else:
        return content
    raise FeederbookError(
        f"{what} cannot be fetched from {host} ({cause}). Check {setting}, or try again later."
    )
