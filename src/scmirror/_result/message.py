"""The closing message of a run."""

import numpy as np

from .._base.checks import listing
from .._base.log import info, warn
from ..cautions import BatchWarning
from .modes import mode_of
from .record import Result

# Set between six published studies, whose lists reach 0.1, and donors that each change each type, which give 0.5.
_DISPUTED_SHARE = 0.2


def announce(result: Result) -> None:
    if warning := mode_of(result.params).warning(result):
        warn(warning)
    if warning := on_batches(result):
        warn(warning, BatchWarning)
    info(sentence(result))


def on_batches(result: Result) -> str:
    """Whether the batches dispute so much of a list that other donors would give another one."""
    disputed, selected = result.evidence.disputed, result.outcome.selected
    if disputed is None or result.params["split_by"] is not None:
        return ""
    higher = selected & ~(result.evidence.logfoldchanges < 0)
    shares = [
        (own & disputed).sum(1) / np.maximum(1 / result.params["fdr"], own.sum(1))
        for own in (higher, selected & ~higher)
    ]
    if not len(changed := np.flatnonzero(np.max(shares, axis=0) >= _DISPUTED_SHARE)):
        return ""
    return (
        f"The batches disagree on the markers of {listing([result.groups[each] for each in changed])}, so the FDR is "
        "controlled only for these batches. For markers that hold in other donors, add "
        f"split_by={result.params['batch_key']!r} if you have six or more."
    )


def sentence(result: Result) -> str:
    sentences, matrix = [mode_of(result.params).sentence(result)], result.params["matrix"]
    if matrix != "adata.X":
        sentences.append(f"The values tested are {matrix}.")
    return " ".join([*sentences, *result.params["remarks"].splitlines()])
