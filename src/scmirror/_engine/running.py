"""The options that say where a run takes place. None of them changes the result."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

from .._base.compiled import announcing_compilation
from .._base.log import progress_bar
from .._base.space import needing_room
from .._data.source import Source
from .dask_cluster import ClusterReader, check_sendable, client_holding, require_distributed
from .disk import DiskReader
from .executor import Executor, MemoryExecutor, Workers
from .passes import PassExecutor
from .threads import n_threads, single_threaded


@dataclass(frozen=True)
class Running:
    n_jobs: Any
    client: Any
    progress: Any
    user_steps: dict[str, Any]
    """The arguments that hold callables."""

    def check(self) -> None:
        n_jobs, client = self.n_jobs, self.client
        if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be a number of threads, or -1 for all cores; got {n_jobs!r}.")
        if self.progress not in (None, True, False):
            raise ValueError(f"progress must be True, False or None; got {self.progress!r}.")
        if client is None:
            return
        if not isinstance(client, require_distributed().Client):
            raise TypeError(f"client must be a dask.distributed.Client, as in client=Client(address); got {client!r}.")
        if client.status in ("closing", "closed"):
            raise ValueError("The Dask client is closed. Open another, or run without `client`.")
        for argument, step in self.user_steps.items():
            check_sendable(argument, step)

    @contextmanager
    def open(self, source: Source, n_halves: int) -> Iterator[Executor]:
        with ExitStack() as stack:
            # Libraries change the warning filters for a moment; in threads, such a change can outlive them.
            stack.enter_context(warnings.catch_warnings())
            stack.enter_context(single_threaded())
            stack.enter_context(announcing_compilation(self.progress))
            advance = stack.enter_context(progress_bar(n_halves, self.progress))
            workers = Workers(n_threads(self.n_jobs), bool(self.user_steps), advance)
            if (client := self.client or client_holding(source)) is not None:
                reader = ClusterReader(source, client, has_user_code=workers.has_user_code)
                stack.callback(reader.close)
                yield PassExecutor(reader, workers)
            elif source.kept_in == "memory":
                yield MemoryExecutor.read(source, workers)
            else:
                where = f"the scratch copy of the matrix in {gettempdir()}"
                stack.enter_context(needing_room(where, "set TMPDIR to a folder on another disk"))
                scratch = Path(stack.enter_context(TemporaryDirectory(prefix="scmirror-", ignore_cleanup_errors=True)))
                yield PassExecutor(DiskReader(source, workers, scratch), workers)
