"""Another level or rule from the stored statistics."""

from typing import Any

from anndata import AnnData

from .._base.types import Inclusion, Rule
from .._input.options import check_change, check_change_is_testable
from .._result import store
from .._result.keys import DEFAULT_KEY, Keys
from .._result.message import announce
from .._result.modes import mode_of
from .._result.selection import select_levels
from ..stats._select import check_selection


def reselect(
    adata: AnnData,
    fdr: float | None = None,
    *,
    min_logfoldchange: float | None = None,
    rule: Rule | None = None,
    inclusion: Inclusion | None = None,
    key: str = DEFAULT_KEY,
) -> None:
    """Select genes at another FDR or fold change, without a new run. It equals a fresh run with the same ``rng``.

    Parameters
    ----------
    adata
        After :func:`mds_de`. The matrix is not read.
    fdr, min_logfoldchange, rule, inclusion
        As in :func:`mds_de`. Each keeps its stored value if left out.
    key
        The ``key_added`` of the run.

    Returns
    -------
    Nothing. It replaces the selection in ``var`` and ``uns``, for the clusters, types and states alike.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> scm.tl.reselect(adata, fdr=0.1)
    >>> adata.uns["mds_de"]["params"]["fdr"]
    0.1
    """
    store.check_writable(adata)
    stored, keys = store.read(adata, key), Keys(key)
    changes: dict[str, Any] = {"fdr": fdr, "min_logfoldchange": min_logfoldchange, "rule": rule, "inclusion": inclusion}
    params = stored.params | {name: value for name, value in changes.items() if value is not None}
    check_selection(params["fdr"], params["rule"], params["inclusion"])
    check_change(least := params["min_logfoldchange"])
    if least and (objection := mode_of(params).no_fold_changes):
        raise ValueError(objection)
    check_change_is_testable(least, params["test"], params["values"])
    if least and stored.evidence.half_changes is None:
        raise ValueError(
            "This result is from scmirror 0.1, which did not store the fold changes that min_logfoldchange needs. "
            "Run scm.tl.mds_de(adata, min_logfoldchange=...) again."
        )
    params |= {"fdr": float(params["fdr"]), "min_logfoldchange": float(least)}
    result = select_levels(stored.evidence, {name: each.evidence for name, each in stored.levels.items()}, params)
    positions = store.gene_positions(adata, keys, stored)
    announce(result)
    store.write(adata, keys, result, positions, None)
