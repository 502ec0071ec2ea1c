"""The `scmirror` command: read a file, call `mds_de`, write the outputs."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack

from .. import tl
from .._engine.cluster import require_distributed
from .._questions.labels.reading import HOW_TO_MERGE
from .._result.outcome import sentence
from .._view import View
from . import demo
from .arguments import function_options, parser
from .reading import read
from .writing import Outputs

# By judgement: a scheduler that is up answers well within this.
_CONNECT_SECONDS = 20


def main(argv: Sequence[str] | None = None) -> int:
    commands = parser()
    arguments = commands.parse_args(argv)
    if arguments.demo == (arguments.input is not None):
        commands.error("give either an INPUT or --demo")
    # Warnings wait for success, so that a failure is one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", UserWarning)
        try:
            report = demo.run() if arguments.demo else _analyse(arguments)
        except KeyboardInterrupt:
            print("scmirror: interrupted; nothing was written", file=sys.stderr)
            return 130
        except Exception as error:  # noqa: BLE001 - a pipeline's log wants a line, not a traceback
            print(f"scmirror: error: {_one_line(error) or type(error).__name__}", file=sys.stderr)
            return 1
    if not arguments.quiet:
        for warning in dict.fromkeys(_one_line(each.message) for each in caught):
            if warning != report and not arguments.demo:
                print(f"scmirror: warning: {warning}", file=sys.stderr)
        print(report)
    return 0


def _analyse(arguments: Namespace) -> str:
    outputs = Outputs.of(arguments)
    adata = read(arguments.input, backed=arguments.backed, genome=arguments.genome, feature_type=arguments.feature_type)
    outputs.check_symbols(adata)
    with ExitStack() as stack:
        client = None
        if arguments.scheduler is not None:
            client = stack.enter_context(require_distributed().Client(arguments.scheduler, timeout=_CONNECT_SECONDS))
        tl.mds_de(adata, **function_options(arguments), client=client, progress=False if arguments.quiet else None)
    outputs.write(adata)
    view = View(adata, outputs.key)
    return sentence(view.result, view.reading).replace(
        HOW_TO_MERGE, f"see obs['{outputs.merged_column}'] in the output"
    )


def _one_line(message: object) -> str:
    return " ".join(str(message).split())
