"""Runs on a Dask cluster of real worker processes, some of which are killed."""

import gc
import os
import signal
import threading
import time

import anndata as ad
import dask
import dask.array as da
import distributed
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import assert_same_tables, cells, lazy, refused, run
from scipy import sparse

from scmirror._engine import dask_cluster

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def shared_client():
    """Not Dask's default client, which a run must not need."""
    # By default, a worker that is down 15 s after any earlier death of its own is never started again.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=2, **LOOPBACK) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(shared_client):
    shared_client.wait_for_workers(2, timeout=120)
    return shared_client


@pytest.fixture
def no_garbage_collection():
    """A collection would hide futures that only a reference cycle keeps."""
    gc.disable()
    yield
    gc.enable()


def persisted(client):
    adata = lazy(cells(), [])
    adata.X = client.persist(adata.X)
    client.gather(client.futures_of(adata.X))
    return adata


def our_tasks(client):
    """Blocks have tuples for keys."""
    return [key for key in list(client.cluster.scheduler.tasks) if isinstance(key, str)]


def eventually(holds, seconds=30):
    deadline = time.monotonic() + seconds
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.05)
    return holds()


def test_cluster_gives_the_local_result(client, done, mode):
    assert_same_tables(run(cells(), **mode, client=client), done)


def test_command_takes_a_scheduler(client, adata, tmp_path):
    from scmirror._cli import main

    adata.write_h5ad(tmp_path / "in.h5ad")
    flags = ["--backed", "--n-splits", "5", "--scheduler", client.scheduler.address]
    assert main([str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad"), *flags]) == 0
    assert_same_tables(ad.read_h5ad(tmp_path / "out.h5ad"), run(adata))


def test_error_on_a_worker_names_the_split(client, adata):
    with refused(adata, "split .*ZeroDivisionError", RuntimeError):
        run(adata, latent=lambda half, rng: 1 / 0, client=client)


def test_callable_that_cannot_be_sent_is_named(client, adata):
    lock = threading.Lock()
    with refused(adata, "latent callable can't be sent", TypeError):
        run(adata, latent=lambda half, rng: lock, client=client)


def test_closed_client_is_named(client, adata):
    closed = type(client)(client.scheduler.address, set_as_default=False)
    closed.close()
    with refused(adata, "client is closed"):
        run(adata, client=closed)


def test_worker_killed_mid_run(client, tmp_path):
    parent, marker = os.getpid(), tmp_path / "killed"

    def step(half, rng):
        if os.getpid() != parent:
            time.sleep(0.2)
            if len(list(tmp_path.iterdir())) >= 3 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            (tmp_path / str(time.time_ns())).touch()
        x = sparse.csr_array(half.X)
        share = x[:, :40].sum(1) / x.sum(1)
        return np.where(share > share.mean(), "high", "low")

    remote = run(cells(), latent=step, client=client)
    assert marker.exists()
    assert_same_tables(remote, run(cells(), latent=step))


def test_persisted_matrix_stays_on_its_workers(client, done, mode, monkeypatch):
    adata = persisted(client)
    monkeypatch.setattr(type(client), "scatter", None)
    monkeypatch.setattr("scmirror._input.arrays._computed", lambda block: 1 / 0)
    assert_same_tables(run(adata, **mode), done)


@pytest.mark.usefixtures("no_garbage_collection")
@pytest.mark.parametrize("task", ["scan", "fit"])
def test_worker_killed_while_tasks_are_tied_to_its_blocks(client, task, monkeypatch):
    adata, submit, killed = persisted(client), dask_cluster.ClusterReader._submit, []

    def killing(reader, function, *arguments, workers=None):
        if function.__name__ == task and not killed:
            holder = workers or max(client.who_has(client.futures_of(adata.X)).values())[0]
            killed.append(os.kill(client.run(os.getpid)[holder], signal.SIGKILL))
        return submit(reader, function, *arguments, workers=workers)

    monkeypatch.setattr(dask_cluster.ClusterReader, "_submit", killing)
    monkeypatch.setattr(dask_cluster, "_WAIT_QUIETLY", 120)
    assert_same_tables(run(adata, n_splits=2), run(cells(), n_splits=2))
    assert killed
    assert eventually(lambda: not our_tasks(client))


def test_worker_killed_before_its_result_is_fetched(client, monkeypatch):
    adata, wait, killed = persisted(client), distributed.wait, []
    pids = client.run(os.getpid)

    def killing(futures, **options):
        outcome = wait(futures, **options)
        if not killed and (scans := [each for each in futures if each.done() and each.key.startswith("scan")]):
            killed.append(os.kill(pids[client.who_has(scans)[scans[0].key][0]], signal.SIGKILL))
        return outcome

    monkeypatch.setattr(distributed, "wait", killing)
    assert_same_tables(run(adata, n_splits=2), run(cells(), n_splits=2))
    assert killed


def test_blocks_that_cannot_be_computed_again_are_named(client, adata, monkeypatch):
    (block,) = client.scatter([adata.X], hash=False)
    adata.X = client.persist(da.from_delayed(dask.delayed(block), adata.shape, meta=adata.X[:0, :0]))
    client.gather(client.futures_of(adata.X))
    for pid in client.run(os.getpid).values():
        os.kill(pid, signal.SIGKILL)
    monkeypatch.setattr(dask_cluster, "_WAIT_QUIETLY", 120)
    assert eventually(block.cancelled)
    with pytest.raises(RuntimeError, match="Load the matrix again"):
        run(adata)


@pytest.mark.parametrize("moment", [1, 3])
def test_worker_killed_while_data_is_sent(client, moment, monkeypatch):
    monkeypatch.setattr("scmirror._input.arrays.CHUNK_ROWS", 60)
    pids, calls, read = list(client.run(os.getpid).values()), iter(range(1000)), dask_cluster.Piece.read

    def killing(piece):
        if next(calls) == moment:
            for pid in pids[: 1 + (moment == 3)]:
                os.kill(pid, signal.SIGKILL)
        return read(piece)

    monkeypatch.setattr(dask_cluster.Piece, "read", killing)
    monkeypatch.setattr(dask_cluster, "_WAIT_QUIETLY", 120)
    assert_same_tables(run(cells(), client=client, n_splits=2), run(cells(), n_splits=2))


def test_adaptive_cluster_without_workers_scales_up(monkeypatch):
    monkeypatch.setattr(dask_cluster, "_WAIT_QUIETLY", 120)
    with LocalCluster(n_workers=0, **LOOPBACK) as own:
        own.adapt(minimum=0, maximum=1, interval="200ms", wait_count=50)
        with Client(own, set_as_default=False) as empty:
            assert_same_tables(run(cells(), client=empty, n_splits=2), run(cells(), n_splits=2))
