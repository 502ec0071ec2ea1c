"""Threads, progress, interrupts, files on disk, and a real Dask cluster."""

import os
import signal
import sys
import threading
import time
import tracemalloc
from contextlib import nullcontext

import anndata as ad
import joblib
import numpy as np
import pytest
from helpers import assert_same_tables, cells, logged, refused, run, types
from scipy import sparse
from threadpoolctl import threadpool_info

from scmirror import _association, _threads
from scmirror._engine import cluster, running


def test_n_jobs_never_changes_the_result(mode):
    assert_same_tables(run(cells(), **mode, n_jobs=1), run(cells(), **mode, n_jobs=3))


def test_n_jobs_counts_as_in_joblib():
    cores = joblib.cpu_count()
    assert [_threads.n_threads(n) for n in (None, -1, -2, 5)] == [cores, cores, max(1, cores - 1), 5]
    with joblib.parallel_config(n_jobs=7):
        assert _threads.n_threads(None) == 7


def test_halves_get_one_blas_thread_and_the_setting_returns(adata, monkeypatch):
    def blas():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    inside, before, associate = [], blas(), _association.contrasts_between
    monkeypatch.setattr(
        _association, "contrasts_between", lambda *args: inside.extend(blas().values()) or associate(*args)
    )
    run(adata, n_jobs=2)
    assert set(inside) == {1}
    assert blas() == before


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_progress(adata, capsys, progress, shown):
    run(adata, progress=progress)
    assert ("0/10" in capsys.readouterr().err) == shown


def test_ctrl_c_stops_the_threads_and_writes_nothing(adata, monkeypatch):
    calls, associate = [], _association.contrasts_between

    def interrupt(*args):
        calls.append(None)
        if len(calls) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return associate(*args)

    monkeypatch.setattr(_association, "contrasts_between", interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with refused(adata, None, KeyboardInterrupt):
            run(adata, n_splits=200, n_jobs=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(calls) < 100
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("scmirror")]


def test_backed_file_of_many_chunks_is_never_whole_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    adata, options = types([20_000, 20_000], n_genes=300), {"n_splits": 1, "max_fit_cells": 300, "n_jobs": 1}
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    run(adata, **options)
    tracemalloc.start()
    run(backed, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    backed.file.close()
    assert_same_tables(backed, adata)
    assert peak < 0.5 * (adata.X.data.nbytes + adata.X.indices.nbytes)
    assert [path.name for path in tmp_path.iterdir()] == ["cells.h5ad"]


def lazy(adata, log, rows=70):
    """A Dask-backed copy that notes each block as it is computed."""
    import dask.array as da

    def noted(block):
        log.append(len(block))
        return sparse.csr_matrix(block)

    x = da.from_array(adata.X.toarray(), chunks=(rows, -1)).map_blocks(
        noted, meta=sparse.csr_matrix((0, 0), dtype=np.float32)
    )
    return ad.AnnData(x, obs=adata.obs, var=adata.var)


@pytest.mark.parametrize("options", [{}, {"groupby": "cluster"}, {"latent": "dpt", "root": "g0"}], ids=str)
def test_passes_do_not_grow_with_the_splits(options):
    adata, passes = logged(types([500, 400, 300])), []
    adata.obs["cluster"] = adata.obs["type"].astype(str) + np.where(
        adata.obs["type"] == "a", np.resize(["1", "2"], 1200), ""
    )
    for n_splits in (2, 8):
        log = []
        found = run(lazy(adata, log), **options, n_splits=n_splits, max_fit_cells=300)
        passes.append(sum(log) / adata.n_obs)
    assert max(passes) <= 12
    assert passes[1] <= passes[0] + 2
    run(adata, **options, n_splits=8, max_fit_cells=300)
    np.testing.assert_array_equal(found.uns["mds_de"]["selected"], adata.uns["mds_de"]["selected"])
    np.testing.assert_allclose(found.uns["mds_de"]["statistics"], adata.uns["mds_de"]["statistics"], atol=1e-4)


def test_error_and_ctrl_c_in_a_pass_leave_no_thread_and_restore_blas(adata):
    def interrupt(half, rng):
        raise KeyboardInterrupt

    before = threadpool_info()
    for step, kind in ((lambda half, rng: 1 / 0, RuntimeError), (interrupt, KeyboardInterrupt)):
        with refused(found := lazy(adata, []), None, kind):
            run(found, latent=step)
        assert not [thread for thread in threading.enumerate() if thread.name.startswith("scmirror")]
        assert threadpool_info() == before


def test_progress_moves_in_small_steps_to_the_end(adata, mode, monkeypatch):
    steps = []
    monkeypatch.setattr(running, "progress_bar", lambda *_: nullcontext(steps.append))
    for each in (adata, lazy(adata, [])):
        steps.clear()
        run(each, **mode)
        assert sum(steps) == pytest.approx(1)
        assert max(steps) < 0.4


def test_without_the_extra_the_error_names_it(adata, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with refused(adata, r"\[dask\]", ImportError):
        run(adata, client=object())


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, processes=True) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
class TestCluster:
    def test_cluster_gives_the_local_result(self, client, done, mode):
        assert_same_tables(run(cells(), **mode, client=client), done)

    def test_command_takes_a_scheduler(self, client, adata, tmp_path):
        from scmirror._cli import main

        adata.write_h5ad(tmp_path / "in.h5ad")
        flags = ["--backed", "--n-splits", "5", "--scheduler", client.scheduler.address]
        assert main([str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad"), *flags]) == 0
        assert_same_tables(ad.read_h5ad(tmp_path / "out.h5ad"), run(adata))

    def test_error_on_a_worker_names_the_split(self, client, adata):
        with refused(adata, "split .*ZeroDivisionError", RuntimeError):
            run(adata, latent=lambda half, rng: 1 / 0, client=client)

    def test_callable_that_cannot_be_sent_is_named(self, client, adata):
        lock = threading.Lock()
        with refused(adata, "latent callable can't be sent", TypeError):
            run(adata, latent=lambda half, rng: lock, client=client)

    def test_closed_client_is_named(self, client, adata):
        closed = type(client)(client.scheduler.address, set_as_default=False)
        closed.close()
        with refused(adata, "client is closed"):
            run(adata, client=closed)

    def test_worker_killed_mid_run(self, client, tmp_path):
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

    def test_persisted_matrix_stays_on_its_workers(self, client, done, mode, monkeypatch):
        adata = lazy(cells(), [])
        adata.X = client.persist(adata.X)
        monkeypatch.setattr(type(client), "scatter", None)
        monkeypatch.setattr("scmirror._matrices._computed", lambda block: 1 / 0)
        assert_same_tables(run(adata, **mode), done)

    @pytest.mark.parametrize("task", ["scan", "fit"])
    def test_worker_killed_while_tasks_are_tied_to_its_blocks(self, client, task, monkeypatch):
        client.wait_for_workers(2)
        adata, submit, killed = lazy(cells(), []), cluster.ClusterReader._submit, []
        adata.X = client.persist(adata.X)
        client.gather(client.futures_of(adata.X))

        def killing(reader, function, *arguments, workers=None):
            if function.__name__ == task and not killed:
                holder = workers or max(client.who_has(client.futures_of(adata.X)).values())[0]
                killed.append(os.kill(client.run(os.getpid)[holder], signal.SIGKILL))
            return submit(reader, function, *arguments, workers=workers)

        monkeypatch.setattr(cluster.ClusterReader, "_submit", killing)
        monkeypatch.setattr(cluster, "_WAIT_QUIETLY", 120)
        assert_same_tables(run(adata, n_splits=2), run(cells(), n_splits=2))
        assert killed

    @pytest.mark.parametrize("moment", [1, 3])
    def test_worker_killed_while_data_is_sent(self, client, moment, monkeypatch):
        client.wait_for_workers(2)
        monkeypatch.setattr("scmirror._matrices.CHUNK_ROWS", 60)
        pids, calls, read = list(client.run(os.getpid).values()), iter(range(1000)), cluster.Piece.read

        def killing(piece):
            if next(calls) == moment:
                for pid in pids[: 1 + (moment == 3)]:
                    os.kill(pid, signal.SIGKILL)
            return read(piece)

        monkeypatch.setattr(cluster.Piece, "read", killing)
        monkeypatch.setattr(cluster, "_WAIT_QUIETLY", 120)
        assert_same_tables(run(cells(), client=client, n_splits=2), run(cells(), n_splits=2))

    def test_adaptive_cluster_without_workers_scales_up(self, monkeypatch):
        from distributed import Client, LocalCluster

        monkeypatch.setattr(cluster, "_WAIT_QUIETLY", 120)
        with LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as own:
            own.adapt(minimum=0, maximum=1, interval="200ms", wait_count=50)
            with Client(own, set_as_default=False) as empty:
                assert_same_tables(run(cells(), client=empty, n_splits=2), run(cells(), n_splits=2))
