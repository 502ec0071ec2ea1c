"""Threads, progress, interrupts, and matrices that are read in passes."""

import os
import signal
import sys
import threading
import tracemalloc
import weakref
from contextlib import nullcontext
from pathlib import Path

import anndata as ad
import joblib
import numpy as np
import pytest
from helpers import assert_same_tables, cells, lazy, logged, refused, run, types
from threadpoolctl import threadpool_info, threadpool_limits

from scmirror import _association
from scmirror._engine import disk, passes, running
from scmirror._engine import threads as _threads
from scmirror._engine.executor import Workers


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


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.skipif(not blas_threads(), reason="this BLAS has no setting that threadpoolctl knows")
def test_runs_that_overlap_in_two_threads_leave_the_settings_as_they_were():
    entered, left, seen = threading.Event(), threading.Event(), []

    def second():
        with _threads.single_threaded():
            entered.set()
            left.wait()
            seen.append(blas_threads())

    def elsewhere():
        with threadpool_limits(3):
            seen.append(blas_threads())

    before, threads = threadpool_info(), [threading.Thread(target=each) for each in (second, elsewhere)]
    with _threads.single_threaded():
        threads[0].start()
        entered.wait()
    left.set()
    threads[0].join()
    assert threadpool_info() == before
    # No thread may still hold the sole right to change OpenBLAS.
    threads[1].start()
    threads[1].join()
    assert seen == [{1}, {3}]


def test_a_users_limit_is_what_their_step_gets_and_outlasts_the_run(adata):
    seen = []
    with threadpool_limits(3):
        before = blas_threads()
        run(adata, latent=lambda half, rng: seen.append(blas_threads()) or half.obs["type"], n_splits=1)
        assert seen == [before, before] == [blas_threads()] * 2


def test_many_splits_of_a_lazy_matrix_take_turns_in_few_threads(monkeypatch):
    monkeypatch.setattr(passes, "MOST_THREADS", 4)
    alive, read = [], disk.DiskReader.read
    monkeypatch.setattr(disk.DiskReader, "read", lambda *args: alive.append(threading.active_count()) or read(*args))
    before = threading.active_count()
    found = run(lazy(cells(), [], rows=300), n_splits=7, n_jobs=1)
    assert max(alive) == before + 4
    assert_same_tables(found, run(cells(), n_splits=7))
    assert _threads.n_threads(10**6) <= max(64, joblib.cpu_count())


def test_no_scratch_file_is_replaced_or_must_go_while_it_is_mapped(tmp_path, monkeypatch):
    """Windows allows neither."""
    maps, memmap = [], np.memmap

    def noted(path, **options):
        maps.append((Path(path), weakref.ref(mapped := memmap(path, **options))))
        return mapped

    def as_on_windows(change):
        def checked(*paths, **options):
            if any(path.name == Path(paths[-1]).name and mapped() is not None for path, mapped in maps):
                raise PermissionError(paths[-1])
            return change(*paths, **options)

        return checked

    logged(cells()).write_h5ad(tmp_path / "cells.h5ad")
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(np, "memmap", noted)
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, as_on_windows(getattr(os, name)))
    run(backed, n_splits=1)
    backed.file.close()
    assert maps
    assert [path.name for path in tmp_path.iterdir()] == ["cells.h5ad"]


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_progress(adata, capsys, progress, shown):
    run(adata, progress=progress)
    assert ("0/10" in capsys.readouterr().err) == shown


@pytest.mark.skipif(sys.platform == "win32", reason="Windows can't signal one thread")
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


def test_no_work_starts_while_it_is_handed_out():
    """Busy threads would keep the main one inside the pool's locks, where Ctrl-C can hang it."""
    started = threading.Event()

    def items():
        yield 1
        assert not started.wait(0.2)
        yield 2

    assert Workers(2, False, print).map(lambda item: started.set() or -item, items(), threading.Event()) == [-1, -2]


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
    # One of them is the full look at the merged cluster.
    assert max(passes) <= (6 if "groupby" in options else 12)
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
