"""Builds and sweeps on a real Dask scheduler with worker processes, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import networkx as nx
import pytest

import routerctl as api
from routerctl import InputError, NetworkError, cluster
from routerctl.sweep.pools import ClusterPool
from tests.support import routerctl, routerctl_json
from tests.sweep.support import PATIENCE_S, read_csv, sweep_inline, wait_until

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
GRID = "grid:40x40"
WORKER_BYTES = 3_000_000_000


class Cluster:
    """A scheduler in this process. Its workers have no nanny, so a killed one stays dead."""

    def __init__(self, client, folder):
        self.client, self.address, self.folder = client, client.scheduler.address, folder
        self.workers = []

    def scale(self, count):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < count:
            command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address]
            command += [*LOOPBACK, "--no-nanny", "--nthreads=1", f"--memory-limit={WORKER_BYTES}"]
            self.workers.append(subprocess.Popen([*command, f"--local-directory={self.folder}"]))
        wait_until(lambda: len(self.client.nthreads()) == count)

    @contextmanager
    def losing_a_worker(self, mark):
        """The first worker to start a second task is killed, with work done and work to do."""

        def arm(dask_worker):
            class Fuse(distributed.WorkerPlugin):
                started = 0

                def transition(self, key, start, finish, **details):
                    self.started += finish == "executing"
                    if self.started == 2:
                        try:
                            mark.touch(exist_ok=False)
                        except FileExistsError:
                            return
                        os.kill(os.getpid(), signal.SIGKILL)

            dask_worker.plugins["fuse"] = Fuse()

        self.client.run(arm)
        yield
        assert mark.exists()
        wait_until(lambda: -signal.SIGKILL in [worker.poll() for worker in self.workers])


@contextmanager
def running_cluster(folder):
    with pytest.importorskip("dask").config.set(temporary_directory=str(folder)):
        local = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
    with local, distributed.Client(local, set_as_default=False) as client:
        running = Cluster(client, folder)
        try:
            yield running
        finally:
            for worker in running.workers:
                worker.kill()
                worker.wait()


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("dask")) as running:
        yield running


@pytest.fixture
def dask(shared_cluster):
    shared_cluster.scale(2)
    return shared_cluster


@pytest.fixture(scope="module")
def streets():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 30)).to_directed()
    for a, b in graph.edges:
        graph[a][b]["weight"] = 1 + (3 * a + b) % 11
    return graph


@pytest.mark.parametrize("scheme", ["one-way", "directed", "directed-paths"])
def test_the_plan_is_that_of_a_local_build(dask, streets, scheme):
    graph = streets if scheme.startswith("directed") else GRID
    with distributed.get_task_stream(dask.client) as stream:
        remote = api.build(graph, scheme=scheme, k=3, cluster=dask.client)
    assert remote.digest == api.build(graph, scheme=scheme, k=3).digest
    assert stream.data


def test_the_build_command_outlives_a_worker(dask, tmp_path):
    api.build(GRID, k=2).save(tmp_path / "local")
    with dask.losing_a_worker(tmp_path / "killed"):
        routerctl("build", GRID, "-k", 2, "-o", tmp_path / "remote", "--cluster", dask.address)
    assert (tmp_path / "remote").read_bytes() == (tmp_path / "local").read_bytes()


def test_a_directed_build_outlives_a_worker(dask, streets, tmp_path):
    with dask.losing_a_worker(tmp_path / "killed"):
        remote = api.build(streets, k=2, cluster=dask.address)
    assert remote.digest == api.build(streets, k=2).digest


def test_a_sweep_outlives_a_worker(dask, tmp_path):
    local, remote = tmp_path / "local", tmp_path / "remote"
    sweep_inline(local, "grid:6x6", "roundtrip directed", seeds=[0, 1, 2])
    flags = ["--schemes", "roundtrip,directed", "--seeds", "0-2", "--pairs", 30, "--per-pair"]
    with dask.losing_a_worker(tmp_path / "killed"):
        said = routerctl_json("sweep", "grid:6x6", "-o", remote, *flags, "--cluster", dask.address)
    assert said["done"] == 6
    for name in ("runs.csv", "pairs.csv"):
        assert read_csv(remote / name) == read_csv(local / name)


def test_a_run_must_fit_a_worker(dask):
    assert 0 < ClusterPool(dask.client).most_bytes <= WORKER_BYTES


def test_a_worker_of_another_version_is_refused(dask, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99")
    with pytest.raises(NetworkError, match="install 99 there"):
        api.build("ring:5", cluster=dask.address)


def test_a_cluster_without_workers_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_TIMEOUT_S", 0)
    with running_cluster(tmp_path) as empty:
        with pytest.raises(NetworkError, match="no workers"):
            api.build("ring:5", cluster=empty.address)
        with pytest.raises(NetworkError, match="no workers"):
            list(cluster.map_on_cluster(empty.client, pow, [2], [3]))


def test_no_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(NetworkError, match=f"no Dask scheduler answers at {address}"):
            api.build("ring:5", cluster=address)


@pytest.mark.parametrize("address", ["pigeon://127.0.0.1:1", "127.0.0.1:port", " ", 8786])
def test_what_is_no_address(address):
    with pytest.raises(InputError, match="scheduler's address"):
        api.build("ring:5", cluster=address)


def test_no_dask(tmp_path):
    (tmp_path / "distributed.py").write_text("raise ImportError")
    args = ["sweep", "ring:5", "-o", tmp_path / "out", "--cluster", "127.0.0.1:1"]
    done = routerctl(*args, env={"PYTHONPATH": str(tmp_path)}, status=2)
    assert "pip install 'routerd[dask]'" in done.stderr
    assert not (tmp_path / "out").exists()


def test_losing_the_scheduler_ends_a_sweep_and_keeps_its_results(tmp_path):
    address_file, out = tmp_path / "scheduler.json", tmp_path / "out"
    env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    shared = [f"--scheduler-file={address_file}", *LOOPBACK]
    with ExitStack() as stack:

        def start(*args, **options):
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-m", *args], env=env, **options)
            )
            stack.callback(process.kill)
            return process

        scheduler = start("distributed.cli.dask_scheduler", "--port=0", *shared)
        start("distributed.cli.dask_worker", "--no-nanny", *shared)
        wait_until(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        flags = [
            "--seeds=0-999",
            "--schemes=tz",
            "--cluster",
            json.loads(address_file.read_text())["address"],
        ]
        sweep = start("routerctl", "sweep", "ring:9", "-o", out, *flags, stderr=subprocess.PIPE)
        wait_until(lambda: any(out.glob("runs/r*")))
        scheduler.kill()
        complaints = sweep.communicate(timeout=PATIENCE_S)[1].decode()
    assert "error: the connection to the Dask scheduler was lost" in complaints
    assert "Traceback" not in complaints
    assert {row["status"] for row in read_csv(out / "runs.csv")} == {"done", "pending"}
