"""The `scmirror` command. This file imports nothing slow, so that Ctrl-C is in hand from the start."""

from collections.abc import Sequence

from .stopping import exiting_at_once


def main(argv: Sequence[str] | None = None) -> int:
    with exiting_at_once():
        from .command import run
    return run(argv)
