"""The interface of a pool of workers, and the default pool, which runs each job in this process."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeAlias, TypeVar

if TYPE_CHECKING:
    from feederbook_oracle.grid import Grid

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Shared(Protocol[T_co]):
    """A small handle to give a job in place of something large."""

    def get(self) -> T_co:
        """The value. Each process keeps one copy, so its caches last from job to job."""


SharedGrid: TypeAlias = Shared["Grid"]


@dataclass(frozen=True, slots=True)
class _Here(Generic[T]):
    value: T

    def get(self) -> T:
        return self.value


class Workers:
    """Runs each job at once, in the thread that submits it. Any thread may call any method."""

    in_process = True

    @property
    def count(self) -> int:
        """How many jobs can run at once."""
        return 1

    def submit(self, function: Callable[..., T], *args: Any) -> Future[T]:
        """The job may run twice, if its worker dies, so it must change nothing outside itself."""
        future: Future[T] = Future()
        try:
            future.set_result(function(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def share(self, value: T) -> Shared[T]:
        """Each worker fetches `value` when it first needs it, and keeps it until these workers are closed."""
        return _Here(value)

    def stop(self, future: Future[Any]) -> None:
        """Cancel a job, and restart the worker that is running it, if one is. It does not wait."""
        future.cancel()
