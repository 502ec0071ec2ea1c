"""The command from start to end: read a file, call `mds_de` or `find_clusters`, write the outputs."""

import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TextIO

from .. import tl
from .._base import placing
from .._base.log import noting_warnings
from .._engine.dask_cluster import require_distributed
from .._result.keys import PROGRAMS_KEY, Keys
from .._result.message import sentence
from .._result.modes.labels import HOW_TO_GET_TYPES, HOW_TO_MERGE
from .._result.view import View
from . import demo, given_columns, source
from .arguments import function_options, parse, program_options
from .flags import with_flags
from .loading import read
from .stopping import INTERRUPTED, SIGNALLED, Stop
from .writing import Outputs

# By judgement: a scheduler that is up answers well within this.
_CONNECT_SECONDS = 20


def run(argv: Sequence[str] | None) -> int:
    arguments = parse(argv)
    voice, stop = _Voice(), Stop()
    # Warnings wait for success, so that a failure is one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", UserWarning)
        # Libraries are imported during the run, and some of their notices to each other are of both kinds.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            with stop.listening():
                report = demo.run() if arguments.demo else _analyse(arguments, voice, stop)
        except KeyboardInterrupt:
            _print(
                "scmirror: interrupted after the outputs were written" if stop.is_too_late else INTERRUPTED, sys.stderr
            )
            return SIGNALLED + (stop.number or signal.SIGINT)
        except Exception as error:  # noqa: BLE001 - a pipeline's log wants a line, not a traceback
            _print(f"scmirror: error: {voice.line(error) or type(error).__name__}", sys.stderr)
            return 1
    if not arguments.quiet:
        for warning in dict.fromkeys(voice.line(each.message) for each in caught):
            if warning != report and not arguments.demo:
                _print(f"scmirror: warning: {warning}", sys.stderr)
        _print(report, sys.stderr if voice.stdout_is_taken else sys.stdout)
    return 0


@dataclass
class _Voice:
    """How this run's messages are worded, and where its verdict goes."""

    merged_labels: str = HOW_TO_MERGE
    types: str = HOW_TO_GET_TYPES
    """Where the user finds the merged labels, and the types."""
    stdout_is_taken: bool = False

    def line(self, message: object) -> str:
        text = str(message).replace(HOW_TO_MERGE, self.merged_labels).replace(HOW_TO_GET_TYPES, self.types)
        return with_flags(" ".join(text.split()))


def _analyse(arguments: Namespace, voice: _Voice, stop: Stop) -> str:
    outputs = Outputs.of(arguments)
    if not arguments.backed:
        return _read_and_write(arguments, outputs, voice, stop, lambda: None)
    watched = source.Watched.of(arguments.input)
    try:
        return _read_and_write(arguments, outputs, voice, stop, watched.check)
    except Exception:
        # A file that changes while it is read can fail in any way.
        watched.check()
        raise


def _read_and_write(
    arguments: Namespace, outputs: Outputs, voice: _Voice, stop: Stop, check_input: Callable[[], None]
) -> str:
    with noting_warnings() as on_reading:
        choices = {name: getattr(arguments, name) for name in ("genome", "feature_type", "modality")}
        wanted = {"obs": outputs.given, "var": given_columns.of_var(arguments)}
        adata = read(arguments.input, backed=arguments.backed, columns=wanted, **choices)
    packing = source.compression(arguments.input)
    outputs.check_symbols(adata)
    outputs.check_cut(adata, getattr(arguments, "groupby", None))
    with ExitStack() as stack:
        client = None
        if arguments.scheduler is not None:
            client = stack.enter_context(require_distributed().Client(arguments.scheduler, timeout=_CONNECT_SECONDS))
        analyse = tl.find_clusters if arguments.find_clusters else tl.mds_de
        progress = False if arguments.quiet else None
        with given_columns.spared(adata, outputs.given, keys := Keys(outputs.key)) as moved:
            analyse(adata, **function_options(arguments), client=client, progress=progress)
        if arguments.programs:
            groupby = (
                moved.get(keys.types, keys.types) if arguments.find_clusters else getattr(arguments, "groupby", None)
            )
            tl.find_programs(adata, groupby, **program_options(arguments), client=client, progress=progress)
    params = adata.uns[outputs.key]["params"]
    params["warnings"] = "\n".join([*on_reading, *params["warnings"].splitlines()])
    merged = outputs.merged_column(adata)
    voice.merged_labels = voice.types = f"obs[{merged!r}] in the output"
    if outputs.level != "types":
        voice.types += " of a run with --level types"
    if outputs.n_clusters:
        voice.merged_labels += " of a run with no --n-clusters"
    elif outputs.level == "types":
        voice.merged_labels += " of a run with no --level"
    voice.stdout_is_taken = any(placing.descriptor(path) == placing.STDOUT for path in outputs.files)
    view = View.of(adata, outputs.key)
    report = voice.line(sentence(view.result))
    if moved:
        places = ", ".join(f"the new {name!r} is obs[{new!r}]" for name, new in moved.items())
        report += f"\nThe input's columns are kept, so {places}."
    if arguments.programs:
        report += "\n" + voice.line(sentence(View.of(adata, PROGRAMS_KEY).result))
    outputs.write(adata, merged, voice.line, packing, check_input, stop.last_chance)
    return report


def _print(text: str, stream: TextIO) -> None:
    """The work is done by now, so neither a name that the terminal can't show nor a closed pipe may undo it."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    # A name from a file could otherwise send commands to the terminal.
    shown = "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)
    try:
        print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # Python would fail again as it flushes the stream at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
