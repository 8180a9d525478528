"""Real Dask workers, and the commands that use them. One file, so that they share one cluster."""

import asyncio
import os
import socket
import ssl
import subprocess
import sys
import time
from pathlib import Path

import dask
import distributed
import numpy as np
import psutil
import pytest

from feederbook_client.root import run
from feederbook_contracts import FeederbookError, InputError
from feederbook_oracle.workers import credentials, on_dask, workers
from feederbook_oracle.workers.local import local_cluster
from testkit.scenarios import STREET

PATIENCE = 120
SECRET = "correct horse battery staple"
COORDINATOR = """
import time
from feederbook_oracle.workers import workers

with workers(count=1) as pool:
    pool.submit(time.sleep, 1000)
    print("ready", flush=True)
    time.sleep(1000)
"""


@pytest.fixture(scope="module")
def address():
    before = set(psutil.Process().children(recursive=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ANY_NAME_AT_ALL", SECRET)
        patch.setenv("MKL_CBWR", "AUTO")
        with local_cluster(2) as address:
            yield address
            started = set(psutil.Process().children(recursive=True)) - before
    until(lambda: not any(map(is_alive, started)))


@pytest.fixture
def pool(address):
    with workers(address) as pool:
        until(lambda: pool.count == 2)
        yield pool


def until(holds):
    for _ in range(20 * PATIENCE):
        if holds():
            return
        time.sleep(0.05)
    pytest.fail("It never happened.")


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def hang_once(mark):
    if not mark.exists():
        mark.with_suffix(".draft").write_text(str(os.getpid()))
        mark.with_suffix(".draft").rename(mark)
        time.sleep(1000)
    mark.with_suffix(".again").touch()
    return os.getpid()


def hanging(pool, mark):
    job = pool.submit(hang_once, mark)
    until(mark.exists)
    return job, psutil.Process(int(mark.read_text()))


def trades_and_factors(shared):
    from feederbook_oracle.grid.flow import reduction
    from feederbook_oracle.market import Rules, clear
    from testkit.books import random_book

    grid = shared.get()
    clearing = clear(grid, (), random_book(grid, 3, 9), Rules())
    factors = reduction._FACTORISED[grid.circuit(clearing.model)]
    vars(factors).setdefault("mark", os.urandom(8))
    return os.getpid(), factors.mark, clearing.trades, grid.reference_flow(clearing.model, (), ()).loss_kw


def answers(address, **connection):
    async def ask():
        async with distributed.rpc(address, connection_args=connection, timeout=1) as server:
            return await server.identity()

    try:
        return bool(asyncio.run(ask()))
    except OSError:
        return False


def test_in_process_a_job_gives_its_result_or_its_error():
    with workers() as pool:
        assert pool.submit(os.getpid).result() == os.getpid()
        assert pool.share(pool).get() is pool
        assert isinstance(pool.submit(int, "x").exception(), ValueError)


def test_the_cluster_has_no_secret_one_thread_and_only_loopback_ports(pool):
    cluster = psutil.Process(pool.submit(os.getppid).result(PATIENCE))
    assert cluster.ppid() == os.getpid()
    assert SECRET in os.environ.values()
    hosts = set()
    for process in cluster, *cluster.children():
        assert SECRET not in process.environ().values()
        assert process.environ()["OPENBLAS_NUM_THREADS"] == "1"
        hosts |= {each.laddr.ip for each in process.net_connections()}
    assert hosts == {"127.0.0.1"}


def test_workers_run_the_coordinators_numerical_kernels(pool):
    def kernels():
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        numpys = [each.get("architecture") for each in threadpool_info() if "numpy" in each["filepath"]]
        return os.environ.get("MKL_CBWR"), numpys

    assert pool.submit(kernels).result(PATIENCE) == ("AUTO", kernels()[1])


@pytest.mark.parametrize("party", ["scheduler", "worker", "nanny"])
def test_only_a_client_with_the_clusters_credentials_is_answered(address, pool, party):
    worker, nanny = pool.submit(lambda: ((own := distributed.get_worker()).address, own.nanny)).result(
        PATIENCE
    )
    port = {"scheduler": address, "worker": worker, "nanny": nanny}[party]
    own = credentials.security_for(address)
    # Both trust the cluster, so it is the cluster that refuses.
    nameless = ssl.create_default_context(cadata=own.tls_ca_file)
    nameless.check_hostname = False
    another = credentials.security_of(credentials.new_credentials())
    another.tls_ca_file = own.tls_ca_file
    assert not answers(port.replace("tls://", "tcp://"))
    assert not answers(port, ssl_context=nameless)
    assert not answers(port, **another.get_connection_args("client"))
    assert answers(port, **own.get_connection_args("client"))


def test_the_clusters_key_is_in_no_argument_variable_or_file(address, pool):
    line = credentials.security_for(address).tls_client_key.splitlines()[2]
    cluster = psutil.Process(pool.submit(os.getppid).result(PATIENCE))
    for process in psutil.Process(), cluster, *cluster.children():
        assert line not in str([process.cmdline(), process.environ()])
    assert line not in pool.submit(lambda: str([os.environ, dask.config.config])).result(PATIENCE)
    scratch = Path(cluster.cmdline()[-1])
    assert scratch.stat().st_mode & 0o077 == 0
    assert not any(line.encode() in each.read_bytes() for each in scratch.rglob("*") if each.is_file())


def test_a_tls_scheduler_is_reached_with_dasks_own_configuration(address, monkeypatch, tmp_path):
    own = credentials.security_for(address)
    monkeypatch.setattr(credentials, "_own", {})
    with pytest.raises(InputError, match="Dask's settings"), workers(address):
        pass
    (file := tmp_path / "client.pem").write_text(own.tls_client_cert + own.tls_client_key)
    settings = {f"distributed.comm.tls.{key}": str(file) for key in ("ca-file", "client.cert")}
    with dask.config.set(settings), workers(address) as pool:
        assert pool.submit(abs, -3).result(PATIENCE) == 3


def test_a_dead_workers_job_runs_elsewhere_and_the_worker_is_replaced(pool, tmp_path):
    job, worker = hanging(pool, tmp_path / "pid")
    worker.kill()
    assert job.result(PATIENCE) != worker.pid
    until(lambda: pool.count == 2)


@pytest.mark.slow
def test_a_hung_job_holds_up_no_other_and_can_be_stopped(pool, tmp_path):
    job, worker = hanging(pool, tmp_path / "pid")
    (other,) = {each.result(PATIENCE) for each in [pool.submit(os.getpid) for _ in range(12)]}
    pool.stop(job)
    until(lambda: not is_alive(worker))
    until(lambda: pool.submit(os.getpid).result(PATIENCE) != other)
    assert job.cancelled()
    assert is_alive(psutil.Process(other))
    assert not (tmp_path / "pid.again").exists()


def test_a_jobs_error_comes_back_as_it_was_raised(pool):
    with pytest.raises(InputError, match="Give --scheduler or --workers"):
        pool.submit(lambda: workers("a", 1).__enter__()).result(PATIENCE)


@pytest.mark.parametrize("engine", ["pandapower", "OpenDSS"])
def test_a_grid_is_factorised_once_on_each_worker(pool, tmp_path, engine):
    from testkit.feeders import random_feeder
    from tests.oracle.grid.opendss_models import grid_of

    grid = random_feeder(1, 6) if engine == "pandapower" else grid_of(tmp_path)
    with workers() as here:
        expected = trades_and_factors(here.share(grid))
    jobs = [pool.submit(trades_and_factors, pool.share(grid)) for _ in range(6)]
    found = [job.result(PATIENCE) for job in jobs]
    assert len({each[:2] for each in found}) == len({each[0] for each in found}) <= 2
    assert all(each[2:] == expected[2:] for each in found)


def test_workers_forget_what_a_finished_coordinator_shared(address, pool):
    with workers(address) as other:
        shared = other.share([1, 2])
        assert other.submit(shared.get).result(PATIENCE) == [1, 2]
    assert isinstance(pool.submit(shared.get).exception(PATIENCE), TypeError)


@pytest.mark.slow
def test_a_sweep_on_workers_resumes_by_the_day_and_writes_the_same_bytes(address, pool, tmp_path, capsys):
    from feederbook_studies.simulation.run.jobs import mapper_on
    from feederbook_studies.simulation.run.runner import run_scenario
    from feederbook_studies.simulation.scenario.reading import read_scenario
    from tests.studies.simulation.test_simulate import contents, interrupting

    (scenario := tmp_path / "street.toml").write_text(STREET)
    read, here, there = read_scenario(scenario), tmp_path / "here", tmp_path / "there"
    run_scenario(read, here)
    with pytest.raises(KeyboardInterrupt):
        run_scenario(read, there, watch=interrupting(after=3), mapper=mapper_on(pool))
    assert run(["simulate", str(scenario), "--out", str(there), "--scheduler", address]) == 0
    assert "Resuming: 3 of 8 days are done." in capsys.readouterr().err
    assert contents(there) == contents(here)


@pytest.mark.slow
def test_admm_members_on_workers_reach_the_same_plan(address):
    from feederbook_agents.community import plan_community
    from tests.agents.community.admm.streets import street

    community = street(homes=3, minutes=240)
    here, there = (plan_community(community, "admm", scheduler=each).plan for each in (None, address))
    assert (there.cost, there.figures) == (here.cost, here.figures)
    assert here.figures["iterations"] > 1
    for ours, theirs in zip(here.schedules, there.schedules, strict=True):
        np.testing.assert_array_equal(ours.net_import_kw, theirs.net_import_kw)
    with pytest.raises(InputError, match="Use them with the method admm"):
        plan_community(community, "lp", workers=2)


@pytest.mark.slow
def test_a_killed_coordinator_leaves_no_process_and_no_folder(tmp_path):
    arguments, environment = [sys.executable, "-c", COORDINATOR], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, env=environment) as coordinator:
        try:
            assert coordinator.stdout.readline() == b"ready\n"
            started = psutil.Process(coordinator.pid).children(recursive=True)
            assert len(started) >= 2
            assert list(tmp_path.iterdir())
        finally:
            coordinator.kill()
    until(lambda: not any(map(is_alive, started)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer_is_named(monkeypatch, listens):
    monkeypatch.setattr(on_dask, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with (
            pytest.raises(FeederbookError, match=f"No Dask scheduler answers at {address}"),
            workers(address),
        ):
            pass


@pytest.mark.parametrize(
    ("scheduler", "count", "words"),
    [
        ("", None, "is no address"),
        ("scheduler", None, "is no address"),
        ("tcp://127.0.0.1:99999", None, "is no address"),
        ("scheduler", 2, "not both"),
        (None, 0, "Give 1 or more"),
        (None, 10**6, "one for each core"),
    ],
)
def test_bad_flags_are_named(scheduler, count, words):
    with pytest.raises(InputError, match=words), workers(scheduler, count):
        pass


@pytest.mark.parametrize("module", ["distributed", "cryptography"])
def test_a_missing_extra_names_its_install_command(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'feederbook\[fleet\]'"), workers(count=1):
        pass
