"""Jobs on the workers of a Dask scheduler."""

import asyncio
import logging
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar
from uuid import uuid4

from distributed import Client, KilledWorker, get_worker
from distributed.client import FutureCancelledError
from distributed.utils import sync

from feederbook_contracts import FeederbookError, InputError
from feederbook_oracle.workers.jobs import Shared, Workers

T = TypeVar("T")

CONNECT_SECONDS = 10.0
_ANSWER_SECONDS = 2.0

_log = logging.getLogger(__name__)
_fetched: dict[str, dict[int, Any]] = {}
"""On a worker: what each coordinator has shared."""
_fetching = threading.Lock()


@dataclass(frozen=True, slots=True)
class _AtScheduler(Generic[T]):
    """The scheduler holds the value, not a worker, so that no job waits for a worker that is dead or busy."""

    owner: str
    number: int

    def get(self) -> T:
        with _fetching:
            kept = _fetched.setdefault(self.owner, {})
            if self.number not in kept:
                worker = get_worker()
                keys = [self.owner, str(self.number)]
                kept[self.number] = pickle.loads(sync(worker.loop, worker.scheduler.get_metadata, keys=keys))
            value: T = kept[self.number]
            return value


class DaskWorkers(Workers):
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

    async def _outcome(self, job: Callable[[], T], key: str) -> T:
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
        result: T = value
        return result

    async def _stop(self, key: str, future: Future[Any]) -> None:
        try:
            given = await self._client.scheduler.processing(workers=None)
            running = [at for at, keys in given.items() if key in keys and await self._runs(at, key)]
            # First, or the scheduler would hand the job to the next worker.
            if future.cancel() and running:
                await self._client.run(_kill_worker, workers=running, nanny=True)
        except Exception as error:
            _log.warning("The worker of a stopped job could not be restarted: %s", error)
        finally:
            future.cancel()

    async def _runs(self, worker: str, key: str) -> bool:
        """A job that only waits there must not cost another job its worker."""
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
        lost = FeederbookError(f"The Dask scheduler at {self._address} has gone. Start it, and this again.")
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
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(
            f"--scheduler {address} is no address. Give one like tcp://127.0.0.1:8786."
        ) from None
    except OSError:
        raise FeederbookError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, or use --workers N."
        ) from None
    with client:
        pool = DaskWorkers(client, address)
        try:
            yield pool
        finally:
            pool.close()
