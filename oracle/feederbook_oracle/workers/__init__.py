"""Where jobs run: in this process, or on Dask. Dask is imported only when it is asked for."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Annotated

import typer

from feederbook_contracts import InputError
from feederbook_oracle.workers.jobs import Shared as Shared
from feederbook_oracle.workers.jobs import SharedGrid as SharedGrid
from feederbook_oracle.workers.jobs import Workers as Workers

_MAX_PER_CORE = 8
"""Each worker takes hundreds of megabytes, so a slip of the finger must not start thousands."""

SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Compute on the workers of this Dask scheduler."),
]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Compute on N processes of this machine.")
]


@contextmanager
def workers(scheduler: str | None = None, count: int | None = None) -> Iterator[Workers]:
    """The workers of `scheduler`, or `count` new ones that end with the block, or else this process."""
    if scheduler is None and count is None:
        yield Workers()
        return
    if scheduler is not None and count is not None:
        raise InputError("Give --scheduler or --workers, not both: a scheduler has its own workers.")
    if count is not None and count < 1:
        raise InputError(f"--workers is {count}. Give 1 or more, or leave it out to compute in this process.")
    if count is not None and count > _MAX_PER_CORE * (cores := os.cpu_count() or 1):
        raise InputError(f"--workers is {count}, and this machine has {cores} cores. Give one for each core.")
    if find_spec("distributed") is None:
        raise InputError("--scheduler and --workers need Dask. Run: pip install 'feederbook[fleet]'")
    if count and find_spec("cryptography") is None:
        raise InputError("--workers needs cryptography. Run: pip install 'feederbook[fleet]'")
    from feederbook_oracle.workers.local import local_cluster
    from feederbook_oracle.workers.on_dask import connected

    with ExitStack() as stack:
        address = stack.enter_context(local_cluster(count)) if count else str(scheduler)
        yield stack.enter_context(connected(address))
