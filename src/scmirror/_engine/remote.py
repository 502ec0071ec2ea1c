"""Runs the halves on a Dask cluster."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import replace
from threading import Lock
from typing import Any

from scipy import sparse

from .._data.cells import Dataset
from .._data.matrix import Matrix
from .._log import warn
from .half import HalfResult, Task, analyse_half
from .plan import Plan

_MAX_SENDS = 3
_WAIT_QUIETLY, _WAIT_FOR_WORKERS = 10, 600
_USER_CODE = Lock()


def require_distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            'Running on a cluster needs scmirror\'s `dask` extra: in a clone, run `pip install ".[dask]"`.'
        ) from error
    return distributed


def check_sendable(argument: str, step: object) -> None:
    import cloudpickle  # comes with Dask

    try:
        cloudpickle.dumps(step)
    except Exception as error:
        raise TypeError(
            f"The {argument} callable can't be sent to the workers ({error}). "
            "Make locks, files and connections inside it, or run without `client`."
        ) from error


def run_on_cluster(
    data: Dataset, plan: Plan, tasks: list[Task], client: Any, advance: Callable[[], object]
) -> list[HalfResult]:
    """Send the data to each worker once, and again only if the last copy of a chunk dies with a worker."""
    distributed = require_distributed()
    results: dict[int, HalfResult] = {}
    for _ in range(_MAX_SENDS):
        _wait_for_a_worker(client)
        # A chunk at a time, so that a matrix on disk is never whole in this process.
        chunks = [_send(client, data.matrix.chunks[index]) for index in range(len(data.matrix.chunks))]
        job = _send(client, _Job(replace(data, matrix=Matrix([], data.matrix.n_genes)), plan))
        futures = {
            client.submit(_analyse, job, chunks, task, pure=False): index
            for index, task in enumerate(tasks)
            if index not in results
        }
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    results[futures[future]] = future.result()
                except CancelledError:
                    continue
                advance()
        finally:
            client.cancel([*futures, job, *chunks])
        if len(results) == len(tasks):
            return [results[index] for index in range(len(tasks))]
    raise RuntimeError(
        f"The cluster lost the data {_MAX_SENDS} times. Each worker needs memory for the whole sparse matrix: "
        "give the workers more, or run without `client`."
    )


def _wait_for_a_worker(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_WAIT_QUIETLY)
    except TimeoutError:
        warn(f"The Dask cluster has no workers. Waiting up to {_WAIT_FOR_WORKERS // 60} minutes for one.")
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)


class _Job:
    """Opaque to Dask, which would otherwise walk through the dataclasses."""

    def __init__(self, data: Dataset, plan: Plan) -> None:
        self.data, self.plan = data, plan


def _send(client: Any, value: object) -> Any:
    return client.scatter([value], broadcast=True, hash=False)[0]


def _analyse(job: _Job, chunks: list[sparse.csr_array], task: Task) -> HalfResult:
    data = replace(job.data, matrix=replace(job.data.matrix, chunks=chunks))
    with _USER_CODE if job.plan.has_user_code else nullcontext():
        return analyse_half(data, job.plan, task)
