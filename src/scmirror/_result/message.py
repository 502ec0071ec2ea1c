"""The closing message of a run."""

from .._base.log import info, warn
from .modes import mode_of
from .record import Result


def announce(result: Result) -> None:
    if warning := mode_of(result.params).warning(result):
        warn(warning)
    info(sentence(result))


def sentence(result: Result) -> str:
    sentences, matrix = [mode_of(result.params).sentence(result)], result.params["matrix"]
    if matrix != "adata.X":
        sentences.append(f"The values tested are {matrix}.")
    return " ".join([*sentences, *result.params["remarks"].splitlines()])
