"""The result as DataFrames."""

from collections.abc import Sequence

import pandas as pd
from anndata import AnnData

from .._base.checks import as_list
from .._base.types import TableLevel
from .._result.keys import DEFAULT_KEY
from .._result.view import View, plain

_FIGURES = (
    "inclusion_rate",
    "selection_frequency",
    "mirror",
    "scores",
    "logfoldchanges",
    "pct_group",
    "pct_reference",
    "qvalue",
)
_COLUMNS = {"group": str, "reference": str, "names": str, "selected": bool} | dict.fromkeys(_FIGURES, float)


def mds_de_df(
    adata: AnnData,
    group: str | int | Sequence[str | int] | None = None,
    *,
    level: TableLevel = "clusters",
    key: str = DEFAULT_KEY,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """A row per comparison and gene, best first within each comparison.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de`. Genes removed since then keep their rows.
    group
        One or more groups; all by default. With two groups, ``"0"`` gives the table from that side.
    level
        ``"clusters"``, ``"types"``, or ``"states"`` for the states within each type: see :doc:`/markers`.
    key
        The ``key_added`` of the run.
    gene_symbols
        A column of ``var`` to take ``names`` from.

    Returns
    -------
    The columns ``group``, ``reference``, ``names``, ``selected``, ``inclusion_rate``, ``selection_frequency``,
    ``mirror``, ``scores``, ``logfoldchanges``, ``pct_group``, ``pct_reference`` and ``qvalue``;
    with ``batch_key`` also ``batches_tested`` and ``batches_agree``; and with ``groupby`` also ``specific``:
    see :doc:`/markers`.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> markers = scm.get.mds_de_df(adata).query("selected and scores > 0")
    """
    view = View.of(adata, key, gene_symbols, level=level)
    wanted = as_list(group) or view.result.groups
    if not wanted:  # no program was found, or no type has several states
        return pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)
    return pd.concat([view.table(view.find(each)) for each in wanted], ignore_index=True)


def mds_de_summary(adata: AnnData, *, level: TableLevel = "clusters", key: str = DEFAULT_KEY) -> pd.DataFrame:
    """A row per comparison, with its verdict.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de`.
    level
        ``"clusters"``, ``"types"``, or ``"states"`` for the states within each type: see :doc:`/markers`.
    key
        The ``key_added`` of the run.

    Returns
    -------
    The columns ``group``, ``reference``, ``n_cells``, ``n_selected``, ``agreement``, ``verdict``,
    ``verdict_pvalue``, ``note`` and ``closest``; and with ``groupby`` also ``reason``, ``stability``, ``tested_as``,
    ``n_batches``, ``split``, ``median_counts``, ``pct_mito``, ``flag``, ``type`` and ``n_specific``.
    :doc:`/format` explains them, and lists those of the types and the states.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, effect=0)
    >>> scm.tl.mds_de(adata)
    >>> scm.get.mds_de_summary(adata)[["n_selected", "verdict"]]
       n_selected      verdict
    0           0  unsupported
    """
    return plain(View.of(adata, key, level=level).result.outcome.summary)


def cluster_pairs(adata: AnnData, *, key: str = DEFAULT_KEY) -> pd.DataFrame:
    """A row per pair of neighbouring clusters, with the verdict on that pair.

    Clusters that are to be merged are compared with their neighbours as one cluster. That pair is listed under
    the names of its two closest parts.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with ``groupby``.
    key
        The ``key_added`` of the run.

    Returns
    -------
    The columns ``group``, ``other``, ``overlap``, ``n_selected``, ``verdict``, ``verdict_pvalue`` and
    ``separability``: see :doc:`/format`.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, "group")
    >>> scm.get.cluster_pairs(adata)[["group", "other", "verdict"]]
      group other   verdict
    0     0     1  distinct
    """
    return View.of(adata, key).cluster_map()[1].drop(columns="distance")
