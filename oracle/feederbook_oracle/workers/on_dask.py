"""Jobs on the workers of a Dask scheduler."""

import asyncio
import logging
import pickle
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any, Generic, TypeVar
from uuid import uuid4

import distributed
from distributed import KilledWorker, get_worker
from distributed.client import FutureCancelledError
from distributed.utils import sync

from feederbook_contracts import FeederbookError, InputError
from feederbook_oracle.workers.credentials import security_for
from feederbook_oracle.workers.jobs import Shared, Workers

T = TypeVar("T")

CONNECT_SECONDS = 10.0
_ANSWER_SECONDS = 2.0

_dask: Any = distributed
"""Its constructors have no types."""
_log = logging.getLogger(__name__)
_fetched: dict[str, dict[int, Any]] = {}
"""On a worker: what each coordinator has shared."""
_one_job = threading.Lock()
"""The power-flow engines keep global state, and a worker that joins late may have several threads."""


@dataclass(frozen=True, slots=True)
class _AtScheduler(Generic[T]):
    """The scheduler holds the value, not a worker, so that no job waits for a worker that is dead or busy."""

    owner: str
    number: int

    def get(self) -> T:
        kept = _fetched.setdefault(self.owner, {})
        if self.number not in kept:
            worker, keys = get_worker(), [self.owner, str(self.number)]
            kept[self.number] = pickle.loads(sync(worker.loop, worker.scheduler.get_metadata, keys=keys))
        value: T = kept[self.number]
        return value


class DaskWorkers(Workers):
    """`Workers` on a Dask cluster. Each job gets a standard `Future`, so callers need not know Dask."""

    in_process = False

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._loop = client.loop.asyncio_loop
        self._name = f"feederbook-{uuid4().hex}"
        self._shared: dict[int, object] = {}
        self._keys: dict[Future[Any], str] = {}

    @property
    def count(self) -> int:
        with self._reaching():
            return sum(self._client.nthreads().values())

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        key = f"{getattr(function, '__name__', 'job')}-{uuid4().hex}"
        # Bound here, or Dask would search the arguments for tasks and rebuild them.
        job = partial(_call, _Packed(function, args))
        future: Future[T] = asyncio.run_coroutine_threadsafe(self._outcome(job, key), self._loop)
        self._keys[future] = key
        future.add_done_callback(self._keys.pop)
        return future

    def share(self, value: T) -> Shared[T]:
        if id(value) not in self._shared:
            with self._reaching():
                self._client.set_metadata([self._name, str(id(value))], pickle.dumps(value))
            self._shared[id(value)] = value
        return _AtScheduler(self._name, id(value))

    def stop(self, future: Future[Any]) -> None:
        if key := self._keys.get(future):
            asyncio.run_coroutine_threadsafe(self._stop(key, future), self._loop)

    def close(self) -> None:
        for future in list(self._keys):
            future.cancel()
        if self._shared and self._client.status == "running":
            with suppress(OSError):
                self._client.sync(self._forget, callback_timeout=_ANSWER_SECONDS)

    async def _outcome(self, job: Callable[[], object], key: str) -> Any:
        with self._reaching():
            task = self._client.submit(job, key=key)
            try:
                value, error = await task
            except KilledWorker as killed:
                raise FeederbookError(
                    f"{killed.allowed_failures + 1} workers died in turn on one job. "
                    "See whether they have enough memory."
                ) from None
            finally:
                task.release()
        if error:
            raise error
        return value

    async def _stop(self, key: str, future: Future[Any]) -> None:
        try:
            holders = await self._holders(key)
            future.cancel()
            # Until the scheduler lets go, it would hand the job of a killed worker to the next.
            while still := await self._holders(key):
                holders |= still
                await asyncio.sleep(0.02)
            if running := [worker for worker in holders if await self._runs(worker, key)]:
                await self._client.run(_kill_worker, workers=running, nanny=True)
        except Exception as error:
            _log.warning("The worker of a stopped job could not be restarted: %s", error)
        finally:
            future.cancel()

    async def _holders(self, key: str) -> set[str]:
        given = await self._client.scheduler.processing(workers=None)
        return {worker for worker, keys in given.items() if key in keys}

    async def _runs(self, worker: str, key: str) -> bool:
        """Whether the job is running there. A worker on which it is only queued must not be killed."""
        try:
            answers = await asyncio.wait_for(
                self._client.run(_is_running, key, workers=[worker]), _ANSWER_SECONDS
            )
        except TimeoutError:
            return True
        return any(answers.values())

    async def _forget(self) -> None:
        await self._client.set_metadata([self._name], None)
        await self._client.run(_forget, self._name, on_error="ignore")

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        lost = FeederbookError(
            f"The Dask scheduler at {self._address} has gone. Run this again once it is back."
        )
        if self._client.status != "running":
            raise lost
        try:
            yield
        except (OSError, FutureCancelledError):
            raise lost from None


@dataclass(frozen=True, slots=True)
class _Packed:
    function: Callable[..., Any]
    args: tuple[Any, ...]


def _call(job: _Packed) -> tuple[Any, Exception | None]:
    """A failure comes back as a value, because Dask would log it with the job's private arguments."""
    try:
        with _one_job:
            return job.function(*job.args), None
    except Exception as error:
        return None, error


def _is_running(key: str, dask_worker: Any) -> bool:
    return key in dask_worker.active_keys


def _kill_worker(dask_worker: Any) -> None:
    """Runs in the nanny, which then starts another. Dask's own restart would wait for the job to end."""
    dask_worker.process.process.kill()


def _forget(owner: str) -> None:
    _fetched.pop(owner, None)


@contextmanager
def connected(address: str) -> Iterator[DaskWorkers]:
    # A lost scheduler fails each job with a sentence. Dask would add its tracebacks.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with _client_of(address) as client:
        _check_workers(client, address)
        pool = DaskWorkers(client, address)
        try:
            yield pool
        finally:
            pool.close()


def _client_of(address: str) -> Any:
    if (
        not (parts := re.fullmatch(r"(?:(?:tcp|tls)://)?[^/\s]+:(\d{1,5})", address))
        or int(parts[1]) >= 2**16
    ):
        raise InputError(f'--scheduler "{address}" is no address. Give one like tcp://127.0.0.1:8786.')
    try:
        security = security_for(address)
        # In a thread, as a notebook's own has an event loop already.
        with ThreadPoolExecutor(1) as thread:
            if thread.submit(asyncio.run, _kind_at(address, security)).result() == "Scheduler":
                return _dask.Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
    except (TypeError, RuntimeError, ImportError) as error:
        raise InputError(f"--scheduler {address} cannot be used with Dask's settings here: {error}") from None
    except Exception:  # Another protocol's bytes can fail in any way.
        _log.debug("Connecting to %s failed.", address, exc_info=True)
    raise FeederbookError(f"No Dask scheduler answers at {address}. Check the address, or use --workers N.")


async def _kind_at(address: str, security: Any) -> object:
    """Dask's client would wait for ever on a port that is open but silent, such as a dashboard's."""
    async with _dask.rpc(address, connection_args=security.get_connection_args("client")) as server:
        return (await asyncio.wait_for(server.identity(), CONNECT_SECONDS))["type"]


def _check_workers(client: Any, address: str) -> None:
    if not (threads := client.nthreads()):
        _log.warning("The Dask scheduler at %s has no worker yet. Jobs wait for one.", address)
    if crowded := [worker for worker, count in threads.items() if count > 1]:
        raise InputError(
            f"The Dask worker at {crowded[0]} has {threads[crowded[0]]} threads, and a process can run "
            "only one job. Start workers with: dask worker ADDRESS --nthreads 1 --nworkers N"
        )
    own = version("feederbook")
    # A worker that is too busy to answer must not keep the others from being used.
    with suppress(OSError):
        asked = partial(client.run, version, "feederbook", on_error="return")
        for worker, theirs in client.sync(asked, callback_timeout=_ANSWER_SECONDS).items():
            if theirs != own and not isinstance(theirs, OSError):
                found = f"Feederbook {theirs}" if isinstance(theirs, str) else "no Feederbook"
                raise InputError(f"The Dask worker at {worker} has {found}. Install Feederbook {own} there.")
