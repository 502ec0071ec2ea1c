"""Runs the halves in threads, which share the matrix."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from threading import Event

import joblib

from .._data.cells import Dataset
from .half import HalfResult, Task, analyse_half
from .plan import Plan


def n_threads(n_jobs: int | None) -> int:
    """As in joblib, except that with no `parallel_config` the default is every core the process may use."""
    if n_jobs is None:
        n_jobs = joblib.parallel.get_active_backend()[1]
    n_jobs = -1 if n_jobs is None else n_jobs
    return n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)


def run_locally(
    data: Dataset, plan: Plan, tasks: list[Task], n_jobs: int | None, advance: Callable[[], object]
) -> list[HalfResult]:
    threads = n_threads(n_jobs)
    # Users' pipelines set global seeds and start numba's threads, so they get the main thread.
    if threads == 1 or plan.has_user_code:
        results = []
        for task in tasks:
            results.append(analyse_half(data, plan, task))
            advance()
        return results

    stop = Event()
    data = replace(data, matrix=replace(data.matrix, stop=stop))
    pool = ThreadPoolExecutor(threads, thread_name_prefix="scmirror")
    try:
        futures = [pool.submit(analyse_half, data, plan, task) for task in tasks]
        for future in as_completed(futures):
            future.result()
            advance()
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
