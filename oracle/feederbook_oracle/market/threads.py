"""Linear algebra on one thread."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """Threads slow matrices this small down, and would make the last digits depend on the core count."""
    limited: AbstractContextManager[object] = _pools().limit(limits=1, user_api="blas")
    return limited
