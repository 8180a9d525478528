"""A Dask cluster on this machine, in a process of its own that never sees the coordinator's secrets."""

import asyncio
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from feederbook_contracts import FeederbookError
from feederbook_oracle.workers.credentials import new_credentials, security_of, used_for

_LOOPBACK = "127.0.0.1"
_INHERITED = {"PATH", "HOME", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "TMPDIR", "TEMP", "TMP", "SYSTEMROOT"}
_INHERITED |= {"USERPROFILE", "PYTHONHOME", "PYTHONTZPATH", "PYTHONUTF8", "LD_LIBRARY_PATH", "MPLCONFIGDIR"}
"""All that workers get of the environment: a list of secrets to leave out would miss one."""
_NUMERICAL = ("OPENBLAS_", "GOTO_", "MKL_", "BLIS_", "NVPL_", "VECLIB_", "OMP_", "NPY_", "GLIBC_TUNABLES")
"""Variables that start so are inherited too. They choose the kernels of BLAS, NumPy and the C library,
and a worker that ran other kernels than its coordinator would differ from it in a result's last bits."""
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SETTINGS = {
    # A worker gets a job only when it is free, so none waits behind one that hangs.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.work-stealing-interval": "100ms",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    # Dask's own setting returns memory to the system so eagerly that it slows numpy.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@contextmanager
def local_cluster(count: int) -> Iterator[str]:
    """Yields the scheduler's address once `count` workers have joined. Only this process can use it."""
    environment = {
        name: value for name, value in os.environ.items() if name in _INHERITED or name.startswith(_NUMERICAL)
    }
    environment |= dict.fromkeys(_THREADS, "1") | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        tempfile.TemporaryDirectory(prefix="feederbook-workers-") as scratch,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(count), scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            text=True,
            # Ctrl-C is for the coordinator, which may want its jobs to finish.
            start_new_session=True,
        ) as process,
    ):
        assert process.stdout
        if not (answer := process.stdout.readline()):
            raise FeederbookError("The workers did not start. Try fewer, or leave --workers out.")
        address, credentials = json.loads(answer)
        with used_for(address, credentials):
            yield address


async def _serve(count: int, scratch: str) -> None:
    """Until standard input closes, which it does even if the coordinator is killed."""
    from distributed import LocalCluster

    answer = os.dup(1)
    os.dup2(2, 1)
    # They travel by pipes only: to the coordinator below, and from each nanny to its worker.
    credentials = new_credentials()
    async with LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=count,
        threads_per_worker=1,
        host=_LOOPBACK,
        protocol="tls://",
        security=security_of(credentials),
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        memory_limit=0,
        local_directory=scratch,
        silence_logs=logging.CRITICAL,
        asynchronous=True,
    ) as cluster:
        with suppress(BrokenPipeError):
            os.write(answer, f"{json.dumps([cluster.scheduler_address, credentials])}\n".encode())
        await asyncio.to_thread(sys.stdin.read)
        # Without the short timeout, each worker would first finish its job.
        await asyncio.gather(*(nanny.close(timeout=0.5) for nanny in cluster.workers.values()))


if __name__ == "__main__":
    import dask

    dask.config.set({**_SETTINGS, "temporary-directory": sys.argv[2]})
    try:
        asyncio.run(_serve(int(sys.argv[1]), sys.argv[2]))
    finally:
        # Both sides remove it, as either may be killed.
        shutil.rmtree(sys.argv[2], ignore_errors=True)
